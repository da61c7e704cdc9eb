"""The JAX function. The NumPy entry, which test_gradients.py checks, is the reference."""

import functools
import re

import numpy as np
import pytest
import scipy.sparse as sp

import proxflock as pf
from array_kinds import framework
from checks import run_python
from layer_cases import CASES, barrier_slopes, case
from smooth_problems import NAMES, nearby_batch, seeds_for, smooth_batch

jax = pytest.importorskip("jax")
jnp = jax.numpy


@pytest.fixture(autouse=True, params=["cpu", "cuda"])
def place(request):
    """Every test runs in doubles, on each place."""
    devices = framework("jax").devices("gpu") if request.param == "cuda" else jax.devices("cpu")
    with jax.enable_x64(True), jax.default_device(devices[0]):
        yield


def solves(function, *arguments):
    """The shape of the statuses of each solve in the compiled program."""
    program = jax.jit(function).lower(*arguments).as_text()
    return re.findall(r"custom_call @proxflock.* -> \(.*tensor<(\d*)x?i8>", program)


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


def test_vmap_is_one_batched_call():
    axes = dict.fromkeys(NAMES) | {"q": 0, "A": 0}
    assert_gradients(jax.vmap(layer, (axes,)), nearby_batch(5, ["q", "A"]))
    assert solves(jax.vmap(layer, (axes,)), nearby_batch(5, ["q", "A"])) == ["5"]


def test_vmap_of_grad_gives_each_instance_its_own():
    arrays = nearby_batch(4, ["q"])
    gradient = jax.grad(lambda P, q: pf.jax.solve(**arrays | {"P": P, "q": q}).sum())
    found = jax.vmap(gradient, (None, 0))(arrays["P"], arrays["q"])
    spread = arrays | {"P": np.tile(arrays["P"], (4, 1, 1))}
    np.testing.assert_allclose(found, pf.gradients(**spread, result=pf.solve(**spread), dx=1.0).P, atol=1e-7)


def test_nested_vmap_over_a_batch():
    def one(scale, ub):
        return pf.jax.solve(scale * jnp.eye(1), -targets[:, None], ub=ub).sum()

    scales, caps, targets = jnp.array([1.0, 2.0]), jnp.array([0.7, 1.7, 9.0]), jnp.arange(1.0, 5.0)
    slopes = jax.vmap(jax.vmap(jax.grad(one, (0, 1)), (None, 0)), (0, None))
    found = slopes(scales, caps)
    free = targets / scales[:, None, None]
    capped = free > caps[:, None]
    np.testing.assert_allclose(found[0], (~capped * -free).sum(axis=2) / scales[:, None], atol=1e-6)
    np.testing.assert_allclose(found[1], capped.sum(axis=2), atol=1e-6)
    assert solves(slopes, scales, caps) == ["24"]


def test_a_jacobian():
    P = np.array([[2.0, 1.0], [1.0, 3.0]])
    found = jax.jacrev(lambda q: pf.jax.solve(sp.csr_array(P), q))(jnp.ones(2))
    np.testing.assert_allclose(found, -np.linalg.inv(P), atol=1e-7)


@pytest.mark.parametrize("name", CASES)
def test_both_modes_agree_with_differences(name):
    problem = case(name)
    answers = functools.partial(problem.answers, pf.jax.solve)

    def both_modes(arrays):
        tangents = jax.jvp(answers, (arrays,), (problem.change,))[1]
        return tangents, *jax.vjp(answers, arrays)[1](tuple(problem.seeds()))

    tangents, gradients = jax.jit(both_modes)(problem.arrays)
    problem.assert_tangents(tangents)
    problem.assert_gradients(gradients)


def clipped(scale, q, ub, **keywords):
    """Its closed form is min(-q / scale, ub)."""
    return pf.jax.solve(scale * jnp.eye(q.shape[-1]), q, ub=ub, **keywords)


def closed_form(scale, q, ub):
    return jnp.minimum(-q / scale, ub)


