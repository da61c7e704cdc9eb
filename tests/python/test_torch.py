"""The PyTorch layer."""

import functools
import warnings

import numpy as np
import pytest
import scipy.sparse as sp

import proxflock as pf
from array_kinds import DELAY_CYCLES, Torch, framework
from layer_cases import CASES, TIGHT, barrier_slopes, case
from smooth_problems import NAMES, nearby_batch, smooth_batch

torch = pytest.importorskip("torch")


def leaves(arrays, **keywords):
    return {name: torch.tensor(array, requires_grad=True, **keywords) for name, array in arrays.items()}


@pytest.fixture(params=["cpu", "cuda"])
def place(request):
    if request.param == "cuda":
        framework("torch")
    return request.param


@pytest.mark.parametrize("arrays", [smooth_batch(2), nearby_batch(2, ["q"]), nearby_batch(1, [])])
def test_gradcheck(arrays, place):
    equality = torch.arange(6, device=place) == 0

    def layer(P, q, A, l, u, lb, ub):
        l = torch.where(equality, u, l)
        return pf.torch.solve((P + P.mT) / 2, q, A, l, u, lb, ub, full_output=True, **TIGHT)[:3]

    assert torch.autograd.gradcheck(
        layer, tuple(leaves(arrays, device=place).values()), eps=1e-5, atol=1e-5, rtol=1e-5
    )


def test_gradcheck_of_sparse_values_and_scalar_bounds():
    pattern = sp.csr_array(np.triu(np.ones((3, 3))))

    def layer(values, q, ub):
        return pf.torch.solve(pf.SparseBatch(pattern, values), q, lb=-5, ub=ub, **TIGHT)

    arrays = {"P": [[2, 0.1, 0.2, 3, 0.3, 4], [1, 0.2, 0.1, 2, 0.4, 3]], "q": [-9.0, 1, 2], "ub": 1.0}
    assert torch.autograd.gradcheck(layer, tuple(leaves(arrays, dtype=torch.float64).values()))


@pytest.mark.parametrize("dtype", [torch.float32, torch.float64])
def test_answers_and_gradients_keep_the_type_and_the_place(dtype, place):
    arrays = smooth_batch(3)
    tensors = leaves(arrays, dtype=dtype, device=place)
    x = pf.torch.solve(**tensors)
    x.sum().backward()
    r = pf.solve(**arrays)
    expected = pf.gradients(**arrays, result=r, dx=1.0)
    assert (x.dtype, x.device.type) == (dtype, place)
    np.testing.assert_allclose(x.detach().cpu(), r.x, atol=1e-4)
    for name in NAMES:
        np.testing.assert_allclose(tensors[name].grad.cpu(), getattr(expected, name), atol=1e-3)


def tensors_of(arrays, place):
    return {name: torch.tensor(array, device=place) for name, array in arrays.items()}


@pytest.mark.parametrize("name", CASES)
def test_both_modes_agree_with_differences(name, place):
    problem = case(name)
    arrays, layer = tensors_of(problem.arrays, place), functools.partial(problem.answers, pf.torch.solve)
    tangents = torch.func.jvp(layer, (arrays,), (tensors_of(problem.change, place),))[1]
    problem.assert_tangents([part.cpu() for part in tangents])
    (found,) = torch.func.vjp(layer, arrays)[1](tuple(torch.tensor(s, device=place) for s in problem.seeds()))
    problem.assert_gradients({name: gradient.cpu() for name, gradient in found.items()})


def clipped(scale, q, ub, **keywords):
    """Its closed form is min(-q / scale, ub)."""
    eye = torch.eye(q.shape[-1], dtype=q.dtype, device=q.device)
    return pf.torch.solve(scale * eye, q, ub=ub, **keywords)


def closed_form(scale, q, ub):
    return torch.minimum(-q / scale, ub)


def operands(place, **keywords):
    given = (2.0, [[-3.0, 1.0], [-1.0, -7.0], [0.5, -2.0]], [1.0, 2.5])
    return [torch.tensor(values, dtype=torch.float64, device=place, **keywords) for values in given]


