"""The numerics of second-order cones, against closed forms, Clarabel and differences."""

import dataclasses

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose

import cone_families
import cone_judge
import cone_workloads
import proxflock as pf
from batches import arguments, points
from checks import CONE_PLANS, METHODS, statuses
from stages import finishers

KKT = ["sparse", "dense"]
DISC = {"G": np.eye(3, 2, -1), "cones": [3]}  # With h = (r, -c), it is |x - c| <= r.


def projection(v):
    """On one cone, through the vector's two eigenvalues."""
    head, norm = v[..., :1], np.linalg.norm(v[..., 1:], axis=-1, keepdims=True)
    low, high = np.maximum(head - norm, 0), np.maximum(head + norm, 0)
    return np.concatenate([high + low, (high - low) * v[..., 1:] / np.maximum(norm, 1e-300)], -1) / 2


@pytest.mark.parametrize(("method", "kkt"), CONE_PLANS)
@pytest.mark.parametrize("sizes", [(1, 2, 3, 3, 7, 1), (70,)], ids=str)
def test_projections_on_cones_of_any_size(sizes, method, kkt, device, emulated):
    n, rng = sum(sizes), np.random.default_rng(0)
    parts = [rng.normal(size=(3 if emulated else 41, size)) for size in sizes]
    for part in parts:
        part[:, 0] *= 1.5 * np.sqrt(part.shape[1])  # Inside, on the boundary and at the apex are all likely.
    v, x = np.hstack(parts), np.hstack([projection(part) for part in parts])
    r = pf.solve(
        sp.eye(n), -v, G=sp.eye(n), h=np.zeros(n), cones=sizes, method=method, kkt=kkt, device=device
    )
    assert r.ok.all(), r
    assert_allclose(r.x, x, atol=2e-6)
    assert_allclose(r.w, v - x, atol=2e-6)


def test_a_cone_of_many_rows_stays_sparse(device, emulated):
    """The least q'x in a ball. As a dense block, the larger would need 40 GB."""
    n = 600 if emulated else 100_000
    q = np.random.default_rng(0).normal(size=n)
    r = pf.solve(None, q, G=sp.eye(n + 1, n, -1), h=np.r_[2.0, np.zeros(n)], cones=[n + 1], device=device)
    assert (r.status, r.info.kkt) == (pf.Status.SOLVED, "sparse")
    assert_allclose(r.x, -2 * q / np.linalg.norm(q), atol=1e-7)


@pytest.mark.parametrize("factor", [1e-6, 1e6])
@pytest.mark.parametrize("scaled", ["cost", "cone", "x"])
def test_units_do_not_move_the_answer(scaled, factor, device):
    cost, cone, unit = (factor if scaled == name else 1 for name in ("cost", "cone", "x"))
    q, G, h = np.array([3, 4]) * cost / unit, DISC["G"] * cone / unit, np.array([5, -1, -2]) * cone
    r = pf.solve(None, q, G=G, h=h, cones=[3], device=device)
    assert r.ok
    assert_allclose(r.x / unit, [-2, -2], atol=1e-6)


@pytest.mark.parametrize("method", METHODS)
def test_a_start_of_x_alone(method, device, emulated):
    known = cone_families.generate("regular_cones", 3 if emulated else 60)
    r = pf.solve(**known.arguments(), warm_start=pf.Start(known.start.x), method=method, device=device)
    assert r.ok.all(), r
    assert known.error(r).max() <= 1e-5


@pytest.mark.parametrize("name", ["contact_forces", "group_lasso", "quadratic_rows"])
def test_full_steps_finish_a_nearby_problem_in_few_steps(name, device, emulated):
    first = cone_workloads.WORKLOADS[name](8 if emulated else 32)
    cold = pf.solve(**arguments(first))
    given = arguments(cone_workloads.nearby(first)) | {"warm_start": cold, "device": device}
    assert np.mean(finishers(**given) == "full_steps") >= 0.85
    assert pf.solve(**given).iterations.mean() <= 0.6 * cold.iterations.mean()


