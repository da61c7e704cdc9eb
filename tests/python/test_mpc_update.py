"""`Controller.update`, and the gain."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import proxflock as pf
from mpc_models import BOXED, FEATURES, INF, X0, A, B, N, S
from mpc_reference import solve_step
from proxflock.mpc import Controller, Stages

pytestmark = pytest.mark.filterwarnings("ignore:Q. it is not symmetric")


@pytest.mark.parametrize("form", ["auto", "sparse", "condensed"])
@pytest.mark.parametrize("feature", list(FEATURES)[1:])
def test_an_update_to_a_feature_agrees_with_a_peer(feature, form, device):
    controller = Controller(**BOXED, form=form, device=device)
    out = controller.step(X0, out=controller.empty_step(S))
    x0, u_prev = out.states[:, 1].copy(), out.u.copy()
    controller.update(**FEATURES[feature])
    step = controller.step(x0, out=out)
    assert step.ok.all()
    for s in range(S):
        inputs, _, cost = solve_step(BOXED | FEATURES[feature], x0[s], s, u_prev[s])
        assert_allclose(step.inputs[s], inputs, rtol=0, atol=1e-6)
        assert step.result.objective[s] == pytest.approx(cost, rel=1e-6)


@pytest.mark.parametrize("seed", range(4))
def test_any_series_of_updates_ends_where_a_new_controller_starts(seed):
    rng, model = np.random.default_rng(seed), dict(BOXED)
    controller = Controller(**model, form=["auto", "sparse"][seed % 2])
    names = [name for name in FEATURES if name not in ("prices alone", "no bounds")]
    for name in rng.choice(names, 25):
        controller.update(**FEATURES[name])
        model |= FEATURES[name]
        step, fresh = (one.step(X0, u_prev=0) for one in (controller, Controller(**model)))
        assert_array_equal(step.status, fresh.status)
        assert_allclose(step.inputs[step.ok], fresh.inputs[step.ok], rtol=0, atol=1e-6)


def test_an_entry_that_was_zero_and_a_bound_that_was_none_take_effect(device):
    controller = Controller(**BOXED | {"A": np.tile(A, (S, 1, 1))}, x_max=INF, form="sparse", device=device)
    controller.step(X0)
    changes = {"A": np.tile(A, (S, 1, 1)), "x_max": [[INF] * 3, [INF, 0.1, INF], [INF] * 3]}
    changes["A"][2, 0, 2] = 0.3
    controller.update(**changes)
    step = controller.step(X0)
    for s in range(S):
        assert_allclose(step.inputs[s], solve_step(BOXED | changes, X0[s], s)[0], atol=1e-6)


def test_none_removes_a_bound_and_hardens_a_soft_one():
    soft = {"x_min": [-INF, -0.4, -0.5], "x_soft": pf.Soft(linear=0.01, quadratic=0.1)}
    controller = Controller(**BOXED, **soft)
    for changes, same in [
        ({"x_soft": pf.Soft(quadratic=2.0)}, soft | {"x_soft": pf.Soft(quadratic=2.0)}),
        ({"x_soft": None, "A": None, "y_max": None}, {"x_min": soft["x_min"]}),
        ({"x_min": None, "u_max": None}, {"u_max": INF}),
    ]:
        controller.update(**changes)
        assert_allclose(controller.step(X0).inputs[0], solve_step(BOXED | same, X0[0])[0], atol=1e-6)


def test_an_update_keeps_the_plan_the_warm_start_and_the_fallback(device):
    options = {"form": "sparse", "method": "interior", "device": device}
    model = BOXED | {"B": np.tile(B, (S, 1, 1))}
    updated, plain = Controller(**model, **options), Controller(**model, **options)
    first, _ = updated.step(X0), plain.step(X0)
    updated.update(B=model["B"], u_min=-1)
    second, same = updated.step(first.states[:, 1]), plain.step(first.states[:, 1])
    assert second.result.info.setup_time == first.result.info.setup_time
    assert_array_equal(second.result.x, same.result.x)
    assert_array_equal(second.result.iterations, same.result.iterations)
    broken = model["B"].copy()
    broken[1, 0, 0] = np.nan
    updated.update(B=broken, x_max=50)
    third = updated.step(second.states[:, 1])
    assert list(third.status) == [pf.Status.SOLVED, pf.Status.INVALID_DATA, pf.Status.SOLVED]
    assert_allclose(third.u[1], second.inputs[1, 1], rtol=0, atol=1e-8)
    cold = Controller(**model, x_max=50, **options).step(second.states[:, 1])
    assert (third.result.iterations < cold.result.iterations)[::2].all()


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"u_max": 0.1, "A": np.eye(2)}, r"A: expected \(3, 3\)"),
        ({"u_max": 0.1, "x_ref": np.zeros((5, 3)), "B": np.ones((4, 3, 2))}, "x_ref: expected 4 scenarios"),
        ({"u_max": 0.1, "c": Stages(np.zeros((N + 1, 3)))}, "c: expected 6 stages"),
        ({"u_max": 0.1, "y_max": 1}, "y_max: it needs C or D"),
        ({"u_max": 0.1, "x_soft": pf.Soft(1)}, "x_soft: it needs x_min or x_max"),
        ({"u_max": 0.1, "x_soft": 1}, "x_soft: expected Soft"),
        ({"u_max": 0.1, "R": [[1, 9], [0, 1]]}, "R: it is not symmetric"),
        ({"u_max": 0.1, "A": 50 * A}, "form: this plant grows"),
        ({"u_max": 0.1, "u_maximum": 1}, "did you mean 'u_max'"),
        ({"horizon": 3}, "horizon: no such argument"),
    ],
)
def test_a_refused_update_changes_nothing(changes, message, device):
    refused, plain = (Controller(**BOXED, R_rate=1, form="condensed", device=device) for _ in "ab")
    refused.step(X0), plain.step(X0)
    with pytest.raises(ValueError, match=message):
        refused.update(**changes)
    assert_array_equal(refused.step(X0).result.x, plain.step(X0).result.x)


def test_a_nan_leaves_no_trace_in_the_qps():
    controller, limits = Controller(**BOXED), np.full((S, 3), INF)
    rows = []
    for limits[1] in (INF, np.nan, INF):
        controller.update(x_max=limits)
        step = controller.step(X0)
        assert list(step.ok) == [True, limits[1, 0] == INF, True]
        rows.append(step.result.y.shape[1])
    assert rows[0] == rows[2] < rows[1]


def test_an_update_copies_its_arrays_and_may_change_the_scenarios():
    controller, drives = Controller(**BOXED), np.tile(B, (5, 1, 1))
    controller.step(X0)
    controller.update(B=drives)
    drives[:] = np.nan
    assert_allclose(controller.step(X0[0]).u, 5 * [solve_step(BOXED, X0[0])[0][0]], atol=1e-6)
    assert controller.form == "sparse"


def test_an_unstable_update_leaves_the_condensed_form():
    controller = Controller([[0.5]], [[1.0]], 1, 1, 30, u_min=-1, u_max=1)
    assert controller.form == "condensed"
    controller.update(A=[[2.0]])
    assert controller.form == "sparse"
    assert controller.step([0.1]).u == pytest.approx(-0.1 * (1 + 5**0.5) / 2)


@pytest.mark.parametrize("form", ["sparse", "condensed"])
@pytest.mark.parametrize("feature", FEATURES)
def test_the_gain_is_the_derivative_of_the_input(feature, form, device):
    model, x0 = BOXED | FEATURES[feature], np.array([[1], [0.5], [0.25]]) * X0 + 0.013
    controller = Controller(**model, form=form, device=device)
    gain = controller.gain(controller.step(x0))
    exact = Controller(**model, eps_abs=1e-11, eps_rel=0)
    ahead, behind = (
        np.stack([exact.step(x0 + step, u_prev=0).u for step in sign * np.eye(3)], -1)
        for sign in (1e-5, -1e-5)
    )
    assert_allclose(gain, (ahead - behind) / 2e-5, rtol=0, atol=1e-5)


def test_the_gain_without_bounds_is_riccatis_and_without_a_solution_is_nan():
    weight = BOXED["Q"]
    for _ in range(N):
        feedback = -np.linalg.solve(BOXED["R"] + B.T @ weight @ B, B.T @ weight @ A)
        weight = BOXED["Q"] + A.T @ weight @ (A + B @ feedback)
    controller = Controller(**BOXED)
    assert_allclose(controller.gain(controller.step(1e-3 * X0[0])), feedback, atol=1e-8)
    gain = controller.gain(controller.step([1e-3 * X0[0], [np.nan] * 3]))
    assert_allclose(gain[0], feedback, atol=1e-8)
    assert np.isnan(gain[1]).all()


def test_the_gain_of_a_step_from_before_an_update_is_refused():
    controller = Controller(**BOXED)
    step = controller.step(X0)
    controller.update(x_ref=1)
    assert np.isfinite(controller.gain(step)).all()
    controller.update(R=2)
    with pytest.raises(ValueError, match="before an update"):
        controller.gain(step)
