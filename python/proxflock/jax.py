"""A batch of QPs as a JAX function, for `jit`, `grad` and `vmap`."""

from __future__ import annotations

import functools
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, TypeAlias, Unpack

import jax
import jax.numpy as jnp
import numpy as np
from jax.custom_batching import custom_vmap
from jax.custom_derivatives import SymbolicZero
from jax.experimental.buffer_callback import buffer_callback

from proxflock import _layer
from proxflock._convert import as_values
from proxflock._dlpack import is_on_device
from proxflock._gradients import MATRICES, NAMES, differentiate
from proxflock._layer import ConicSolution, Solution, UnsolvedWarning
from proxflock._options import Options
from proxflock._precision import precision_of
from proxflock._result import Result

__all__ = ["ConicSolution", "Solution", "UnsolvedWarning", "linearised", "solve"]

Arrays: TypeAlias = dict[str, Any]
_ANSWERS = ("x", "y", "z", "status", "w")
_SEEDS = ("dx", "dy", "dz", "dw")


@dataclass(frozen=True)
class _Call:
    """All of a call but its arrays. Equal calls share their compiled code."""

    patterns: Arrays = field(compare=False)
    pattern_bytes: tuple[Any, ...]
    precisions: _layer.Precisions
    cones: tuple[int, ...]
    options: tuple[tuple[str, Any], ...]
    warn: bool
    on_degenerate: Callable[[Any], object] | None

    def axes(self, name: str) -> int:
        """Of one instance of an array."""
        if name == "status":
            return 0
        return 2 if name in MATRICES and name not in self.patterns else 1

    def batch(self, arrays: Arrays, options: Arrays) -> Any:
        values = {name: arrays[name] for name in NAMES if name in arrays}
        return _layer.join(values, self.patterns, self.precisions, self.cones, options)

    def shape(self, arrays: Arrays) -> tuple[int, int, int, bool]:
        """Checks the shapes while tracing, on memory that is never touched."""
        shape: tuple[int, int, int, bool] = self.batch(
            {k: np.empty(v.shape) for k, v in arrays.items()}, {}
        ).shape()
        return shape


def _run(call: _Call, work: Callable[[Any, Any, Arrays], None], arrays: Arrays, shapes: Any) -> Any:
    """work(inputs, outputs, options) on XLA's own buffers, in float64 whatever the caller's precision."""

    def callback(context: Any, outputs: Any, inputs: Arrays) -> None:
        options = dict(call.options)
        if is_on_device(inputs["q"]):
            work(inputs, outputs, options | {"stream": context.stream})
        else:
            work(jax.tree.map(np.asarray, inputs), jax.tree.map(np.asarray, outputs), options)

    def as_type(dtype: Any, tree: Any) -> Any:
        return jax.tree.map(lambda a: a.astype(dtype) if jnp.issubdtype(a.dtype, jnp.floating) else a, tree)

    with jax.enable_x64(True):
        return as_type(arrays["q"].dtype, buffer_callback(callback, shapes)(as_type(np.float64, arrays)))


def _fold(
    call: _Call, size: int, mapped: Arrays, arrays: Arrays, spread: tuple[str, ...]
) -> tuple[Arrays, Any]:
    """Merges vmap's axis with the batch axis. Returns the arrays, and the shape of the axes that merged.

    An array with neither axis stays shared, unless `spread` names it.
    """
    own = {name: array.ndim - mapped[name] - call.axes(name) for name, array in arrays.items()}
    counts = [array.shape[int(mapped[name])] for name, array in arrays.items() if own[name]]
    merged = (size, *counts[:1])
    folded = dict(arrays)
    for name, array in arrays.items():
        if mapped[name] or own[name] or name in spread:
            instance = array.shape[array.ndim - call.axes(name) :]
            aligned = array[:, None] if mapped[name] and counts and not own[name] else array
            folded[name] = jnp.broadcast_to(aligned, merged + instance).reshape(np.prod(merged), *instance)
    return folded, merged


def _forward(call: _Call, arrays: Arrays) -> Any:
    def work(inputs: Arrays, outputs: tuple[Any, ...], options: Arrays) -> None:
        _layer.solve_into(call.batch(inputs, options), outputs, options)

    def whole(arrays: Arrays) -> Any:
        shapes = Result.empty(call.shape(arrays), jax.ShapeDtypeStruct).arrays()
        answers = _layer.answers_of(_run(call, work, arrays, shapes))
        if call.warn:
            jax.debug.callback(_layer.warn_of_unsolved, answers[3])
        return answers

    def rule(size: int, mapped: list[Arrays], arrays: Arrays) -> Any:
        folded, merged = _fold(call, size, mapped[0], arrays, ())
        answers = tuple(part.reshape(merged + part.shape[1:]) for part in _forward(call, folded))
        return answers, (True,) * len(answers)

    function = custom_vmap(whole)
    function.def_vmap(rule)
    return function(arrays)


