"""The closed loop, against a loop around a peer."""

import subprocess
import sys

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import proxflock as pf
from mpc_reference import item, solve_step
from proxflock.mpc import Controller, Plant, Stages

A, B = np.array([[1.0, 0.3], [0.0, 1.0]]), np.array([[0.045], [0.3]])
MODEL = {"A": A, "B": B, "Q": np.diag([1.0, 0.2]), "R": 0.1, "horizon": 5, "u_min": -1.0, "u_max": 1.0}
X0 = np.array([[2.0, 0.0], [-1.0, 0.5], [0.3, -0.4]])
STEPS = 7
rng = np.random.default_rng(3)
W = 0.03 * rng.normal(size=(3, STEPS, 2))


def closed_loop(model, s, plant, w, reference=None, u_prev=0.0):
    x, u = [X0[s]], [np.full(1, u_prev)]
    for t in range(STEPS):
        if reference is not None:
            model = model | {"x_ref": Stages(reference[np.minimum(t + np.arange(5), len(reference) - 1)])}
        u.append(solve_step(model, x[-1], s, u[-1])[0][0])
        a, b, c = (item(plant, key, s, t) if key in plant else item(model, key, s, 0, 0.0) for key in "ABc")
        x.append(a @ x[-1] + b @ u[-1] + c + w[t])
    return np.array(x), np.array(u[1:])


@pytest.mark.parametrize("form", ["sparse", "condensed"])
@pytest.mark.parametrize(
    ("changes", "plant"),
    [
        ({"c": [0.0, 0.05], "x_min": [-np.inf, -0.8]}, {}),
        ({"du_min": -0.3, "du_max": 0.3}, {"B": B * rng.uniform(0.7, 1.3, (3, 1, 1)), "c": [0.01, 0.0]}),
        (
            {"B": Stages(B * rng.uniform(0.7, 1.3, (3, 5, 1, 1)))},
            {"A": Stages(A * rng.uniform(0.9, 1, (STEPS, 1, 1)))},
        ),
    ],
    ids=["model", "other plant", "changing plant"],
)
def test_trajectories_agree_with_a_peer(changes, plant, form, device):
    model = MODEL | changes
    run = Controller(**model, form=form, device=device).simulate(
        X0, STEPS, W, plant=Plant(**plant), u_prev=0.2
    )
    assert run.ok.all()
    assert run.status.shape == run.iterations.shape == (3, STEPS)
    for s in range(3):
        x, u = closed_loop(model, s, plant, W[s], u_prev=0.2)
        assert_allclose(run.x[s], x, atol=1e-6)
        assert_allclose(run.u[s], u, atol=1e-6)
        assert run.cost[s] == pytest.approx((x[1:] ** 2 @ [1, 0.2]).sum() + 0.1 * (u**2).sum(), rel=1e-6)


def test_a_reference_moves_through_the_horizon(device):
    reference = np.c_[np.sin(np.arange(9.0)), np.zeros(9)]
    run = Controller(**MODEL, device=device).simulate(X0, STEPS, W[0], x_ref=Stages(reference))
    x, u = closed_loop(MODEL, 2, {}, W[0], reference)
    assert_allclose(run.u[2], u, atol=1e-6)
    errors = x[1:] - reference[:STEPS]
    assert run.cost[2] == pytest.approx((errors**2 @ [1, 0.2]).sum() + 0.1 * (u**2).sum(), rel=1e-6)


def test_a_gust_past_a_bound_is_relaxed_and_counted(device):
    gust = np.zeros((3, STEPS, 2))
    gust[1, 2, 1] = 1.0
    run = Controller(**MODEL, x_max=[None, 0.6], device=device).simulate(X0, STEPS, disturbance=gust)
    assert run.status[1, 3] == pf.Status.RELAXED
    assert run.u[1, 3, 0] == pytest.approx(-1, abs=1e-6)
    assert abs(run.u).max() <= 1
    assert run.ok[::2].all()
    excess = np.maximum(run.x[:, 1:, 1] - 0.6, 0)
    assert_allclose(run.violation, excess, atol=1e-15)
    assert_array_equal(run.violation_rate, (excess > 1e-6).mean(axis=1))
    assert run.violation_rate[1] > 0


