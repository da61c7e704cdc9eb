"""Batches of problems whose answer is known by construction, for the property tests and the soak.

Each starts from a point and multipliers, and takes the q and the bounds that make them optimal. Outside
`inexact` all numbers are short binary fractions, so that the answer holds exactly for the stored data.
"""

from __future__ import annotations

import dataclasses
from collections.abc import Callable

import numpy as np

import proxflock as pf
from batch_judge import certified, solved_as_promised
from batches import from_dense
from workloads import Array, Batch

NO_VERDICT = (pf.Status.ITERATION_LIMIT, pf.Status.TIME_LIMIT, pf.Status.NUMERICAL_ERROR)
_CONFLICT_ROWS = 3


@dataclasses.dataclass
class Known:
    """`start` holds one optimal (x, y, z) where the status is `SOLVED`, and otherwise that of a neighbour."""

    batch: Batch
    status: pf.Status
    start: pf.Start
    objective: Array

    def undecided(self, result: pf.Result) -> Array:
        return np.isin(result.status, NO_VERDICT)

    def wrong(self, result: pf.Result) -> Array:
        """Where a solve at default tolerances gave another verdict, or one that its arrays do not prove."""
        check = solved_as_promised if self.status == pf.Status.SOLVED else certified
        right = (result.status == self.status) & check(self.batch, result)
        return np.asarray(~right & ~self.undecided(result))


