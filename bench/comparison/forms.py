"""The forms in which peers want a problem. Making them is charged to nobody."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from batches import from_dense
from judge import NO_BOUND, Qp
from workloads import Array, Batch


def condensed(batch: Batch) -> Batch:
    """An MPC batch without its states: with the rows after the dynamics, and a row for each bounded state."""
    states, n = batch.states, batch.P.shape[0]
    inputs = n - states
    shared = batch.A_values is None
    A = np.array([batch.instance(i)[2].toarray() for i in range(1 if shared else batch.size)])
    # x = offset + gain @ inputs
    inverse = np.linalg.inv(A[:, :states, inputs:])
    gain = np.concatenate(
        [np.tile(np.eye(inputs), (len(A), 1, 1)), -inverse @ A[:, :states, :inputs]], axis=1
    )
    offset = np.pad((inverse @ batch.l[:, :states, None])[..., 0], ((0, 0), (inputs, 0)))
    P = batch.P.toarray()
    hessian = gain.swapaxes(1, 2) @ P @ gain
    hessian = (hessian + hessian.swapaxes(1, 2)) / 2
    linear = ((offset @ P + batch.q)[:, None] @ gain)[:, 0]
    rows = np.concatenate([A[:, states:] @ gain, gain[:, inputs:]], axis=1)
    values = np.hstack([(A[:, states:] @ offset[..., None])[..., 0], offset[:, inputs:]])
    lower, upper = (
        np.hstack([of_rows[:, states:], np.broadcast_to(of_variables, offset.shape)[:, inputs:]]) - values
        for of_rows, of_variables in ((batch.l, batch.lb), (batch.u, batch.ub))
    )
    bounded = (np.isfinite(lower) | np.isfinite(upper)).any(axis=0)
    lower, upper, rows = lower[:, bounded], upper[:, bounded], rows[:, bounded]
    if shared:
        hessian, rows = hessian[0], rows[0]
    return from_dense(hessian, linear, rows, lower, upper, batch.lb[..., :inputs], batch.ub[..., :inputs])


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
