"""The tests of judge.py for a whole batch at once, where one call for each instance would take too long.

Like judge.py it sums in extended precision and uses nothing of the solver. A test holds the two together.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import scipy.sparse as sp

from batches import take
from judge import NO_BOUND
from proxflock import Result, Status
from workloads import Array, Batch

_CHUNK_ENTRIES = 1 << 20  # Bounds the temporaries at some tens of megabytes.
_CERTIFICATE_TOLERANCE = 1e-6
_ROUNDING = 8 * np.finfo(float).eps


class _Matrices:
    """Products with one matrix for each instance, which are the rows of the operand."""

    def __init__(self, pattern: sp.csc_matrix, values: Array | None) -> None:
        self.shape = pattern.shape
        self.values = (pattern.data if values is None else values).astype(np.longdouble)
        self.places = pattern.indices, np.repeat(np.arange(pattern.shape[1]), np.diff(pattern.indptr))

    def times(self, operand: Array, *, transposed: bool = False, magnitudes: bool = False) -> Array:
        rows, columns = self.places[::-1] if transposed else self.places
        shape = self.shape[::-1] if transposed else self.shape
        values = abs(self.values) if magnitudes else self.values
        if values.ndim == 1:
            return np.asarray(sp.csr_matrix((values, (rows, columns)), shape=shape) @ operand.T).T
        entries = np.arange(len(rows))
        adder = sp.csr_matrix((np.ones(len(rows), np.longdouble), (rows, entries)), (shape[0], len(rows)))
        return np.asarray(adder @ (values.T * operand.T[columns])).T

    def trace(self) -> Array:
        return np.asarray(self.values[..., self.places[0] == self.places[1]].sum(axis=-1))

    def largest_in_rows(self) -> Array:
        values = np.atleast_2d(abs(self.values)).astype(float)
        largest = np.zeros((self.shape[0], len(values)))
        for row, entry in zip(self.places[0], values.T, strict=True):
            np.maximum(largest[row], entry, out=largest[row])
        return largest.T


def _unit(largest: Array) -> Array:
    """What multiplies eps_abs for data of this size."""
    return np.where(largest > 0, np.minimum(largest, 1), 1)


def _top(values: Array) -> Array:
    return np.asarray(values.max(axis=1, initial=0))


def _finite(*vectors: Array) -> Array:
    return np.asarray(np.isfinite(np.hstack(vectors)).all(axis=1))


class _Judge:
    """The variable bounds count as rows below those of A."""

    def __init__(self, batch: Batch) -> None:
        def each(vector: Array) -> Array:
            return np.broadcast_to(vector, (batch.size, vector.shape[-1])).astype(np.longdouble)

        self.P, self.A = _Matrices(batch.P, batch.P_values), _Matrices(batch.A, batch.A_values)
        self.q = each(batch.q)
        lower, upper = np.hstack([each(batch.l), each(batch.lb)]), np.hstack([each(batch.u), each(batch.ub)])
        self.lower = np.where(lower <= -NO_BOUND, -np.inf, lower)
        self.upper = np.where(upper >= NO_BOUND, np.inf, upper)

    def rows(self, x: Array, magnitudes: bool = False) -> Array:
        return np.hstack([self.A.times(x, magnitudes=magnitudes), x])

    def columns(self, v: Array, magnitudes: bool = False) -> Array:
        y, z = np.split(v, [self.A.shape[0]], axis=1)
        return np.asarray(self.A.times(y, transposed=True, magnitudes=magnitudes) + z)

    def support(self, v: Array) -> Array:
        return np.asarray(np.where(v > 0, self.upper, np.where(v < 0, self.lower, 0)) * v)

    def violation(self, x: Array) -> Array:
        Cx = self.rows(x)
        return _top(np.maximum(Cx - self.upper, self.lower - Cx))

    def residuals(self, x: Array, v: Array) -> Array:
        gradient = self.P.times(x) + self.q
        gap = (x * gradient).sum(axis=1) + self.support(v).sum(axis=1)
        found = np.array([self.violation(x), _top(abs(gradient + self.columns(v))), abs(gap)], float)
        return np.where(_finite(x, v), found, np.inf)

    def rounding(self, x: Array, v: Array) -> Array:
        gradient = self.P.times(abs(x), magnitudes=True) + abs(self.q)
        gap = (abs(x) * gradient).sum(axis=1) + abs(self.support(v)).sum(axis=1)
        sizes = [_top(self.rows(abs(x), True)), _top(gradient + self.columns(abs(v), True)), gap]
        return np.asarray(_ROUNDING * np.array(sizes, float))

    def keeps_promise(self, x: Array, v: Array, eps_abs: float, eps_rel: float) -> Array:
        """The three inequalities that define `SOLVED`, each widened by what rounding can explain."""
        rows = self.A.shape[0]
        Cx, Px, Ay = self.rows(x), self.P.times(x), self.A.times(v[:, :rows], transposed=True)
        unit = np.ones_like(Cx)
        unit[:, :rows] = _unit(self.A.largest_in_rows())
        primal = eps_abs * unit + (eps_rel + _ROUNDING) * self.rows(abs(x), magnitudes=True)
        absolute = eps_abs * _unit(np.maximum(_top(self.P.largest_in_rows()), _top(abs(self.q))))
        dual = absolute + eps_rel * _top(abs(np.hstack([Px, self.q, Ay, v[:, rows:]])))
        terms = np.array([(x * Px).sum(axis=1), (x * self.q).sum(axis=1), self.support(v).sum(axis=1)])
        gap = absolute + eps_rel * abs(terms).max(axis=0)
        found = self.residuals(x, v)
        within = np.isfinite(found) & (found <= np.array([found[0], dual, gap]) + self.rounding(x, v))
        feasible = np.maximum(Cx - self.upper, self.lower - Cx) <= primal
        return np.asarray(within.all(axis=0) & feasible.all(axis=1))

    def proves_infeasible(self, v: Array) -> Array:
        depth = -self.support(v).sum(axis=1)
        negligible = _CERTIFICATE_TOLERANCE * np.minimum(depth, _top(self.columns(abs(v), True)))
        deep = depth > 1e-9 * abs(v).sum(axis=1)
        return np.asarray(_finite(v) & deep & (_top(abs(self.columns(v))) <= negligible))

    def proves_unbounded(self, x: Array, ray: Array) -> Array:
        Cd = self.rows(ray)
        blocked = np.maximum(
            np.where(np.isfinite(self.upper), Cd, 0), np.where(np.isfinite(self.lower), -Cd, 0)
        )
        curvature = (ray * self.P.times(ray)).sum(axis=1)
        terms = (abs(ray) * self.P.times(abs(ray), magnitudes=True)).sum(axis=1)
        everywhere = np.broadcast_to(_CERTIFICATE_TOLERANCE * _top(abs(ray))[:, None], ray.shape)
        return np.asarray(
            _finite(x, ray)
            & (self.violation(x) <= _CERTIFICATE_TOLERANCE)
            & ((self.q * ray).sum(axis=1) < -1e-9 * abs(self.q * ray).sum(axis=1))
            & (abs(self.P.times(ray)) <= self.P.times(everywhere, magnitudes=True)).all(axis=1)
            & (curvature <= 1e-14 * terms + 1e-16 * self.P.trace() * _top(abs(ray)) ** 2)
            & (blocked <= self.rows(everywhere, True)).all(axis=1)
        )


def _claimants(
    batch: Batch, claimed: Array, x: Array, y: Array, z: Array
) -> Iterator[tuple[Array, _Judge, Array, Array]]:
    """The instances in `claimed`, a chunk at a time: their indices, judge, x, and y and z side by side."""
    step = max(1, _CHUNK_ENTRIES // (batch.P.nnz + batch.A.nnz + x.shape[1] + y.shape[1]))
    indices = np.flatnonzero(claimed)
    for start in range(0, len(indices), step):
        chosen = indices[start : start + step]
        v = np.hstack([y[chosen], z[chosen]])
        yield chosen, _Judge(take(batch, chosen)), x[chosen].astype(np.longdouble), v.astype(np.longdouble)


@np.errstate(invalid="ignore", over="ignore")
def worst_residuals(batch: Batch, status: Array, x: Array, y: Array, z: Array) -> Array:
    """The largest of judge.py's three residuals where the status is `SOLVED`, and infinity elsewhere."""
    worst = np.full(batch.size, np.inf)
    for chosen, judge, point, v in _claimants(batch, status == Status.SOLVED, x, y, z):
        worst[chosen] = judge.residuals(point, v).max(axis=0)
    return worst


