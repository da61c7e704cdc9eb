"""Batches of problems whose answer is known by construction, for the property tests and the soak.

Each starts from a point and multipliers, and takes the q and the bounds that make them optimal. In most
families all numbers are short binary fractions, so that the answer holds exactly for the stored data.
"""

from __future__ import annotations

import dataclasses
from collections.abc import Callable
from typing import Any, Generic

import numpy as np

import proxflock as pf
from batch_judge import certified, solved_as_promised
from batches import SomeBatch, arguments, from_dense, matrices
from workloads import Array, Batch

NO_VERDICT = (pf.Status.ITERATION_LIMIT, pf.Status.TIME_LIMIT, pf.Status.NUMERICAL_ERROR)
_CONFLICT_ROWS = 3


#: The relative error in x that a `SOLVED` may have, where the data determines x that well.
MOST_ERROR = 1e-4


@dataclasses.dataclass
class Known(Generic[SomeBatch]):
    """`start` holds an optimal point where the status is `SOLVED`, and otherwise that of a neighbour."""

    batch: SomeBatch
    status: pf.Status
    start: pf.Start
    objective: Array
    unit: Array
    """What an error in each variable is relative to; infinite where the data does not determine x."""
    terms: dict[str, Any]
    """The solve's other keywords, and arrays of another type. `batch` alone is then another problem."""

    def arguments(self) -> dict[str, Any]:
        return arguments(self.batch) | self.terms

    def undecided(self, result: pf.Result) -> Array:
        return np.isin(result.status, NO_VERDICT)

    def wrong(self, result: pf.Result) -> Array:
        """Where a solve at default tolerances gave another verdict, or one that its arrays do not prove."""
        check = solved_as_promised if self.status == pf.Status.SOLVED else certified
        right = (result.status == self.status) & (bool(self.terms) or check(self.batch, result))
        return np.asarray(~right & ~self.undecided(result))

    def error(self, result: pf.Result) -> Array:
        """The relative error in x where the status is `SOLVED`, and zero elsewhere."""
        return np.where(result.ok, (abs(result.x - self.start.x) / self.unit).max(axis=1), 0)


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
        self.origin = np.zeros((size, variables))  # Added to x.
        self.soft: Array | None = None  # The rows' linear weights.
        self.single = False  # The solver is given float32.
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

    def open_ray(self) -> Array:
        """Gives the cost a direction of descent, with no curvature and no bound in its way. Returns it."""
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
        return ray

    def bend(self, condition: Array) -> Array:
        """Gives each P this condition number. Returns the inverse of its root."""
        turn = np.linalg.qr(self.rng.normal(size=self.root.shape))[0]
        roots = condition[:, None, None] ** -np.linspace(0, 0.5, self.n)[:, None]
        self.root, self.ridge = roots * turn, 0
        return np.asarray(turn / roots).swapaxes(1, 2)

    def absorb_ridge(self) -> None:
        """Leaves P to its root alone, which is then triangular."""
        root = np.linalg.cholesky(self.root.swapaxes(1, 2) @ self.root + self.ridge * np.eye(self.n))
        self.root, self.ridge = np.round(16 * root.swapaxes(1, 2)) / 16, 0

    def fold(self) -> None:
        """Makes every other row plus or minus one variable, so that some variables have several."""
        rows = np.arange(0, self.m, 2)
        self.A[:, rows] = 0
        self.A[:, rows, self.rng.integers(self.n, size=len(rows))] = self.rng.choice([-1, 1], len(rows))

    def release(self, chosen: Any) -> None:
        """Takes both bounds from the chosen constraints."""
        self.below[:, chosen] = self.above[:, chosen] = np.inf
        self.v[:, chosen] = 0

    def factors(self, count: int, units: float, every_unit: bool) -> Array:
        """Changes of unit for one of `count` things, or for all."""
        powers = self.rng.uniform(-1, 1, (self.matrices, count))
        changed = np.arange(count) == self.rng.integers(count, size=(self.matrices, 1))
        return np.asarray(units ** (powers * (changed | every_unit)))

    def move(self, shift: float, units: float, every_unit: bool) -> None:
        """See `generate`."""
        self.origin = np.round(shift * self.rng.uniform(-1, 1, self.x.shape))
        of_rows = self.factors(self.m, units, every_unit)
        self.row_scale = self.row_scale * np.where(self.A.any(axis=2), of_rows, 1)
        self.column_scale = self.column_scale * self.factors(self.n, units, every_unit)

    def determines_x(self, P: Array) -> Array:
        """Where rounding the data moves x by well under MOST_ERROR, by the least curvature that holds it."""
        held = (self.v != 0) | (self.below + self.above == 0)
        if self.soft is not None:
            held[:, : self.m] &= abs(self.v[:, : self.m]) < self.soft
        rows, bounds = np.split(held, [self.m], axis=1)
        H = P + (self.A.swapaxes(1, 2) * rows[:, None]) @ self.A + bounds[:, None] * np.eye(self.n)
        least = np.inf if self.single else 2e-11  # Rounding may turn a dependent row into one that binds.
        return np.asarray(np.linalg.eigvalsh(H)[:, 0] > least * (1 + abs(self.origin).max()))

    def finish(self, status: pf.Status) -> Known[Batch]:
        P = self.root.swapaxes(1, 2) @ self.root + self.ridge * np.eye(self.n)
        x, (y, z) = self.x + self.origin, np.split(self.v, [self.m], axis=1)
        Px = (P @ x[..., None])[..., 0]
        q = self.tilt - Px - (y[:, None] @ self.A)[:, 0] - z
        objective = (x * (Px / 2 + q)).sum(axis=1)
        centre = np.hstack([(self.A @ x[..., None])[..., 0], x])
        # In the scaled problem the rows are `row` times, and the variables 1 / `column` times, the above.
        row, column = self.row_scale, self.column_scale
        (l, lb), (u, ub) = (
            np.split(side, [self.m], axis=1) for side in (centre - self.below, centre + self.above)
        )
        P_tidy = P
        P, A = column[..., None] * column[:, None] * P, row[..., None] * self.A * column[:, None]
        P, A = (P[0], A[0]) if self.shared else (P, A)
        vectors = l * row, u * row, lb / column, ub / column
        batch = pruned(from_dense(P, q * column, A, *vectors))
        size = np.where(self.determines_x(P_tidy), np.maximum(abs(self.x).max(axis=1), 1), np.inf)
        terms: dict[str, Any] = {} if self.soft is None else {"soft": pf.Soft(self.soft / row)}
        if self.single:
            terms |= {name: _as_single(array) for name, array in arguments(batch).items()}
        start = pf.Start(x / column, y / row, z * column)
        return Known(batch, status, start, objective, size[:, None] / column, terms)


