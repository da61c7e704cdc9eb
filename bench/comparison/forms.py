"""The forms in which peers want a problem. Making them is charged to nobody."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import scipy.linalg
import scipy.sparse as sp

from batches import from_dense
from cone_judge import Socp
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


def with_bounds(batch: Batch) -> Batch:
    """Without the rows that are free, or that bound one variable. Its lb and ub hold those instead."""
    if batch.A_values is not None:
        return batch
    A = batch.A.tocsr()
    A.eliminate_zeros()
    l, u = np.atleast_2d(batch.l), np.atleast_2d(batch.u)
    single = np.flatnonzero((np.diff(A.indptr) == 1) & (np.arange(A.shape[0]) >= batch.states))
    lb, ub = (np.array(np.broadcast_to(side, (batch.size, A.shape[1]))) for side in (batch.lb, batch.ub))
    for i in single:
        j, entry = A.indices[A.indptr[i]], A.data[A.indptr[i]]
        ends = np.sort(np.broadcast_arrays(l[:, i] / entry, u[:, i] / entry), axis=0)
        lb[:, j], ub[:, j] = np.maximum(lb[:, j], ends[0]), np.minimum(ub[:, j], ends[1])
    if len(single) == 0:
        return batch
    kept = np.setdiff1d(np.arange(A.shape[0]), single)
    lb, ub = (side[0] if (side == side[0]).all() else side for side in (lb, ub))
    return replace(batch, A=A[kept].tocsc(), l=batch.l[..., kept], u=batch.u[..., kept], lb=lb, ub=ub)


@dataclass
class Trimmed:
    """An instance without its fixed variables, and the rows that are then empty or were free."""

    whole: Qp
    qp: Qp
    free: Array
    rows: Array

    @classmethod
    def of(cls, whole: Qp) -> Trimmed:
        P, q, A, l, u, lb, ub = whole
        free = lb != ub
        x = np.where(free, 0, lb)
        l, u, A = l - A @ x, u - A @ x, A[:, free].tocsr()
        rows = (np.isfinite(l) | np.isfinite(u)) & ((abs(A).sum(axis=1).A1 > 0) | (l > 0) | (u < 0))
        qp = P[:, free].tocsr()[free], (q + P @ x)[free], A[rows], l[rows], u[rows], lb[free], ub[free]
        return cls(whole, qp, free, rows)

    def restore(self, x: Array, y: Array, z: Array) -> tuple[Array, Array, Array]:
        P, q, A, l, _, lb, _ = self.whole
        all_x, all_y = lb.copy(), np.zeros(len(l))
        all_x[self.free], all_y[self.rows] = x, y
        all_z = -(P @ all_x + q + A.T @ all_y)
        all_z[self.free] = z
        return all_x, all_y, all_z


@dataclass
class Staging:
    """Keys that sort an MPC batch by stage: its state before its inputs, and its dynamics first."""

    of_variable: Array
    of_row: Array

    @classmethod
    def of(cls, batch: Batch) -> Staging:
        A, states = batch.A.tocoo(), batch.states
        row, column = A.row, A.col - (A.shape[1] - states)
        link = (row < states) & (column >= 0) & (row != column)
        size = next(k for k in range(1, states + 1) if (row[link] // k == column[link] // k + 1).all())
        stage = np.r_[np.full(A.shape[1] - states, -1), np.arange(states) // size + 1]
        drives = (row < states) & (column < 0)
        stage[A.col[drives]] = row[drives] // size
        row_stage = np.zeros(A.shape[0], int)
        np.maximum.at(row_stage, row, stage[A.col])
        slack = stage[A.col] < 0
        stage[A.col[slack]] = row_stage[row[slack]]
        of_row = np.r_[2 * (np.arange(states) // size), 2 * row_stage[states:] + 1]
        return cls(2 * stage + (np.arange(len(stage)) < len(stage) - states), of_row)

    @property
    def horizon(self) -> int:
        return int(self.of_variable.max()) // 2

    def parts(self, k: int) -> tuple[Array, Array, Array, Array]:
        """The masks of a stage's states, inputs, dynamics and other rows."""
        return (
            self.of_variable == 2 * k,
            self.of_variable == 2 * k + 1,
            self.of_row == 2 * k,
            self.of_row == 2 * k + 1,
        )


