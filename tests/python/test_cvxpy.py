"""The CVXPY solver and its batch helper, against Clarabel through CVXPY."""

import numpy as np
import pytest

import proxflock as pf

cp = pytest.importorskip("cvxpy")
REFERENCE = {"solver": "CLARABEL", "tol_gap_abs": 1e-11, "tol_gap_rel": 1e-11, "tol_feas": 1e-11}


def portfolio():
    rng = np.random.default_rng(0)
    x, returns = cp.Variable(5), cp.Parameter(5, name="returns")
    aversion, cap = cp.Parameter(nonneg=True, name="aversion"), cp.Parameter(name="cap", value=0.37)
    root = rng.normal(size=(5, 5)) / 3
    gain = returns @ x - aversion * cp.sum_squares(root @ x) - 0.05 * cp.norm1(x - 0.2) + 2 * cap + 1
    problem = cp.Problem(cp.Maximize(gain), [cp.sum(x) == 1, x >= 0, x <= cap])
    return problem, {returns: rng.normal(size=(6, 5)), aversion: rng.uniform(0.5, 2, 6)}


def matrices():
    rng = np.random.default_rng(1)
    X, G, T = cp.Variable((2, 3), nonneg=True), cp.Parameter((2, 2)), cp.Parameter((2, 3))
    problem = cp.Problem(cp.Minimize(cp.sum_squares(X - T) + cp.sum(T)), [G @ X <= 0.4, X[0, 1:] == 0.1])
    return problem, {G: rng.uniform(0.5, 1, (6, 2, 2)), T: rng.normal(0.5, 1, size=(6, 2, 3))}


def attributes():
    rng = np.random.default_rng(2)
    S, T, top = cp.Variable((3, 3), symmetric=True), cp.Parameter((3, 3), symmetric=True), cp.Parameter(2)
    x, D = cp.Variable(2, bounds=[-1, top]), cp.Variable((2, 2), diag=True)
    cost = cp.sum_squares(S - T) + cp.sum_squares(x - [3, -3]) + cp.sum_squares(D - T[:2, :2])
    root = rng.normal(size=(6, 3, 3))
    problem = cp.Problem(cp.Minimize(cost), [cp.trace(S) == 1])
    return problem, {T: root + root.swapaxes(1, 2), top: rng.uniform(0, 1, (6, 2))}


def linear():
    x, b = cp.Variable(2), cp.Parameter(2)
    problem = cp.Problem(cp.Minimize(-x[0] - x[1]), [np.array([[1, 2], [3, 1]]) @ x <= b])
    return problem, {b: np.random.default_rng(3).uniform(1, 2, (6, 2))}


def unconstrained():
    x, t = cp.Variable(), cp.Parameter()
    return cp.Problem(cp.Minimize(cp.square(x) + t * x)), {t: np.arange(6.0)}


MODELS = [portfolio, matrices, attributes, linear, unconstrained]


def answers(problem, values, instance, **solver):
    for parameter, array in values.items():
        parameter.value = array[instance]
    problem.solve(**solver)
    assert problem.status == cp.OPTIMAL
    points = [v.value.toarray() if hasattr(v.value, "toarray") else v.value for v in problem.variables()]
    return [problem.value, *points, *(constraint.dual_value for constraint in problem.constraints)]


def assert_close(found, expected):
    for left, right in zip(found, expected, strict=True):
        assert np.shape(left) == np.shape(right)
        np.testing.assert_allclose(left, right, atol=1e-5)


@pytest.mark.parametrize("model", MODELS)
def test_values_and_duals(model):
    problem, values = model()
    found = answers(problem, values, 1, solver=pf.cvxpy.Proxflock())
    assert problem.solver_stats.solver_name == "PROXFLOCK"
    assert problem.solution.opt_val == pytest.approx(problem.value)
    assert_close(found, answers(problem, values, 1, **REFERENCE))


