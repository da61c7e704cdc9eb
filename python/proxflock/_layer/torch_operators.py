"""The layer's operators in PyTorch: `torch.ops.proxflock.solve`, `gradients` and `tangents`.

Each takes the tensors that its `Call` names, then two tensors of indices for each sparse matrix, on the CPU;
and the call as JSON. The answers are float64, and any other output has the type of its array.
"""

import functools
import json
import math
import operator
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
import torch

from proxflock._layer.call import (
    ANSWERS,
    NO_SECOND_DERIVATIVE,
    Arrays,
    Call,
    Native,
    Settings,
    is_linear,
    primal_of,
)
from proxflock._layer.sparsity import Indices, Sparsity, sparsity_of
from proxflock._layer.tangents import tangents
from proxflock._precision import precision_of

KEPT_CALLS = 256
# From this size on NumPy asks for huge pages, which are far quicker to touch.
_HUGE_ENTRIES = 2**19
_REQUIRES_GRAD = operator.attrgetter("requires_grad")
_captured_tables: list[torch.Tensor] = []  # A CUDA graph may read them at any time.


class Hooks(NamedTuple):
    """A call's Python functions, which no operator can take."""

    on_degenerate: Callable[[torch.Tensor], object] | None = None
    progress: Callable[[int, int], object] | None = None


@functools.lru_cache(KEPT_CALLS)
def text_of(call: Call) -> str:
    return json.dumps(call)


def _as_tuples(value: Any) -> Any:
    return tuple(map(_as_tuples, value)) if isinstance(value, list) else value


@functools.lru_cache(KEPT_CALLS)
def _call_of(text: str) -> Call:
    kind, inputs, outputs, settings = _as_tuples(json.loads(text))
    return Call(kind, inputs, outputs, Settings(*settings))


def _type_of(name: str, tensors: Arrays) -> torch.dtype:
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
        wanted = [_type_of(name, like) for name in call.outputs]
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


def _compute(call: Call, tensors: Sequence[torch.Tensor], runner: Any = _runner) -> list[torch.Tensor]:
    count = len(call.inputs)
    indices: tuple[Indices, ...] = ()
    if call.settings.sparse:
        given = (tensor.numpy() for tensor in tensors[count:])
        indices = tuple(Indices.of(matrix, next(given), next(given)) for matrix in call.settings.sparse)
        tensors = tensors[:count]

    def run(call: Call, tensors: Sequence[torch.Tensor]) -> Any:
        return runner(call, tuple([(each.shape, each.dtype, each.device) for each in tensors]), indices)(
            tensors
        )

    if call.kind != "tangents":
        return run(call, tensors)  # type: ignore[no-any-return]

    def run_named(backward: Call, arrays: Arrays) -> Arrays:
        # The data keeps its type, which tells its precision.
        given = [arrays[n].to(named[n].dtype) if n == "P" else arrays[n] for n in backward.inputs]
        return dict(zip(backward.outputs, run(backward, given), strict=True))

    named = dict(zip(call.inputs, tensors, strict=True))
    doubles = {name: tensor if name == "status" else tensor.double() for name, tensor in named.items()}
    found = tangents(call, doubles, _Patterns(indices), run_named)
    return [found[name].to(_type_of(name, named)).contiguous() for name in call.outputs]


def _implementation(tensors: list[torch.Tensor], text: str) -> list[torch.Tensor]:
    return _compute(_call_of(text), tensors)


def _fake(tensors: list[torch.Tensor], text: str) -> list[torch.Tensor]:
    call = _call_of(text)
    named = dict(zip(call.inputs, tensors, strict=False))
    shapes = call.output_shapes({name: tensor.shape for name, tensor in named.items()})
    return [named["q"].new_empty(shape, dtype=_type_of(name, named)) for name, shape in shapes.items()]


def _map(apply: Any, size: int, axes: Sequence[int | None], call: Call, tensors: Sequence[Any]) -> Any:
    count = len(call.inputs)
    folded, unfold = call.fold(torch, size, axes[:count], dict(zip(call.inputs, tensors, strict=False)))
    return unfold(apply([*folded.values(), *tensors[count:]]))


def _map_operator(info: Any, axes: Any, tensors: list[torch.Tensor], text: str) -> Any:
    call = _call_of(text)
    outputs = _map(
        lambda folded: _OPERATORS[call.kind](folded, text), info.batch_size, axes[0], call, tensors
    )
    return outputs, [0] * len(outputs)