OPERANDS = (np.float64(2.0), np.array([[-3.0, 1.0], [-1.0, -7.0], [0.5, -2.0]]), np.array([1.0, 2.5]))


def assert_same(found, expected):
    jax.tree.map(functools.partial(np.testing.assert_allclose, atol=1e-6), found, expected)


def loss_of(f):
    return lambda *arrays: (f(*arrays) ** 3).sum()


def pulled_back(f, scale, q, seed):
    """The seed is one for all rows of q."""
    return jax.vmap(lambda q: jax.vjp(lambda q: f(scale, q, OPERANDS[2]), q)[1](seed)[0])(q).sum()


TRANSFORMS = {
    "jacfwd": lambda f: jax.jacfwd(f, (0, 1, 2)),
    "hessian": lambda f: jax.hessian(loss_of(f), (1, 2)),
    "jacrev of jacrev": lambda f: jax.jacrev(jax.grad(loss_of(f), 1), 2),
    "jacrev of jacfwd": lambda f: jax.jacrev(jax.jacfwd(lambda s, q, ub: f(s, q, ub**2), 2), 2),
    "grad of a shared seed": lambda f: jax.grad(functools.partial(pulled_back, f), 2),
    "checkpoint": lambda f: jax.grad(jax.checkpoint(loss_of(f)), (0, 1, 2)),
}


@pytest.mark.parametrize("name", TRANSFORMS)
def test_a_transform_agrees_with_that_of_the_closed_form(name):
    assert_same(*jax.jit(lambda *a: [TRANSFORMS[name](f)(*a) for f in (clipped, closed_form)])(*OPERANDS))


def test_one_gradient_after_another():
    for argument in (1, 2):
        assert_same(*(jax.grad(loss_of(f), argument)(*OPERANDS) for f in (clipped, closed_form)))


@pytest.mark.parametrize(("inner", "outer"), [(0, 1), (1, 0)])
def test_a_second_derivative_in_a_matrix_raises(inner, outer):
    for first in (jax.grad, jax.jacfwd):
        with pytest.raises(NotImplementedError, match="second derivatives"):
            jax.eval_shape(jax.jacrev(first(loss_of(clipped), inner), outer), *OPERANDS)


def test_a_scan_carries_a_warm_start():
    def rollout(scale, q, ub, by_layer):
        def step(last, _):
            if by_layer:
                last = clipped(scale, q - last.x, ub, warm_start=last, full_output=True)
            else:
                last = last._replace(x=closed_form(scale, q - last.x, ub))
            return last, last.x

        cold = pf.jax.Solution(0 * q, jnp.zeros((3, 0)), 0 * q, jnp.zeros(3, np.int8))
        return (jax.lax.scan(step, cold, length=3)[1] ** 2).sum()

    both = jax.jit(lambda *a: [jax.value_and_grad(rollout, (0, 1, 2))(*a, way) for way in (True, False)])
    assert_same(*both(*OPERANDS))


def test_smoothing_keeps_the_answer_and_gives_the_barriers_slope():
    q, k = np.array([0.5, -2.0]), 0.1
    layer = functools.partial(pf.jax.solve, None, lb=0, ub=1, smoothing=k)
    found = jax.jit(lambda q: (layer(q), jax.jacrev(layer)(q), jax.jacfwd(layer)(q)))(q)
    assert_same(found, (np.array([0, 1]), *2 * [barrier_slopes(q, k)]))
    with pytest.raises(NotImplementedError, match="smoothing"):
        jax.jacfwd(lambda ub: layer(q, ub=ub))(1.0)
    with pytest.raises(NotImplementedError, match="second derivatives"):
        jax.hessian(lambda q: layer(q).sum())(q)


def test_a_warm_start_saves_the_steps_under_vmap():
    arrays = smooth_batch(3)

    def statuses(arrays, start):
        hurried = {"method": "newton", "max_iterations": 1, "full_output": True, "warn": False}
        return pf.jax.solve(**arrays, **hurried, warm_start=start).status

    assert (jax.vmap(statuses)(arrays, layer(arrays)) == pf.Status.SOLVED).all()
    assert (statuses(arrays, None) != pf.Status.SOLVED).all()


