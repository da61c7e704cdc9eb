"""The tests of judge.py and cone_judge.py for a whole batch, where a call for each instance is too slow.

Like them it sums in extended precision and uses nothing of the solver. Tests hold it to both.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np
import scipy.sparse as sp

import cone_judge
import judge
from batches import AnyBatch, matrices, points, take
from cone_workloads import ConeBatch
from judge import NO_BOUND
from proxflock import Result, Status
from workloads import Array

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

    def __init__(self, batch: AnyBatch) -> None:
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

    def is_feasible(self, x: Array, eps_abs: float, eps_rel: float) -> Array:
        Cx = self.rows(x)
        unit = np.ones_like(Cx)
        unit[:, : self.A.shape[0]] = _unit(self.A.largest_in_rows())
        primal = eps_abs * unit + eps_rel * self.rows(abs(x), magnitudes=True)
        return np.asarray((np.maximum(Cx - self.upper, self.lower - Cx) <= primal).all(axis=1))

    def forces(self, v: Array) -> list[Array]:
        """The multipliers' terms of the dual residual."""
        y, z = np.split(v, [self.A.shape[0]], axis=1)
        return [self.A.times(y, transposed=True), z]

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
        Px = self.P.times(x)
        absolute = eps_abs * _unit(np.maximum(_top(self.P.largest_in_rows()), _top(abs(self.q))))
        dual = absolute + eps_rel * _top(abs(np.hstack([Px, self.q, *self.forces(v)])))
        terms = np.array([(x * Px).sum(axis=1), (x * self.q).sum(axis=1), self.support(v).sum(axis=1)])
        gap = absolute + eps_rel * abs(terms).max(axis=0)
        found = self.residuals(x, v)
        within = np.isfinite(found) & (found <= np.array([found[0], dual, gap]) + self.rounding(x, v))
        return np.asarray(within.all(axis=0) & self.is_feasible(x, eps_abs, eps_rel + _ROUNDING))

    def proves_infeasible(self, v: Array) -> Array:
        depth = -self.support(v).sum(axis=1)
        negligible = _CERTIFICATE_TOLERANCE * np.minimum(depth, _top(self.columns(abs(v), True)))
        deep = depth > 1e-9 * abs(v).sum(axis=1)
        return np.asarray(_finite(v) & deep & (_top(abs(self.columns(v))) <= negligible))

    def ray_test(self, ray: Array) -> tuple[Array, Array]:
        """Whether the cost falls along the ray, and the error that each of its entries is allowed."""
        falls = (self.q * ray).sum(axis=1) < -1e-9 * abs(self.q * ray).sum(axis=1)
        return falls, np.broadcast_to(_CERTIFICATE_TOLERANCE * _top(abs(ray))[:, None], ray.shape)

    def proves_unbounded(self, x: Array, ray: Array) -> Array:
        Cd = self.rows(ray)
        blocked = np.maximum(
            np.where(np.isfinite(self.upper), Cd, 0), np.where(np.isfinite(self.lower), -Cd, 0)
        )
        curvature = (ray * self.P.times(ray)).sum(axis=1)
        terms = (abs(ray) * self.P.times(abs(ray), magnitudes=True)).sum(axis=1)
        falls, everywhere = self.ray_test(ray)
        return np.asarray(
            _finite(x, ray)
            & (self.violation(x) <= _CERTIFICATE_TOLERANCE)
            & falls
            & (abs(self.P.times(ray)) <= self.P.times(everywhere, magnitudes=True)).all(axis=1)
            & (curvature <= 1e-14 * terms + 1e-16 * self.P.trace() * _top(abs(ray)) ** 2)
            & (blocked <= self.rows(everywhere, True)).all(axis=1)
        )


