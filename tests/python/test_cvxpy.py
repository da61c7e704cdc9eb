"""The CVXPY solver and its batch helper, against Clarabel through CVXPY."""

import numpy as np
import pytest

import proxflock as pf

cp = pytest.importorskip("cvxpy")
REFERENCE = {"solver": "CLARABEL", "tol_gap_abs": 1e-11, "tol_gap_rel": 1e-11, "tol_feas": 1e-11}
CONIC_REFERENCE = REFERENCE | {"tol_feas": 1e-8, "max_step_fraction": 0.7}  # Near the central path.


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


def norms():
    rng = np.random.default_rng(4)
    x, F, radius = cp.Variable(3), cp.Parameter((2, 3)), cp.Parameter(nonneg=True)
    constraints = [cp.norm(F @ x - 0.1) <= radius, cp.quad_form(x, np.diag([1, 2, 3])) <= 1, cp.sum(x) == 0.2]
    problem = cp.Problem(cp.Minimize(cp.norm(x - [2, -1, 1]) + cp.square(x[0])), [*constraints, x[2] <= 0.1])
    return problem, {F: rng.normal(size=(6, 2, 3)), radius: rng.uniform(0.5, 0.7, 6)}


def cones():
    rng = np.random.default_rng(5)
    X, t, T = cp.Variable((2, 3)), cp.Variable(3), cp.Parameter((2, 3))
    constraints = [cp.SOC(t, X - T), cp.SOC(t[:2] + 0.3, X, axis=1), cp.SOC(t[2] + 0.2, X[1] - 1)]
    problem = cp.Problem(cp.Minimize(cp.sum_squares(t + 1) + cp.sum_squares(X)), constraints)
    return problem, {T: rng.normal(size=(6, 2, 3))}


MODELS = [portfolio, matrices, attributes, linear, unconstrained, norms, cones]


def answers(problem, values, instance, **solver):
    for parameter, array in values.items():
        parameter.value = array[instance]
    if solver == REFERENCE and problem.get_problem_data("CLARABEL")[0]["dims"].soc:
        solver = CONIC_REFERENCE
    problem.solve(**solver)
    assert problem.status == cp.OPTIMAL
    points = [v.value.toarray() if hasattr(v.value, "toarray") else v.value for v in problem.variables()]
    # CVXPY gives the dual of a quadratic form's scalar constraint an axis.
    duals = [
        c.dual_value if c.args[0].ndim or len(c.dual_variables) > 1 else np.squeeze(c.dual_value)
        for c in problem.constraints
    ]
    return [problem.value, *points, *duals]


def assert_close(found, expected):
    for left, right in zip(found, expected, strict=True):
        if isinstance(right, list):  # A cone's duals. CVXPY 1.9 gives those of a single cone a second axis.
            single = np.size(right[0]) == 1
            assert_close(*([np.ravel(part) if single else part for part in side] for side in (left, right)))
            continue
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
        wholes = [found[part] for part in problem.variables() + problem.constraints]
        parts = [[own[i] for own in whole] if isinstance(whole, list) else whole[i] for whole in wholes]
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


@pytest.mark.parametrize(
    ("constraint", "message"),
    [
        (lambda x: x == cp.Variable(2, integer=True), "mixed-integer"),
        (lambda x: cp.exp(x) <= 1, "exponential"),
        (lambda x: cp.PowCone3D(x[0], x[1], 1, 0.3), "power"),
        (lambda x: cp.diag(x) >> 1, "semidefinite"),
    ],
)
def test_other_kinds_of_problem_are_refused_by_name(constraint, message):
    x, cost = cp.Variable(2), cp.Parameter(2, value=[1, 1])
    problem = cp.Problem(cp.Minimize(cost @ x), [constraint(x)])
    with pytest.raises(cp.SolverError, match=message):
        problem.solve(solver=pf.cvxpy.Proxflock())
    with pytest.raises(cp.SolverError, match=message):
        pf.cvxpy.solve_batch(problem, {cost: np.ones((3, 2))})


