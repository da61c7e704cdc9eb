"""Problems as people write them reach the quick stages, and get the answers of the caller's problem."""

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose, assert_array_equal

import judge
import proxflock as pf
from batch_judge import accepted
from batches import arguments, take
from checks import assert_same_bits
from families import MOST_ERROR, generate
from field_workloads import FIELD_WORKLOADS
from nonsmooth_reference import instance, solve_split
from stages import finishers
from workloads import _mpc

INF = np.inf
SEARCHES = {"reduction", "pivoting"}
QUICK = SEARCHES | {"full_steps"}


@pytest.fixture
def size(emulated):
    return 3 if emulated else 24


def sparse(matrix):
    """Without the entries that are zero in every instance."""
    if matrix.ndim == 2:
        return sp.csc_matrix(matrix)
    pattern = sp.csc_matrix(abs(matrix).max(axis=0))
    columns = np.repeat(np.arange(pattern.shape[1]), np.diff(pattern.indptr))
    return pf.SparseBatch(pattern, np.ascontiguousarray(matrix[:, pattern.indices, columns]))


def keywords(problem):
    given = problem | {name: sparse(problem[name]) for name in "PA"}
    weights = {key: given.pop(key) for key in ("linear", "quadratic") if key in given}
    return given | ({"soft": pf.Soft(**weights)} if weights else {})


def assert_as_peer(problem, device, stages=SEARCHES):
    r = pf.solve(**keywords(problem), device=device)
    assert r.ok.all(), r
    for i in range(len(r.x)):
        one = instance(problem, i)
        x, cost = solve_split(**one)
        assert_allclose(r.x[i], x, atol=2e-5)
        assert_allclose(r.objective[i], cost, rtol=1e-7, atol=1e-7)
        assert_allclose(one["P"] @ r.x[i] + one["q"] + one["A"].T @ r.y[i] + r.z[i], 0, atol=1e-7)
    assert set(finishers(**keywords(problem), device=device)) <= stages
    return r


def draft(size, n, m, shared):
    rng = np.random.default_rng([n, m])
    batch = () if shared else (size,)
    root = rng.normal(size=(*batch, n, n)) / np.sqrt(n)
    return {
        "P": root @ root.swapaxes(-1, -2) + 0.2 * np.eye(n),
        "q": 2 * rng.normal(size=(size, n)),
        "A": rng.normal(size=(*batch, m, n)) / np.sqrt(n),
        "l": -rng.uniform(0.2, 1, m),
        "u": rng.uniform(0.2, 1, m),
        "lb": np.full(n, -1.0),
        "ub": np.full(n, 1.0),
    }


def beside(matrix, block, axis):
    return np.concatenate([matrix, np.broadcast_to(block, (*matrix.shape[:-2], *block.shape))], axis=axis)


def with_slacks(problem, columns, linear, quadratic):
    """`columns` are the slacks' in A."""
    count = columns.shape[1]
    P = np.pad(problem["P"], [(0, 0)] * (problem["P"].ndim - 2) + [(0, count)] * 2)
    n = P.shape[-1] - count
    return problem | {
        "P": P + np.diag(np.r_[np.zeros(n), np.broadcast_to(quadratic, count)]),
        "q": np.pad(problem["q"], [(0, 0), (0, count)], constant_values=linear),
        "A": beside(problem["A"], columns, -1),
        "lb": np.r_[problem["lb"], np.zeros(count)],
        "ub": np.r_[problem["ub"], np.full(count, INF)],
    }


shapes = pytest.mark.parametrize(("n", "m"), [(3, 5), (14, 12)])
sharing = pytest.mark.parametrize("shared", [False, True], ids=["own", "shared"])


