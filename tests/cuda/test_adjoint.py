"""The backward pass through the emulated plug-in: device arrays, streams, chunks and faults."""

import ctypes

import numpy as np
import pytest
import scipy.sparse as sp

import proxflock as pf
from device_arrays import DeviceArray
from smooth_problems import NAMES, keywords_of, nearby_batch, nonsmooth_batch, seeds_for, smooth_batch

NON_BLOCKING = 1
SMALL_MEMORY = 700_000


def assert_as_on_the_cpu(arrays, kkt="auto"):
    r = pf.solve(**arrays)
    found, expected, other = (
        pf.gradients(**arrays, result=r, **seeds_for(r), kkt=solver, device=device)
        for device, solver in (("cuda", kkt), ("cpu", kkt), ("cpu", "dense" if kkt == "sparse" else "sparse"))
    )
    for left, right, third in zip(found, expected, other, strict=True):
        # A singular system amplifies rounding, which also parts the CPU's two solvers.
        np.testing.assert_allclose(left, right, atol=1e-5 + abs(1.0 * right - third).max())
        regular = ~expected.degenerate if len(left) == len(r.x) else ...
        np.testing.assert_allclose(left[regular], right[regular], atol=1e-8)


@pytest.mark.parametrize("kkt", ["dense", "sparse"])
@pytest.mark.parametrize("shared_memory", [None, 2048])
def test_the_kernel_has_no_races(emulator, kkt, shared_memory):
    if shared_memory:
        emulator.set(shared_memory=shared_memory)
    arrays = smooth_batch(5)
    arrays["P"] = np.triu(arrays["P"])
    arrays["q"][1] = np.nan
    arrays["A"][2, 3], arrays["l"][2, 3], arrays["u"][2, 3] = (arrays[name][2, 0] for name in ("A", "l", "u"))
    arrays["P"][3], arrays["q"][3] = 0, 0
    assert_as_on_the_cpu(arrays, kkt=kkt)
    assert_as_on_the_cpu(nearby_batch(3, ["q"]), kkt=kkt)


@pytest.mark.parametrize("kkt", ["dense", "sparse"])
@pytest.mark.parametrize("smoothing", [0, 0.1])
def test_terms_parameters_and_smoothing_have_no_races(emulator, kkt, smoothing):
    arrays = {name: array[0] for name, array in nonsmooth_batch(1).items()}
    slope = np.random.default_rng(0).normal(size=(10, 3))
    arrays |= {name: pf.Affine(arrays[name], slope) for name in ("q", "l1_center")}
    arrays |= {
        "theta": [[0, 0, 0], [1e-3, 0, -1e-3]],
        "G": np.eye(4, 10, -1),
        "h": [9, 0, 0, 0],
        "cones": [4],
    }
    arrays = keywords_of(arrays)
    r = pf.solve(**arrays, method="interior", eps_abs=1e-5)  # So that it is polished.
    found, expected = (
        pf.gradients(**arrays, result=r, **seeds_for(r), kkt=kkt, smoothing=smoothing, device=device)
        for device in ("cuda", "cpu")
    )
    for name in ("A", "u", "l1", "theta", "degenerate"):
        np.testing.assert_allclose(getattr(found, name), getattr(expected, name), atol=1e-7)


def test_a_batch_larger_than_memory_runs_in_chunks(emulator):
    emulator.set(memory=SMALL_MEMORY, checks=0)
    assert_as_on_the_cpu(nearby_batch(301, ["q", "u"]))
    assert emulator["launches:differentiate"] > 1


def test_chunks_change_no_bit_of_a_sum(emulator):
    arrays = nearby_batch(301, ["q", "u"])
    r = pf.solve(**arrays)
    found = []
    for memory in (1 << 30, SMALL_MEMORY):
        pf.clear_cache()
        emulator.set(memory=memory, checks=0)
        found.append(pf.gradients(**arrays, result=r, **seeds_for(r), device="cuda"))
    assert emulator["launches:differentiate"] > 2
    for whole, chunked in zip(*found, strict=True):
        assert whole.tobytes() == chunked.tobytes()


def test_device_arrays_stay_there_on_the_callers_stream(emulator):
    stream = ctypes.c_void_p()
    assert emulator.library.cudaStreamCreateWithFlags(ctypes.byref(stream), NON_BLOCKING) == 0
    crossed = []
    for size in (3, 40):
        arrays = nearby_batch(size, ["q", "A"])
        given = {name: DeviceArray(array) for name, array in arrays.items()}
        given["A"] = pf.SparseBatch(
            sp.csc_array(np.ones((6, 6))), DeviceArray(arrays["A"].mT.reshape(size, 36))
        )
        r = pf.solve(**given, out=pf.Result.empty((size, 6, 6, True), DeviceArray.empty), stream=stream.value)
        room = [
            DeviceArray.empty(given[k].values.shape if k == "A" else given[k].shape, float) for k in NAMES
        ]
        room.append(DeviceArray.empty(size, np.int8))
        before = emulator["bytes_to_device"] + emulator["bytes_to_host"]
        found = pf.gradients(
            **given, result=r, dx=r.x, empty=lambda *_, room=room: room.pop(0), stream=stream.value
        )
        crossed.append(emulator["bytes_to_device"] + emulator["bytes_to_host"] - before)
        assert emulator.library.cudaStreamSynchronize(stream) == 0
        host = pf.solve(**arrays)
        expected = pf.gradients(**arrays, result=host, dx=host.x)
        for left, right in zip(found, expected._replace(A=expected.A.mT.reshape(size, 36)), strict=True):
            np.testing.assert_allclose(left.read(), right, atol=1e-6)
    assert crossed[0] == crossed[1]
    assert emulator.library.cudaStreamDestroy(stream) == 0


def test_the_cpu_refuses_device_arrays(emulator):
    with pytest.raises(ValueError, match="device: "):
        pf.gradients([[1.0]], [1.0], result=pf.solve([[1.0]], [1.0]), dx=DeviceArray([1.0]), device="cpu")


@pytest.mark.parametrize("fault", ["fail_allocation", "fail_launch"])
@pytest.mark.parametrize("nth", [1, 4, 9])
def test_a_fault_is_an_error_that_leaks_nothing(emulator, fault, nth):
    arrays = nearby_batch(2, ["q"])
    r = pf.solve(**arrays)
    live = emulator["live_allocations"]
    emulator.set(**{fault: nth})
    with pytest.raises((pf.DeviceError, MemoryError)):
        pf.gradients(**arrays, result=r, dx=r.x, device="cuda")
    pf.clear_cache()
    assert emulator["live_allocations"] == live
