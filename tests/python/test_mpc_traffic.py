"""On a GPU, the bytes that cross in a step or a round do not grow with the batch."""

import ctypes
import os

import numpy as np
import pytest

import proxflock as pf
from device_arrays import DeviceArray
from proxflock.mpc import Cones, Controller, NonlinearController, Plant, Stages, robust_step

A, B = np.array([[1.0, 0.3], [0.0, 1.0]]), np.array([[0.045], [0.3]])
SMALL, LARGE = 4, 68


@pytest.fixture
def crossed():
    if "emulated" not in os.path.basename(plugin := os.environ.get("PROXFLOCK_CUDA_PLUGIN", "")):
        pytest.skip("it needs the emulated plug-in")
    count = ctypes.CDLL(plugin).proxflock_emulator_count
    count.restype = ctypes.c_int64
    return lambda: count(b"bytes_to_device") + count(b"bytes_to_host")


def scenarios(name, count):
    """The same few scenarios over and over, so that a larger batch needs no more iterations."""
    spread = np.tile(np.linspace(0.8, 1.2, SMALL), count // SMALL)[:, None]
    changes = {
        "shared": {"c": spread * [0, 0.05]},
        "own matrices": {"B": B * spread[..., None]},
        "own bounds": {"x_min": spread * [-9, -0.5], "x_soft": pf.Soft(linear=spread * [1, 1])},
    }
    model = {"A": A, "B": B, "Q": 1, "R": 0.1, "horizon": 3, "u_min": -1, "u_max": 1, "x_min": -5}
    return model | changes[name] | {"device": "cuda"}, spread


MODELS = pytest.mark.parametrize("name", ["shared", "own matrices", "own bounds"])


@MODELS
def test_a_step_of_simulate(name, crossed):
    def between_steps(count):
        model, spread = scenarios(name, count)
        marks = {}
        controller = Controller(**model, progress=lambda finished, _: marks.update({finished: crossed()}))
        plant, reference = Plant(B=B * spread[..., None]), Stages(spread[..., None] * np.ones((9, 2)))
        assert controller.simulate(
            spread * [1, 0], 5, np.zeros((count, 5, 2)), plant=plant, x_ref=reference
        ).ok.all()
        return marks[4 * count] - marks[2 * count]

    assert between_steps(LARGE) <= between_steps(SMALL) + 32


@MODELS
def test_a_round_of_hedging(name, crossed):
    def in_all(count, rounds):
        before = crossed()
        controller = Controller(**scenarios(name, count)[0])
        plan = robust_step(controller, [0.8, -0.3], method="hedging", tolerance=1e-30, max_rounds=rounds)
        assert plan.rounds == rounds
        return crossed() - before

    last = 4 if name == "own bounds" else 7  # That model is solved exactly in five rounds.
    assert in_all(LARGE, last) - in_all(LARGE, 2) <= in_all(SMALL, last) - in_all(SMALL, 2) + 32


@MODELS
def test_a_step_with_a_new_model_on_the_device(name, crossed):
    def in_a_step(count):
        model, spread = scenarios(name, count)
        controller = Controller(**model)
        out = controller.empty_step(count, DeviceArray.empty)
        for scale in (1.0, 1.1, 1.2):
            by_stage = scale * spread[..., None, None] * np.ones((3, 1, 1))
            changes = {"A": A * by_stage**0.1, "Q": np.eye(2) * by_stage, "x_ref": by_stage[..., 0] * [1, 0]}
            given = {key: Stages(DeviceArray(array)) for key, array in changes.items()}
            given |= {"u_max": DeviceArray(scale * spread), "R": DeviceArray([0.1 * scale])}
            x0, before = DeviceArray(spread * [1, 0]), crossed()
            controller.update(**given)
            controller.step(x0, out=out)
            moved = crossed() - before
        staged = {key: Stages(array) for key, array in changes.items()}
        on_host = Controller(**model | staged | {"u_max": scale * spread, "R": 0.1 * scale, "device": "cpu"})
        np.testing.assert_allclose(out.inputs.read(), on_host.step(spread * [1, 0]).inputs, atol=1e-6)
        return moved

    assert in_a_step(LARGE) <= in_a_step(SMALL) + 32


def test_a_nonlinear_step_whose_dynamics_are_on_the_device(crossed):
    def in_a_step(count):
        own = []

        def dynamics(x, u):
            before = crossed()
            after = x.read() @ A.T + np.sin(u.read()) @ B.T
            found = after, np.broadcast_to(A, (count, 3, 2, 2)), B * np.cos(u.read())[..., None, :]
            found = tuple(map(DeviceArray, found))
            own.append(crossed() - before)
            return found

        x0 = scenarios("shared", count)[1] * [1, 0]
        controller, twin = (NonlinearController(dynamics, [1, 1], 0.1, 3, 2, u_min=-1, u_max=1) for _ in "ab")
        out = controller.empty_step(count, DeviceArray.empty)
        twin.dynamics = lambda x, u: [a.read() for a in dynamics(DeviceArray(x), DeviceArray(u))]
        for _ in range(2):
            expected, given = twin.step(x0), DeviceArray(x0)
            own.clear()
            before = crossed()
            controller.step(given, out=out)
            moved = crossed() - before - sum(own)
        assert out.result.info.device == "cuda:0"
        np.testing.assert_allclose(out.inputs.read(), expected.inputs, atol=1e-6)
        np.testing.assert_allclose(out.defect.read(), expected.defect, atol=1e-6)
        return moved

    assert in_a_step(LARGE) <= in_a_step(SMALL) + 32


def test_a_controller_follows_its_arrays_to_the_device_with_its_memory(crossed):
    model = scenarios("shared", SMALL)[0] | {"device": None, "du_min": -0.1, "du_max": 0.1}
    moved, stayed, x0 = Controller(**model), Controller(**model), np.tile([2.0, 0], (SMALL, 1))
    for controller, place in ((moved, DeviceArray), (stayed, np.asarray)):
        controller.step(x0)
        controller.update(B=place(np.tile(1.1 * B, (SMALL, 1, 1))))
        controller.reset(place(np.arange(SMALL) == 1))
        controller.reset(place([3]))
    step = moved.step(DeviceArray(x0))
    assert step.result.info.device == "cuda:0"
    np.testing.assert_allclose(step.u[:, 0], [-0.2, -0.1, -0.2, -0.1], atol=1e-7)
    np.testing.assert_allclose(step.inputs, stayed.step(x0).inputs, atol=1e-6)
    np.testing.assert_allclose(moved.simulate(x0, 3).x, stayed.simulate(x0, 3).x, atol=1e-6)
    with pytest.raises(ValueError, match="B: expected memory of the controller's device, cpu"):
        Controller(**model | {"device": "cpu"}).update(B=DeviceArray(B))


def test_a_step_with_new_cones_on_the_device(crossed):
    def in_a_step(count):
        model, spread = scenarios("shared", count)
        controller = Controller(**model)
        out = controller.empty_step(count, DeviceArray.empty)
        for scale in (1.0, 1.1, 1.2):
            C, D, h = (
                spread[..., None] * [[0, 0], [0, 1], [0, 0]],
                [[0], [0], [1]],
                scale * spread * [0.5, 0, 0],
            )
            given = Cones([3], DeviceArray(C), D, DeviceArray(h))
            x0, before = DeviceArray(spread * [1, 0]), crossed()
            controller.update(cones=given)
            controller.step(x0, out=out)
            moved = crossed() - before
        on_host = Controller(**model | {"device": "cpu"}, cones=Cones([3], C, D, h)).step(spread * [1, 0])
        np.testing.assert_allclose(out.inputs.read(), on_host.inputs, atol=1e-5)
        np.testing.assert_allclose(out.result.w.read(), on_host.result.w, atol=1e-4)
        return moved

    assert in_a_step(LARGE) <= in_a_step(SMALL) + 32