class Draft:
    """A strictly convex batch with a well-conditioned solution, which a family then alters.

    The constraints are the rows followed by the variables. Each has the distance from x to its two bounds,
    `below` and `above`, and its multiplier `v`. With `shared`, P and A are the same in all instances.
    """

    def __init__(self, size: int, seed: int, variables: int, rows: int, shared: bool) -> None:
        if variables < 2 or rows < _CONFLICT_ROWS:
            raise ValueError(f"expected at least 2 variables and {_CONFLICT_ROWS} rows")
        self.rng = np.random.default_rng([seed, variables, rows])
        self.size, self.n, self.m, self.shared = size, variables, rows, shared
        self.matrices = 1 if shared else size
        self.root = self.sparse(variables, variables) / 2
        self.ridge = 0.5
        self.A = self.sparse(rows, variables)
        self.x = self.normal(size, variables)
        self.tilt = np.zeros((size, variables))  # Added to q.
        self.row_scale, self.column_scale = np.ones((1, rows)), np.ones((1, variables))
        shape = (size, rows + variables)
        self.v = np.zeros(shape)
        self.below, self.above = (
            np.where(self.chance(0.3, *shape), np.inf, self.positive(*shape)) for _ in range(2)
        )
        self.make_equal(self.pick(self.matrices, variables // 4))
        self.activate(self.pick(size, variables // 2))

    def normal(self, *shape: int) -> Array:
        return np.round(16 * self.rng.normal(size=shape)) / 16

    def positive(self, *shape: int) -> Array:
        return self.rng.integers(4, 33, shape) / 16

    def chance(self, probability: float, *shape: int) -> Array:
        return self.rng.random(shape) < probability

    def powers_of_two(self, least: int, most: int, *shape: int) -> Array:
        return np.ldexp(1.0, self.rng.integers(least, most + 1, shape))

    def sparse(self, rows: int, columns: int) -> Array:
        """Matrices on one pattern, which has an entry in every row."""
        pattern = self.chance(min(0.6, 5 / columns), rows, columns)
        pattern[np.arange(rows), self.rng.integers(columns, size=rows)] = True
        return np.asarray(self.normal(self.matrices, rows, columns) * pattern)

    def pick(self, instances: int, count: int) -> Array:
        """A mask of `count` constraints in each instance."""
        ranks = self.rng.random((instances, self.m + self.n)).argsort(axis=1)
        return np.broadcast_to(ranks < count, self.v.shape)

    def make_equal(self, chosen: Array) -> None:
        self.below[chosen] = self.above[chosen] = 0
        self.v[chosen] = self.normal(int(chosen.sum()))

    def activate(self, chosen: Array) -> None:
        """Moves one bound of each chosen inactive constraint to x, and gives it a multiplier."""
        chosen = chosen & (self.below > 0) & (self.above > 0)
        upper = self.chance(0.5, *chosen.shape)
        self.above[chosen & upper] = self.below[chosen & ~upper] = 0
        self.v[chosen] = (np.where(upper, 1, -1) * self.positive(*chosen.shape))[chosen]

    def pinch(self, width: Array) -> None:
        """Makes the first rows sum to zero, with upper bounds that leave them `width` in all."""
        last = _CONFLICT_ROWS - 1
        self.A[:, last] = -self.A[:, :last].sum(axis=1)
        self.below[:, : last + 1] = np.inf
        self.above[:, :last], self.v[:, :last] = 0, self.positive(self.size, last)
        self.above[:, last], self.v[:, last] = width, 0

    def open_ray(self) -> None:
        """Gives the cost a direction of descent, with no curvature and no bound in its way."""
        ray = self.rng.integers(-1, 2, (self.matrices, self.n, 1)).astype(float)
        ray[:, -1] = 1
        self.ridge = 0
        self.root[:, :, -1:] -= self.root @ ray
        level = self.chance(0.3, self.m) | (np.arange(self.m) < _CONFLICT_ROWS)
        self.A[:, level, -1:] -= self.A[:, level] @ ray
        rate = np.broadcast_to(np.hstack([self.A @ ray, ray])[..., 0], self.v.shape)
        self.above[rate > 0] = self.below[rate < 0] = np.inf
        self.v[rate != 0] = 0
        self.tilt[:, -1] = -self.positive(self.size)

    def finish(self, status: pf.Status) -> Known:
        P = self.root.swapaxes(1, 2) @ self.root + self.ridge * np.eye(self.n)
        x, (y, z) = self.x, np.split(self.v, [self.m], axis=1)
        Px = (P @ x[..., None])[..., 0]
        q = self.tilt - Px - (y[:, None] @ self.A)[:, 0] - z
        objective = (x * (Px / 2 + q)).sum(axis=1)
        centre = np.hstack([(self.A @ x[..., None])[..., 0], x])
        # In the scaled problem the rows are `row` times, and the variables 1 / `column` times, the above.
        row, column = self.row_scale, self.column_scale
        (l, lb), (u, ub) = (
            np.split(side, [self.m], axis=1) for side in (centre - self.below, centre + self.above)
        )
        P, A = column[..., None] * P * column[:, None], row[..., None] * self.A * column[:, None]
        matrices = (P[0], A[0]) if self.shared else (P, A)
        batch = from_dense(matrices[0], q * column, matrices[1], l * row, u * row, lb / column, ub / column)
        return Known(_pruned(batch), status, pf.Start(x / column, y / row, z * column), objective)


def _pruned(batch: Batch) -> Batch:
    """Without the entries that are zero in every instance."""
    for name in ("P", "A"):
        pattern, values = getattr(batch, name), getattr(batch, f"{name}_values")
        if values is not None:
            used = values.any(axis=0)
            pattern.data = used.astype(float)
            setattr(batch, f"{name}_values", np.ascontiguousarray(values[:, used]))
        pattern.eliminate_zeros()
    return batch


def regular(draft: Draft) -> pf.Status:
    """Strictly convex and strictly complementary."""
    return pf.Status.SOLVED


def degenerate(draft: Draft) -> pf.Status:
    """More active constraints than variables, some with no multiplier, and a row that stands twice."""
    draft.A[:, 1] = draft.A[:, 0]
    draft.activate(draft.pick(draft.size, 3 * draft.n // 2))
    draft.v[draft.chance(0.4, *draft.v.shape)] = 0
    return pf.Status.SOLVED


def rank_deficient(draft: Draft) -> pf.Status:
    """P has any rank from 0 to n - 1, and one equality is the sum of two others."""
    draft.ridge = 0
    draft.root *= np.arange(draft.n)[:, None] < draft.rng.integers(draft.n, size=(draft.matrices, 1, 1))
    draft.A[:, 2] = draft.A[:, 0] + draft.A[:, 1]
    draft.make_equal(np.broadcast_to(np.arange(draft.m + draft.n) < 3, draft.v.shape))
    return pf.Status.SOLVED


def scaled(draft: Draft) -> pf.Status:
    """Rows and variables in units from 1e-3 to 1e3, so that the entries of P and A span 12 orders."""
    draft.row_scale = draft.powers_of_two(-10, 10, draft.matrices, draft.m)
    draft.column_scale = draft.powers_of_two(-10, 10, draft.matrices, draft.n)
    return pf.Status.SOLVED


def scaled_rows(draft: Draft) -> pf.Status:
    """Rows in units from 1e-6 to 1e6."""
    draft.row_scale = draft.powers_of_two(-20, 20, draft.matrices, draft.m)
    return pf.Status.SOLVED


def scaled_widely(draft: Draft) -> pf.Status:
    """Rows and variables in units from 1e-6 to 1e6, so that the entries of P and A span 24 orders."""
    draft.column_scale = draft.powers_of_two(-20, 20, draft.matrices, draft.n)
    return scaled_rows(draft)


def linear(draft: Draft) -> pf.Status:
    """No P, and about as many active constraints as variables."""
    draft.ridge = 0
    draft.root *= 0
    draft.activate(draft.pick(draft.size, draft.n))
    return pf.Status.SOLVED


def inexact(draft: Draft) -> pf.Status:
    """`degenerate` in units that round every entry, so that its dependencies hold only to the last place."""
    draft.row_scale = draft.rng.uniform(0.3, 3, (draft.matrices, draft.m))
    draft.column_scale = draft.rng.uniform(0.3, 3, (draft.matrices, draft.n))
    return degenerate(draft)


def barely_feasible(draft: Draft) -> pf.Status:
    """The feasible set is from 1e-9 to 1e-3 wide."""
    draft.pinch(draft.powers_of_two(-30, -10, draft.size))
    return pf.Status.SOLVED


def barely_infeasible(draft: Draft) -> pf.Status:
    """Three rows miss each other by 1e-6 to 1e-3."""
    draft.pinch(-draft.powers_of_two(-20, -10, draft.size))
    return pf.Status.INFEASIBLE


def infeasible(draft: Draft) -> pf.Status:
    """Three rows miss each other by about 1."""
    draft.pinch(-draft.positive(draft.size))
    return pf.Status.INFEASIBLE


def unbounded(draft: Draft) -> pf.Status:
    """Feasible, with a ray."""
    draft.open_ray()
    return pf.Status.UNBOUNDED


def infeasible_and_unbounded(draft: Draft) -> pf.Status:
    """There is a ray, but no point for it to start from."""
    draft.open_ray()
    return infeasible(draft)


FAMILIES: dict[str, Callable[[Draft], pf.Status]] = {
    family.__name__: family
    for family in (
        regular, degenerate, rank_deficient, linear, inexact, scaled, scaled_rows, scaled_widely,
        barely_feasible, barely_infeasible, infeasible, unbounded, infeasible_and_unbounded,
    )
}  # fmt: skip


def generate(
    family: str, size: int, seed: int = 0, variables: int = 6, rows: int = 8, *, shared: bool = False
) -> Known:
    """`size` instances of a family, on one pattern."""
    draft = Draft(size, seed, variables, rows, shared)
    return draft.finish(FAMILIES[family](draft))
