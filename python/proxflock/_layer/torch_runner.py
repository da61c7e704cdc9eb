"""Runs a layer's calls on the memory of PyTorch's tensors."""

import functools
import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import torch

from proxflock._layer.call import Arrays, Call, Native, is_linear, primal_of
from proxflock._layer.sparsity import Indices, Sparsity, sparsity_of
from proxflock._layer.tangents import tangents
from proxflock._precision import precision_of

KEPT_CALLS = 256
# From this size on NumPy asks for huge pages, which are far quicker to touch.
_HUGE_ENTRIES = 2**19
_captured_tables: list[torch.Tensor] = []  # A CUDA graph may read them at any time.


def type_of(name: str, tensors: Arrays) -> torch.dtype:
    if primal_of(name) == "status":
        return torch.int8
    return tensors[primal_of(name)].dtype if is_linear(name) else torch.float64


@functools.lru_cache(KEPT_CALLS)
def _table(sparsity: Sparsity, name: str, device: torch.device) -> torch.Tensor:
    return torch.from_numpy(sparsity.tables[name]).to(device)


class _Patterns:
    """A call's sparse matrices. It is also the `Framework` of the tangents."""

    xp = torch

    def __init__(self, indices: Sequence[Indices]) -> None:
        self.sparsities = {each.name: sparsity_of(each) for each in indices}

    def table(self, matrix: str, name: str, device: torch.device) -> torch.Tensor:
        table = _table(self.sparsities[matrix], name, device)
        if table.is_cuda and torch.cuda.is_current_stream_capturing():
            _captured_tables.append(table)
        return table

    def coordinates(self, name: str, values: Any) -> tuple[Any, Any]:
        if name in self.sparsities:
            return self.table(name, "rows", values.device), self.table(name, "columns", values.device)
        rows, columns = (torch.arange(length, device=values.device) for length in values.shape[-2:])
        return rows[:, None], columns

    def scatter(self, values: Any, places: Any, length: int) -> Any:
        return values.new_zeros((*values.shape[:-1], length)).index_add_(-1, places, values)

    def unsorted(self, names: Sequence[str]) -> list[tuple[int, str]]:
        """The places of the operands that the extension takes in another order, and their matrices."""
        matrices = {name for name, sparsity in self.sparsities.items() if not sparsity.is_sorted}
        return [(k, primal_of(name)) for k, name in enumerate(names) if primal_of(name) in matrices]


def _empty(shape: tuple[int, ...], dtype: torch.dtype, device: torch.device) -> Callable[[], torch.Tensor]:
    if device.type == "cpu" and dtype == torch.float64 and math.prod(shape) >= _HUGE_ENTRIES:
        return lambda: torch.from_numpy(np.empty(shape))
    return functools.partial(torch.empty, *shape or [()], dtype=dtype, device=device)


class _Runner:
    """A solve or a backward pass on tensors of given shapes, types and device, with all its checks made."""

    def __init__(self, call: Call, kinds: Sequence[Any], indices: Sequence[Indices]) -> None:
        if len(devices := {device for _, _, device in kinds}) > 1:
            raise ValueError(f"device: expected all tensors on one device, got {sorted(map(str, devices))}")
        self.device, self.warns = devices.pop(), call.kind == "solve" and call.settings.warn
        like = {
            n: torch.empty(k[0], dtype=k[1], device="meta") for n, k in zip(call.inputs, kinds, strict=True)
        }
        self.patterns = _Patterns(indices)
        self.native = Native.of(
            call,
            {name: tuple(tensor.shape) for name, tensor in like.items()},
            {name: precision_of(like[name]) for name in call.data()},
            self.patterns.sparsities,
        )
        names = (*call.inputs, *self.native.outputs)
        types = {name: torch.int8 if primal_of(name) == "status" else torch.float64 for name in names}
        self.converted = [(k, types[n]) for k, n in enumerate(call.inputs) if like[n].dtype != types[n]]
        self.allocators = [_empty(shape, types[n], self.device) for n, shape in self.native.outputs.items()]
        wanted = [type_of(name, like) for name in call.outputs]
        self.rounded = [(k, wanted[k]) for k, name in enumerate(call.outputs) if wanted[k] != types[name]]
        self.unsorted = self.patterns.unsorted(call.inputs), self.patterns.unsorted(call.outputs)
        self.count, self.on_host = len(call.outputs), self.device.type == "cpu"

    def _queue(self, addresses: list[int]) -> None:
        """Autograd makes the forward pass's stream the current one during the backward pass."""
        if self.warns and torch.cuda.is_current_stream_capturing():
            raise ValueError("warn: a CUDA graph cannot warn; pass warn=False, also in the calls before it")
        self.native.run(addresses, torch.cuda.current_stream(self.device).cuda_stream)

    def __call__(self, tensors: Sequence[torch.Tensor]) -> list[torch.Tensor]:
        inputs = [tensor.contiguous() for tensor in tensors]
        for k, dtype in self.converted:
            inputs[k] = inputs[k].to(dtype)
        for k, matrix in self.unsorted[0]:
            inputs[k] = inputs[k].index_select(-1, self.patterns.table(matrix, "order", self.device))
        outputs = [allocate() for allocate in self.allocators]
        addresses = [tensor.data_ptr() for tensor in inputs + outputs]
        if self.on_host:
            self.native.run(addresses, None)
        else:
            self._queue(addresses)
        for k, matrix in self.unsorted[1]:
            outputs[k] = outputs[k].index_select(-1, self.patterns.table(matrix, "inverse", self.device))
        for k, dtype in self.rounded:
            outputs[k] = outputs[k].to(dtype)
        return outputs[: self.count]


_runner = functools.lru_cache(KEPT_CALLS)(_Runner)


def compute(call: Call, tensors: Sequence[torch.Tensor], *, keep: bool = True) -> list[torch.Tensor]:
    """Takes an operator's tensors. With `keep`, the next call of these kinds skips the checks."""
    count, runner = len(call.inputs), _runner if keep else _Runner
    indices: tuple[Indices, ...] = ()
    if call.settings.sparse:
        given = (tensor.numpy() for tensor in tensors[count:])
        indices = tuple(Indices.of(matrix, next(given), next(given)) for matrix in call.settings.sparse)
        tensors = tensors[:count]

    def run(call: Call, tensors: Sequence[torch.Tensor]) -> list[torch.Tensor]:
        kinds = tuple([(each.shape, each.dtype, each.device) for each in tensors])
        return runner(call, kinds, indices)(tensors)

    if call.kind != "tangents":
        return run(call, tensors)

    def run_named(backward: Call, arrays: Arrays) -> Arrays:
        # P's type tells how exact its symmetry is.
        given = [named["P"] if name == "P" else arrays[name] for name in backward.inputs]
        return dict(zip(backward.outputs, run(backward, given), strict=True))

    named = dict(zip(call.inputs, tensors, strict=True))
    doubles = {name: tensor if name == "status" else tensor.double() for name, tensor in named.items()}
    found = tangents(call, doubles, _Patterns(indices), run_named)
    return [found[name].to(type_of(name, named)).contiguous() for name in call.outputs]