class _Refuse(torch.autograd.Function):  # type: ignore[misc]
    """The identity, which raises where a second derivative does go through it."""

    generate_vmap_rule = True

    @staticmethod
    def forward(*tensors: torch.Tensor) -> tuple[torch.Tensor, ...]:
        return tuple(tensor.view_as(tensor) for tensor in tensors)

    @staticmethod
    def setup_context(ctx: Any, inputs: Any, output: Any) -> None:
        ctx.set_materialize_grads(False)

    @staticmethod
    def backward(ctx: Any, *changes: Any) -> None:
        raise NotImplementedError(NO_SECOND_DERIVATIVE)

    jvp = backward


@functools.lru_cache(KEPT_CALLS)
def _places_of_point(call: Call) -> list[int]:
    """Of the point's tensors, and then the indices, among a call's tensors followed by its outputs."""
    count = len(call.inputs) + 2 * len(call.settings.sparse)
    places = {name: k for k, name in enumerate(call.inputs)}
    places |= {name: count + k for k, name in enumerate(call.outputs)}
    return [*(places[name] for name in call.point()), *range(len(call.inputs), count)]


def _keep(ctx: Any, call: Call, hooks: Hooks, operands: Sequence[Any]) -> list[Any]:
    """Takes the call's tensors and then its outputs, and returns those that its derivatives need."""
    ctx.call, ctx.hooks = call, hooks
    ctx.set_materialize_grads(False)
    return [operands[k] for k in _places_of_point(call)]


def _derive(ctx: Any, given: Arrays, wanted: Sequence[str]) -> Arrays:
    """Between the changes in a call's inputs and those in its outputs. A given None is zero."""
    given = {name: change for name, change in given.items() if change is not None}
    if not given or not wanted:
        return {}
    derivative, saved = ctx.call.derivative(list(given), wanted), list(ctx.saved_tensors)
    names = derivative.point()
    if torch.is_grad_enabled() or _is_transformed():
        for k, name in enumerate(names):  # The answers move only with the data, which is guarded.
            saved[k] = saved[k].detach() if name in ANSWERS else saved[k]
        if places := [k for k, name in enumerate(names) if derivative.varies_with(name)]:
            for k, guarded in zip(places, _Refuse.apply(*(saved[k] for k in places)), strict=True):
                saved[k] = guarded
    saved[len(names) : len(names)] = given.values()
    outputs = apply(derivative, ctx.hooks, saved)
    return dict(zip(wanted, outputs, strict=True))


def _moves(call: Call, name: str) -> bool:
    """A start has no effect, and `_Refuse` guards a derivative's data."""
    return name not in ANSWERS if call.kind == "solve" else is_linear(name)


def _pull_back(ctx: Any, seeds: Sequence[Any], needed: Sequence[bool]) -> list[Any]:
    call = ctx.call
    wanted = [name for name, need in zip(call.inputs, needed, strict=False) if need and _moves(call, name)]
    given = {name: seed for name, seed in zip(call.outputs, seeds, strict=True) if name != "status"}
    found = _derive(ctx, given, wanted)
    return [found.get(name) for name in call.inputs] + [None] * (len(needed) - len(call.inputs))


def _run(call: Call, hooks: Hooks, tensors: Sequence[torch.Tensor]) -> list[torch.Tensor]:
    reports = hooks.on_degenerate is not None and call.kind == "gradients"
    if reports:
        call = call._replace(outputs=(*call.outputs, "degenerate"))
    if hooks.progress is None:
        with torch._C._AutoDispatchBelowAutograd():  # The caller has seen to that.
            outputs: list[torch.Tensor] = _OPERATORS[call.kind](tensors, text_of(call))
    else:
        settings = call.settings._replace(options=(*call.settings.options, ("progress", hooks.progress)))
        outputs = _compute(
            call._replace(settings=settings), [each.resolve_neg() for each in tensors], _Runner
        )
    if reports and hooks.on_degenerate is not None:
        hooks.on_degenerate(outputs.pop().bool())
    return outputs


class _Static:
    """Not a tuple, so that `torch.func` does not look inside."""

    def __init__(self, call: Call, hooks: Hooks) -> None:
        self.call, self.hooks = call, hooks