def pruned(batch: SomeBatch) -> SomeBatch:
    """Without the entries that are zero in every instance."""
    for name, (pattern, values) in matrices(batch).items():
        if values is not None:
            used = values.any(axis=0)
            pattern.data = used.astype(float)
            setattr(batch, f"{name}_values", np.ascontiguousarray(values[:, used]))
        pattern.eliminate_zeros()
    return batch


def _as_single(array: Any) -> Any:
    if isinstance(array, pf.SparseBatch):
        return pf.SparseBatch(array.pattern, array.values.astype(np.float32))
    return array.astype(np.float32)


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


def single_precision(draft: Draft) -> pf.Status:
    """`rank_deficient` in float32, so that P is indefinite and the equalities conflict, by rounding alone."""
    draft.single = True
    draft.row_scale = draft.rng.uniform(0.3, 3, (draft.matrices, draft.m))
    draft.column_scale = draft.rng.uniform(0.3, 3, (draft.matrices, draft.n))
    return rank_deficient(draft)


def ill_conditioned(draft: Draft) -> pf.Status:
    """P has a condition number of 1e6 to 1e10."""
    draft.bend(10 ** draft.rng.uniform(6, 10, draft.matrices))
    return pf.Status.SOLVED


def least_squares(draft: Draft) -> pf.Status:
    """No constraints, a condition number of 1e8 to 1e13, and an x that is large where P is small."""
    inverse = draft.bend(10 ** draft.rng.uniform(8, 13, draft.matrices))
    draft.x = (inverse @ draft.x[..., None])[..., 0]
    draft.release(slice(None))
    return pf.Status.SOLVED