@shapes
@sharing
def test_bounds_as_rows_give_the_bounds_answer_and_get_their_multipliers(n, m, shared, device, size):
    problem = draft(size, n, m, shared)
    problem["l"], problem["u"] = 3 * problem["l"], 3 * problem["u"]
    expected = pf.solve(**keywords(problem), device=device)
    written = problem | {
        "A": beside(problem["A"], np.r_[np.eye(n), -np.eye(n), np.eye(n)], -2),
        "l": np.r_[problem["l"], np.full(2 * n, -INF), np.full(n, -5)],
        "u": np.r_[problem["u"], np.ones(2 * n), np.full(n, 5)],
        "lb": np.full(n, -INF),
        "ub": np.full(n, INF),
    }
    r = assert_as_peer(written, device)
    rows, upper, lower, loose = np.split(r.y, [m, m + n, m + 2 * n], axis=1)
    assert expected.z.any()
    assert_allclose(rows, expected.y, atol=1e-7)
    assert_allclose(upper, np.maximum(expected.z, 0), atol=1e-7)
    assert_allclose(lower, np.maximum(-expected.z, 0), atol=1e-7)
    assert not loose.any()
    assert not r.z.any()
    assert pf.solve(**keywords(written), device=device, warm_start=r).iterations.max() == 1


@pytest.mark.parametrize("method", ["auto", "interior", "newton", "pvm"])
def test_rows_that_are_bounds_and_exclude_each_other(method, device):
    """By instance: a row against another, a row against a bound, a NaN, and none of these."""
    A = sp.csc_matrix([[1.0, 0], [-1, 0], [1, 1]])
    u = np.array([[1, -2, 9], [1, 9, 9], [np.nan, 9, 9], [1, -1, 9]])
    lb = np.array([[-INF, 0], [3, 0], [0, 0], [0, 0]])
    r = pf.solve(sp.eye(2, format="csc"), [0, 1], A, None, u, lb, method=method, device=device)
    assert list(r.status) == [pf.Status.INFEASIBLE] * 2 + [pf.Status.INVALID_DATA, pf.Status.SOLVED]
    for i in range(2):
        qp = sp.eye(2, format="csc"), np.array([0.0, 1]), A, np.full(3, -INF), u[i], lb[i], np.full(2, INF)
        assert judge.proves_infeasible(qp, r.y[i], r.z[i])
    assert_allclose(r.x[3], [1, 0], atol=1e-7)


def test_an_update_may_turn_a_bound_into_a_row_and_give_a_free_row_a_side(device):
    A = sp.csc_matrix([[1.0, 0], [1, 1]])
    solver = pf.Solver(sp.eye(2, format="csc"), np.full((3, 2), -2.0), A, None, [1, INF], device=device)
    assert_allclose(solver.solve().x, [[1, 2]] * 3, atol=1e-7)
    solver.update(A=sp.csc_matrix([[2.0, 0], [1, 1]]))
    assert_allclose(solver.solve().x, [[0.5, 2]] * 3, atol=1e-7)
    solver.update(u=[[1, INF], [1, 1.5], [1, 0]])
    assert_allclose(solver.solve().x, [[0.5, 2], [0.5, 1], [0, 0]], atol=1e-7)


def test_a_side_that_one_instance_in_many_has_is_kept(device, emulated):
    """The planner looks at a sample."""
    count = 130 if emulated else 1000
    u = np.full((count, 12), INF)
    u[1, 5] = -1
    A = sp.csc_matrix(np.eye(12) + np.eye(12, k=1))
    r = pf.solve(sp.eye(12, format="csc"), np.zeros(12), A, None, u, device=device)
    expected = np.zeros((count, 12))
    expected[1, 5:7] = -0.5
    assert_allclose(r.x, expected, atol=1e-7)


