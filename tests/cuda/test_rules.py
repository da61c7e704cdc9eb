"""Rules of NVIDIA's libraries and of DLPack that hold on hardware, and that the emulator enforces."""

import ctypes
import subprocess
import sys

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose

import batches
import proxflock as pf
import workloads
from device_arrays import DeviceArray
from smooth_problems import nearby_batch

NON_BLOCKING = 1


def new_stream(emulator):
    stream = ctypes.c_void_p()
    assert emulator.library.cudaStreamCreateWithFlags(ctypes.byref(stream), NON_BLOCKING) == 0
    return stream


@pytest.mark.usefixtures("emulator")
def test_inputs_may_be_read_only_as_xlas_are():
    arrays = nearby_batch(3, ["q"])
    r = pf.solve(**arrays)
    fixed = pf.Result(tuple(DeviceArray(array, read_only=True) for array in r.arrays()))
    given = {name: DeviceArray(array, read_only=True) for name, array in arrays.items()}
    assert_allclose(
        pf.gradients(**given, result=fixed, dx=fixed.x).q,
        pf.gradients(**arrays, result=r, dx=r.x).q,
        atol=1e-8,
    )
    assert pf.solve(**given, warm_start=fixed).ok.all()
    with pytest.raises(ValueError, match=r"out\.x: expected a writable"):
        pf.solve(**given, out=fixed)


@pytest.mark.parametrize("own_stream", [False, True])
def test_every_export_is_told_the_stream(emulator, monkeypatch, own_stream):
    told, export = [], DeviceArray.__dlpack__
    monkeypatch.setattr(
        DeviceArray, "__dlpack__", lambda self, **k: told.append(k.get("stream")) or export(self, **k)
    )
    stream = new_stream(emulator)
    options = {"stream": stream.value} if own_stream else {}
    arrays = {"P": np.eye(2), "q": DeviceArray(np.ones((3, 2), np.float32))}
    r = pf.solve(**arrays, out=pf.Result.empty((3, 2, 0, True), DeviceArray.empty), **options)
    solver = pf.Solver(**arrays, **options)
    solver.update(q=arrays["q"])
    solver.solve(r, r)
    pf.gradients(**arrays, result=r, dx=r.x, empty=DeviceArray.empty, **options)
    pf.prox.l1(r.x, 1.0, out=r.z, **options)
    assert set(told) == {stream.value if own_stream else 1}
    assert emulator.library.cudaStreamDestroy(stream) == 0


def sweep(count, parameters):
    """Projections on three planes that move with theta; the first row is free above where `u` says so."""
    rng = np.random.default_rng(parameters)
    slope, theta = 1e9 * rng.normal(size=(3, parameters)), rng.normal(size=(count, parameters))
    side = pf.Affine(np.ones(3), slope)
    return {
        "P": np.eye(3),
        "q": np.zeros(3),
        "A": np.eye(3),
        "l": side,
        "u": side,
        "theta": theta,
    }, 1 + theta @ slope.T


def test_a_sweep_repeats_its_bits_and_expands_equal_slopes_once(emulator):
    arrays, x = sweep(9, 7)
    first, second = (pf.solve(**arrays, device="cuda") for _ in range(2))
    assert emulator["cusparse_calls"] == 2
    assert first.x.tobytes() == second.x.tobytes()
    assert_allclose(first.x, x, rtol=1e-8)


@pytest.mark.usefixtures("emulator")
@pytest.mark.parametrize("sides", [("l", "u"), ("lb", "ub")])
def test_equalities_hold_where_the_slopes_differ_in_other_rows(sides):
    arrays, x = sweep(9, 7)
    lower = arrays.pop("l")
    slope = arrays.pop("u").slope.copy()
    slope[0, 1:] = 0
    upper = pf.Affine(np.array([np.inf, 1, 1]), sp.csr_array(slope))
    r = pf.solve(**arrays, **dict(zip(sides, (lower, upper), strict=True)), device="cuda")
    assert r.ok.all()
    assert_allclose(r.x[:, 1:], x[:, 1:], rtol=1e-8)