def loss_of(f):
    return lambda *arrays: f(*arrays).pow(3).sum()


def bent(f):
    return lambda scale, q, ub: loss_of(f)(scale, q + q.sin() / 4, ub)


def squared(f):
    return lambda scale, q, ub: f(scale, q, ub**2)


def mapped(f):
    """Over two values of the first and the last array, each with q's own batch."""
    each = torch.func.vmap(f, (0, None, 0))
    return lambda scale, q, ub: each(torch.stack([scale, 5 * scale]), q, torch.stack([ub, ub / 3]))


def with_dual_numbers(f, scale, q, ub):
    with torch.autograd.forward_ad.dual_level():
        x = f(torch.autograd.forward_ad.make_dual(scale, torch.ones_like(scale)), q, ub)
        return torch.autograd.forward_ad.unpack_dual(x).tangent


EVERY = (0, 1, 2)
TRANSFORMS = {
    "vmap": lambda f: lambda scale, q, ub: torch.func.vmap(f, (None, 1, None))(scale, q.T, ub),
    "vmap of a batch": mapped,
    "grad of vmap": lambda f: torch.func.grad(loss_of(mapped(f)), EVERY),
    "vmap of grad": lambda f: torch.func.vmap(torch.func.grad(loss_of(f), EVERY), (None, 0, None)),
    "jacrev": lambda f: torch.func.jacrev(f, EVERY),
    "jacfwd": lambda f: torch.func.jacfwd(f, EVERY),
    "vmap of jacfwd": lambda f: torch.func.vmap(torch.func.jacfwd(f, EVERY), (None, 0, None)),
    "vmap of jacrev": lambda f: torch.func.vmap(torch.func.jacrev(f, EVERY), (None, 0, None)),
    "jvp": lambda f: lambda *a: torch.func.jvp(f, a, a)[1],
    "hessian": lambda f: torch.func.hessian(loss_of(f), (1, 2)),
    "jacfwd of jacfwd": lambda f: torch.func.jacfwd(torch.func.jacfwd(bent(f), 1), 1),
    "jacrev of jacrev": lambda f: torch.func.jacrev(torch.func.jacrev(bent(f), 1), 1),
    "jacrev of jacfwd": lambda f: torch.func.jacrev(torch.func.jacfwd(loss_of(f), 1), 2),
    "jacrev of jacfwd in a shared array": lambda f: torch.func.jacrev(torch.func.jacfwd(squared(f), 2), 2),
    "dual numbers": lambda f: functools.partial(with_dual_numbers, f),
    "jvp by two backward passes": lambda f: lambda *a: torch.autograd.functional.jvp(f, a, a)[1],
}


@pytest.mark.parametrize("name", TRANSFORMS)
def test_a_transform_agrees_with_that_of_the_closed_form(name, place):
    found, expected = (TRANSFORMS[name](f)(*operands(place)) for f in (clipped, closed_form))
    torch.testing.assert_close(found, expected, atol=1e-6, rtol=1e-6)


def test_a_list_may_hold_tensors(place):
    limit = torch.tensor(0.5, device=place, requires_grad=True)
    x = pf.torch.solve(np.eye(2), [-3, -2], ub=[[None, limit], [2 * limit, 9]])
    np.testing.assert_allclose(x.detach().cpu(), [[3, 0.5], [1, 2]], atol=1e-7)
    assert torch.autograd.grad(x.sum(), limit)[0].item() == pytest.approx(3)
    with pytest.raises(ValueError, match="ub: expected entries of one shape"):
        pf.torch.solve(np.eye(2), [-3, -2], ub=[limit, [1, 2]])


