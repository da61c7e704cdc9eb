"""A controller's step, against the same problem written independently and solved by a peer."""

import numpy as np
import pytest
import scipy.linalg
import scipy.sparse as sp
from numpy.testing import assert_allclose, assert_array_equal

import proxflock as pf
from mpc_models import BASE, BOXED, FEATURES, INF, X0, A, B, N, S, noisy, rng
from mpc_reference import solve_step
from proxflock.mpc import Controller, Stages

FORMS = pytest.mark.parametrize("form", ["sparse", "condensed"])


@FORMS
@pytest.mark.parametrize("feature", FEATURES)
@pytest.mark.filterwarnings("ignore:Q. it is not symmetric")
def test_a_feature_agrees_with_a_peer_cold_and_warm(feature, form, device):
    model = BOXED | FEATURES[feature]
    controller = Controller(**model, form=form, device=device)
    x0, u_prev = X0, np.zeros((S, 2))
    for _ in range(2):
        step = controller.step(x0)
        assert step.ok.all()
        for s in range(S):
            inputs, states, cost = solve_step(model, x0[s], s, u_prev[s])
            assert_allclose(step.u[s], inputs[0], rtol=0, atol=1e-6)
            assert_allclose(step.inputs[s], inputs, rtol=0, atol=1e-5)
            assert_allclose(step.states[s], np.r_[[x0[s]], states], rtol=0, atol=1e-5)
            assert step.result.objective[s] == pytest.approx(cost, rel=1e-6)
        x0, u_prev = step.states[:, 1], step.u


@pytest.mark.parametrize("feature", list(FEATURES)[1:])
def test_each_feature_above_changes_the_answer(feature):
    """A bound that is never active would be compared in vain."""
    model = BOXED | FEATURES[feature]
    limits = [name for name in FEATURES[feature] if name.endswith(("_min", "_max"))]
    without = {name: value for name, value in model.items() if name not in limits} if limits else BOXED
    without = BOXED if feature == "no bounds" else without
    assert (
        max(abs(solve_step(model, X0[s], s)[0] - solve_step(without, X0[s], s)[0]).max() for s in range(S))
        > 1e-3
    )


@FORMS
def test_equalities_hold_where_only_one_side_varies_by_scenario(form):
    x0 = 0.3 * np.random.default_rng(1).normal(size=(200, 3))
    x_max = np.r_[np.full((N - 1, 3), 50.0), np.zeros((1, 3))]
    step = Controller(**BASE, x_min=Stages(np.stack(200 * [-x_max])), x_max=Stages(x_max), form=form).step(x0)
    assert step.ok.all()
    assert_allclose(step.states[:, -1], 0, atol=1e-7)


def test_an_unstable_plant_gives_the_riccati_input(device):
    unstable, drive = np.array([[1.8, 1.0], [0.0, 2.1]]), np.array([[0.0], [1.0]])
    riccati = scipy.linalg.solve_discrete_are(unstable, drive, np.eye(2), 1.0)
    gain = np.linalg.solve(1 + drive.T @ riccati @ drive, drive.T @ riccati @ unstable)
    model = {"A": unstable, "B": drive, "Q": 1.0, "R": 1.0, "horizon": 60, "Q_final": riccati}
    controller = Controller(**model, u_min=-1, u_max=1, device=device)
    x0 = np.array([[0.01, 0.02], [0.2, 0.14]])
    step = controller.step(x0)
    assert controller.form == "sparse"
    assert step.ok.all()
    assert_allclose(step.u[0], -gain @ x0[0], atol=1e-8)
    assert_allclose(step.inputs[1], solve_step(model | {"u_min": -1, "u_max": 1}, x0[1])[0], atol=1e-6)
    assert abs(step.states[:, -1]).max() < 1e-6


@pytest.mark.parametrize(("rate", "horizon"), [(1.5, 40), (2.0, 25), (3.0, 50)])
def test_a_plant_that_runs_away_is_relaxed_and_resisted(rate, horizon, device):
    controller = Controller(
        [[rate]], [[1.0]], 1, 1, horizon, u_min=-1, u_max=1, x_min=-5, x_max=5, device=device
    )
    step = controller.step([[0.1], [4.0], [-300.0]])
    assert list(step.status) == [pf.Status.SOLVED, pf.Status.RELAXED, pf.Status.RELAXED]
    assert_allclose(step.u[1:, 0], [-1, 1], atol=1e-5)
    assert_allclose(step.states[:, 1:], rate * step.states[:, :-1] + step.inputs, rtol=1e-6, atol=1e-6)


def test_condensing_a_plant_that_grows_past_doubles_is_refused():
    with pytest.raises(ValueError, match="form: this plant grows"):
        Controller([[3.0]], [[1.0]], 1, 1, 50, form="condensed")