def test_cones_have_their_statuses_and_warm_starts():
    x, radius = cp.Variable(2), cp.Parameter(value=1.0)
    problem = cp.Problem(cp.Minimize(x[1]), [cp.norm(x) <= radius, x[0] >= 0.6])
    steps = []
    for _ in range(2):
        assert problem.solve(solver=pf.cvxpy.Proxflock()) == pytest.approx(-0.8)
        steps.append(problem.solver_stats.num_iters)
    assert steps[1] < steps[0]
    assert list(pf.cvxpy.solve_batch(problem, {radius: [1, 0.5]}).status) == [cp.OPTIMAL, cp.INFEASIBLE]
    assert cp.Problem(cp.Maximize(x[0]), [cp.SOC(x[0], x[1:])]).solve(solver=pf.cvxpy.Proxflock()) == np.inf


@pytest.mark.skipif(not hasattr(cp.constraints, "RSOC"), reason="CVXPY 1.9 has no rotated cone")
def test_a_rotated_cone_has_duals_only_in_a_single_solve():
    x, t, target = cp.Variable(2), cp.Variable(2), cp.Parameter(2)
    cone = cp.constraints.RSOC(t[0], t[1], x)
    problem = cp.Problem(cp.Minimize(cp.sum_squares(x - target) + cp.sum_squares(t + 0.1)), [cone])
    values = {target: np.array([[1.0, 2.0]])}
    expected = answers(problem, values, 0, **REFERENCE)
    assert_close(answers(problem, values, 0, solver=pf.cvxpy.Proxflock()), expected)
    found = pf.cvxpy.solve_batch(problem, values)
    assert found.value[0] == pytest.approx(expected[0])
    with pytest.raises(KeyError, match="RSOC"):
        found[cone]


@pytest.mark.parametrize("use_quad_obj", [True, False])
@pytest.mark.parametrize("norm", ["inf", 2])
@pytest.mark.parametrize("squared", [True, False])
def test_squares_may_be_asked_to_become_cones(squared, norm, use_quad_obj):
    x = cp.Variable(2)
    problem = cp.Problem(
        cp.Minimize(cp.sum_squares(x - 3) if squared else -cp.sum(x)), [cp.norm(x, norm) <= 1]
    )
    problem.solve(solver=pf.cvxpy.Proxflock(), use_quad_obj=use_quad_obj)
    np.testing.assert_allclose(x.value, 0.5**0.5 if norm == 2 else 1, atol=1e-6)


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


def test_callbacks_follow_each_instance(device):
    x, price, hidden = cp.Variable(2), cp.Parameter(2), cp.Parameter(pos=True, value=9.0)
    ratio = cp.CallbackParam(lambda: price.value / hidden.value, 2)
    top = cp.CallbackParam(lambda: ratio.value[0] ** 2, nonneg=True)
    problem = cp.Problem(cp.Minimize(cp.sum_squares(x - ratio) + price @ x), [x <= top])
    prices, scales = np.array([[1, 30], [np.nan, 0], [-6, 2]]), np.array([0.5, 1, 4])
    found = pf.cvxpy.solve_batch(problem, {price: prices, hidden: scales}, device=device)
    ratios = prices / scales[:, None]
    np.testing.assert_allclose(found[x], np.minimum(ratios - prices / 2, ratios[:, :1] ** 2), atol=1e-6)
    assert (price.value, hidden.value) == (None, 9)
    with pytest.raises(ValueError, match="could not follow"):
        pf.cvxpy.solve_batch(problem, {price: prices, ratio: prices})


def test_a_batch_with_complex_constants():
    x, target = cp.Variable(3), cp.Parameter(3)
    cost, miss = cp.Minimize(cp.sum_squares(x - target + 2j)), np.array([[1 + 2j, -1j, 0.5]]) @ x - (1 - 1j)
    values = {target: np.random.default_rng(6).normal(size=(3, 3))}
    with pytest.raises(ValueError, match="real constraints"):
        pf.cvxpy.solve_batch(cp.Problem(cost, [miss == 0]), values)
    problem = cp.Problem(cost, [cp.real(miss) == 0, cp.imag(miss) == 0, x[0] <= 0.1])
    found = pf.cvxpy.solve_batch(problem, values)
    for i in range(3):
        parts = [found[part][i] for part in (x, *problem.constraints)]
        assert_close([found.value[i], *parts], answers(problem, values, i, **REFERENCE))