class _ConeJudge(_Judge):
    """The multipliers v are y, z and w side by side."""

    def __init__(self, batch: ConeBatch) -> None:
        super().__init__(batch)
        self.G, self.h = _Matrices(batch.G, batch.G_values), batch.h.astype(np.longdouble)
        self.heads = np.cumsum(batch.cones) - batch.cones

    def split(self, v: Array) -> list[Array]:
        return np.split(v, [self.lower.shape[1]], axis=1)

    def outside(self, s: Array) -> Array:
        squares = s * s
        squares[:, self.heads] = 0
        norms = np.sqrt(np.add.reduceat(squares, self.heads, axis=1))
        return np.asarray(np.maximum(norms - s[:, self.heads], 0))

    def raised(self, v: Array) -> tuple[Array, Array]:
        """v with -w raised into the cones, and the largest move."""
        move, v = self.outside(-self.split(v)[1]), v.copy()
        v[:, self.lower.shape[1] + self.heads] -= move
        return v, _top(move)

    def columns(self, v: Array, magnitudes: bool = False) -> Array:
        v, w = self.split(v)
        Gw = self.G.times(w, transposed=True, magnitudes=magnitudes)
        return np.asarray(super().columns(v, magnitudes) + Gw)

    def support(self, v: Array) -> Array:
        v, w = self.split(v)
        return np.hstack([super().support(v), -self.h * w])

    def violation(self, x: Array) -> Array:
        return np.asarray(np.maximum(super().violation(x), _top(self.outside(self.G.times(x) + self.h))))

    def is_feasible(self, x: Array, eps_abs: float, eps_rel: float) -> Array:
        unit = _unit(np.maximum.reduceat(self.G.largest_in_rows(), self.heads, axis=1))
        terms = np.add.reduceat(self.G.times(abs(x), magnitudes=True) + abs(self.h), self.heads, axis=1)
        inside = self.outside(self.G.times(x) + self.h) <= eps_abs * unit + eps_rel * terms
        return np.asarray(super().is_feasible(x, eps_abs, eps_rel) & inside.all(axis=1))

    def forces(self, v: Array) -> list[Array]:
        v, w = self.split(v)
        return [*super().forces(v), self.G.times(w, transposed=True)]

    def residuals(self, x: Array, v: Array) -> Array:
        v, moved = self.raised(v)
        found = super().residuals(x, v)
        found[1] = np.fmax(found[1], moved)
        return found

    def rounding(self, x: Array, v: Array) -> Array:
        sizes = super().rounding(x, v)
        sizes[1] = np.maximum(sizes[1], _ROUNDING * _top(abs(self.split(v)[1])))
        return sizes

    def proves_infeasible(self, v: Array) -> Array:
        v, moved = self.raised(v)
        in_cones = moved <= _CERTIFICATE_TOLERANCE * _top(abs(self.split(v)[1]))
        return np.asarray(in_cones & super().proves_infeasible(v))

    def ray_test(self, ray: Array) -> tuple[Array, Array]:
        """The cost must fall without leaving a cone, by an error that is small beside the fall's square."""
        length = _top(abs(ray))
        fall = -(self.q * ray).sum(axis=1) / (_top(abs(self.q)) * length)
        error = np.minimum(_CERTIFICATE_TOLERANCE, (fall / 10) ** 2) * length
        everywhere = np.broadcast_to(error[:, None], ray.shape)
        room = np.maximum.reduceat(self.G.times(everywhere, magnitudes=True), self.heads, axis=1)
        return (fall > 1e-7) & (self.outside(self.G.times(ray)) <= room).all(axis=1), everywhere


def _claimants(
    batch: AnyBatch, claimed: Array, x: Array, *multipliers: Array
) -> Iterator[tuple[Array, _Judge, Array, Array]]:
    """The instances in `claimed`, a chunk at a time: their indices, judge, x, and all multipliers."""
    entries = sum(pattern.nnz for pattern, _ in matrices(batch).values())
    step = max(1, _CHUNK_ENTRIES // (entries + sum(part.shape[1] for part in multipliers)))
    indices = np.flatnonzero(claimed)
    for start in range(0, len(indices), step):
        chosen = indices[start : start + step]
        part, v = take(batch, chosen), np.hstack([part[chosen] for part in multipliers])
        tests = _ConeJudge(part) if isinstance(part, ConeBatch) else _Judge(part)
        yield chosen, tests, x[chosen].astype(np.longdouble), v.astype(np.longdouble)


@np.errstate(invalid="ignore", over="ignore")
def worst_residuals(batch: AnyBatch, status: Array, x: Array, *multipliers: Array) -> Array:
    """The largest of the three residuals where the status is `SOLVED`, and infinity elsewhere."""
    worst = np.full(batch.size, np.inf)
    for chosen, tests, point, v in _claimants(batch, status == Status.SOLVED, x, *multipliers):
        worst[chosen] = tests.residuals(point, v).max(axis=0)
    return worst


@np.errstate(invalid="ignore", over="ignore")
def certified(batch: AnyBatch, result: Result) -> Array:
    """Where the status is `INFEASIBLE` or `UNBOUNDED`, and its certificate holds."""
    valid, arrays = np.zeros(batch.size, bool), points(batch, result)
    for chosen, tests, _, v in _claimants(batch, result.status == Status.INFEASIBLE, *arrays):
        valid[chosen] = tests.proves_infeasible(v)
    for chosen, tests, x, ray in _claimants(batch, result.status == Status.UNBOUNDED, result.x, result.z):
        valid[chosen] = tests.proves_unbounded(x, ray)
    return valid


@np.errstate(invalid="ignore", over="ignore")
def solved_as_promised(
    batch: AnyBatch, result: Result, eps_abs: float = 1e-8, eps_rel: float = 1e-9
) -> Array:
    """Where the status is `SOLVED`, and means what the manual says at these tolerances."""
    kept = np.zeros(batch.size, bool)
    for chosen, tests, x, v in _claimants(batch, result.ok, *points(batch, result)):
        kept[chosen] = tests.keeps_promise(x, v, eps_abs, eps_rel)
    return kept


def accepted(batch: AnyBatch, result: Result, tolerance: float) -> Array:
    """Where there is a solution to an absolute `tolerance`, or a valid certificate."""
    solved = worst_residuals(batch, result.status, *points(batch, result)) <= tolerance
    return np.asarray(solved | certified(batch, result))


def accepted_alone(batch: AnyBatch, result: Result, instance: int, tolerance: float) -> bool:
    """The same of one instance, by judge.py or cone_judge.py itself."""
    plain: Any = cone_judge if isinstance(batch, ConeBatch) else judge
    problem, status = batch.instance(instance), result.status[instance]
    x, *multipliers = (part[instance] for part in points(batch, result))
    if status == Status.INFEASIBLE:
        return bool(plain.proves_infeasible(problem, *multipliers))
    if status == Status.UNBOUNDED:
        return bool(plain.proves_unbounded(problem, x, result.z[instance]))
    return bool(status == Status.SOLVED and plain.is_solution(problem, x, *multipliers, tolerance))
