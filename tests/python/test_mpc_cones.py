"""Second-order cones in a controller, against Clarabel and closed forms."""

import copy
import dataclasses
import functools
import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import proxflock as pf
from mpc_conic_reference import solve_robust, solve_step
from mpc_models import BASE, X0, A, B, N, S
from proxflock.mpc import Cones, Controller, NonlinearController, Stages, robust_step

rng = np.random.default_rng(5)
FORMS = pytest.mark.parametrize("form", ["sparse", "condensed"])
THRUST = Cones([3], D=np.eye(3, 2, -1), h=[1, 0, 0])  # |u| <= 1
# |x[1:]| <= 0.5, the same on the inputs, and a half-space of both.
C = np.r_[np.diag([0, 1, 1]), np.zeros((3, 3)), [[0, 0, 1]]]
D = np.r_[np.zeros((3, 2)), THRUST.D, [[0.2, 0]]]
H = np.array([0.5, 0, 0, 1.2, 0, 0, 0.4])
MIXED = Cones((3, 3, 1), C, D, H)
LAST = (np.arange(N) == N - 1)[:, None]
TERMINAL = Cones([4], C=Stages(LAST[..., None] * np.eye(4, 3, -1)), h=Stages(LAST * [0.15, -0.1, 0, 0]))


def noisy(value, *axes):
    return value * rng.uniform(0.9, 1.1, (*axes, *np.shape(value)))


MODELS = {
    "inputs": {"cones": THRUST},
    "mixed": {
        "cones": MIXED,
        "c": [0.02, 0, -0.02],
        "du_min": -0.9,
        "x_max": [np.inf, 0.4, np.inf],
        "x_soft": pf.Soft(0.1, 2),
    },
    "terminal set": {"cones": TERMINAL},
    "h by scenario": {"cones": Cones((3, 3, 1), C, D, noisy(H, S))},
    "all by both": {
        "cones": Cones((3, 3, 1), Stages(noisy(C, S, N)), noisy(D, S), Stages(noisy(H, N))),
        "B": noisy(B, S),
    },
    "apex": {"cones": Cones([2], D=np.eye(2), h=[0.2, 0]), "u_cost": [0.5, 0]},
}


@functools.cache
def peer(name):
    return [
        np.array(part)
        for part in zip(*(solve_step(BASE | MODELS[name], X0[s], s) for s in range(S)), strict=True)
    ]


@FORMS
@pytest.mark.parametrize("name", MODELS)
def test_a_step_agrees_with_a_peer(name, form, device):
    step = Controller(**BASE | MODELS[name], form=form, device=device).step(X0)
    inputs, costs = peer(name)
    assert step.ok.all()
    assert abs(step.result.w).max() > 1e-2
    assert_allclose(step.inputs, inputs, atol=1e-5)
    assert_allclose(step.result.objective, costs, atol=1e-5)


@FORMS
@pytest.mark.parametrize("name", ["mixed", "all by both", "apex"])
def test_the_gain_is_the_derivative(name, form, device):
    controller = Controller(**BASE | MODELS[name], form=form, device=device, eps_abs=1e-9)
    gain, way = controller.gain(controller.step(X0)), np.array([0.5, -1, 0.7])
    ahead, behind = (controller.step(X0 + side * way, u_prev=0).u for side in (1e-4, -1e-4))
    assert_allclose(gain @ way, (ahead - behind) / 2e-4, atol=1e-4)


def test_a_terminal_set_has_rows_at_the_last_stage_alone():
    for h in (TERMINAL.h, [0.15, -0.1, 0, 0]):
        controller = Controller(**BASE, cones=dataclasses.replace(TERMINAL, h=h))
        assert controller.step(X0).result.w.shape == (S, 4)
        assert controller.form == "sparse"
    assert (
        Controller(**BASE, cones=Cones([4], TERMINAL.C, h=[-1, 0, 0, 0])).step(X0[0]).status
        == pf.Status.INFEASIBLE
    )


@FORMS
def test_updates_equal_new_controllers(form, device):
    controller = Controller(**BASE, form=form, device=device)
    out = controller.step(X0)
    wider = Cones((3, 3, 1), C, D, 1.2 * H)
    for given, whole in [
        (MIXED, MIXED),
        (Cones((3, 3, 1), h=wider.h), wider),
        2 * [MODELS["all by both"]["cones"]],
        2 * [Cones((3, 3, 1), D=D, h=H)],
        (THRUST, THRUST),
        (None, None),
    ]:
        controller.update(cones=given)
        fresh = Controller(**BASE, cones=whole).step(X0)
        assert controller.step(X0, out=out).ok.all()
        assert_allclose(out.inputs, fresh.inputs, atol=1e-5)
        assert out.result.w.shape == fresh.result.w.shape


def test_the_closed_loop_keeps_its_cones_and_starts_warm(device):
    controller = Controller(**BASE, cones=MIXED, device=device)
    run = controller.simulate(X0, 4)
    assert run.ok.all()
    assert not run.violated.any()
    assert run.iterations[:, 1:].mean() < 0.7 * run.iterations[:, 0].mean()
    assert_allclose(run.u[:, 3], Controller(**BASE, cones=MIXED).step(run.x[:, 3]).u, atol=1e-5)
    pushed = controller.simulate(X0, 1, [[0, 0, 2]])
    assert_allclose(pushed.violation[:, 0], np.linalg.norm(pushed.x[:, 1, 1:], axis=1) - 0.5)


