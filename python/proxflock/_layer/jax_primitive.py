"""The layer's operators as one JAX primitive, which runs as a custom call of XLA's."""

import functools
import hashlib
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend.core import Primitive
from jax.interpreters import ad, batching, mlir, xla

from proxflock import _core
from proxflock._dlpack import is_on_device
from proxflock._layer.call import ANSWERS, NO_SECOND_DERIVATIVE, Arrays, Call, Native, is_linear, primal_of
from proxflock._layer.sparsity import Indices, sparsity_of
from proxflock._layer.tangents import tangents
from proxflock._precision import precision_of

_TARGET = "proxflock_operation"
_HANDLERS = _core.xla_handlers()
for _platform, _handler in _HANDLERS.items():
    jax.ffi.register_ffi_target(_TARGET, _handler, platform=_platform)


class Static(NamedTuple):
    """What all of a layer's calls share, beside their settings."""

    patterns: tuple[Indices, ...]
    on_degenerate: Callable[[Any], object] | None


_primitive = Primitive("proxflock")
_primitive.multiple_results = True
_primitive.def_impl(functools.partial(xla.apply_primitive, _primitive))


def is_layer(primitive: Primitive, *_: Any, **__: Any) -> bool:
    """As a policy of `jax.checkpoint`, it saves a solve's answers."""
    return primitive is _primitive


def _varying(array: Any) -> frozenset[Any]:
    """The axes of a `shard_map` along which the array differs. Older versions of JAX call them `vma`."""
    kind = jax.typeof(array)
    return frozenset(kind.manual_axis_type.varying if hasattr(kind, "manual_axis_type") else kind.vma)


def bind(call: Call, static: Static, arrays: Arrays) -> list[Any]:
    """Under `shard_map`, casting a shared array to a varying one sums its gradient over the devices."""
    operands = [arrays[name] for name in call.inputs]
    everywhere = frozenset().union(*map(_varying, operands))
    vary = functools.partial(jax.lax.pcast, to="varying") if hasattr(jax.lax, "pcast") else jax.lax.pvary
    operands = [vary(a, tuple(lacking)) if (lacking := everywhere - _varying(a)) else a for a in operands]
    return list(_primitive.bind(*operands, call=call, static=static))


def _types(call: Call, arrays: Arrays) -> list[Any]:
    if call.kind != "solve":
        return [arrays[primal_of(name)].dtype for name in call.outputs]
    common = functools.reduce(jnp.promote_types, (arrays[name].dtype for name in call.data()))
    return [np.int8 if name == "status" else common for name in call.outputs]


def _native(call: Call, static: Static, arrays: Arrays, precisions: dict[str, float]) -> Native:
    sparsities = {indices.name: sparsity_of(indices) for indices in static.patterns}
    return Native.of(call, {name: arrays[name].shape for name in call.inputs}, precisions, sparsities)


@_primitive.def_abstract_eval  # type: ignore[untyped-decorator]
def _describe(*operands: Any, call: Call, static: Static) -> list[Any]:
    arrays = dict(zip(call.inputs, operands, strict=True))
    if call.kind != "solve":
        return [arrays[primal_of(name)].update(weak_type=False) for name in call.outputs]
    shapes = _native(call, static, arrays, {}).outputs  # A bad shape or option is named while tracing.
    q = arrays["q"]
    whole = q.sharding.update(spec=jax.sharding.PartitionSpec())
    return [
        q.update(shape=shapes[name], dtype=np.dtype(dtype), weak_type=False, sharding=whole)
        for name, dtype in zip(call.outputs, _types(call, arrays), strict=True)
    ]


def _call_back(native: Native, results: Sequence[Any], *operands: Any) -> Any:
    from jax.experimental.buffer_callback import buffer_callback

    def callback(context: Any, outputs: Any, *inputs: Any) -> None:
        buffers = (*inputs, *outputs)
        if is_on_device(inputs[0]):
            native.run([each.__cuda_array_interface__["data"][0] for each in buffers], context.stream)
        else:
            native.run([np.asarray(each).ctypes.data for each in buffers], None)

    return buffer_callback(callback, tuple(results))(*operands)


class _Lowering:
    """Runs calls on float64 arrays. It is also the `Framework` of the tangents."""

    xp = jnp

    def __init__(self, static: Static, precisions: dict[str, float]) -> None:
        self.static, self.precisions = static, precisions
        self.sparsities = {indices.name: sparsity_of(indices) for indices in static.patterns}

    def coordinates(self, name: str, values: Any) -> tuple[Any, Any]:
        if name in self.sparsities:
            return self.sparsities[name].tables["rows"], self.sparsities[name].tables["columns"]
        return jnp.arange(values.shape[-2])[:, None], jnp.arange(values.shape[-1])

    def scatter(self, values: Any, places: Any, length: int) -> Any:
        return jnp.zeros_like(values, shape=(*values.shape[:-1], length)).at[..., places].add(values)

    def reordered(self, name: str, values: Any, table: str) -> Any:
        sparsity = self.sparsities.get(primal_of(name))
        return values if sparsity is None or sparsity.is_sorted else values[..., sparsity.tables[table]]

    def run(self, call: Call, arrays: Arrays) -> Arrays:
        if call.kind == "tangents":
            return tangents(call, arrays, self, self.run)
        native = _native(call, self.static, arrays, self.precisions)
        operands = [self.reordered(name, arrays[name], "order") for name in call.inputs]
        results = [
            jax.ShapeDtypeStruct(shape, np.int8 if primal_of(name) == "status" else np.float64)
            for name, shape in native.outputs.items()
        ]
        if _HANDLERS and not dict(call.settings.options).get("progress"):
            # The key depends on the contents alone, so that JAX's cache on disk may keep the program.
            text = repr((call, [each.shape for each in operands], self.precisions)).encode()
            contents = b"".join(indices.first + indices.second for indices in self.static.patterns)
            key = int.from_bytes(hashlib.sha256(text + contents).digest()[:7])
            native.operation.enrol(key)
            outputs = jax.ffi.ffi_call(_TARGET, results)(*operands, key=np.int64(key))
        else:
            outputs = _call_back(native, results, *operands)
        return {name: self.reordered(name, outputs[k], "inverse") for k, name in enumerate(call.outputs)}