def _backward(call: _Call, wanted: tuple[str, ...], arrays: Arrays) -> Any:
    """`arrays` holds the data, the answers and the seeds."""

    def work(inputs: Arrays, outputs: Arrays, options: Arrays) -> None:
        solution = tuple(map(inputs.get, _ANSWERS))
        differentiate(call.batch(inputs, options), solution, tuple(map(inputs.get, _SEEDS)), outputs, options)

    def whole(arrays: Arrays) -> Any:
        shapes = {name: jax.ShapeDtypeStruct(arrays[name].shape, np.float64) for name in wanted}
        if call.on_degenerate is not None:
            shapes["degenerate"] = jax.ShapeDtypeStruct(arrays["status"].shape, np.int8)
        return _run(call, work, arrays, shapes)

    def rule(size: int, mapped: list[Arrays], arrays: Arrays) -> Any:
        folded, merged = _fold(call, size, mapped[0], arrays, (*wanted, *_ANSWERS))
        found = {name: v.reshape(merged + v.shape[1:]) for name, v in _backward(call, wanted, folded).items()}
        for name in wanted:
            if found[name].ndim > arrays[name].ndim - mapped[0][name] + 1:  # Its own batch shares it.
                found[name] = found[name].sum(axis=1)
        return found, dict.fromkeys(found, True)

    function = custom_vmap(whole)
    function.def_vmap(rule)
    return function(arrays)


def _keep_for_backward(call: _Call, primals: Arrays) -> Any:
    arrays = {name: primal.value for name, primal in primals.items()}
    answers = _forward(call, arrays)
    wanted = {name: None for name, primal in primals.items() if primal.perturbed}  # Keys are not traced.
    return answers, (arrays, answers, wanted)


def _pull_back(call: _Call, kept: tuple[Arrays, Any, Arrays], cotangents: Any) -> tuple[Arrays]:
    arrays, answers, wanted = kept
    given = zip(_SEEDS, (*cotangents[:3], *cotangents[4:]), strict=False)
    seeds = {name: seed for name, seed in given if not isinstance(seed, SymbolicZero)}
    found = _backward(call, tuple(wanted), arrays | dict(zip(_ANSWERS, answers, strict=False)) | seeds)
    if call.on_degenerate is not None:
        jax.debug.callback(call.on_degenerate, found["degenerate"] != 0)
    return ({name: found.get(name) for name in arrays},)


_differentiable = jax.custom_vjp(_forward, nondiff_argnums=(0,))
_differentiable.defvjp(_keep_for_backward, _pull_back, symbolic_zeros=True)
_compiled = jax.jit(_differentiable, static_argnums=0)


def _as_array(name: str, given: Any) -> Any:
    array = jnp.asarray(given if isinstance(given, jax.Array | float | int) else as_values(name, given))
    if jnp.iscomplexobj(array):
        raise ValueError(f"{name}: expected real numbers, got {array.dtype}")
    return array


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
    on_degenerate: Callable[[Any], object] | None = None,
    **options: Unpack[Options],
) -> Any:
    """Returns the solutions x, differentiable in all the arrays; with `full_output`, a `Solution`.

    With `G`, `h` and `cones` that is a `ConicSolution`, which has w as a fifth item.

    The arrays are JAX's, or anything else that `proxflock.solve` takes. A sparse matrix is a SciPy matrix, or
    a `SparseBatch` whose values may be traced. Under `vmap` all instances are solved in one call. The work is
    in float64, and the answers have the arrays' type. Differentiation is in reverse mode.

    An unsolved instance gives zero gradients, and an `UnsolvedWarning` unless `warn` is false. The backward
    pass calls `on_degenerate` with a flag for each instance whose solution may have no derivative.
    """
    _layer.check_options(options)
    arguments = dict(zip(NAMES, (P, q, A, l, u, lb, ub, G, h), strict=True))
    values, patterns = _layer.separate(arguments, _as_array)
    dtype = jnp.result_type(float, *values.values())
    for name, length in _layer.scalar_bounds(values, patterns).items():
        values[name] = jnp.broadcast_to(values[name], (length,))
    pattern_bytes = tuple((k, m.shape, m.indptr.tobytes(), m.indices.tobytes()) for k, m in patterns.items())
    precisions = _layer.precisions_of(arguments, least=precision_of(np.empty(0, dtype)))
    sizes = _layer.sizes_of(cones)
    call = _Call(patterns, pattern_bytes, precisions, sizes, tuple(options.items()), warn, on_degenerate)
    answers = _compiled(call, {name: array.astype(dtype) for name, array in values.items()})
    return _layer.as_solution(answers) if full_output else answers[0]


@functools.partial(jax.jit, static_argnums=0)
def _jacobians(f: Callable[..., Any], *arrays: Any) -> Any:
    def twice(*one: Any) -> tuple[Any, Any]:
        after = jnp.asarray(f(*one))
        return after, after

    return jax.vmap(jax.vmap(jax.jacfwd(twice, argnums=(0, 1), has_aux=True)))(*arrays)


def _linearise(f: Callable[..., Any], *arrays: Any) -> tuple[Any, Any, Any]:
    with jax.enable_x64(True):
        (A, B), after = _jacobians(f, *(jnp.from_dlpack(a) if is_on_device(a) else a for a in arrays))
    return after, A, B


def linearised(f: Callable[..., Any]) -> Callable[..., tuple[Any, Any, Any]]:
    """The dynamics of `proxflock.mpc.NonlinearController`, from `f(x, u)` for one state and one input.

    It runs in float64. Further arguments of the result have the axes (scenario, stage, ...), and go on to f.
    """
    return functools.partial(_linearise, f)
