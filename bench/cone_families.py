"""Batches with second-order cones whose answer is known by construction, on top of those of families.py.

A cone's slack s = Gx + h and its force -w are planted along two opposite edges, (t, v) and (t, -v) with
t = |v|, which are orthogonal. The edges are Pythagorean, so the answer holds exactly for the stored data.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence

import numpy as np

import families
import proxflock as pf
from batches import full_pattern
from cone_workloads import ConeBatch
from families import Draft, Known, pruned
from workloads import Array

_LARGEST = 40

# Which edges the slack has, and which the force.
State = tuple[int, int, int, int]
INSIDE, BOUNDARY, APEX = (1, 1, 0, 0), (1, 0, 0, 1), (0, 0, 1, 1)
NOT_STRICT = ((1, 0, 0, 0), (0, 0, 0, 1), (0, 0, 0, 0))


class ConeDraft(Draft):
    """Adds cones of mixed sizes and states. The constraints that bind seldom outnumber the variables."""

    def __init__(self, size: int, seed: int, variables: int, rows: int, shared: bool) -> None:
        super().__init__(size, seed, variables, rows, shared)
        active = (self.v != 0) & (self.below + self.above > 0)
        relieved = active & self.chance(0.5, *active.shape)
        self.v[relieved] = 0
        self.below[relieved], self.above[relieved] = self.positive(2, int(relieved.sum()))
        self.sensitive = False  # A violation within the tolerance moves x far.
        self.cut(self.sizes(1, _LARGEST))

    def sizes(self, least: int, most: int) -> list[int]:
        """Two or more, with about as many rows in all as there are variables and rows. Small ones abound."""
        most, sizes = max(least, min(most, self.n + self.m)), list[int]()
        while len(sizes) < 2 or sum(sizes) < self.n + self.m:
            sizes.append(int(least * ((most + 1) / least) ** self.rng.random()))
        return sizes

    def cut(self, sizes: Sequence[int]) -> None:
        """Replaces the cones."""
        self.cones = tuple(sizes)
        self.G = self.sparse(sum(sizes), self.n)
        self.cone_scale = np.ones((1, len(sizes)))
        self.plant([INSIDE, BOUNDARY, BOUNDARY, APEX])

    def blocks(self) -> Iterator[tuple[int, slice]]:
        """Each cone's size and rows."""
        for size, end in zip(self.cones, np.cumsum(self.cones), strict=True):
            yield size, slice(end - size, end)

    def edges(self, count: int, size: int) -> tuple[Array, Array]:
        """Opposite edges, whose t is from 1/2 to 1. A cone of size 1 has one."""
        a = self.rng.integers(-3, 4, (count, max(size - 2, 0)))
        squares = (a * a).sum(axis=1, keepdims=True)
        b = np.ceil(self.rng.uniform(0.5, 2, (count, 1)) * np.sqrt(np.maximum(squares, 1)))
        t, v = squares + b * b, np.c_[squares - b * b, 2 * a * b][:, : size - 1]
        unit, v = np.ldexp(1.0, -np.frexp(t)[1]), self.rng.permuted(v, axis=1)
        v *= self.rng.choice([-1, 1], (count, 1))
        return unit * np.c_[t, v], unit * np.c_[t, -v]

    def draw(self, count: int, states: Sequence[State], room: Array) -> tuple[Array, Array]:
        """Slacks and multipliers. A cone is `INSIDE` once it would hold more directions than `room` has."""
        s, w = np.zeros((2, count, sum(self.cones)))
        blocks = list(self.blocks())
        for size, rows in (blocks[k] for k in self.rng.permutation(len(blocks))):
            state = np.array(states)[self.rng.integers(len(states), size=count)]
            held = np.array([size, 1, 0])[state[:, :2].sum(axis=1)]
            state[held > room] = INSIDE
            room = room - np.where(held > room, 0, held)
            if size == 1:
                state[state[:, 1] == 0, 0] = 0
            weights, (up, down) = state.T[..., None] * self.positive(4, count, 1), self.edges(count, size)
            s[:, rows] = weights[0] * up + weights[1] * down
            w[:, rows] = -weights[2] * up - weights[3] * down
        return s, w

    def plant(self, states: Sequence[State], crowded: bool = False) -> None:
        """Puts each cone in one of these states. Only where `crowded` do they hold more than x has."""
        free = self.n - ((self.below == 0) | (self.above == 0)).sum(axis=1)
        self.s, self.w = self.draw(self.size, states, np.full(self.size, np.inf) if crowded else free)

    def members(self, states: Sequence[State]) -> Array:
        """A point of the cones for each matrix."""
        return self.draw(self.matrices, states, np.full(self.matrices, np.inf))[0]

    def select(self, overlap: int) -> None:
        """Makes each of the cones' rows one variable. A cone starts `overlap` before the last one's end."""
        self.cut(self.sizes(2, min(self.n, 8)))
        rows = np.arange(sum(self.cones))
        places = rows - overlap * np.repeat(np.arange(len(self.cones)), self.cones)
        self.G[:] = np.eye(self.n)[self.rng.permutation(self.n)[places % self.n]]

    def conflict(self) -> Array:
        """Multipliers for each matrix, on the first two cones."""
        return np.asarray(
            -self.members([INSIDE, BOUNDARY]) * (np.arange(self.s.shape[1]) < sum(self.cones[:2]))
        )

    def fence(self, w: Array, depth: Array) -> None:
        """Makes the first row a plane that misses the cones by `depth`, as w and a y of 1 prove."""
        self.A[:, 0] = -(w[:, None] @ self.G)[:, 0]
        self.release(0)
        self.above[:, 0] = (self.s * w).sum(axis=1) - depth

    def open_cones(self, states: Sequence[State]) -> Array:
        """Opens a ray, along which each cone's slack moves in one of these states. Returns that motion."""
        self.plant([INSIDE])
        ray, motion = self.open_ray(), self.members(states)
        self.root *= self.rng.integers(2)
        self.G[..., -1:] += motion[..., None] - self.G @ ray
        return motion

    def isolate(self, heads: Sequence[Sequence[int]]) -> None:
        """Adds cones of 3 in front, with these rows in the first variables, which nothing else then has.

        The other variables shear them, and the first row is left free.
        """
        own = np.array(heads, float)
        rows, count = own.shape
        self.absorb_ridge()
        self.release([0, *range(self.m, self.m + count)])
        self.cut([3] * (rows // 3) + self.sizes(1, _LARGEST))
        self.root[..., :count] = self.A[..., :count] = self.G[..., :count] = self.w[:, :rows] = 0
        shear = self.sparse(count, self.n)
        shear[..., :count] = np.eye(count)
        self.G[:, :rows] = own @ shear
        self.sensitive = True

    def graze(self) -> bool:
        """Holds s0 - s1 of a first cone, by its own rows or by an equality. Returns whether by the latter."""
        by_row = self.n > 2 and bool(self.rng.integers(2))
        self.isolate(np.eye(3, dtype=int).tolist() if by_row else [[1, 0], [1, 0], [0, 1]])
        if by_row:
            self.A[:, 0] = self.G[:, 0] - self.G[:, 1]
            self.below[:, 0] = self.above[:, 0] = 0
        return by_row

    def move(self, shift: float, units: float, every_unit: bool) -> None:
        """A cone has one unit, which changes like a row's."""
        super().move(shift, units, every_unit)
        self.cone_scale = self.cone_scale * self.factors(len(self.cones), units, every_unit)

    def determines_x(self, P: Array) -> Array:
        """A force inside its cone holds the slack at the apex, and one on an edge holds it to the other."""
        for _, rows in self.blocks():
            G, w = self.G[:, rows], self.w[:, rows]
            t, v = -w[:, :1], w[:, 1:]
            on_edge = (t > 0) & (t * t == (v * v).sum(axis=1, keepdims=True))
            edge = np.c_[t, v] * on_edge / np.where(on_edge, np.sqrt(2) * t, 1)
            along = edge[:, None] @ G
            P = P + (t > 0)[..., None] * (G.swapaxes(1, 2) @ G - along.swapaxes(1, 2) @ along)
        return np.asarray(super().determines_x(P) & (not self.sensitive))

    def finish_cones(self, status: pf.Status) -> Known[ConeBatch]:
        self.tilt = self.tilt - (self.w[:, None] @ self.G)[:, 0]
        known, scale = self.finish(status), np.repeat(self.cone_scale, self.cones, axis=1)
        h = scale * (self.s - (self.G @ (self.x + self.origin)[..., None])[..., 0])
        dense = scale[..., None] * self.G * self.column_scale[:, None]
        G, G_values = full_pattern(dense[0] if self.shared else dense)
        arrays = {name: array for name, array in vars(known.batch).items() if name != "states"}
        batch = pruned(ConeBatch(**arrays, G=G, h=h, cones=self.cones, G_values=G_values))
        start = pf.Start(known.start.x, known.start.y, known.start.z, self.w / scale)
        return Known(batch, status, start, known.objective, known.unit, known.terms)


def regular_cones(draft: ConeDraft) -> pf.Status:
    """Strictly convex and strictly complementary, with cones inactive, on the boundary and at the apex."""
    return pf.Status.SOLVED


def only_cones(draft: ConeDraft) -> pf.Status:
    """No row or bound holds anything."""
    draft.release(slice(None))
    draft.plant([INSIDE, BOUNDARY, APEX])
    return pf.Status.SOLVED


def flat_cones(draft: ConeDraft) -> pf.Status:
    """Sizes 1 and 2, which are half-spaces and wedges."""
    draft.cut(draft.sizes(1, 2))
    return pf.Status.SOLVED


def wide_cones(draft: ConeDraft) -> pf.Status:
    """Sizes from 20 to 40, however few the variables."""
    draft.cut(draft.rng.integers(_LARGEST // 2, _LARGEST + 1, 1 + draft.n // 30).tolist())
    return pf.Status.SOLVED


def dense_cones(draft: ConeDraft) -> pf.Status:
    """P, A and G are full."""
    unit = 2.0 ** -(draft.n.bit_length() // 2)
    draft.root, draft.A, draft.G = (unit * draft.normal(*M.shape) for M in (draft.root, draft.A, draft.G))
    return pf.Status.SOLVED


def apex_cones(draft: ConeDraft) -> pf.Status:
    """Groups of variables, as many at the apex as x has room for."""
    draft.release(slice(None))
    draft.select(overlap=0)
    draft.plant([APEX, APEX, APEX, BOUNDARY])
    return pf.Status.SOLVED


def chained_cones(draft: ConeDraft) -> pf.Status:
    """Norms of norms: each cone's last variable is the next one's first."""
    draft.select(overlap=1)
    return pf.Status.SOLVED


def quadratic_cones(draft: ConeDraft) -> pf.Status:
    """Ellipsoids and paraboloids |r|^2 / 2 <= t, as (t/c + c/2, t/c - c/2, r) with c from 1/16 to 32."""
    draft.cut(draft.sizes(3, _LARGEST))
    draft.plant([INSIDE, BOUNDARY, BOUNDARY])
    for size, rows in draft.blocks():
        c, active = draft.powers_of_two(-4, 5, draft.matrices, 1), draft.w[:, rows][:, :1] != 0
        draft.G[:, rows][:, :2] = draft.G[:, rows][:, :1] * draft.rng.integers(2) / c[..., None]
        r = np.c_[draft.positive(draft.size), draft.normal(draft.size, size - 3)]
        t = (r * r).sum(axis=1, keepdims=True) / 2 + ~active * draft.positive(draft.size, 1)
        draft.s[:, rows] = np.c_[t / c + c / 2, t / c - c / 2, r]
        draft.w[:, rows] = active * draft.positive(draft.size, 1) * np.c_[-t / c - c / 2, t / c - c / 2, r]
    return pf.Status.SOLVED


def rank_deficient_cones(draft: ConeDraft) -> pf.Status:
    """P has any rank from 0 to n - 1, and one equality is the sum of two others."""
    families.rank_deficient(draft)
    draft.plant([INSIDE, BOUNDARY, BOUNDARY, APEX])
    return pf.Status.SOLVED


def linear_cones(draft: ConeDraft) -> pf.Status:
    """No P, so that only the cones' curvature and the constraints hold x."""
    draft.root, draft.ridge = 0 * draft.root, 0
    draft.plant([BOUNDARY, BOUNDARY, BOUNDARY, APEX])
    return pf.Status.SOLVED


def crowded_cones(draft: ConeDraft) -> pf.Status:
    """Strictly complementary, with so many cones active that the feasible set may be one point."""
    draft.plant([INSIDE, BOUNDARY, APEX], crowded=True)
    return pf.Status.SOLVED


def degenerate_cones(draft: ConeDraft) -> pf.Status:
    """Half of the cones lack strict complementarity, and the first stands twice."""
    size = draft.cones[0]
    draft.cut([size, *draft.cones])
    draft.plant([INSIDE, BOUNDARY, APEX, *NOT_STRICT])
    for part in (draft.G, draft.s, draft.w):
        part[:, :size] = part[:, size : 2 * size]
    return pf.Status.SOLVED


def inexact_cones(draft: ConeDraft) -> pf.Status:
    """`degenerate_cones` in units that round every entry."""
    degenerate_cones(draft)
    draft.row_scale, draft.column_scale, draft.cone_scale = (
        draft.rng.uniform(0.3, 3, (draft.matrices, count)) for count in (draft.m, draft.n, len(draft.cones))
    )
    return pf.Status.SOLVED


def scaled_cones(draft: ConeDraft) -> pf.Status:
    """Rows, variables and cones in units from 1e-3 to 1e3."""
    draft.cone_scale = draft.powers_of_two(-10, 10, draft.matrices, len(draft.cones))
    return families.scaled(draft)


def scaled_linear_cones(draft: ConeDraft) -> pf.Status:
    """The same without P."""
    linear_cones(draft)
    return scaled_cones(draft)


def barely_bounded_cones(draft: ConeDraft) -> pf.Status:
    """The least p (s0 + s1) / 2 - s2 where s0 - s1 = 2 p^2, for p from 6e-5 to 1/8.

    The cost falls by p along (1, 1, 2p), which misses the cone by only 2 p^2.
    """
    by_row, p = draft.graze(), draft.powers_of_two(-14, -3, draft.size, 1)
    draft.s[:, :3] = np.c_[1 + p * p, 1 - p * p, 2 * p]
    draft.w[:, :3] = draft.s[:, :3] * [-1, 1, 1] / (2 * p)
    draft.v[:, :1] = by_row / (2 * p)
    return pf.Status.SOLVED


def unattained_cones(draft: ConeDraft) -> pf.Status:
    """The same with p = 0. There is a solution, but multipliers only come near it as they grow."""
    draft.graze()
    draft.s[:, :3] = [1, 1, 0]
    draft.tilt += draft.positive(draft.size, 1) * draft.G[:, 2]
    return pf.Status.SOLVED


def unattained_chained_cones(draft: ConeDraft) -> pf.Status:
    """The least c with (a, a, b) and (a + b, a - b, c) in cones: it is 0, but a miss of e gains e^(1/4)."""
    if draft.n < 3:
        return unattained_cones(draft)
    draft.isolate([[1, 0, 0], [1, 0, 0], [0, 1, 0], [1, 1, 0], [1, -1, 0], [0, 0, 1]])
    draft.s[:, :6] = [1, 1, 0] * 2
    draft.tilt += draft.positive(draft.size, 1) * draft.G[:, 5]
    return pf.Status.SOLVED


def infeasible_cones(draft: ConeDraft) -> pf.Status:
    """A row misses two cones by about 1."""
    draft.fence(draft.conflict(), draft.positive(draft.size))
    return pf.Status.INFEASIBLE


def barely_infeasible_cones(draft: ConeDraft) -> pf.Status:
    """A row misses two cones by 1e-6 to 1e-3."""
    draft.fence(draft.conflict(), draft.powers_of_two(-20, -10, draft.size))
    return pf.Status.INFEASIBLE


def disjoint_cones(draft: ConeDraft) -> pf.Status:
    """Two cones miss each other by about 1."""
    draft.cut(draft.sizes(2, _LARGEST))
    w = draft.conflict()
    w[:, 1 : draft.cones[0]] /= 4  # A first entry of -1 then puts it in the cone.
    draft.G[:, 0] = (w[:, None, 1:] @ draft.G[:, 1:])[:, 0]
    draft.s[:, 0] = (draft.s * w)[:, 1:].sum(axis=1) - draft.positive(draft.size)
    return pf.Status.INFEASIBLE


def unbounded_cones(draft: ConeDraft) -> pf.Status:
    """Feasible, with a ray that leads into each cone or does not move it. Half of the batches have no P."""
    draft.open_cones([INSIDE, INSIDE, APEX])
    return pf.Status.UNBOUNDED


def unbounded_along_cones(draft: ConeDraft) -> pf.Status:
    """The same, with a ray that runs along the boundary of some."""
    draft.open_cones([INSIDE, BOUNDARY, BOUNDARY, APEX])
    return pf.Status.UNBOUNDED


def infeasible_and_unbounded_cones(draft: ConeDraft) -> pf.Status:
    """There is a ray, but a row misses the cones that it does not move."""
    motion = draft.open_cones([INSIDE, APEX])
    moved = np.hstack([np.repeat(motion[:, rows][:, :1] > 0, size, axis=1) for size, rows in draft.blocks()])
    draft.fence(-draft.members([INSIDE]) * ~moved, draft.positive(draft.size))
    return pf.Status.INFEASIBLE


FAMILIES: dict[str, Callable[[ConeDraft], pf.Status]] = {
    family.__name__: family
    for family in (
        regular_cones, only_cones, flat_cones, wide_cones, dense_cones, apex_cones, chained_cones,
        quadratic_cones, rank_deficient_cones, linear_cones, crowded_cones, degenerate_cones, inexact_cones,
        scaled_cones, scaled_linear_cones, barely_bounded_cones, unattained_cones, unattained_chained_cones,
        infeasible_cones, barely_infeasible_cones, disjoint_cones, unbounded_cones, unbounded_along_cones,
        infeasible_and_unbounded_cones,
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
) -> Known[ConeBatch]:
    """As `families.generate`. The seed also decides the sizes of the cones."""
    draft = ConeDraft(size, seed, variables, rows, shared)
    status = FAMILIES[family](draft)
    draft.move(shift, units, every_unit)
    return draft.finish_cones(status)
