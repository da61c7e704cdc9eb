"""A batch of QPs as a differentiable PyTorch layer."""

from __future__ import annotations

import functools
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Unpack

import numpy as np
import scipy.sparse as sp
import torch

from proxflock import _layer
from proxflock._convert import as_values
from proxflock._data import SparseBatch
from proxflock._dlpack import is_on_device
from proxflock._gradients import MATRICES, NAMES, differentiate
from proxflock._layer import ConicSolution, Solution, UnsolvedWarning
from proxflock._options import Options
from proxflock._result import Result

__all__ = ["ConicSolution", "Solution", "UnsolvedWarning", "linearised", "solve"]


@dataclass(frozen=True)
class _Call:
    """All of a call but its tensors."""

    names: tuple[str, ...]
    patterns: dict[str, Any]
    precisions: _layer.Precisions
    cones: tuple[int, ...]
    device: torch.device
    options: dict[str, Any]
    on_degenerate: Callable[[torch.Tensor], object] | None

    def batch(self, tensors: tuple[torch.Tensor, ...]) -> Any:
        return _layer.join(
            dict(zip(self.names, map(_view, tensors), strict=True)),
            self.patterns,
            self.precisions,
            self.cones,
            self.options_now(),
        )

    def empty(self, shape: tuple[int, ...], dtype: Any) -> torch.Tensor:
        if self.device.type == "cpu":  # NumPy asks for huge pages, which are far quicker to touch.
            return torch.from_numpy(np.empty(shape, dtype))
        return torch.empty(shape, dtype=getattr(torch, np.dtype(dtype).name), device=self.device)

    def options_now(self) -> dict[str, Any]:
        """Autograd makes the forward pass's stream the current one during the backward pass."""
        if self.device.type == "cpu":
            return self.options
        return self.options | {"stream": torch.cuda.current_stream(self.device).cuda_stream}


def _view(tensor: torch.Tensor | None) -> Any:
    """The tensor's own memory, as the extension takes it: a CUDA tensor goes through DLPack."""
    if tensor is None:
        return None
    tensor = tensor.detach().contiguous()
    return tensor if tensor.is_cuda else tensor.numpy()


class _Solve(torch.autograd.Function):  # type: ignore[misc]
    @staticmethod
    def forward(ctx: Any, call: _Call, *tensors: torch.Tensor) -> tuple[torch.Tensor, ...]:
        batch = call.batch(tensors)
        out = Result.empty(batch.shape(), call.empty).arrays()
        _layer.solve_into(batch, tuple(map(_view, out)), call.options_now())
        answers = _layer.answers_of(out)
        ctx.call = call
        ctx.save_for_backward(*answers, *tensors)
        ctx.mark_non_differentiable(answers[3])
        ctx.set_materialize_grads(False)
        return answers

    @staticmethod
    @torch.autograd.function.once_differentiable  # type: ignore[untyped-decorator]
    def backward(ctx: Any, *seeds: torch.Tensor | None) -> tuple[torch.Tensor | None, ...]:
        call, saved = ctx.call, ctx.saved_tensors
        solution, tensors = saved[: len(seeds)], saved[len(seeds) :]
        out = {
            name: call.empty(tuple(tensor.shape), np.float64)
            for name, tensor, wanted in zip(call.names, tensors, ctx.needs_input_grad[1:], strict=True)
            if wanted
        }
        if call.on_degenerate is not None:
            out["degenerate"] = call.empty(tuple(solution[3].shape), np.int8)
        views = {name: _view(tensor) for name, tensor in out.items()}
        answers, seed = tuple(map(_view, solution)), tuple(map(_view, seeds[:3] + seeds[4:]))
        differentiate(call.batch(tensors), answers, seed, views, call.options_now())
        if call.on_degenerate is not None:
            call.on_degenerate(out["degenerate"].bool())
        return None, *map(out.get, call.names)


def _from_sparse(name: str, given: Any) -> Any:
    if not isinstance(given, torch.Tensor) or given.layout == torch.strided:
        return given
    if given.ndim != 2 or name not in MATRICES:
        raise ValueError(f"{name}: expected a sparse tensor to be one matrix; a batch is a SparseBatch")
    matrix = given.to_sparse_coo().coalesce()
    rows, columns = matrix.indices().cpu().numpy()
    return SparseBatch(sp.coo_array((np.ones(len(rows)), (rows, columns)), matrix.shape), matrix.values())