SHARDED = """
import jax, numpy as np, proxflock as pf
from jax.sharding import Mesh, PartitionSpec

jax.config.update("jax_platforms", "cpu")
jax.config.update("jax_num_cpu_devices", 2)
split, whole = PartitionSpec("batch"), PartitionSpec()
q, ub = -np.array([[3.0, 0.1], [4.0, 5.0], [0.5, 6.0], [0.75, 0.5]]), np.array([1.0, 2.0])
mesh = Mesh(np.array(jax.devices("cpu")), ("batch",))
layer = lambda q, ub: pf.jax.solve(np.eye(2), q, ub=ub)
sharded = jax.shard_map(layer, mesh=mesh, in_specs=(split, whole), out_specs=split)
for derivative in (jax.grad, jax.jacfwd):
    found = jax.jit(derivative(lambda ub: (sharded(q, ub) * q).sum()))(ub)
    assert np.allclose(found, [-7, -11]), found

# The program ends while a solve that will warn is still running.
jax.jit(lambda q: pf.jax.solve(np.eye(20) + 0.1, 2 * q, lb=q, ub=2, method="interior"))(
    np.random.default_rng(0).normal(size=(4000, 20))
)
"""


@pytest.mark.parametrize("place", ["cpu"], indirect=True)
def test_two_devices_share_a_gradient_and_the_program_may_end_early(place):
    run_python("-c", SHARDED, timeout=120)


def test_shard_map_on_one_device():
    mesh, split = jax.sharding.Mesh(np.array([jnp.zeros(1).device]), ("batch",)), jax.sharding.PartitionSpec
    specs = {"in_specs": (split(), split("batch"), split()), "out_specs": split("batch")}
    sharded = jax.shard_map(clipped, mesh=mesh, **specs)
    assert_same(*(jax.jit(jax.grad(loss_of(f), (0, 1, 2)))(*OPERANDS) for f in (sharded, closed_form)))


def test_a_program_calls_no_python():
    program = jax.jit(jax.grad(loss_of(clipped))).lower(*OPERANDS).as_text()
    assert "callback" not in program and program.count("custom_call @proxflock") == 2


def test_a_build_without_the_headers_calls_back(monkeypatch):
    monkeypatch.setattr("proxflock._layer.jax_primitive._HANDLERS", {})
    gradient = jax.jit(jax.grad(loss_of(functools.partial(clipped, max_iterations=99)), (0, 1, 2)))
    assert "@proxflock" not in gradient.lower(*OPERANDS).as_text()
    assert_same(gradient(*OPERANDS), jax.grad(loss_of(closed_form), (0, 1, 2))(*OPERANDS))


def test_both_passes_follow_the_work_before_them_without_a_warning():
    def late(f, scale, q, ub):
        zero = jax.lax.fori_loop(0, 200, lambda _, x: jnp.sin(x), 0 * q)
        return jax.value_and_grad(loss_of(f), (0, 1, 2))(scale, q + zero, ub)

    found = jax.jit(functools.partial(late, functools.partial(clipped, warn=False)))
    expected = jax.jit(functools.partial(late, closed_form))
    for scale in (2.0, 5.0, 0.25):
        assert_same(found(scale, *OPERANDS[1:]), expected(scale, *OPERANDS[1:]))


def test_the_flags_come_in_one_call_under_vmap():
    flags = []
    slope = jax.grad(
        lambda q: pf.jax.solve(np.eye(1), q, lb=0, on_degenerate=lambda f: flags.append(f)).sum()
    )
    jax.jit(jax.vmap(jax.vmap(slope)))(np.array([[[0.0], [1.0], [-1.0]], [[2.0], [0.0], [0.0]]]))
    jax.effects_barrier()
    assert [each.tolist() for each in flags] == [[[True, False, False], [False, True, True]]]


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