def _in_doubles(*operands: Any, call: Call, static: Static) -> list[Any]:
    arrays = dict(zip(call.inputs, operands, strict=True))
    lowering = _Lowering(static, {name: precision_of(arrays[name]) for name in call.data()})
    with jax.enable_x64(True):
        doubles = {name: a if name == "status" else a.astype(np.float64) for name, a in arrays.items()}
        if call.kind != "solve":
            doubles.setdefault("y", doubles["x"][..., :0])
        outputs = lowering.run(call._replace(inputs=tuple(doubles)), doubles)
        return [outputs[n].astype(dtype) for n, dtype in zip(call.outputs, _types(call, arrays), strict=True)]


def _lower(context: Any, *operands: Any, **parameters: Any) -> Any:
    with jax.enable_x64(True):
        return mlir.lower_fun(_in_doubles, multiple_results=True)(context, *operands, **parameters)


def _map(operands: Any, axes: Any, *, call: Call, static: Static) -> Any:
    folded, unfold = call.fold(jnp, axes, operands)
    return unfold(bind(call, static, folded)), [0] * len(call.outputs)


def _push_forward(primals: Any, changes: Any, *, call: Call, static: Static) -> Any:
    arrays = dict(zip(call.inputs, primals, strict=True))
    outputs = dict(zip(call.outputs, bind(call, static, arrays), strict=True))
    # A start has no effect on the answers, and a derivative's answers follow its data.
    moved = {
        name: change
        for name, change in zip(call.inputs, changes, strict=True)
        if not isinstance(change, ad.Zero) and name not in ANSWERS
    }
    if call.kind != "solve":
        if any(call.varies_with(name) for name in moved):
            raise NotImplementedError(NO_SECOND_DERIVATIVE)
        moved = {name: change for name, change in moved.items() if is_linear(name)}
    found = {}
    if moved:
        wanted = [name for name in call.outputs if primal_of(name) != "status"]
        wanted = [name for name in wanted if name != "y" or "A" in arrays]
        point = arrays | outputs if call.kind == "solve" else arrays
        found = _derive(call, static, point, moved, wanted)
    return list(outputs.values()), [
        found[name] if name in found else ad.Zero(jax.typeof(output).to_tangent_aval())
        for name, output in outputs.items()
    ]


def _derive(call: Call, static: Static, point: Arrays, given: Arrays, wanted: Sequence[str]) -> Arrays:
    derivative = call.derivative(list(given), wanted)
    arrays = point | dict(zip(derivative.inputs[-len(given) :], given.values(), strict=True))
    if "A" not in point:  # XLA, as of JAX 0.11.2, crashes where a `shard_map` is handed an empty array.
        derivative = derivative._replace(inputs=tuple(name for name in derivative.inputs if name != "y"))
    outputs = bind(derivative, static, arrays)
    return dict(zip(wanted, outputs, strict=True))


def _call_with(flags: Any, *, function: Callable[[Any], object]) -> list[Any]:
    jax.debug.callback(function, flags != 0)
    return []


def _effects(flags: Any, *, function: Callable[[Any], object]) -> Any:
    return [], jax.make_jaxpr(functools.partial(_call_with, function=function))(flags).effects


def _map_report(operands: Any, axes: Any, *, function: Callable[[Any], object]) -> Any:
    return _report.bind(jnp.moveaxis(operands[0], axes[0], 0), function=function), []


# A debug callback that `vmap` calls once, and not for each instance.
_report = Primitive("proxflock_report")
_report.multiple_results = True
_report.def_impl(_call_with)
_report.def_effectful_abstract_eval(_effects)
mlir.register_lowering(_report, mlir.lower_fun(_call_with, multiple_results=True))
batching.primitive_batchers[_report] = _map_report


def _transpose(cotangents: Any, *operands: Any, call: Call, static: Static) -> list[Any]:
    arrays = dict(zip(call.inputs, operands, strict=True))
    seeds = {
        name: seed
        for name, seed in zip(call.outputs, cotangents, strict=True)
        if is_linear(name) and not isinstance(seed, ad.Zero)
    }
    wanted = [name for name, operand in arrays.items() if ad.is_undefined_primal(operand)]
    if static.on_degenerate is not None and call.kind == "tangents":
        wanted.append("degenerate")
    found = _derive(call, static, arrays, seeds, wanted) if seeds else {}
    if "degenerate" in found:
        _report.bind(found["degenerate"], function=static.on_degenerate)
    return [found.get(name) for name in call.inputs]


mlir.register_lowering(_primitive, _lower)
batching.primitive_batchers[_primitive] = _map
ad.primitive_jvps[_primitive] = _push_forward
ad.primitive_transposes[_primitive] = _transpose