class _Operate(torch.autograd.Function):  # type: ignore[misc]
    """An operator as `torch.func` and forward mode need it."""

    @staticmethod
    def forward(static: _Static, *tensors: torch.Tensor) -> tuple[torch.Tensor, ...]:
        return tuple(_run(static.call, static.hooks, tensors))

    @staticmethod
    def setup_context(ctx: Any, inputs: Any, output: Any) -> None:
        kept = _keep(ctx, inputs[0].call, inputs[0].hooks, (*inputs[1:], *output))
        ctx.save_for_backward(*kept)
        ctx.save_for_forward(*kept)

    @staticmethod
    def backward(ctx: Any, *seeds: Any) -> tuple[Any, ...]:
        return None, *_pull_back(ctx, seeds, ctx.needs_input_grad[1:])

    @staticmethod
    def jvp(ctx: Any, _: None, *changes: Any) -> tuple[Any, ...]:
        call = ctx.call
        given = {
            name: change for name, change in zip(call.inputs, changes, strict=False) if _moves(call, name)
        }
        found = _derive(ctx, given, [name for name in call.outputs if name != "status"])
        point = dict(zip(call.point(), ctx.saved_tensors, strict=False))
        return tuple(
            found[name]
            if name in found
            else None
            if name == "status"
            else torch.zeros_like(point[primal_of(name)])
            for name in call.outputs
        )

    @staticmethod
    def vmap(info: Any, axes: Any, static: _Static, *tensors: torch.Tensor) -> Any:
        inner = functools.partial(apply, static.call, static.hooks)
        outputs = _map(inner, info.batch_size, axes[1:], static.call, tensors)
        return tuple(outputs), (0,) * len(outputs)


class _Record(torch.autograd.Function):  # type: ignore[misc]
    """The same for reverse mode alone. With `setup_context`, PyTorch inspects a signature in each call."""

    @staticmethod
    def forward(ctx: Any, static: _Static, *tensors: torch.Tensor) -> tuple[torch.Tensor, ...]:
        outputs = tuple(_run(static.call, static.hooks, tensors))
        ctx.save_for_backward(*_keep(ctx, static.call, static.hooks, tensors + outputs))
        return outputs

    backward = staticmethod(_Operate.backward)


def _is_transformed() -> bool:
    return bool(torch._C._are_functorch_transforms_active() or torch.autograd.forward_ad._current_level >= 0)


def apply(call: Call, hooks: Hooks, tensors: Sequence[torch.Tensor]) -> Sequence[torch.Tensor]:
    """Runs a call's operator, so that every mode of differentiation sees it."""
    if _is_transformed():
        return _Operate.apply(_Static(call, hooks), *tensors)  # type: ignore[no-any-return]
    if torch.is_grad_enabled() and any(map(_REQUIRES_GRAD, tensors)):
        return _Record.apply(_Static(call, hooks), *tensors)  # type: ignore[no-any-return]
    return _run(call, hooks, tensors)


def _keep_for_operator(ctx: Any, inputs: Any, output: Any) -> None:
    ctx.save_for_backward(*_keep(ctx, _call_of(inputs[1]), Hooks(), (*inputs[0], *output)))


def _pull_back_operator(ctx: Any, seeds: Sequence[Any]) -> Any:
    needed = ctx.needs_input_grad[0]
    if any(need and ctx.call.varies_with(name) for name, need in zip(ctx.call.inputs, needed, strict=False)):
        raise NotImplementedError(NO_SECOND_DERIVATIVE)  # A traced graph has lost its `_Refuse`.
    return _pull_back(ctx, seeds, needed), None


def _define(kind: str) -> Any:
    name = f"proxflock::{kind}"
    # A plan serves one call of a CUDA graph, so the compiler's own graphs leave these out.
    tags = [
        getattr(torch.Tag, tag)
        for tag in ("pt2_compliant_tag", "cudagraph_unsafe")
        if hasattr(torch.Tag, tag)
    ]
    torch.library.define(name, "(Tensor[] tensors, str call) -> Tensor[]", tags=tags)
    torch.library.impl(name, ("cpu", "cuda"), _implementation)
    torch.library.register_fake(name, _fake)
    torch.library.register_autograd(name, _pull_back_operator, setup_context=_keep_for_operator)
    torch.library.register_vmap(name, _map_operator)
    return getattr(torch.ops.proxflock, kind).default


_OPERATORS = {kind: _define(kind) for kind in ("solve", "gradients", "tangents")}