@pytest.mark.parametrize("model", MODELS)
def test_a_batch(model):
    problem, values = model()
    found = pf.cvxpy.solve_batch(problem, values)
    assert list(found.status) == [cp.OPTIMAL] * 6
    assert all(leaf.value is None for leaf in [*values, *problem.variables()])
    for i in range(6):
        parts = [found[part][i] for part in problem.variables() + problem.constraints]
        assert_close([found.value[i], *parts], answers(problem, values, i, **REFERENCE))


def test_statuses():
    x, solver = cp.Variable(2), pf.cvxpy.Proxflock()
    apart = [x[0] >= 2, x[0] <= 1]
    assert cp.Problem(cp.Minimize(cp.sum_squares(x)), apart).solve(solver=solver) == np.inf
    assert apart[0].dual_value == pytest.approx(apart[1].dual_value)
    assert apart[0].dual_value > 0
    unbounded = cp.Problem(cp.Maximize(cp.sum(x)), [x >= 0])
    assert (unbounded.solve(solver=solver), unbounded.status) == (np.inf, cp.UNBOUNDED)
    problem, values = portfolio()
    answers(problem, values, 0, solver=solver)
    with pytest.warns(UserWarning, match="inaccurate"):
        problem.solve(solver=solver, warm_start=False, max_iterations=1)
    assert problem.status == cp.USER_LIMIT


@pytest.mark.parametrize("integer", [False, True])
def test_what_is_no_qp_is_refused(integer):
    x = cp.Variable(2, integer=integer)
    with pytest.raises(cp.SolverError):
        cp.Problem(cp.Minimize(cp.sum(x)), [x >= 0 if integer else cp.norm(x) <= 1]).solve(
            solver=pf.cvxpy.Proxflock()
        )


def test_warm_starts():
    problem, values = portfolio()
    steps = []
    for warm in (True, True, False):
        answers(problem, values, 0, solver=pf.cvxpy.Proxflock(), warm_start=warm)
        steps.append(problem.solver_stats.num_iters)
    assert steps[1] < steps[0] == steps[2]
    cold = pf.cvxpy.solve_batch(problem, values)
    assert (
        pf.cvxpy.solve_batch(problem, values, warm_start=cold).result.iterations.sum()
        < cold.result.iterations.sum()
    )


def test_each_instance_of_a_batch_has_its_own_status(device):
    x, low, high = cp.Variable(), cp.Parameter(name="low"), cp.Parameter(name="high")
    problem = cp.Problem(cp.Maximize(x), [x >= low, x <= high])
    found = pf.cvxpy.solve_batch(
        problem, {"low": [0, 3, 0, np.nan], "high": [2, 2, np.inf, 1]}, device=device
    )
    assert list(found.status) == [cp.OPTIMAL, cp.INFEASIBLE, cp.UNBOUNDED, cp.SOLVER_ERROR]
    np.testing.assert_allclose(found.value, [2, -np.inf, np.inf, np.nan], atol=1e-6)


def test_a_batch_reads_the_other_parameters_at_each_call():
    problem, values = portfolio()
    for cap in (0.4, 0.25):
        problem.param_dict["cap"].value = cap
        assert pf.cvxpy.solve_batch(problem, values)[problem.variables()[0]].max() == pytest.approx(cap)
    assert pf.cvxpy.solve_batch(problem, {k: v[:0] for k, v in values.items()}).value.shape == (0,)


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ({"returns": np.ones((2, 4)), "aversion": [1, 1]}, "returns: expected a batch axis"),
        ({"returns": np.ones((2, 5)), "aversion": [1, -1]}, "aversion: .* sign"),
        ({"returns": np.ones((2, 5)), "aversion": [1]}, "one batch size"),
        ({"returns": np.ones((2, 5))}, "aversion: expected a value"),
        ({"return": np.ones((2, 5))}, "parameters: .*returns"),
    ],
)
def test_bad_parameters_are_named(values, message):
    with pytest.raises(ValueError, match=message):
        pf.cvxpy.solve_batch(portfolio()[0], values)


def test_a_batch_needs_the_dpp_rules():
    x, t = cp.Variable(), cp.Parameter()
    with pytest.raises(cp.error.DPPError):
        pf.cvxpy.solve_batch(cp.Problem(cp.Minimize(cp.square(x) + t * t * x)), {t: [1.0]})
