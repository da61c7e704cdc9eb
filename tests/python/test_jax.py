"""The JAX function. The NumPy entry, which test_gradients.py checks, is the reference."""

import numpy as np
import pytest
import scipy.sparse as sp

import proxflock as pf
from array_kinds import framework
from proxflock import _layer
from smooth_problems import NAMES, nearby_batch, seeds_for, smooth_batch

jax = pytest.importorskip("jax")
jnp = jax.numpy


@pytest.fixture(autouse=True, params=["cpu", "cuda"])
def _in_doubles_on_each_place(request):
    place = framework("jax").devices("gpu") if request.param == "cuda" else jax.devices("cpu")
    with jax.enable_x64(True), jax.default_device(place[0]):
        yield


@pytest.fixture
def solves(monkeypatch):
    """The size of each batch that is solved."""
    sizes, solve_into = [], _layer.solve_into

    def counted(batch, *arguments):
        sizes.append(batch.shape()[0])
        solve_into(batch, *arguments)

    monkeypatch.setattr(_layer, "solve_into", counted)
    return sizes


def layer(arrays):
    return pf.jax.solve(**arrays, full_output=True)


def assert_gradients(function, arrays, atol=1e-7):
    r = pf.solve(**arrays)
    seeds = seeds_for(r)

    def loss(arrays):
        solution = function(arrays)
        return sum((seed * getattr(solution, name[1])).sum() for name, seed in seeds.items()), solution.x

    found, x = jax.jit(jax.grad(loss, has_aux=True))(arrays)
    np.testing.assert_allclose(x, r.x, atol=atol)
    expected = pf.gradients(**arrays, result=r, **seeds)
    for name in NAMES:
        np.testing.assert_allclose(found[name], getattr(expected, name), atol=atol, err_msg=name)
    return x


@pytest.mark.parametrize("arrays", [smooth_batch(3), nearby_batch(3, ["q"]), nearby_batch(1, [])])
def test_grad_under_jit(arrays):
    assert_gradients(layer, arrays)


def test_single_precision():
    with jax.enable_x64(False):
        assert assert_gradients(layer, smooth_batch(3), atol=1e-3).dtype == np.float32
        assert_gradients(jax.vmap(layer), smooth_batch(3), atol=1e-3)


def test_vmap_is_one_batched_call(solves):
    axes = dict.fromkeys(NAMES) | {"q": 0, "A": 0}
    assert_gradients(jax.vmap(layer, (axes,)), nearby_batch(5, ["q", "A"]))
    assert solves == [5]


def test_vmap_of_grad_gives_each_instance_its_own():
    arrays = nearby_batch(4, ["q"])
    gradient = jax.grad(lambda P, q: pf.jax.solve(**arrays | {"P": P, "q": q}).sum())
    found = jax.vmap(gradient, (None, 0))(arrays["P"], arrays["q"])
    spread = arrays | {"P": np.tile(arrays["P"], (4, 1, 1))}
    np.testing.assert_allclose(found, pf.gradients(**spread, result=pf.solve(**spread), dx=1.0).P, atol=1e-7)


def test_nested_vmap_over_a_batch(solves):
    def one(scale, ub):
        return pf.jax.solve(scale * jnp.eye(1), -targets[:, None], ub=ub).sum()

    scales, caps, targets = jnp.array([1.0, 2.0]), jnp.array([0.7, 1.7, 9.0]), jnp.arange(1.0, 5.0)
    found = jax.vmap(jax.vmap(jax.grad(one, (0, 1)), (None, 0)), (0, None))(scales, caps)
    free = targets / scales[:, None, None]
    capped = free > caps[:, None]
    np.testing.assert_allclose(found[0], (~capped * -free).sum(axis=2) / scales[:, None], atol=1e-6)
    np.testing.assert_allclose(found[1], capped.sum(axis=2), atol=1e-6)
    assert solves == [24]


def test_a_jacobian():
    P = np.array([[2.0, 1.0], [1.0, 3.0]])
    found = jax.jacrev(lambda q: pf.jax.solve(sp.csr_array(P), q))(jnp.ones(2))
    np.testing.assert_allclose(found, -np.linalg.inv(P), atol=1e-7)


def test_sparse_values(device):
    if device == "cpu" and jnp.zeros(1).device.platform == "gpu":
        device = None  # The CPU cannot reach them.
    pattern = sp.coo_array(([1.0, 1.0], ([1, 0], [1, 0])))

    def loss(values):
        return pf.jax.solve(pf.SparseBatch(pattern, values), [-1.0, -3.0], device=device).sum()

    np.testing.assert_allclose(jax.grad(loss)(jnp.array([[2.0, 1.0]])), [[-0.75, -1]], atol=1e-6)


def test_unsolved_and_degenerate_instances_are_reported():
    flags = []

    def loss(lb):
        solution = pf.jax.solve(
            [[1.0]], [0.0], lb=lb, ub=1, full_output=True, on_degenerate=lambda f: flags.append(f)
        )
        return (solution.x**2).sum(), solution.status

    with pytest.warns(pf.jax.UnsolvedWarning, match="1 of 3 .* 1 infeasible"):
        found, status = jax.jit(jax.grad(loss, has_aux=True))(jnp.array([[0.5], [2.0], [0.0]]))
        jax.effects_barrier()
    np.testing.assert_allclose(found, [[1], [0], [0]], atol=1e-3)
    assert (status == pf.Status.SOLVED).tolist() == [True, False, True]
    assert flags[0].tolist() == [False, False, True]


def test_a_bad_shape_is_named_while_tracing():
    with pytest.raises(ValueError, match="P: "):
        pf.jax.solve(jnp.eye(2), jnp.ones(3))
