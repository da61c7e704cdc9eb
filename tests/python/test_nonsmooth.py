"""l1 terms and soft rows, against closed forms and the split form solved by a peer."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import proxflock as pf
from checks import assert_same_bits, statuses
from nonsmooth_reference import instance, solve_split


@pytest.fixture(
    params=[(m, k) for m in ("auto", "interior", "newton") for k in ("sparse", "dense")], ids="-".join
)
def solve(request, device):
    method, kkt = request.param

    def run(problem, **options):
        problem = dict(problem)
        weights = {key: problem.pop(key) for key in ("linear", "quadratic") if key in problem}
        soft = pf.Soft(**weights) if weights else None
        return pf.solve(**problem, soft=soft, method=method, kkt=kkt, device=device, **options)

    return run


@pytest.fixture
def size(emulated):
    return 3 if emulated else 20


def assert_as_split(problem, r):
    """Returns the peer's points."""
    assert r.ok.all(), r
    x, cost = zip(*(solve_split(**instance(problem, i)) for i in range(len(r.x))), strict=True)
    assert_allclose(r.objective, cost, rtol=1e-7, atol=1e-7)
    assert_allclose(r.x, x, atol=2e-5)
    return np.array(x)


def lasso(size):
    rng = np.random.default_rng(0)
    design = rng.normal(size=(30, 12))
    q = -design.T @ (design[:, :4] @ [3, -2, 1, 0.5] + rng.normal(size=30))
    weights = np.geomspace(1.1, 1e-3, size)[:, None] * np.full(12, abs(q).max())
    return {"P": design.T @ design, "q": q, "l1": weights}


def trading(size):
    rng = np.random.default_rng(1)
    factors, held = rng.normal(size=(10, 3)), rng.dirichlet(np.ones(7), size)
    return {
        "P": 0.1 * (factors @ factors.T + np.eye(10)),
        "q": -0.1 * rng.normal(size=(size, 10)),
        "A": np.ones((1, 10)),
        "l": np.ones(1),
        "u": np.ones(1),
        "lb": np.zeros(10),
        "ub": np.full(10, 0.3),
        "l1": rng.uniform(0.01, 0.1, (size, 10)),
        "l1_center": np.c_[held, np.zeros((size, 3))],
    }


def mixed(size, seed=2, n=5, m=8):
    """Every kind of row, differing by instance. The hard ones hold at zero."""
    rng = np.random.default_rng(seed)
    root, kind = rng.normal(size=(size, n, n)), rng.integers(5, size=(size, m))
    centre = np.where(kind == 0, 0, 2 * rng.normal(size=(size, m)))
    width = rng.uniform(0.1, 1, (size, m)) * ((kind == 0) | (rng.random((size, m)) < 0.7))
    weight = 10 ** rng.uniform(-1, 1, (2, size, m))
    return {
        "P": root @ root.transpose(0, 2, 1) + 0.3 * np.eye(n),
        "q": 3 * rng.normal(size=(size, n)),
        "A": rng.normal(size=(size, m, n)) * 10 ** rng.uniform(-1, 1, (size, m, 1)),
        "l": np.where(rng.random((size, m)) < 0.3, -np.inf, centre - width),
        "u": np.where(rng.random((size, m)) < 0.3, np.inf, centre + width),
        "lb": -rng.choice([0, 0.5, np.inf], (size, n)),
        "ub": rng.choice([0.5, np.inf], (size, n)),
        "l1": rng.choice([0, 0.3, 3], (size, n)),
        "l1_center": rng.choice([0, 0.5, -0.2, 1], (size, n)),
        "linear": np.choose(kind, [np.inf, weight[0], 0, weight[0], 0]),
        "quadratic": np.choose(kind, [0, 0, weight[1], weight[1], 0]),
    }


@pytest.mark.parametrize("make", [lasso, trading, mixed])
def test_agrees_with_the_split_form_and_its_zeros_are_exact(make, solve, size):
    problem = make(size)
    r = solve(problem)
    centre = problem.get("l1_center", 0)
    at_centre = (abs(assert_as_split(problem, r) - centre) < 1e-8) & (problem["l1"] > 0)
    assert at_centre.any()
    assert_array_equal((r.x == centre) & (problem["l1"] > 0), at_centre)


@pytest.mark.parametrize("scale", [1e-6, 1, 1e6])
def test_a_diagonal_problem_is_soft_thresholding_then_clipping(scale, solve):
    q = np.array([-3, -0.5, 0, 0.5, 3, -9, 1.5, 0.999])
    centre = np.array([0, 0, 0, 0.1, 0, 0, 7, 0])
    bounds = {"lb": -5, "ub": 5}
    r = solve({"P": scale * np.eye(8), "q": scale * q, "l1": scale, "l1_center": centre} | bounds)
    away = -q - centre
    x = np.clip(centre + np.sign(away) * np.maximum(abs(away) - 1, 0), -5, 5)
    assert_allclose(r.x, x, atol=1e-7)
    assert_array_equal(r.x == centre, x == centre)
    assert_allclose(r.z / scale, -(x + q), atol=1e-7)
    assert_allclose(r.objective / scale, x @ x / 2 + q @ x + abs(x - centre).sum(), atol=1e-7)