def idle(draft: Draft) -> pf.Status:
    """A third of the variables have a damping of 1e-9 and nothing else, within bounds that do not bind."""
    count = -(-draft.n // 3)
    draft.absorb_ridge()
    draft.root[:, :count] = draft.A[..., :count] = draft.x[:, :count] = 0
    draft.root[:, :count, :count] = np.eye(count) * 2**-15
    own = slice(draft.m, draft.m + count)
    draft.release(own)
    draft.below[:, own], draft.above[:, own] = draft.positive(2, draft.size, count)
    return pf.Status.SOLVED


def penalised(draft: Draft) -> pf.Status:
    """A cost of 1e9 holds some variables on their bounds."""
    draft.v[:, draft.m :] *= np.where(draft.chance(0.5, draft.size, draft.n), 2**30, 1)
    return pf.Status.SOLVED


def penalised_linear(draft: Draft) -> pf.Status:
    """The same without P."""
    linear(draft)
    return penalised(draft)


def soft(draft: Draft) -> pf.Status:
    """The rows are soft, with a weight of 1e3 to 1e6, and some of the active ones are violated."""
    draft.soft = draft.powers_of_two(10, 20, draft.size, 1) * np.ones(draft.m)
    v, below, above = (part[:, : draft.m] for part in (draft.v, draft.below, draft.above))
    broken = (v != 0) & draft.chance(0.3, *v.shape)
    v[broken] = (np.sign(v) * draft.soft)[broken]
    by = np.sign(v) * broken * draft.positive(*v.shape)
    below += by
    above -= by
    return pf.Status.SOLVED


def growing(draft: Draft) -> pf.Status:
    """Each variable is a multiple of the one before, as in an unstable plant: 1e4 to 1e7 times in all."""
    links = min(draft.n - 1, draft.m)
    rate = 10 ** (draft.rng.uniform(4, 7, draft.matrices) / links)
    draft.root *= 0
    draft.release(slice(None))
    draft.x[:, 0] = draft.positive(draft.size)
    for k in range(links):
        draft.A[:, k] = 0
        draft.A[:, k, k], draft.A[:, k, k + 1] = -rate, 1
        draft.x[:, k + 1] = rate * draft.x[:, k]
    pull = np.zeros(draft.size)
    for k in reversed(range(links + 1)):  # Row k - 1 balances variable k, and the first has a bound.
        pull = rate * pull - draft.ridge * draft.x[:, k]
        draft.v[:, k - 1 if k else draft.m] = pull
    draft.below[:, :links] = draft.above[:, :links] = draft.below[:, draft.m] = 0
    return pf.Status.SOLVED


def minimax(draft: Draft) -> pf.Status:
    """The best uniform fit by a polynomial of a degree up to 9. Further variables are fixed."""
    count = min(draft.n, draft.m, 11)
    points = (1 - np.cos(np.linspace(0, np.pi, draft.m))) / 2
    active = np.round(np.linspace(0, draft.m - 1, count)).astype(int)
    sign = draft.rng.choice([-1, 1], draft.m)
    sign[active] = (-1) ** np.arange(count)
    draft.root, draft.ridge, draft.A = 0 * draft.root, 0, 0 * draft.A
    draft.A[..., :count] = np.c_[sign[:, None] * np.vander(points, count - 1), -np.ones(draft.m)]
    draft.release(slice(None))
    draft.above[:, : draft.m] = draft.positive(draft.size, draft.m) / 64
    draft.above[:, active] = draft.below[:, draft.m + count :] = draft.above[:, draft.m + count :] = 0
    weights = 1 / abs(points[active, None] - points[active] + np.eye(count)).prod(axis=1)
    draft.v[:, active] = weights / weights.sum()
    return pf.Status.SOLVED


def folded(draft: Draft) -> pf.Status:
    """Half of the rows are bounds, one is empty, and one is free."""
    draft.fold()
    draft.A[:, 1] = 0
    draft.release(draft.m - 1)
    return pf.Status.SOLVED


def fixed(draft: Draft) -> pf.Status:
    """Each instance fixes other variables, about two in five."""
    draft.make_equal(draft.chance(0.4, *draft.v.shape) & (np.arange(draft.m + draft.n) >= draft.m))
    return pf.Status.SOLVED


def cornered(draft: Draft) -> pf.Status:
    """A dense P and three rows, with most variables on a bound."""
    draft.root = draft.normal(*draft.root.shape) / 8
    draft.release(slice(_CONFLICT_ROWS, draft.m))
    draft.activate(draft.chance(0.8, *draft.v.shape) & (np.arange(draft.m + draft.n) >= draft.m))
    return pf.Status.SOLVED


def plant(draft: Draft) -> pf.Status:
    """Equalities give two thirds of the variables from those before them. Half of these cost nothing."""
    links = min(draft.m, 2 * draft.n // 3)
    given = np.arange(draft.n - links, draft.n)
    draft.A[:, :links] *= (np.arange(draft.n) < given[:, None]) / 4
    draft.A[:, np.arange(links), given] = -1
    draft.root, draft.ridge = 0 * draft.root + np.eye(draft.n), 0
    draft.root[:, given[::2]] = 0
    draft.release(slice(None))
    draft.below[:, links:], draft.above[:, links:] = draft.positive(2, draft.size, draft.m + draft.n - links)
    draft.make_equal(np.broadcast_to(np.arange(draft.m + draft.n) < links, draft.v.shape))
    draft.activate(draft.pick(draft.size, (draft.n - links) // 2 + 1))
    return pf.Status.SOLVED


def slacks(draft: Draft) -> pf.Status:
    """Rows give way by one slack or by two, at a price that is linear, or quadratic too."""
    sides, curvature = draft.rng.integers(1, 3) if draft.n > 2 else 1, draft.rng.integers(2)
    count = min(draft.m, max(draft.n // (2 * sides), 1))
    draft.absorb_ridge()
    y, rows = draft.v[:, :count], np.arange(count)
    for side, sign in enumerate((1, -1)[:sides]):
        own = rows + side * count
        draft.root[:, own] = draft.root[..., own] = draft.A[..., own] = 0
        draft.root[:, own, own], draft.A[:, rows, own] = curvature, -sign
        moved = (sign * y > 0) & draft.chance(0.5, *y.shape)
        draft.x[:, own] = moved * abs(y) / 2
        draft.below[:, draft.m + own], draft.above[:, draft.m + own] = draft.x[:, own], np.inf
        draft.v[:, draft.m + own] = ~moved * (np.minimum(sign * y, 0) - draft.positive(*y.shape))
    return pf.Status.SOLVED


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


def folded_infeasible(draft: Draft) -> pf.Status:
    """`infeasible` with rows that are bounds. In half of the batches two of those miss each other."""
    draft.fold()
    draft.A[:, 1] *= draft.rng.integers(2)
    return infeasible(draft)


def unbounded(draft: Draft) -> pf.Status:
    """Feasible, with a ray."""
    draft.open_ray()
    return pf.Status.UNBOUNDED


def folded_unbounded(draft: Draft) -> pf.Status:
    """The same, where some rows are bounds."""
    draft.fold()
    return unbounded(draft)


def infeasible_and_unbounded(draft: Draft) -> pf.Status:
    """There is a ray, but no point for it to start from."""
    draft.open_ray()
    return infeasible(draft)


FAMILIES: dict[str, Callable[[Draft], pf.Status]] = {
    family.__name__: family
    for family in (
        regular, degenerate, rank_deficient, linear, inexact, scaled, scaled_rows, scaled_widely,
        single_precision, ill_conditioned, least_squares, idle, penalised, penalised_linear, soft, growing,
        minimax, folded, fixed, cornered, plant, slacks, barely_feasible, barely_infeasible, infeasible,
        folded_infeasible, unbounded, folded_unbounded, infeasible_and_unbounded,
    )
}  # fmt: skip


def generate(
    family: str,
    size: int,
    seed: int = 0,
    variables: int = 6,
    rows: int = 8,
    *,
    shared: bool = False,
    shift: float = 0,
    units: float = 1,
    every_unit: bool = False,
) -> Known[Batch]:
    """`size` instances of a family, on one pattern.

    Each variable is moved by up to `shift`. Then the unit of one variable and of one row, or `every_unit`,
    changes by a factor of up to `units` either way, which rounds the data. An empty row has no unit.
    """
    draft = Draft(size, seed, variables, rows, shared)
    status = FAMILIES[family](draft)
    draft.move(shift, units, every_unit)
    return draft.finish(status)