def test_smoothing_keeps_the_answer_and_gives_the_barriers_slope(place):
    q, k = torch.tensor([0.5, -2.0], dtype=torch.float64, device=place), 0.1
    layer = functools.partial(pf.torch.solve, None, lb=0, ub=1, smoothing=k)
    np.testing.assert_allclose(layer(q).cpu(), [0, 1], atol=1e-7)
    for jacobian in (torch.func.jacrev, torch.func.jacfwd):
        np.testing.assert_allclose(jacobian(layer)(q).cpu(), barrier_slopes(q.cpu().numpy(), k), atol=1e-6)


def test_a_second_derivative_in_a_matrix_raises():
    scale, q, ub = operands("cpu", requires_grad=True)
    (slope,) = torch.autograd.grad(clipped(scale, q, ub).sum(), q, create_graph=True)
    with pytest.raises(RuntimeError, match="second derivatives"):
        slope.square().sum().backward()
    for outer in (torch.func.jacrev, torch.func.jacfwd):
        for inner, later in ((0, 1), (1, 0)):
            for first in (torch.func.grad, torch.func.jacfwd):
                with pytest.raises(RuntimeError, match="second derivatives"):
                    outer(first(lambda *a: clipped(*a).sum(), inner), later)(*operands("cpu"))


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
def test_opcheck(place):
    calls = {}

    class Recorder(torch.utils._python_dispatch.TorchDispatchMode):
        def __torch_dispatch__(self, operator, types, arguments, keywords=None):
            if operator.namespace == "proxflock":
                calls.setdefault(operator, arguments)
            return operator(*arguments, **keywords or {})

    arrays = leaves({"q": [[-3.0, 1.0], [1.0, -1.0]], "A": [1.0, 2.0, 3.0]}, device=place)
    pattern = sp.csr_array([[1.0, 1.0], [1.0, 0.0]])
    with Recorder():
        layer = lambda q, A: pf.torch.solve(np.eye(2), q, pf.SparseBatch(pattern, A), u=1)  # noqa: E731
        torch.autograd.functional.jvp(layer, tuple(arrays.values()), tuple(arrays.values()))
    assert len(calls) == 3
    for operator, (tensors, call) in calls.items():
        # Of a derivative's inputs, the last before the two of the pattern is one in which it is linear.
        moving = 1 if "solve" in operator.name() else len(tensors) - 3
        tensors = [tensor.detach().requires_grad_(k == moving) for k, tensor in enumerate(tensors)]
        torch.library.opcheck(operator, (tensors, call))


def test_an_exported_graph_maps_and_differentiates():
    class Layer(torch.nn.Module):
        forward = staticmethod(clipped)

    scale, q, ub = operands("cpu", requires_grad=True)
    graph = torch.export.export(Layer(), (scale, q, ub)).module()
    found, expected = (torch.autograd.grad(loss_of(f)(scale, q, ub), scale) for f in (graph, closed_form))
    torch.testing.assert_close(found, expected)
    with torch.no_grad():
        torch.testing.assert_close(*(mapped(f)(scale, q, ub) for f in (graph, closed_form)))


def test_a_whole_graph_compiles(place):
    torch.compiler.reset()
    pattern = sp.csr_array([[1.0, 1.0], [0.0, 1.0]])

    def two_layers(scale, q, ub):
        first = clipped(scale, q, ub, full_output=True, cones=[])
        rows = {"A": pf.SparseBatch(pattern, ub.new_ones(3)), "l": [-9.0, -9.0], "u": 9}
        second = pf.torch.solve(np.eye(2), first.x, **rows, lb=-0.75, warm_start=pf.Start(first.x))
        return second.pow(3).sum()

    compiled = torch.compile(two_layers, fullgraph=True, dynamic=True, backend="aot_eager")
    for count in (3, 2):
        scale, q, ub = operands(place, requires_grad=True)
        expected = (-closed_form(scale, q[:count], ub)).clamp(min=-0.75).pow(3).sum()
        found = compiled(scale, q[:count], ub)
        torch.testing.assert_close(
            (found, torch.autograd.grad(found, (scale, q, ub))),
            (expected, torch.autograd.grad(expected, (scale, q, ub))),
            atol=1e-6,
            rtol=1e-6,
        )