@shapes
@sharing
@pytest.mark.parametrize(("linear", "quadratic"), [(0.5, 0), (0.5, 2), (0, 3)])
def test_soft_rows_and_their_slacks_are_searched(n, m, shared, linear, quadratic, device, size):
    problem = draft(size, n, m, shared)
    by_lone_threads = device == "cuda" and n == 3 and quadratic > 0  # They have no tableau for a spring.
    stages = {"interior"} if by_lone_threads else SEARCHES
    own = assert_as_peer(problem | {"linear": linear, "quadratic": quadratic}, device, stages)
    written = with_slacks(problem, np.c_[-np.eye(m), np.eye(m)], linear, quadratic)
    r = assert_as_peer(written, device, QUICK)
    assert (r.x[:, n:] > 0.01).any()
    assert_allclose(r.x[:, :n], own.x, atol=1e-6)
    assert_allclose(r.y, own.y, atol=1e-6)


@sharing
def test_one_slack_for_the_two_rows_of_a_limit(shared, device, size):
    problem = draft(size, 14, 6, shared)
    problem |= {
        "A": np.concatenate([problem["A"]] * 2, axis=-2),
        "l": np.r_[np.full(6, -INF), problem["l"]],
        "u": np.r_[problem["u"], np.full(6, INF)],
    }
    assert_as_peer(with_slacks(problem, np.r_[-np.eye(6), np.eye(6)], 0.3, 0), device)


def test_slacks_that_no_soft_row_stands_for_still_get_their_answer(device, size):
    """Their two sides curve differently by their entries, and one instance is paid to use them."""
    problem = with_slacks(draft(size, 14, 6, False), np.c_[-np.eye(6), 2 * np.eye(6)], 0.1, 1.0)
    assert_as_peer(problem, device, QUICK | {"interior", "newton"})
    problem = with_slacks(draft(100, 3, 3, False), -np.eye(3), 0.1, 1.0)
    problem["q"][2, 3:] = -1
    r = pf.solve(**keywords(problem), device=device)
    assert_allclose(r.x[2], solve_split(**instance(problem, 2))[0], atol=2e-5)


@sharing
@pytest.mark.parametrize("n", [4, 50])
def test_split_variables_are_an_l1_term(n, shared, device, size):
    problem = draft(size, n, 2, shared)
    centre = np.linspace(-0.3, 0.3, n)
    own = assert_as_peer(problem | {"l1": np.full(n, 2.0), "l1_center": centre}, device)
    problem |= {"A": beside(problem["A"], np.eye(n), -2)} | {s: np.r_[problem[s], centre] for s in "lu"}
    columns = np.r_[np.zeros((2, 2 * n)), np.c_[-np.eye(n), np.eye(n)]]
    r = assert_as_peer(with_slacks(problem, columns, 2.0, 0), device)
    assert (own.x == centre).mean() > 0.4
    assert_allclose(r.x[:, :n], own.x, atol=1e-7)


def test_each_instance_fixes_other_variables(device, size):
    problem = draft(size, 20, 10, False)
    fixed = np.random.default_rng(0).random((size, 20)) < np.linspace(0, 1, size)[:, None]
    problem |= {"lb": np.where(fixed, 0.01, -1), "ub": np.where(fixed, 0.01, 1)}
    assert_array_equal(assert_as_peer(problem, device).x[fixed], 0.01)


def test_a_cost_that_is_concave_in_a_fixed_variable_is_still_refused(device):
    problem = draft(3, 20, 10, False)
    problem["P"][1, 7, 7] = -1
    problem["lb"][7] = problem["ub"][7] = 0
    r = pf.solve(**problem, device=device)
    assert list(r.status) == [pf.Status.SOLVED, pf.Status.NONCONVEX, pf.Status.SOLVED]


@sharing
def test_a_singular_cost_is_searched_under_a_proximal_term(shared, device, size):
    problem = draft(size, 20, 10, shared)
    problem["P"][..., 14:, :] = problem["P"][..., 14:] = 0
    assert_as_peer(problem, device)


def test_the_searches_take_any_number_of_rows(device, emulated):
    problem = draft(2 if emulated else 6, 12, 1500, False)
    assert_as_peer(problem, device)