def test_the_form_follows_the_counts():
    assert Controller(0.5 * np.eye(30), np.ones((30, 1)), 1, 1, 10).form == "condensed"
    assert Controller(0.5 * np.eye(2), np.eye(2), 1, 1, 300).form == "sparse"


def test_the_shifted_start_saves_steps(device):
    model = BOXED | FEATURES["state bounds"] | {"horizon": 25}
    controller = Controller(**model, method="interior", device=device)
    x1 = controller.step(X0).states[:, 1]
    warm = controller.step(x1)
    cold = Controller(**model, method="interior", device=device).step(x1)
    assert_allclose(warm.u, cold.u, atol=1e-6)
    assert warm.result.iterations.sum() < 0.7 * cold.result.iterations.sum()


def test_references_change_between_steps_and_hold(device):
    model = BOXED | FEATURES["rate bounds"]
    controller = Controller(**model, device=device)
    u_prev = controller.step(X0).u
    changes = {"x_ref": Stages(rng.normal(size=(N, 3))), "c": 0.1 * X0, "u_ref": 0.3}
    for given in (changes, {}):
        step = controller.step(X0, **given)
        for s in range(S):
            assert_allclose(step.u[s], solve_step(model | changes, X0[s], s, u_prev[s])[0][0], atol=1e-6)
        u_prev = step.u
    given = controller.step(X0, u_prev=[-0.5, 0.5])
    assert_allclose(given.u[1], solve_step(model | changes, X0[1], 1, [-0.5, 0.5])[0][0], atol=1e-6)


@FORMS
def test_an_infeasible_scenario_is_relaxed_with_its_dynamics_and_input_limits_intact(form, device):
    model = BOXED | {"x_min": -1.5, "x_max": 1.5, "du_min": -0.4, "du_max": 0.4}
    x0 = np.array([X0[0], [1.8, 0.1, 0.0]])
    step = Controller(**model, form=form, device=device).step(x0)
    assert list(step.status) == [pf.Status.SOLVED, pf.Status.RELAXED]
    assert_allclose(step.u[0], solve_step(model, x0[0])[0][0], atol=1e-6)
    inputs, states = step.inputs[1], step.states[1]
    assert_allclose(states[1:], states[:-1] @ A.T + inputs @ B.T, atol=1e-7)
    assert (step.u >= -1).all()
    assert abs(np.diff(inputs, axis=0, prepend=0)).max() <= 0.4 + 1e-7

    _, nearest, _ = solve_step(model | {"Q": 0.0, "R": 0.0, "x_soft": pf.Soft(quadratic=1.0)}, x0[1])
    widened = model | {"x_max": Stages(np.maximum(nearest, 1.5) + 1e-9)}
    assert_allclose(inputs, solve_step(widened, x0[1])[0], atol=1e-4)


@FORMS
def test_without_a_point_the_input_is_the_last_plans_and_then_zero(form, device):
    controller = Controller(**BASE | {"horizon": 3}, u_min=[0.1, -1], u_max=1, form=form, device=device)
    lost = np.where([[True], [False], [False]], np.nan, X0)
    assert_array_equal(controller.step(lost).u[0], [0.1, 0])
    plan = controller.step(X0)
    for expected in (plan.inputs[0, 1], plan.inputs[0, 2], [0.1, 0]):
        step = controller.step(lost)
        assert list(step.status) == [pf.Status.INVALID_DATA, pf.Status.SOLVED, pf.Status.SOLVED]
        assert_allclose(step.u[0], expected, atol=1e-8)
        assert_allclose(step.u[1:], plan.u[1:], atol=1e-6)
    assert_allclose(controller.step(X0).u, plan.u, atol=1e-6)


@FORMS
def test_a_scenario_that_a_time_limit_never_reached_has_no_point(form):
    step = Controller(**BASE, u_min=[0.1, -1], u_ref=0.5, form=form, time_limit=0).step(X0)
    assert (step.status == pf.Status.TIME_LIMIT).all()
    assert_array_equal(step.u, S * [[0.1, 0]])
    assert_allclose(step.states[:, 1], X0 @ A.T + step.u @ B.T)


@pytest.mark.parametrize("name", ["A", "B", "Q", "x_max", "u_min", "x_ref"])
def test_a_bad_value_touches_no_other_scenario(name, device):
    model = BOXED | {"x_max": np.full(3, 5.0), "u_min": -np.ones(2), "x_ref": np.zeros(3)}
    values = np.stack([model[name]] * S)
    values[1].flat[1] = np.nan
    step = Controller(**model | {name: values}, device=device).step(X0)
    assert list(step.status) == [pf.Status.SOLVED, pf.Status.INVALID_DATA, pf.Status.SOLVED]
    assert_allclose(step.u[::2], Controller(**model).step(X0).u[::2], atol=1e-6)
    assert_array_equal(step.u[1], 0)


