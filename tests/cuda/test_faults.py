"""Each fault gives a clear error, leaks nothing, and leaves the solver usable."""

import ctypes.util
import os
import subprocess
import sys

import numpy as np
import pytest
from numpy.testing import assert_allclose

import batches
import proxflock as pf
import workloads

TINY = {"P": [[2.0]], "q": [[-2.0], [-4.0]]}
LARGE = "P=2 * scipy.sparse.eye(640), q=[[-2.0] * 640] * 256"


def refusal():
    solver = pf.Solver(**TINY)
    with pytest.raises(pf.DeviceError) as error:
        solver.set_options(device="cuda")
    assert_allclose(solver.solve().x, [[1], [2]])
    return str(error.value)


def test_no_plugin(monkeypatch, tmp_path):
    monkeypatch.setenv("PROXFLOCK_CUDA_PLUGIN", str(tmp_path / "absent.so"))
    assert "cannot load the CUDA plug-in" in refusal()
    assert "absent.so" in refusal()


def test_another_library(monkeypatch):
    monkeypatch.setenv("PROXFLOCK_CUDA_PLUGIN", np._core._multiarray_umath.__file__)
    assert "is not a CUDA plug-in of proxflock" in refusal()


def test_another_version(emulator, monkeypatch):
    monkeypatch.setenv(
        "PROXFLOCK_CUDA_PLUGIN", str(emulator.path.parent / "tests/cuda/libproxflock_cuda_stale.so")
    )
    assert f"version 0.0.1 (interface 0), but the library is of version {pf.__version__}" in refusal()


def test_no_driver(emulator):
    emulator.set(driver=0)
    assert "driver is not installed" in refusal()


def test_the_real_plugin_without_a_driver(emulator, monkeypatch):
    real = emulator.path.with_name("libproxflock_cuda.so")
    if not real.exists() or ctypes.util.find_library("cuda"):
        pytest.skip("it needs nvcc's plug-in, and no driver")
    monkeypatch.setenv("PROXFLOCK_CUDA_PLUGIN", str(real))
    assert "driver is not installed" in refusal()


def test_a_device_is_chosen_by_index(emulator):
    with pytest.raises(pf.DeviceError, match="no device cuda:1: this machine has 1 CUDA device"):
        pf.solve(**TINY, device="cuda:1")
    emulator.set(devices=2)
    result = pf.solve(**TINY, device="cuda:1")
    assert result.info.device == "cuda:1"
    assert_allclose(result.x, [[1], [2]])
    current = ctypes.c_int(-1)
    emulator.library.cudaGetDevice(ctypes.byref(current))
    assert current.value == 0


def test_too_little_memory_gives_the_figure(emulator):
    emulator.set(memory=300_000)
    with pytest.raises(MemoryError, match=r"\d+ bytes of device memory"):
        pf.solve(**batches.arguments(workloads.dense(16)), device="cuda")


def through_cusparse():
    n = 34
    q = pf.Affine(np.zeros(n), np.ones((n, 2)))
    return {
        "P": np.eye(n),
        "q": q,
        "A": np.ones((1, n)),
        "u": 1.0,
        "theta": [[1.0, 0], [2.0, 1]],
        "kkt": "sparse",
    }


def through_cusolver():
    return {"P": np.eye(33), "q": np.ones((2, 33)), "kkt": "dense"}


@pytest.mark.parametrize(
    ("problem", "setting", "count", "error"),
    [
        (through_cusparse, "fail_call", "calls", pf.DeviceError),
        (through_cusolver, "fail_call", "calls", pf.DeviceError),
        (through_cusparse, "fail_allocation", "allocations", MemoryError),
        (through_cusolver, "fail_allocation", "allocations", MemoryError),
        (through_cusparse, "fail_launch", "launches", pf.DeviceError),
    ],
)
def test_every_call_may_fail(emulator, problem, setting, count, error):
    arguments = problem() | {"method": "newton"}
    expected = pf.solve(**arguments).x
    small = {"checks": 0, "shared_memory": 8192}
    emulator.reset(**small)
    solver = pf.Solver(**arguments, device="cuda")
    solver.solve()
    events = emulator[count]
    del solver
    assert emulator["cusparse_calls" if problem is through_cusparse else "cusolver_calls"] > 0
    held = emulator["live_allocations"], emulator["live_handles"]
    for k in range(1, events + 1):
        emulator.reset(**small, **{setting: k})
        solver = pf.Solver(**arguments)
        with pytest.raises(error):
            solver.set_options(device="cuda")
            solver.solve()
        assert_allclose(solver.solve(warm_start="previous").x, expected, atol=1e-7)
        solver.set_options(device="cpu")
        assert (emulator["live_allocations"], emulator["live_handles"]) == held
        assert solver.solve().ok.all()


def automatic(problem, settings="", before=""):
    """The device and the reason of "auto", in a new process, which has not yet checked its GPU."""
    code = f"""
import ctypes, os, scipy.sparse, proxflock as pf
solver = pf.Solver({problem}, device="auto")
{before}
result = solver.solve()
assert result.ok[0] and abs(result.x[0, 0] - 1) < 1e-7
print(result.info.device, result.info.device_reason)
"""
    environment = os.environ | {"PROXFLOCK_EMULATOR": settings}
    return subprocess.run(
        [sys.executable, "-c", code], env=environment, stdout=subprocess.PIPE, text=True, check=True
    ).stdout


@pytest.mark.usefixtures("emulator")
@pytest.mark.parametrize(
    ("problem", "settings", "expected"),
    [
        ("P=[[2.0]], q=[[-2.0]] * 10", "", "cpu the batch is too small"),
        ("P=[[2.0]], q=[[-2.0]] * 100_000", "", "cpu the batch is too small"),
        (LARGE, "", "cuda:0 the batch is large, and cuda:0 passed a check"),
        (LARGE, "driver=0", "cpu no CUDA device: NVIDIA's driver is not installed"),
        (LARGE, "corrupt_download=1", "cpu cuda:0 failed a check against the CPU"),
    ],
)
def test_auto_says_why(problem, settings, expected):
    assert automatic(problem, settings).startswith(expected)


@pytest.mark.usefixtures("emulator")
def test_auto_goes_on_to_the_cpu_where_the_gpu_fails():
    fail = 'ctypes.CDLL(os.environ["PROXFLOCK_CUDA_PLUGIN"]).proxflock_emulator_set(b"fail_launch", 1)'
    assert automatic(LARGE, before=fail).startswith("cpu the GPU failed: ")


@pytest.mark.usefixtures("emulator")
def test_a_backward_pass_goes_on_to_the_cpu_too():
    code = f"""
import ctypes, os, scipy.sparse, proxflock as pf
problem = dict({LARGE})
r = pf.solve(**problem, device="cpu")
assert pf.Solver(**problem, device="auto", time_limit=0.01).solve().info.device == "cuda:0"
ctypes.CDLL(os.environ["PROXFLOCK_CUDA_PLUGIN"]).proxflock_emulator_set(b"fail_launch", 1)
assert abs(pf.gradients(**problem, result=r, dx=r.x, device="auto").q + r.x / 2).max() < 1e-7
"""
    subprocess.run([sys.executable, "-c", code], check=True)