@np.errstate(invalid="ignore", over="ignore")
def certified(batch: Batch, result: Result) -> Array:
    """Where the status is `INFEASIBLE` or `UNBOUNDED`, and its certificate holds."""
    valid = np.zeros(batch.size, bool)
    arrays = result.x, result.y, result.z
    for chosen, judge, _, v in _claimants(batch, result.status == Status.INFEASIBLE, *arrays):
        valid[chosen] = judge.proves_infeasible(v)
    for chosen, judge, x, v in _claimants(batch, result.status == Status.UNBOUNDED, *arrays):
        valid[chosen] = judge.proves_unbounded(x, v[:, batch.A.shape[0] :])
    return valid


@np.errstate(invalid="ignore", over="ignore")
def solved_as_promised(batch: Batch, result: Result, eps_abs: float = 1e-8, eps_rel: float = 1e-9) -> Array:
    """Where the status is `SOLVED`, and means what the manual says at these tolerances."""
    kept = np.zeros(batch.size, bool)
    for chosen, judge, x, v in _claimants(batch, result.ok, result.x, result.y, result.z):
        kept[chosen] = judge.keeps_promise(x, v, eps_abs, eps_rel)
    return kept


def accepted(batch: Batch, result: Result, tolerance: float) -> Array:
    """Where there is a solution to an absolute `tolerance`, or a valid certificate."""
    solved = worst_residuals(batch, result.status, result.x, result.y, result.z) <= tolerance
    return np.asarray(solved | certified(batch, result))