@pytest.mark.parametrize("method", ["auto", "interior", "newton"])
def test_beside_l1_terms_and_soft_rows(method, device):
    """The pull shrinks by the l1 weight and by the row's price, and then meets the ball."""
    pull = np.array([[5.0, -6.0, 0.5], [1.5, 0.2, -1.1]])
    r = pf.solve(
        np.eye(3), -pull, A=[[0, 1, 0]], l=9, soft=pf.Soft(linear=2.0), l1=1.0,
        G=np.eye(4, 3, -1), h=[2, 0, 0, 0], cones=[4], method=method, device=device,
    )  # fmt: skip
    free = np.array([[4, -3, 0], [0.5, 1.2, -0.1]])
    assert r.ok.all()
    assert_allclose(r.x, free * [[2 / 5], [1]], atol=1e-6)


@pytest.mark.parametrize(("method", "kkt"), CONE_PLANS)
def test_discs_that_touch_or_miss(method, kkt, device):
    gaps = np.array([-1e-2, 1e-4, 1.0, 1e3])
    h = np.array([[1, 0, 0, 2, -3 - gap, 0] for gap in gaps])
    G = np.vstack([DISC["G"]] * 2)
    r = pf.solve(np.eye(2), [0, 0], G=G, h=h, cones=[3, 3], method=method, kkt=kkt, device=device)
    assert statuses(r) == ["SOLVED"] + 3 * ["INFEASIBLE"]
    assert_allclose(r.x[0], [0.99, 0], atol=1e-6)
    for w, offset in zip(r.w[1:], h[1:], strict=True):
        assert abs(G.T @ w).max() <= 1e-6 * (offset @ w)
        assert all(-part[0] >= np.linalg.norm(part[1:]) * (1 - 1e-14) for part in w.reshape(2, 3))


@pytest.mark.parametrize("method", METHODS)
def test_a_near_ray_proves_nothing(method, device):
    """The most b under the parabola b^2 <= a, at a price on a. Falling rays barely miss the cone."""
    price = np.array([1e-2, 1e-3, 1e-4, 1e-5, 1e-6, 0])
    r = pf.solve(
        None, np.c_[price, -np.ones(6)], G=[[1, 0], [1, 0], [0, 2]], h=[1, -1, 0], cones=[3], method=method,
        device=device,
    )  # fmt: skip
    assert not {"UNBOUNDED", "INFEASIBLE"} & set(statuses(r)[:-1])
    assert not r.ok[-1]  # It has no lower bound, though no ray shows that.
    assert r.ok[0]
    assert_allclose(r.x[r.ok, 1], 0.5 / price[r.ok], rtol=1e-4)


@pytest.mark.parametrize("method", METHODS)
def test_a_ray_in_a_cone_or_along_it(method, device):
    """The cost falls along some of the cone's own directions, or only along the one that a row leaves."""
    inside = pf.solve(None, [1, -2, 0], G=np.eye(3), h=[1, 5, 5], cones=[3], method=method, device=device)
    along = pf.solve(
        None, [-1, 0, 0], A=[[1, -1, 0]], l=1, u=1, G=np.eye(3), h=np.zeros(3), cones=[3], method=method,
        device=device,
    )  # fmt: skip
    assert statuses(inside) == statuses(along) == ["UNBOUNDED"]
    ray = inside.ray() / inside.ray()[0]
    assert ray[1] > 0.5
    assert np.hypot(*ray[1:]) <= 1 + 1e-9
    assert_allclose(along.ray() / along.ray()[0], [1, 1, 0], atol=1e-4)


@pytest.mark.parametrize("kkt", KKT)
def test_relaxing_meets_two_discs_half_way(kkt, device):
    """A cone's distance is Euclidean in all its rows, so a disc's radius and its centre give way equally."""
    h = [[1, 0, 0, 2, -7, 0], [1, 0, 0, 2, -2, 0]]
    G = np.vstack([DISC["G"]] * 2)
    r = pf.solve(np.eye(2), [0, 0], G=G, h=h, cones=[3, 3], on_infeasible="relax", kkt=kkt, device=device)
    assert statuses(r) == ["RELAXED", "SOLVED"]
    assert_allclose(r.x, [[3, 0], [0, 0]], atol=1e-4)
    assert r.primal_residual[0] == pytest.approx(1, abs=1e-4)


