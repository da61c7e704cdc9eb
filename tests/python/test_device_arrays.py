"""Arrays on a GPU reach the solver through DLPack, and answers can stay there."""

import gc

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose

import proxflock as pf
from array_kinds import KINDS, framework
from smooth_problems import NAMES, nearby_batch

TARGETS = np.array([[3.0, 1.0], [-2.0, 0.5], [0.25, 4.0]])
CLIPPED = np.clip(TARGETS, 0, 2)
BOX = {"lb": 0, "ub": 2}


@pytest.fixture(params=KINDS, ids=lambda name: f"cuda-{name}")
def kind(request):
    return KINDS[request.param]()


@pytest.mark.parametrize("sparse", [False, True])
def test_the_device_is_where_the_arrays_are(kind, sparse):
    P = (
        pf.SparseBatch(sp.eye(2, format="csc"), kind.array(np.ones((3, 2))))
        if sparse
        else kind.array(np.eye(2))
    )
    r = pf.solve(P, kind.array(-TARGETS), **BOX)
    assert r.info.device.startswith("cuda")
    assert_allclose(r.x, CLIPPED, atol=1e-6)


def test_answers_and_warm_starts_stay_on_the_device(kind):
    solver = pf.Solver(np.eye(2), kind.array(-TARGETS), **BOX, method="interior")
    r = solver.solve(out=pf.Result.empty(solver.shape, kind.empty))
    cold = kind.read(r.iterations)
    solver.solve(warm_start=r, out=r)
    assert (kind.read(r.status) == pf.Status.SOLVED).all()
    assert kind.read(r.iterations).sum() < cold.sum()
    assert_allclose(kind.read(r.x), CLIPPED, atol=1e-6)


def test_a_solver_keeps_device_arrays_alive_and_reads_them_in_place(kind):
    solver = pf.Solver(kind.array(np.eye(2)), kind.array(TARGETS), **BOX)
    q = kind.array(TARGETS)
    solver.update(q=q)
    solver.set_options(eps_abs=1e-9)
    kind.write(q, -TARGETS)
    del q
    gc.collect()
    assert_allclose(solver.solve().x, CLIPPED, atol=1e-6)
    solver.update(q=TARGETS)
    assert_allclose(solver.solve().x, np.clip(-TARGETS, 0, 2), atol=1e-6)


@pytest.mark.parametrize("form", ["float32", "int64", "by columns"])
def test_a_solver_sees_writes_to_an_array_that_it_must_convert(kind, form):
    q = kind.by_columns(4 * TARGETS) if form == "by columns" else kind.array((4 * TARGETS).astype(form))
    solver = pf.Solver(4 * np.eye(2), q, **BOX)
    assert_allclose(solver.solve().x, np.clip(-TARGETS, 0, 2), atol=1e-6)
    kind.write(q, -4 * TARGETS)
    assert_allclose(solver.solve().x, CLIPPED, atol=1e-6)


def test_a_solver_sees_writes_to_values_that_it_must_reorder(kind):
    values = kind.array(np.ones((3, 2)))
    solver = pf.Solver(pf.SparseBatch(sp.coo_array(([1.0, 1], ([1, 0], [1, 0]))), values), -TARGETS)
    assert_allclose(solver.solve().x, TARGETS, atol=1e-6)
    kind.write(values, np.tile([4.0, 2.0], (3, 1)))
    assert_allclose(solver.solve().x, TARGETS / [2, 4], atol=1e-6)


def test_a_solver_sees_writes_to_a_cost_that_it_must_negate(kind):
    q = kind.array(-TARGETS)
    solver = pf.Solver(pf.Problem(-np.eye(2), q, **BOX, maximize=True))
    kind.write(q, TARGETS)
    assert_allclose(solver.solve().x, CLIPPED, atol=1e-6)


@pytest.mark.parametrize("call", ["solve", "solver", "prox"])
def test_a_call_follows_a_write_on_the_frameworks_side_stream(kind, call):
    q = kind.array(np.zeros_like(TARGETS))
    solver = pf.Solver(np.eye(2), q, **BOX)
    find = {
        "solve": lambda: pf.solve(np.eye(2), q, **BOX).x,
        "solver": lambda: solver.solve().x,
        "prox": lambda: -pf.prox.box(q, -2, 0),
    }[call]
    find()  # A first call takes longer than the write is late.
    with kind.writing_late(q, -TARGETS):
        assert_allclose(find(), CLIPPED, atol=1e-6)


def test_gradients_stay_on_the_device(kind):
    arrays = nearby_batch(5, ["q", "A"])
    given = {name: kind.array(array) for name, array in arrays.items()}
    r = pf.solve(**given, out=pf.Result.empty((5, 6, 6, True), kind.empty))
    found = pf.gradients(**given, result=r, dx=r.x, empty=kind.empty)
    host = pf.solve(**arrays)
    expected = pf.gradients(**arrays, result=host, dx=host.x)
    for name in NAMES:
        assert_allclose(kind.read(getattr(found, name)), getattr(expected, name), atol=1e-6)


def test_bounds_on_the_device_give_the_plan_that_they_do_on_the_host(kind):
    total = np.linspace(1, 2, 100)[:, None]
    arrays = {"P": np.eye(12), "q": np.zeros(12), "A": np.ones((1, 12)), "lb": 0.0, "device": "cuda"}
    found = pf.solve(**arrays, l=kind.array(total), u=kind.array(total))
    assert found.info.kkt == "shared"
    assert found.x.tobytes() == pf.solve(**arrays, l=total, u=total).x.tobytes()
    assert_allclose(found.x, np.tile(total / 12, 12), atol=1e-7)


def test_a_bad_value_on_the_device_gets_its_status(kind):
    r = pf.solve(np.eye(2), kind.array([[1.0, np.nan], [1.0, 1.0]]))
    assert list(r.status) == [pf.Status.INVALID_DATA, pf.Status.SOLVED]
    assert "NaN" in r.explain(0)


def test_complex_numbers_are_refused(kind):
    with pytest.raises(ValueError, match="q: expected an array of real numbers"):
        pf.solve(np.eye(2), kind.array(1j * TARGETS))


def test_the_cpu_refuses_device_arrays(kind):
    with pytest.raises(ValueError, match="device"):
        pf.solve(np.eye(2), kind.array(TARGETS), device="cpu")


def test_a_cuda_tensor_may_need_a_gradient():
    q = framework("torch").tensor(-TARGETS, device="cuda", requires_grad=True)
    assert_allclose(pf.solve(np.eye(2), q, **BOX).x, CLIPPED, atol=1e-6)


@pytest.mark.parametrize("doubles", [False, True])
def test_jax_arrays_on_cuda(doubles):
    jax = framework("jax")
    with jax.enable_x64(doubles):
        solver = pf.Solver(jax.numpy.eye(2), -jax.numpy.asarray(TARGETS), **BOX)
        r = solver.solve()
    assert r.info.device == "cuda:0"
    assert_allclose(r.x, CLIPPED, atol=1e-6)