def test_copies_keep_the_cones_and_their_multipliers(device):
    controller = Controller(**BASE | MODELS["all by both"], device=device)
    x1 = controller.step(X0).states[:, 1]
    twins = [copy.copy(controller), pickle.loads(pickle.dumps(controller))]
    step = controller.step(x1)
    for twin in twins:
        assert_array_equal((own := twin.step(x1)).result.iterations, step.result.iterations)
        assert_allclose(own.result.w, step.result.w, atol=1e-9)


@FORMS
def test_cones_with_states_give_way_and_the_others_hold(form, device):
    cones = Cones((3, 3), C[:6], D[:6], H[:6])
    step = Controller(**BASE, cones=cones, form=form, device=device).step([X0[0], [0, 2, 1], [np.nan, 0, 0]])
    assert step.status.tolist() == [pf.Status.SOLVED, pf.Status.RELAXED, pf.Status.INVALID_DATA]
    assert np.linalg.norm(step.u[1]) == pytest.approx(1.2, abs=1e-5)
    assert np.linalg.norm(step.inputs[1], axis=1).max() < 1.2 + 1e-5


def test_a_runaway_plant_gets_a_shorter_horizon():
    cones = Cones((2, 2), C=[[0], [1], [0], [0]], D=[[0], [0], [0], [1]], h=[1, 0, 1, 0])
    step = Controller([[3]], [[1]], 1, 1, 60, cones=cones).step([[5], [0.1]])
    assert step.status.tolist() == [pf.Status.RELAXED, pf.Status.SOLVED]
    assert step.u[0] == pytest.approx(-1, abs=1e-5)


def test_a_nan_is_its_own_scenario_s(device):
    h = np.array([[1, 0, 0], [1, np.nan, 0], [1, 0, 0]])
    step = Controller(**BASE, cones=dataclasses.replace(THRUST, h=h), device=device).step(X0)
    assert step.status.tolist() == [pf.Status.SOLVED, pf.Status.INVALID_DATA, pf.Status.SOLVED]


@pytest.mark.parametrize(
    ("method", "form"), [("single", "sparse"), ("single", "condensed"), ("hedging", "condensed")]
)
def test_a_robust_step_agrees_with_a_peer(method, form, device):
    model, likelihood = BASE | MODELS["all by both"], np.array([0.5, 0.3, 0.2])
    plan = robust_step(Controller(**model, form=form, device=device), X0[0], likelihood, method=method)
    u, cost = solve_robust(model, X0[0], likelihood)
    assert plan.ok
    assert_allclose(plan.u, u, atol=1e-5)
    assert plan.cost == pytest.approx(cost, abs=1e-5)


def test_a_nonlinear_controller_leaves_a_guess_outside_its_cones(device):
    def dynamics(x, u):
        return x @ A.T + u @ B.T, np.tile(A, (*x.shape[:2], 1, 1)), np.tile(B, (*x.shape[:2], 1, 1))

    cones = Cones([3], D=THRUST.D, h=[0.3, 1, 0])
    controller = NonlinearController(dynamics, [2, 1, 1], 0.1, N, cones=cones, device=device)
    x0 = 0.01 * X0
    linear = Controller(A, B, [2, 1, 1], 0.1, N, cones=cones).step(x0)
    assert_allclose(controller.step(x0).inputs, linear.inputs, atol=1e-5)
    assert_allclose(copy.copy(controller).step(x0).result.w, linear.result.w, atol=1e-4)
    controller.update(cones=None)
    assert abs(controller.step(x0).u).max() < 0.3


def test_a_table_changes_the_cones(tmp_path):
    (tmp_path / "table.csv").write_text("cones.h:0,cones.D:2:1\n0.8,\n1,2\n")
    in_file = {"sizes": [3], "D": THRUST.D.tolist(), "h": THRUST.h}
    for model in (Controller(**BASE, cones=THRUST), BASE | {"cones": THRUST}, BASE | {"cones": in_file}):
        cones = pf.mpc.read_scenarios(tmp_path / "table.csv", model)["cones"]
        assert (cones.sizes, cones.C) == ([3], None)
        assert_array_equal(cones.h, [[0.8, 0, 0], [1, 0, 0]])
        assert_array_equal(cones.D[:, 2, 1], [1, 2])


@pytest.mark.parametrize(
    ("cones", "message"),
    [
        (Cones((3, 0), D=THRUST.D), r"cones.sizes: .*at least 1.*\(3, 0\)"),
        (Cones((2, 2), D=THRUST.D), r"cones.sizes: \(2, 2\) sum to 4, but cones.D has 3 rows"),
        (Cones([3], D=THRUST.D, h=[1, 0]), r"\(3,\) sum to 3, but cones.h has 2 entries"),
        (Cones([1.5], D=THRUST.D), "cones.sizes: .*1.5"),
        (Cones([3], C=THRUST.D), r"cones.C: expected \(3, 3\)"),
        (Cones([2], h=1), "need C or D"),
        ((3,), "cones: expected Cones"),
    ],
)
def test_bad_cones_are_refused_and_change_nothing(cones, message):
    with pytest.raises(ValueError, match=message):
        Controller(**BASE, cones=cones)
    controller = Controller(**BASE, cones=THRUST)
    with pytest.raises(ValueError, match=message):
        controller.update(cones=cones)
    assert_allclose(controller.step(X0).inputs, peer("inputs")[0], atol=1e-5)
