"""The PyTorch layer."""

import warnings

import numpy as np
import pytest
import scipy.sparse as sp

import proxflock as pf
from array_kinds import Torch, framework
from smooth_problems import NAMES, nearby_batch, smooth_batch

torch = pytest.importorskip("torch")
TIGHT = {"eps_abs": 1e-12, "eps_rel": 1e-13, "method": "newton"}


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


@pytest.mark.parametrize(
    ("change", "message"),
    [({"q": torch.ones(3)}, "P: "), ({"q": None}, "q: "), ({"l1": 1.0}, "l1: "), ({"thread": 1}, "threads")],
)
def test_bad_arguments_are_named(change, message):
    with pytest.raises(ValueError, match=message):
        pf.torch.solve(**{"P": torch.eye(2), "q": torch.ones(2)} | change)
