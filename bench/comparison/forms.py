"""The forms in which peers want a problem. Making them is charged to nobody."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from batches import from_dense
from judge import NO_BOUND, Qp
from workloads import Array, Batch


def condensed(batch: Batch) -> Batch:
    """An MPC batch in its inputs alone, with a row for each bounded state."""
    inputs = batch.P.shape[0] - batch.states
    bounded = np.isfinite(batch.lb[inputs:]) | np.isfinite(batch.ub[inputs:])
    shared = batch.A_values is None
    P, q = batch.P.toarray(), batch.q
    A = np.array([batch.instance(i)[2].toarray() for i in range(1 if shared else batch.size)])
    # states = free + gain @ inputs
    inverse = np.linalg.inv(A[:, :, inputs:])
    gain, free = -inverse @ A[:, :, :inputs], (inverse @ batch.l[:, :, None])[..., 0]
    hessian = P[:inputs, :inputs] + gain.swapaxes(1, 2) @ P[inputs:, inputs:] @ gain
    hessian, rows = (hessian + hessian.swapaxes(1, 2)) / 2, gain[:, bounded]
    linear = (
        q[:inputs] + (gain.swapaxes(1, 2) @ (free @ P[inputs:, inputs:] + q[inputs:])[:, :, None])[..., 0]
    )
    lower, upper = ((bound[inputs:] - free)[:, bounded] for bound in (batch.lb, batch.ub))
    if shared:
        hessian, rows = hessian[0], rows[0]
    return from_dense(hessian, linear, rows, lower, upper, batch.lb[:inputs], batch.ub[:inputs])


def clean(qp: Qp) -> Qp:
    """With infinities where there is no bound."""
    P, q, A, *bounds = qp
    l, u, lb, ub = (np.where(abs(bound) >= NO_BOUND, np.copysign(np.inf, bound), bound) for bound in bounds)
    return P, q, A, l, u, lb, ub


@dataclass
class Stacked:
    """l <= Cx <= u, where C is A above a row for each bounded variable."""

    C: sp.csr_matrix
    l: Array
    u: Array
    bounded: Array

    @classmethod
    def of(cls, qp: Qp) -> Stacked:
        _, q, A, l, u, lb, ub = clean(qp)
        bounded = np.isfinite(lb) | np.isfinite(ub)
        C = sp.vstack([A, sp.eye(len(q), format="csr")[bounded]], format="csr")
        return cls(C, np.r_[l, lb[bounded]], np.r_[u, ub[bounded]], bounded)

    def multipliers(self, v: Array) -> tuple[Array, Array]:
        """y and z from the multipliers of C, without the noise that pushes against an infinite bound."""
        v = np.where(np.isfinite(np.where(v > 0, self.u, self.l)), v, 0)
        rows = len(v) - self.bounded.sum()
        z = np.zeros(len(self.bounded))
        z[self.bounded] = v[rows:]
        return v[:rows], z


@dataclass
class Conic:
    """Gx + s = h, where the first `equalities` entries of s are zero and the others are not negative."""

    G: sp.csr_matrix
    h: Array
    equalities: int
    stacked: Stacked
    sources: Array
    signs: Array

    @classmethod
    def of(cls, qp: Qp) -> Conic:
        stacked = Stacked.of(qp)
        equal = stacked.l == stacked.u
        groups = [
            np.flatnonzero(m) for m in (equal, ~equal & (stacked.u < np.inf), ~equal & (stacked.l > -np.inf))
        ]
        sources, signs = np.concatenate(groups), np.repeat([1.0, 1.0, -1.0], [len(group) for group in groups])
        G = stacked.C[sources]
        G.data *= np.repeat(signs, np.diff(G.indptr))
        h = np.where(signs > 0, stacked.u[sources], -stacked.l[sources])
        return cls(G, h, len(groups[0]), stacked, sources, signs)

    def multipliers(self, dual: Array) -> tuple[Array, Array]:
        """y and z from the multipliers of G."""
        return self.stacked.multipliers(np.bincount(self.sources, self.signs * dual, len(self.stacked.l)))