@pytest.mark.parametrize(("count", "parameters", "offset"), [(1, 3, 0), (5, 1, 0), (5, 3, 8)])
def test_cusparse_gets_no_single_column_and_nothing_misaligned(emulator, count, parameters, offset):
    arrays, x = sweep(count, parameters)
    arrays["theta"] = DeviceArray(arrays["theta"], offset=offset)
    assert_allclose(pf.solve(**arrays).x, x, rtol=1e-8)
    assert emulator["cusparse_calls"] == (offset > 0)


def test_a_repeated_call_plans_and_allocates_nothing(emulator):
    emulator.set(checks=0)
    batch = batches.repeated(workloads.laplacian_mpc(2), 70)
    arrays = batches.arguments(batch) | {"l": DeviceArray(batch.l), "u": DeviceArray(batch.u)}

    def both_passes():
        r = pf.solve(**arrays, max_iterations=1)
        waits = emulator["synchronisations"]
        pf.gradients(**arrays, result=r, dx=r.x, wanted="q")
        return waits

    assert both_passes() < 30  # The sample of the bounds comes in a few copies.
    before = {name: emulator[name] for name in ("allocations", "property_queries", "live_handles")}
    both_passes()
    assert {name: emulator[name] for name in before} == before
    assert before["property_queries"] == 1


def test_the_cache_keeps_to_its_share_of_the_device(emulator):
    emulator.set(memory=8 << 20, checks=0)
    for count in range(20, 30):
        pf.solve(**batches.arguments(workloads.safety_filter(count)), device="cuda")
    assert 0 < pf.cache_info().plans < 10
    assert pf.cache_info().device_bytes == emulator["live_bytes"] <= 1 << 20
    pf.clear_cache()
    assert emulator["live_allocations"] == 0


def test_the_cache_gives_way_where_memory_runs_out(emulator):
    pf.solve([[1.0]], [1.0], device="cuda")
    emulator.set(fail_allocation=2)
    assert_allclose(pf.Solver([[2.0]], [-2.0], device="cuda").solve().x, 1)
    assert pf.cache_info().plans == 0


def test_a_controller_may_outlive_its_stream(emulator):
    stream = new_stream(emulator)
    held = emulator["live_allocations"]
    controller = pf.mpc.Controller([[1.0]], [[1.0]], 1, 1, horizon=1, device="cuda", stream=stream.value)
    assert_allclose(controller.step([[2.0], [4.0]]).u, [[-1], [-2]], atol=1e-7)
    controller.reset(np.array([True, False]))
    assert emulator.library.cudaStreamDestroy(stream) == 0
    del controller
    pf.clear_cache()
    assert emulator["live_allocations"] == held


def test_work_on_one_gpu_leaves_no_context_on_another(emulator):
    emulator.reset(devices=2)
    arrays = nearby_batch(2, ["q"])
    pf.gradients(**arrays, result=(r := pf.solve(**arrays, device="cuda:1")), dx=r.x, device="cuda:1")
    pf.prox.l1(r.x, 1.0, device="cuda:1")
    pf.mpc.Controller([[1.0]], [[1.0]], 1, 1, horizon=2, device="cuda:1").simulate([1.0], 2)
    pf.clear_cache()
    assert (emulator["contexts:0"], emulator["contexts:1"]) == (0, 1)


def test_the_self_test_is_sized_by_the_device(emulator):
    emulator.set(multiprocessors=3, checks=0)
    wide = [case for case in pf.self_test(chunks=False) if case.name.startswith("wide")]
    assert not any(case.failure for case in wide)
    assert min(case.instances for case in wide) > 3 * 32


def test_a_missing_machine_code_names_the_cure(emulator):
    emulator.set(machine_code=0)
    with pytest.raises(pf.DeviceError, match=r"error 222.*CUDAARCHS=native"):
        pf.solve([[1.0]], [1.0], device="cuda")


@pytest.mark.usefixtures("emulator")
def test_a_library_is_needed_only_where_it_is_called(monkeypatch):
    monkeypatch.setenv("PROXFLOCK_EMULATOR", "libraries=0")
    code = """
import numpy as np, proxflock as pf
assert pf.solve(np.eye(40), np.ones((3, 40)), device="cuda").ok.all()
pf.solve(np.eye(180), np.ones(180), kkt="dense", method="interior", device="cuda")
"""
    error = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stderr
    assert "DeviceError: this problem needs NVIDIA's libcusolver" in error