def by_stage(batch: Batch) -> Batch:
    """An MPC batch with its variables in the order of their stages."""
    order = np.argsort(Staging.of(batch).of_variable, kind="stable")
    places = sp.csc_matrix((np.arange(1, batch.A.nnz + 1), batch.A.indices, batch.A.indptr), batch.A.shape)[
        :, order
    ]
    A = sp.csc_matrix((batch.A.data[places.data - 1], places.indices, places.indptr), batch.A.shape)
    values = None if batch.A_values is None else batch.A_values[:, places.data - 1]
    vectors = {name: getattr(batch, name)[..., order] for name in ("q", "lb", "ub")}
    return replace(batch, P=batch.P[order][:, order].tocsc(), A=A, A_values=values, states=0, **vectors)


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


def with_far_bounds(batch: Batch) -> Batch:
    """Where only some instances bound a variable, the others get a far bound, so one set-up suits all."""
    changes: dict[str, Any] = {}
    for name, sign in (("lb", -1), ("ub", 1)):
        side = np.atleast_2d(getattr(batch, name))
        given = abs(side) < NO_BOUND
        if (missing := ~given & given.any(axis=0)).any():
            changes[name] = np.where(missing, sign * 100 * max(abs(side[given]).max(), 100), side)
    return replace(batch, **changes)


def always_equal(problems: Sequence[Qp | Socp]) -> Array:
    """The rows of `Stacked` that a peer may take for equalities, if it keeps one set-up for all."""
    return np.asarray(
        np.all([rows.l == rows.u for rows in (Stacked.of(one[:7]) for one in problems)], axis=0)
    )


@dataclass
class Conic:
    """Gx + s = h. The entries of s are zero for `equalities`, then not negative, and then in `cones`."""

    G: sp.csr_matrix
    h: Array
    equalities: int
    stacked: Stacked
    sources: Array
    signs: Array
    cones: tuple[int, ...] = ()

    @classmethod
    def of(cls, problem: Qp | Socp, equal: Array | None = None) -> Conic:
        stacked = Stacked.of(problem[:7])
        equal = stacked.l == stacked.u if equal is None else equal
        groups = [
            np.flatnonzero(m) for m in (equal, ~equal & (stacked.u < np.inf), ~equal & (stacked.l > -np.inf))
        ]
        sources, signs = np.concatenate(groups), np.repeat([1.0, 1.0, -1.0], [len(group) for group in groups])
        G = stacked.C[sources]
        G.data *= np.repeat(signs, np.diff(G.indptr))
        h = np.where(signs > 0, stacked.u[sources], -stacked.l[sources])
        if len(problem) == 7:
            return cls(G, h, len(groups[0]), stacked, sources, signs)
        G, h = sp.vstack([G, -problem[7].tocsr()], format="csr"), np.r_[h, problem[8]]
        return cls(G, h, len(groups[0]), stacked, sources, signs, problem[9])

    @property
    def inequalities(self) -> int:
        return len(self.sources) - self.equalities

    def parts(self) -> tuple[sp.csc_matrix, Array, sp.csc_matrix, Array]:
        """The matrix and the right side of the equalities, and those of the rest."""
        k = self.equalities
        return self.G[:k].tocsc(), self.h[:k], self.G[k:].tocsc(), self.h[k:]

    def multipliers(self, dual: Array) -> tuple[Array, ...]:
        """y and z, and w where there are cones, from the multipliers of G."""
        linear, conic = np.split(dual, [len(self.sources)])
        y, z = self.stacked.multipliers(np.bincount(self.sources, self.signs * linear, len(self.stacked.l)))
        return (y, z, -conic) if self.cones else (y, z)


def without_curvature(problem: Socp) -> Socp:
    """With P = F'F, a last variable t stands for |Fx|^2 / 2, by a last cone (t + 1/2, t - 1/2, Fx)."""
    P, q, A, l, u, lb, ub, G, h, cones = problem
    if not P.data.any():
        return problem
    factor, order, rank, _ = scipy.linalg.lapack.dpstrf(P.toarray())
    F = sp.csc_matrix(np.triu(factor)[:rank, np.argsort(order)])
    G = sp.bmat([[G, None], [None, np.ones((2, 1))], [F, None]], format="csc")
    A, P = sp.hstack([A, sp.csc_matrix((len(l), 1))], format="csc"), sp.csc_matrix((len(q) + 1,) * 2)
    lb, ub, h = np.r_[lb, -np.inf], np.r_[ub, np.inf], np.r_[h, 0.5, -0.5, np.zeros(rank)]
    return P, np.r_[q, 1], A, l, u, lb, ub, G, h, (*cones, rank + 2)
