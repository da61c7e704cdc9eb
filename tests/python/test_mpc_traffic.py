"""On a GPU, the bytes that cross in a step or a round do not grow with the batch."""

import ctypes
import os

import numpy as np
import pytest

import proxflock as pf
from proxflock.mpc import Controller, Plant, Stages, robust_step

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