@pytest.mark.parametrize(("growth", "stages"), [(1.0, SEARCHES), (1.3, SEARCHES), (3.0, None)])
def test_condensing_keeps_its_digits_or_hands_on(growth, stages, device, size):
    """Past about 1e4 over the horizon, the condensed Hessian would lose its small pivots."""
    rng = np.random.default_rng(0)
    F = growth * np.linalg.qr(rng.normal(size=(size, 12, 12)))[0]
    G = rng.normal(size=(size, 12, 6))
    batch = _mpc(F, G, 0.01 * rng.normal(size=(size, 12)), 12, (1.0, 1.0), np.full(12, INF), 5.0)
    batch.P.data[-batch.states :: 2] = 0
    batch.lb, batch.ub = (np.tile(side, (size, 1)) for side in (batch.lb, batch.ub))
    swinging = np.c_[rng.random((size, 72)) < 0.4, np.zeros((size, batch.states), bool)]
    batch.lb[swinging] = batch.ub[swinging] = 0
    r = pf.solve(**arguments(batch), device=device)
    assert accepted(batch, r, 1e-6).all()
    assert_allclose(r.x, pf.solve(**arguments(batch), method="interior").x, atol=1e-5)
    assert stages is None or set(finishers(**arguments(batch), device=device)) <= QUICK


@pytest.mark.parametrize("family", ["folded", "fixed", "cornered", "plant", "slacks"])
@sharing
def test_no_start_changes_an_answer(family, shared, device, size):
    known = generate(family, size, 1, 48, 30, shared=shared)
    cold = pf.solve(**known.arguments(), device=device)
    other = np.roll(np.arange(size), 1)
    for start in (cold, pf.Start(cold.x[other], cold.y[other], cold.z[other]), pf.Start(cold.x[other])):
        r = pf.solve(**known.arguments(), device=device, warm_start=start)
        assert r.ok.all()
        assert not known.wrong(r).any()
        assert known.error(r).max() < MOST_ERROR


def test_a_poor_start_costs_few_more_steps_than_none(device, size):
    """Those of a walking robot, whose feet have changed over."""
    batch = FIELD_WORKLOADS["quadruped_condensed"](size)
    cold = pf.solve(**arguments(batch), device=device)
    other = np.roll(np.arange(size), 1)
    for start in (pf.Start(cold.x[other], cold.y[other], cold.z[other]), pf.Start(cold.x[other])):
        r = pf.solve(**arguments(batch), device=device, warm_start=start)
        assert r.iterations.sum() <= 2 * cold.iterations.sum()


def test_the_multipliers_that_interior_leaves_on_idle_rows_are_no_guess(device, size):
    problem = draft(size, 30, 60, False)
    start = pf.solve(**problem, method="interior", eps_abs=1e-10)
    assert start.y.all()
    assert np.median(pf.solve(**problem, device=device, warm_start=start).iterations) == 1


@pytest.mark.parametrize(
    ("name", "stages"),
    [
        ("quadruped", {"pivoting"}),
        ("quadruped_condensed", {"pivoting"}),
        ("car", QUICK),
        ("building", {"interior"}),
        ("building_smoothed", {"interior"}),
        ("backtest_no_fee", {"pivoting"}),
        ("backtest", {"pivoting"}),
        ("slack_filter", {"pivoting"}),
        ("quadcopter", SEARCHES),
    ],
)
def test_the_fields_workloads(name, stages, device, emulated):
    batch = FIELD_WORKLOADS[name](2 if emulated else 64)
    options = {"eps_abs": 1e-6, "eps_rel": 0, "device": device}
    r = pf.solve(**arguments(batch), **options)
    assert accepted(batch, r, 1e-6).all()
    assert emulated or set(finishers(**arguments(batch), **options)) <= stages
    backwards = np.arange(batch.size)[::-1]
    assert_same_bits(pf.solve(**arguments(take(batch, backwards)), **options), r, backwards)