def _as_tensor(name: str, given: Any) -> torch.Tensor:
    if not isinstance(given, torch.Tensor):
        values = as_values(name, given)
        return torch.tensor(values) if isinstance(values, np.ndarray) else torch.from_dlpack(values)
    if given.is_complex() or given.device.type not in ("cpu", "cuda"):
        raise ValueError(
            f"{name}: expected real numbers on the CPU or CUDA, got {given.dtype} on {given.device}"
        )
    return given


def _result_type(arguments: dict[str, Any]) -> torch.dtype:
    """As in PyTorch's own arithmetic, only the tensors count, and single numbers only among themselves."""
    stored = (given.values if isinstance(given, SparseBatch) else given for given in arguments.values())
    floats = [given for given in stored if isinstance(given, torch.Tensor) and given.is_floating_point()]
    types = [given.dtype for given in floats if given.ndim] or [given.dtype for given in floats]
    return functools.reduce(torch.promote_types, types) if types else torch.float64


def _device_of(values: dict[str, torch.Tensor]) -> torch.device:
    devices = {tensor.device for tensor in values.values() if tensor.is_cuda}
    if len(devices) > 1:
        raise ValueError(f"device: expected all tensors on one GPU, got {sorted(map(str, devices))}")
    return devices.pop() if devices else torch.device("cpu")


@torch.compiler.disable  # type: ignore[untyped-decorator]
def solve(
    P: Any,
    q: Any,
    A: Any = None,
    l: Any = None,
    u: Any = None,
    lb: Any = None,
    ub: Any = None,
    *,
    G: Any = None,
    h: Any = None,
    cones: Any = None,
    full_output: bool = False,
    warn: bool = True,
    on_degenerate: Callable[[torch.Tensor], object] | None = None,
    **options: Unpack[Options],
) -> Any:
    """Returns the solutions x, differentiable in all the arrays; with `full_output`, a `Solution`.

    With `G`, `h` and `cones` that is a `ConicSolution`, which has w as a fifth item.

    The arrays are tensors, or anything else that `proxflock.solve` takes. A sparse matrix is a sparse tensor,
    or a `SparseBatch` whose values are a tensor. CUDA tensors are solved on their GPU, on the current stream.
    The work is in float64, and the answers have the tensors' type.

    An unsolved instance gives zero gradients, and an `UnsolvedWarning` unless `warn` is false. The backward
    pass calls `on_degenerate` with a flag for each instance whose solution may have no derivative.
    """
    _layer.check_options(options)
    given = zip(NAMES, (P, q, A, l, u, lb, ub, G, h), strict=True)
    arguments = {name: _from_sparse(name, array) for name, array in given}
    values, patterns = _layer.separate(arguments, _as_tensor)
    for name, length in _layer.scalar_bounds(values, patterns).items():
        values[name] = values[name].expand(length)
    call = _Call(
        tuple(values),
        patterns,
        _layer.precisions_of(arguments),
        _layer.sizes_of(cones),
        _device_of(values),
        dict(options),
        on_degenerate,
    )
    answers = _Solve.apply(call, *(v.to(call.device, torch.float64).contiguous() for v in values.values()))
    if warn:
        _layer.warn_of_unsolved(answers[3].cpu().numpy(), stacklevel=3)
    dtype = _result_type(arguments)
    if not full_output:
        return answers[0].to(dtype)
    return _layer.as_solution([part.to(dtype) if part.is_floating_point() else part for part in answers])


def _linearise(f: Callable[..., torch.Tensor], *arrays: Any) -> tuple[Any, Any, Any]:
    def twice(*one: torch.Tensor) -> tuple[torch.Tensor, torch.Tensor]:
        after = f(*one)
        return after, after

    tensors = [torch.from_dlpack(a) if is_on_device(a) else torch.as_tensor(a) for a in arrays]
    jacobians = torch.func.vmap(torch.func.vmap(torch.func.jacrev(twice, argnums=(0, 1), has_aux=True)))
    with torch.no_grad():
        (A, B), after = jacobians(*tensors)
    return after, A, B


def linearised(f: Callable[..., torch.Tensor]) -> Callable[..., tuple[Any, Any, Any]]:
    """The dynamics of `proxflock.mpc.NonlinearController`, from `f(x, u)` for one state and one input.

    It runs in float64. Further arguments of the result have the axes (scenario, stage, ...), and go on to f.
    """
    return functools.partial(_linearise, f)