def test_an_infinite_l1_weight_fixes_its_variable(solve):
    r = solve({"P": [[2, 1], [1, 2]], "q": [-1, -1], "l1": [np.inf, 0], "l1_center": [0.3, 0]})
    assert r.x[0] == 0.3
    assert_allclose(r.x[1], 0.35, atol=1e-8)
    assert statuses(solve({"P": [[1]], "q": [0], "ub": 0, "l1": np.inf, "l1_center": 1})) == ["INFEASIBLE"]


@pytest.mark.parametrize("weight", [1e3, 1e6, 1e9, 1e15])
def test_a_large_linear_weight_gives_the_hard_solution(weight, solve, size):
    problem = {key: value for key, value in trading(size).items() if not key.startswith("l1")}
    problem |= {"A": np.r_[problem["A"], np.tri(2, 10, 3)], "l": [1, -np.inf, 0.6], "u": [1, 0.3, 0.7]}
    hard, soft = solve(problem), solve(problem | {"linear": weight})
    assert hard.ok.all()
    assert soft.ok.all(), soft
    assert_allclose(soft.x, hard.x, atol=1e-5)


@pytest.mark.parametrize("make", [lasso, trading, mixed])
def test_warm_starts(make, solve, size):
    problem = make(size)
    cold = solve(problem)
    assert solve(problem, warm_start=cold).iterations.max() <= 1
    moved = problem | {"q": 1.01 * problem["q"]}
    assert solve(moved, warm_start=cold).iterations.sum() < cold.iterations.sum()
    for start in (cold, pf.Start(cold.x), pf.Start(1e3 - cold.x[::-1], 1e3 * cold.y[::-1], cold.z[::-1])):
        assert_as_split(moved, solve(moved, warm_start=start))


def test_an_answer_does_not_depend_on_its_neighbours(solve, size):
    problem, order = mixed(size), np.random.default_rng(0).permutation(size)
    assert_same_bits(solve({key: value[order] for key, value in problem.items()}), solve(problem), ..., order)


def test_terms_decide_between_bounded_and_unbounded(solve):
    r = solve({"P": None, "q": [-1, 0], "l1": [[2, 1], [0.5, 1]], "l1_center": [4, 1]})
    assert statuses(r) == ["SOLVED", "UNBOUNDED"]
    assert_array_equal(r.x[0], [4, 1])
    assert r.ray(1)[0] > 2 * abs(r.ray(1)[1])
    weights = {"linear": [[2], [0.5], [0.5]], "quadratic": [[0], [0], [0.25]]}
    r = solve({"P": None, "q": [-1], "A": [[1]], "u": [3]} | weights)
    assert statuses(r) == ["SOLVED", "UNBOUNDED", "SOLVED"]
    assert_allclose(r.x[[0, 2], 0], [3, 5], atol=1e-6)


def test_only_hard_rows_make_a_problem_infeasible(solve):
    rows = {"A": [[1, 1], [1, 1], [1, 0]], "l": [2, -np.inf, 5], "u": [np.inf, 1, 5]}
    linear = [[np.inf, np.inf, 1], [np.inf, 1, 1]]
    r = solve({"P": np.eye(2), "q": [0, 0], "l1": 0.1, "linear": linear} | rows)
    assert statuses(r) == ["INFEASIBLE", "SOLVED"]
    assert_allclose(r.y[0] / r.y[0, 1], [-1, 1, 0], atol=1e-7)
    assert_allclose(r.x[1], [1.5, 0.5], atol=1e-7)


@pytest.mark.parametrize("bad", [-1, np.nan])
@pytest.mark.parametrize("name", ["l1", "linear", "quadratic"])
def test_a_bad_weight_spoils_its_own_instance(name, bad, solve):
    r = solve({"P": [[1]], "q": [-3], "A": [[1]], "u": [1], name: [[1], [bad]]})
    assert statuses(r) == ["SOLVED", "INVALID_DATA"]


@pytest.mark.parametrize(("name", "term"), [("l1", 1.0), ("soft", pf.Soft(linear=1.0))])
def test_pvm_and_find_feasible_refuse_them(name, term):
    problem = {"P": [[1]], "q": [1], "A": [[1]], "u": [1]}
    with pytest.raises(ValueError, match=f"{name}: .*pvm.* smooth"):
        pf.solve(**problem, method="pvm", **{name: term})
    with pytest.raises(ValueError, match=f"{name}: find_feasible.* smooth"):
        pf.find_feasible(**problem, level=0, **{name: term})
    with pytest.raises(ValueError, match="smooth"):
        pf.Solver(**problem, method="pvm").update(**{name: term})