def test_a_relaxed_answer_has_the_least_violation(device, emulated):
    cp = pytest.importorskip("cvxpy")
    batch = cone_families.generate("infeasible_cones", 2 if emulated else 12, 1).batch
    r = pf.solve(**arguments(batch), on_infeasible="relax", device=device)
    assert set(statuses(r)) == {"RELAXED"}
    for i in range(batch.size):
        _, q, A, l, u, lb, ub, G, h, cones = batch.instance(i)
        x, rows, moves = (cp.Variable(len(vector)) for vector in (q, l, h))
        limits = [s[0] >= (cp.norm(s[1:]) if s.size > 1 else 0) for s in blocks(G @ x + h + moves, cones)]
        for value, lower, upper in ((A @ x + rows, l, u), (x, lb, ub)):
            limits += [value >= np.maximum(lower, -1e3), value <= np.minimum(upper, 1e3)]
        least = cp.Problem(cp.Minimize(cp.norm(cp.hstack([rows, moves]))), limits).solve(cp.CLARABEL)
        value = A @ r.x[i]
        ours = [value - np.clip(value, l, u), *(projection(-s) for s in blocks(G @ r.x[i] + h, cones))]
        assert np.linalg.norm(np.concatenate(ours)) == pytest.approx(least, abs=1e-5)


def blocks(vector, sizes):
    return [vector[end - size : end] for size, end in zip(sizes, np.cumsum(sizes), strict=True)]


@pytest.mark.parametrize("kkt", KKT)
@pytest.mark.parametrize("family", ["regular_cones", "dense_cones", "flat_cones", "wide_cones"])
def test_gradients_match_central_differences(family, kkt, device, emulated):
    batch, rng = (
        cone_families.generate(family, 2 if emulated else 20, 4, 12, 6).batch,
        np.random.default_rng(0),
    )
    r = pf.solve(**arguments(batch), kkt=kkt, device=device)
    dx, dw = (rng.normal(size=array.shape) for array in (r.x, r.w))
    found = pf.gradients(**arguments(batch), result=r, dx=dx, dw=dw, kkt=kkt, device=device)

    def loss(field, change):
        moved = dataclasses.replace(batch, **{field: getattr(batch, field) + change})
        answer = pf.solve(**arguments(moved), eps_abs=1e-12, eps_rel=1e-13)
        return (answer.x * dx).sum(axis=1) + (answer.w * dw).sum(axis=1)

    for name, field in (("G", "G_values"), ("h", "h"), ("q", "q")):
        change = rng.normal(size=getattr(batch, field).shape)
        fine, coarse = ((loss(field, t * change) - loss(field, -t * change)) / (2 * t) for t in (1e-6, 3e-6))
        clear = np.isclose(fine, coarse, rtol=1e-5, atol=1e-5) & ~found.degenerate
        assert clear.mean() >= 0.5
        slope = (getattr(found, name) * change).sum(axis=1)
        assert_allclose(slope[clear], fine[clear], rtol=1e-5, atol=1e-5, err_msg=name)


def test_a_gradient_where_the_multiplier_is_tiny_or_zero(device):
    """Just outside a disc, x follows the point along the rim alone. On the rim there is no derivative."""
    given = {
        "P": np.eye(2),
        "q": [[-1 - 1e-5, 0], [-1 + 1e-5, 0], [-1, 0]],
        "h": [1, 0, 0],
        "device": device,
    } | DISC
    found = pf.gradients(**given, result=pf.solve(**given), dx=np.ones((3, 2)))
    assert found.degenerate.tolist() == [0, 0, 1]
    assert_allclose(-found.q[:2], [[0, 1 / (1 + 1e-5)], [1, 1]], atol=1e-6)


@pytest.mark.parametrize("name", cone_workloads.WORKLOADS)
def test_the_workloads_at_a_tight_tolerance(name):
    batch = cone_workloads.WORKLOADS[name](16)
    r = pf.solve(**arguments(batch), eps_abs=1e-8, eps_rel=0)
    assert set(statuses(r)) <= {"SOLVED", "INFEASIBLE", "UNBOUNDED"}
    for i in np.flatnonzero(r.ok):
        assert cone_judge.is_solution(batch.instance(i), *(part[i] for part in points(batch, r)), 1e-8)
