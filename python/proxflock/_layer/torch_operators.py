"""The layer's operators in PyTorch: `torch.ops.proxflock.solve`, `gradients` and `tangents`.

Each takes the tensors that its `Call` names, then two tensors of indices for each sparse matrix, on the CPU;
and the call as JSON. The answers are float64, and any other output has the type of its array.
"""

import functools
import json
import operator
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import torch

from proxflock._layer.call import ANSWERS, NO_SECOND_DERIVATIVE, Arrays, Call, Settings, is_linear, primal_of
from proxflock._layer.torch_runner import KEPT_CALLS, compute, type_of

_REQUIRES_GRAD = operator.attrgetter("requires_grad")


class Hooks(NamedTuple):
    """A call's Python functions, which no operator can take."""

    on_degenerate: Callable[[torch.Tensor], object] | None = None
    progress: Callable[[int, int], object] | None = None


@functools.lru_cache(KEPT_CALLS)
def _text_of(call: Call) -> str:
    return json.dumps(call)


def _as_tuples(value: Any) -> Any:
    return tuple(map(_as_tuples, value)) if isinstance(value, list) else value


@functools.lru_cache(KEPT_CALLS)
def _call_of(text: str) -> Call:
    kind, inputs, outputs, settings = _as_tuples(json.loads(text))
    return Call(kind, inputs, outputs, Settings(*settings))


def _implementation(tensors: list[torch.Tensor], text: str) -> list[torch.Tensor]:
    return compute(_call_of(text), tensors)


def _fake(tensors: list[torch.Tensor], text: str) -> list[torch.Tensor]:
    call = _call_of(text)
    named = dict(zip(call.inputs, tensors, strict=False))
    shapes = call.output_shapes({name: tensor.shape for name, tensor in named.items()})
    return [named["q"].new_empty(shape, dtype=type_of(name, named)) for name, shape in shapes.items()]


def _map(apply: Any, axes: Sequence[int | None], call: Call, tensors: Sequence[Any]) -> Any:
    count = len(call.inputs)
    folded, unfold = call.fold(torch, axes[:count], tensors[:count])
    return unfold(apply([*folded.values(), *tensors[count:]]))


def _map_operator(info: Any, axes: Any, tensors: list[torch.Tensor], text: str) -> Any:
    call = _call_of(text)
    outputs = _map(lambda folded: _OPERATORS[call.kind](folded, text), axes[0], call, tensors)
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
            outputs: list[torch.Tensor] = _OPERATORS[call.kind](tensors, _text_of(call))
    else:
        settings = call.settings._replace(options=(*call.settings.options, ("progress", hooks.progress)))
        outputs = compute(
            call._replace(settings=settings), [each.resolve_neg() for each in tensors], keep=False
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
        wanted = [name for name in call.outputs if name != "status"]
        point = dict(zip(call.point(), ctx.saved_tensors, strict=False))
        found = _derive(ctx, given, wanted) or {n: torch.zeros_like(point[primal_of(n)]) for n in wanted}
        return tuple(map(found.get, call.outputs))

    @staticmethod
    def vmap(info: Any, axes: Any, static: _Static, *tensors: torch.Tensor) -> Any:
        inner = functools.partial(apply, static.call, static.hooks)
        outputs = _map(inner, axes[1:], static.call, tensors)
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