def test_a_lost_scenario_touches_no_other(device):
    controller = Controller(**MODEL, device=device)
    broken = W.copy()
    broken[0, 1] = np.nan
    clean, run = controller.simulate(X0, STEPS, W), controller.simulate(X0, STEPS, broken)
    assert_array_equal(run.x[1:], clean.x[1:])
    assert (run.status[0, 2:] == pf.Status.INVALID_DATA).all()
    assert run.violated[0, 1:].all()
    assert np.isfinite(run.u).all()


def test_a_run_is_repeatable_and_leaves_the_steps_alone():
    model = MODEL | {"du_min": -0.1, "du_max": 0.1}
    controller, twin = Controller(**model), Controller(**model)
    first = controller.simulate(X0, STEPS)
    controller.step(X0)
    twin.step(X0)
    controller.simulate(X0, STEPS, x_ref=[1.0, 0.0])
    assert_array_equal(controller.simulate(X0, STEPS).x, first.x)
    assert_array_equal(controller.step(X0).u, twin.step(X0).u)


def test_threads_change_no_bit():
    x0 = rng.normal(size=(9000, 2))
    one, many = (Controller(**MODEL, threads=threads).simulate(x0, 2) for threads in (1, 10**6))
    assert_array_equal(one.x, many.x)


def test_a_forked_child_can_use_a_controller_that_its_parent_built():
    script = """
import os, signal, numpy as np, proxflock as pf
controller = pf.mpc.Controller(np.full((500, 1, 1), 0.9), [[1.0]], 1, 1, 5, threads=2)
if os.fork() == 0:
    signal.alarm(60)
    os._exit(0 if controller.simulate([1.0], 2).ok.all() else 1)
assert os.wait()[1] == 0
"""
    assert subprocess.run([sys.executable, "-c", script], check=False).returncode == 0


def test_shapes():
    controller = Controller(**MODEL)
    assert controller.simulate(X0[0], 4).x.shape == (5, 2)
    assert controller.simulate(X0[0], STEPS, W).x.shape == (3, STEPS + 1, 2)
    assert controller.simulate(X0[:0], 4).u.shape == (0, 4, 1)
    assert_array_equal(controller.simulate(X0, 0).x[:, 0], X0)
    assert "21 solved" in repr(controller.simulate(X0, STEPS))
    for arguments, message in [
        ({"steps": -1}, "steps"),
        ({"steps": 3, "disturbance": W}, r"disturbance: expected \(3, 2\)"),
        ({"steps": STEPS, "disturbance": W[:2]}, "disturbance: expected 3 scenarios"),
        ({"steps": 3, "plant": Plant(B=A)}, "plant.B: expected"),
        ({"steps": 3, "plant": (A, B)}, "plant: expected Plant"),
    ]:
        with pytest.raises(ValueError, match=message):
            controller.simulate(X0, **arguments)
    with pytest.raises(MemoryError, match="needs"):
        controller.simulate(np.zeros((10**5, 2)), 10**8)


def test_progress_counts_the_run_and_can_stop_it():
    seen = []

    def watch(finished, total):
        seen.append((finished, total))
        with pytest.raises(pf.BusyError):
            controller.reset()
        if len(seen) == 2:
            raise KeyboardInterrupt

    controller = Controller(**MODEL, progress=watch)
    with pytest.raises(KeyboardInterrupt):
        controller.simulate(X0, STEPS)
    assert controller.simulate(X0, STEPS).ok.all()
    assert seen[-1] == (3 * STEPS, 3 * STEPS)
    assert seen[2:] == sorted(seen[2:])