@pytest.mark.parametrize("name", ["vmap of grad", "jvp"])
def test_a_transform_compiles(name):
    compiled = torch.compile(TRANSFORMS[name](clipped), fullgraph=True, backend="aot_eager")
    expected = TRANSFORMS[name](closed_form)(*operands("cpu"))
    torch.testing.assert_close(compiled(*operands("cpu")), expected, atol=1e-6, rtol=1e-6)


@pytest.mark.filterwarnings("ignore::proxflock.torch.UnsolvedWarning")
def test_a_warm_start_saves_the_steps_and_passes_no_gradient(place):
    arrays = leaves(smooth_batch(3), device=place)
    first = pf.torch.solve(**arrays, full_output=True)
    hurried = {"method": "newton", "max_iterations": 1, "full_output": True}
    assert (pf.torch.solve(**arrays, **hurried).status != pf.Status.SOLVED).all()
    for start in (first, pf.Start(*first[:3]), pf.solve(**smooth_batch(3))):
        again = pf.torch.solve(**arrays, **hurried, warm_start=start)
        assert (again.status == pf.Status.SOLVED).all()
        found, expected = (
            torch.autograd.grad(s.x.sum(), arrays["q"], retain_graph=True) for s in (again, first)
        )
        torch.testing.assert_close(found, expected)


@pytest.mark.parametrize("count", [0, 2])
def test_progress_and_an_empty_batch(count, place):
    q, ub = torch.ones(count, 2, device=place), torch.ones(2, device=place, requires_grad=True)
    x = pf.torch.solve(np.eye(2), -2 * q, ub=ub, progress=lambda finished, total: None)
    x.sum().backward()
    assert x.shape == (count, 2)
    np.testing.assert_allclose(ub.grad.cpu(), count, atol=1e-6)


def test_neither_pass_waits_for_cuda():
    scale, q, ub = operands(framework("torch").device("cuda"), requires_grad=True)

    def both_passes():
        return torch.autograd.grad(clipped(scale, q, ub, warn=False).sum(), (scale, q, ub))

    both_passes()
    torch.cuda.synchronize()
    torch.cuda._sleep(10 * DELAY_CYCLES)
    (slept := torch.cuda.Event()).record()
    found = both_passes()
    assert not slept.query()
    expected = torch.autograd.grad(closed_form(scale, q, ub).sum(), (scale, q, ub))
    torch.testing.assert_close(found, expected, atol=1e-6, rtol=1e-6)


def test_a_cuda_graph_holds_both_passes():
    pattern, found = sp.coo_array(([1.0, 1.0], ([1, 0], [1, 0]))), []

    def both_passes():
        P = pf.SparseBatch(pattern, scale.expand(2))
        x = pf.torch.solve(P, q, lb=-9, ub=ub, warn=False)
        found[:] = x.detach(), *torch.autograd.grad(x.sum(), (scale, q, ub))

    with Torch().side_stream() as (_, record):
        scale, q, ub = operands("cuda", requires_grad=True)
        both_passes()
        replay = record(both_passes)
        with torch.no_grad():
            q.copy_(q.flip(0) - 0.25)
        replay()
        x = closed_form(scale, q, ub)
        expected = [x.detach(), *torch.autograd.grad(x.sum(), (scale, q, ub))]
        torch.testing.assert_close(found, expected, atol=1e-6, rtol=1e-6)


def test_both_passes_follow_a_cuda_side_stream():
    kind = Torch()
    q = kind.array(np.zeros((1, 2))).requires_grad_()
    pf.torch.solve(np.eye(2), q, ub=2).sum().backward()
    with kind.writing_late(q, [[-3.0, 1.0]]):
        x = pf.torch.solve(np.eye(2), q, ub=2, warn=False)
        (gradient,) = torch.autograd.grad(x.square().sum(), q)
        np.testing.assert_allclose(x.detach().cpu(), [[2, -1]], atol=1e-6)
        np.testing.assert_allclose(gradient.cpu(), [[0, 2]], atol=1e-6)


