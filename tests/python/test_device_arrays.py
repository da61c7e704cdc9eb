"""Arrays on a GPU reach the solver through DLPack, and answers can stay there."""

import gc

import numpy as np
import pytest
import scipy.sparse as sp

import proxflock as pf
from device_arrays import DeviceArray

TARGETS = np.array([[3.0, 1.0], [-2.0, 0.5], [0.25, 4.0]])
CLIPPED = np.clip(TARGETS, 0, 2)
BOX = {"lb": 0, "ub": 2}


@pytest.fixture(autouse=True)
def _needs_the_emulator(emulated):
    if not emulated:
        pytest.skip("these arrays live in the emulator")


@pytest.mark.parametrize("sparse", [False, True])
def test_the_device_is_where_the_arrays_are(sparse):
    P = (
        pf.SparseBatch(sp.eye(2, format="csc"), DeviceArray(np.ones((3, 2))))
        if sparse
        else DeviceArray(np.eye(2))
    )
    r = pf.solve(P, DeviceArray(-TARGETS), **BOX)
    assert r.info.device.startswith("cuda")
    np.testing.assert_allclose(r.x, CLIPPED, atol=1e-6)


def test_answers_and_warm_starts_stay_on_the_device():
    solver = pf.Solver(np.eye(2), DeviceArray(-TARGETS), **BOX, method="interior")
    r = solver.solve(out=pf.Result.empty(solver.shape, DeviceArray.empty))
    cold = r.iterations.read()
    solver.solve(warm_start=r, out=r)
    assert (r.status.read() == pf.Status.SOLVED).all()
    assert r.iterations.read().sum() < cold.sum()
    np.testing.assert_allclose(r.x.read(), CLIPPED, atol=1e-6)


def test_a_solver_keeps_device_arrays_alive_and_reads_them_in_place():
    solver = pf.Solver(DeviceArray(np.eye(2)), DeviceArray(TARGETS), **BOX)
    q = DeviceArray(TARGETS)
    solver.update(q=q)
    solver.set_options(eps_abs=1e-9)
    q.write(-TARGETS)
    del q
    gc.collect()
    np.testing.assert_allclose(solver.solve().x, CLIPPED, atol=1e-6)


def test_a_bad_value_on_the_device_gets_its_status():
    r = pf.solve(np.eye(2), DeviceArray([[1.0, np.nan], [1.0, 1.0]]))
    assert list(r.status) == [pf.Status.INVALID_DATA, pf.Status.SOLVED]
    assert "NaN" in r.explain(0)


def test_the_cpu_refuses_device_arrays():
    with pytest.raises(ValueError, match="device"):
        pf.solve(np.eye(2), DeviceArray(TARGETS), device="cpu")