@pytest.mark.parametrize("chosen", [[False, True, False], [1], np.array([-2, 1]), 1])
def test_reset_forgets_the_chosen_scenarios(chosen, device):
    controller = Controller(**BOXED | FEATURES["rate bounds"], method="interior", device=device)
    first = controller.step(X0)
    controller.reset(chosen)
    controller.reset([])
    second = controller.step(X0)
    assert_allclose(second.u[1], first.u[1], atol=1e-9)
    assert second.result.iterations[1] == first.result.iterations[1]
    assert abs(second.u[0] - first.u[0]).max() > 0.1
    controller.reset()
    assert_allclose(controller.step(X0).u, first.u, atol=1e-9)
    for mask in ([True], [0, 3], [-4], [0, 1, 0], [0.0], [[1]]):
        with pytest.raises(ValueError, match="mask"):
            controller.reset(mask)


def test_the_scenario_axis_follows_the_arguments():
    controller = Controller(sp.csr_array(A), B.tolist(), 1, 1, N, u_max=[None, 1])
    batch, one, none = (controller.step(x0) for x0 in (X0, X0[0], X0[:0]))
    assert (batch.u.shape, one.u.shape, none.u.shape) == ((S, 2), (2,), (0, 2))
    assert one.status is pf.Status.SOLVED
    assert_allclose(one.u, batch.u[0], atol=1e-7)
    assert Controller(noisy(A, 5), B, 1, 1, N).step(X0[0]).u.shape == (5, 2)
    assert Controller(noisy(A, 0), B, 1, 1, N).step(X0[0]).u.shape == (0, 2)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"A": np.ones((3, 2))}, r"A: expected \(2, 2\)"),
        ({"B": np.ones(3)}, "B: expected a matrix"),
        ({"B": np.ones((2, 2))}, r"B: expected \(3, 2\)"),
        ({"R": None}, "R: it is required"),
        ({"Q": np.ones((S, 2))}, "Q: expected"),
        ({"horizon": 0}, "horizon: expected 1 to"),
        ({"horizon": 2.5}, "horizon: expected a whole number"),
        ({"horizon": 50_000, "form": "condensed"}, "horizon: too long"),
        ({"x_max": Stages(np.ones((N + 1, 3)))}, f"x_max: expected {N} stages"),
        ({"Q_final": Stages(np.ones((N, 3, 3)))}, "Q_final: it cannot vary"),
        ({"A": noisy(A, 4), "c": np.ones((1, 3))}, "c: expected 4 scenarios, as in A, got 1"),
        ({"y_max": 1.0}, "y_max: it needs C"),
        ({"x_soft": pf.Soft(1.0)}, "x_soft: it needs x_min"),
        ({"u_soft": 1.0}, "u_soft: expected Soft"),
        ({"u_max": "high"}, "u_max: expected an array"),
        ({"form": "dense"}, "form: expected auto"),
        ({"eps_abs": -1.0}, "eps_abs: expected"),
        ({"device": "tpu"}, "device"),
        ({"xmax": 1.0}, "did you mean 'x_max'"),
    ],
)
def test_a_bad_argument_is_named(change, message):
    with pytest.raises(ValueError, match=message):
        Controller(**BOXED | change)


def test_a_refused_step_changes_nothing():
    controller, twin = (Controller(**BOXED | FEATURES["rate bounds"]) for _ in range(2))
    controller.step(X0)
    twin.step(X0)
    with pytest.raises(ValueError, match="x0: expected"):
        controller.step(X0[:, :2], x_ref=1.0)
    with pytest.raises(ValueError, match="u_ref: expected 3 scenarios"):
        controller.step(X0, x_ref=1.0, u_ref=np.ones((4, 2)))
    assert_array_equal(controller.step(X0).u, twin.step(X0).u)


@FORMS
def test_rows_on_the_inputs_alone_are_never_relaxed(form, device):
    rows = {"C": [[0, 0, 0], [0, 1, 0]], "D": [[1, 1], [0, 0]], "y_min": [-0.1, 5], "y_max": [0.1, INF]}
    step = Controller(**BOXED, **rows, form=form, device=device).step(X0)
    assert (step.status == pf.Status.RELAXED).all()
    assert abs(step.inputs.sum(axis=-1)).max() == pytest.approx(0.1, abs=1e-7)


def test_a_shifted_plan_is_one_stage_on():
    for x0 in (X0, X0[0]):
        step = Controller(**BOXED).step(x0)
        states, inputs = step.shifted()
        assert_array_equal(states, step.states[..., 1:, :])
        assert_array_equal(inputs, np.concatenate([step.inputs[..., 1:, :], step.inputs[..., -1:, :]], -2))
        assert not np.shares_memory(states, step.states)