def test_host_tensors_may_be_solved_on_a_device(device):
    q = torch.tensor([[-3.0, 1.0]], requires_grad=True)
    pf.torch.solve(sp.eye(2), q, ub=[2, None], device=device).sum().backward()
    np.testing.assert_allclose(q.grad, [[0, -1]], atol=1e-6)


@pytest.mark.filterwarnings("ignore:Sparse")
@pytest.mark.parametrize("layout", [torch.sparse_coo, torch.sparse_csr])
def test_a_sparse_tensor(layout):
    A = torch.tensor([[1.0, 0, 1], [0, 2, 0]]).to_sparse(layout=layout).requires_grad_()
    pf.torch.solve(np.eye(3), torch.zeros(3), A, l=2).sum().backward()
    np.testing.assert_allclose(A.grad.to_dense(), [[-1, 0, -1], [0, -0.5, 0]], atol=1e-6)


def test_unsolved_instances_warn_and_pass_no_gradient():
    lb = torch.tensor([[0.5], [2.0], [0.25]], requires_grad=True)
    P = torch.ones(1, 1, requires_grad=True)
    with pytest.warns(pf.torch.UnsolvedWarning, match="1 of 3 .* 1 infeasible") as caught:
        solution = pf.torch.solve(P, [0.0], lb=lb, ub=1, full_output=True)
    assert caught[0].filename == __file__
    assert (solution.status == pf.Status.SOLVED).tolist() == [True, False, True]
    solution.x.square().sum().backward()
    np.testing.assert_allclose(lb.grad, [[1], [0], [0.5]], atol=1e-6)
    assert abs(P.grad) < 1e-6
    with warnings.catch_warnings(action="error"):
        pf.torch.solve(P, [0.0], lb=lb, ub=1, warn=False)


def test_degenerate_instances_are_reported():
    flags = []
    q = torch.tensor([[0.0], [1.0]], requires_grad=True)
    pf.torch.solve([[1.0]], q, lb=0, on_degenerate=flags.append).sum().backward()
    assert flags[0].tolist() == [True, False]


def test_a_change_between_the_passes_is_caught():
    q = torch.ones(2, dtype=torch.float64, requires_grad=True) * 1
    x = pf.torch.solve(np.eye(2), q)
    q += 1
    with pytest.raises(RuntimeError, match="inplace"):
        x.sum().backward()


def test_scipy_may_sort_a_matrix_between_the_passes():
    A = sp.csr_array(([2.0, 1.0], [1, 0], [0, 2]))
    q = torch.zeros(2, dtype=torch.float64, requires_grad=True)
    x = pf.torch.solve(np.eye(2), q, A, 1, 1)
    A.sort_indices()
    np.testing.assert_allclose(torch.autograd.grad(x[0], q)[0], [-0.8, 0.4], atol=1e-8)


def test_an_instance_whose_parameter_is_nan_spoils_no_slope():
    slope, theta = torch.ones(2, 1, dtype=torch.float64, requires_grad=True), [[3], [np.nan]]
    found = pf.torch.solve(np.eye(2), pf.Affine(0, slope), theta=theta, full_output=True, warn=False)
    assert found.status.tolist() == [pf.Status.SOLVED, pf.Status.INVALID_DATA]
    np.testing.assert_allclose(torch.autograd.grad(found.x[0].sum(), slope)[0], [[-3], [-3]], atol=1e-7)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"q": torch.ones(3)}, "P: "),
        ({"q": None}, "q: "),
        ({"soft": 1.0}, "soft: "),
        ({"theta": 1.0}, "theta: "),
        ({"thread": 1}, "threads"),
    ],
)
def test_bad_arguments_are_named(change, message):
    with pytest.raises(ValueError, match=message):
        pf.torch.solve(**{"P": torch.eye(2), "q": torch.ones(2)} | change)
