"""A layer's arguments, as its operator's operands. `torch.compile` traces all of this file."""

from collections.abc import Callable
from typing import Any

import scipy.sparse as sp

from proxflock._cones import as_sizes
from proxflock._convert import NO_BOUND, with_data
from proxflock._data import Affine, Soft, SparseBatch, Start
from proxflock._gradients import MATRICES, NAMES
from proxflock._layer import ConicSolution, Solution
from proxflock._layer.call import ANSWERS, Arrays
from proxflock._result import Result

_DATA = (*NAMES, "l1", "l1_center")


def _start_of(warm_start: Any) -> Arrays:
    if isinstance(warm_start, (Solution, ConicSolution)):
        return {ANSWERS[k]: warm_start[k] for k in range(len(warm_start))}
    if isinstance(warm_start, Result):
        arrays = warm_start.arrays()
        return dict(zip(ANSWERS, (*arrays[:3], arrays[4], *arrays[10:]), strict=False))
    if not isinstance(warm_start, Start):
        raise ValueError(
            "warm_start: expected what full_output=True returns, a Start or a Result, got "
            + type(warm_start).__name__
        )
    if warm_start.x is None:
        raise ValueError("warm_start.x: expected an array, got None")
    return {"x": warm_start.x, "y": warm_start.y, "z": warm_start.z, "w": warm_start.w}


def named(data: tuple[Any, ...], soft: Any, warm_start: Any) -> Arrays:
    """The arrays that were given, by the operands' names. `data` holds those of `_DATA`."""
    arrays = {name: array for name, array in zip(_DATA, data, strict=True) if array is not None}
    if "q" not in arrays:
        raise ValueError("q: expected an array of shape (variables,) or (batch, variables), got None")
    if soft is None and warm_start is None:
        return arrays
    if not (soft is None or isinstance(soft, Soft)):
        raise ValueError(f"soft: expected a proxflock.Soft, got {type(soft).__name__}")
    weights = {} if soft is None else {"soft_linear": soft.linear, "soft_quadratic": soft.quadratic}
    start = {} if warm_start is None else _start_of(warm_start)
    if "A" not in arrays and "y" in start and 0 in getattr(start["y"], "shape", ()):
        del start["y"]  # XLA, as of JAX 0.11.2, crashes where a `shard_map` is handed an empty array.
    return {name: array for name, array in {**arrays, **weights, **start}.items() if array is not None}


def sizes_of(cones: Any) -> tuple[int, ...]:
    if cones is None:
        return ()
    if isinstance(cones, (list, tuple)) and all(type(size) is int and 0 < size < 2**31 for size in cones):
        return tuple(cones)
    return tuple(as_sizes(cones).tolist())


def holds(given: Any, kind: type) -> bool:
    """Whether this is a list, perhaps of lists, with such an array in it."""
    return isinstance(given, (list, tuple)) and any(isinstance(e, kind) or holds(e, kind) for e in given)


def entries_of(name: str, given: Any, convert: Callable[[str, Any], Any]) -> list[Any]:
    """Those of a list, ready to stack. Among bounds, None is no bound."""
    entries = [convert(name, NO_BOUND.get(name) if entry is None else entry) for entry in given]
    if len(shapes := {tuple(entry.shape) for entry in entries}) > 1:
        raise ValueError(f"{name}: expected entries of one shape, got {sorted(shapes)}")
    return entries


def shape_of(values: Any) -> tuple[int, ...]:
    """Of an array or a number."""
    return () if isinstance(values, (float, int)) else tuple(values.shape)


def _expanded(
    name: str, base: Any, slope: Any, theta: Any, axes: int, affine: Callable[..., Any], xp: Any
) -> Any:
    if theta is None or len(shape_of(theta)) not in (1, 2):
        raise ValueError(f"{name}: an Affine needs theta, of shape (parameters,) or (batch, parameters)")
    shape, parameters = shape_of(base) or shape_of(slope)[:1], theta.shape[-1]
    if len(shape) != axes:
        raise ValueError(f"{name}: expected an Affine's base without a batch axis, got {shape_of(base)}")
    size = shape[0] * shape[1] if axes == 2 else shape[0]
    if shape_of(slope) not in ((*shape, parameters), (size, parameters)):
        raise ValueError(f"{name}: expected a slope of shape {(*shape, parameters)}, got {shape_of(slope)}")
    # One instance's NaN must not reach the slope's gradient, as 0 * NaN. It joins after the product.
    finite = xp.isfinite(theta)
    base, slope = base.reshape(size) if axes == 2 else base, slope.reshape(size, parameters)
    values = affine(base, slope, xp.where(finite, theta, 0))
    values = xp.where(finite.all(-1)[..., None], values, float("nan"))
    return values.reshape(*theta.shape[:-1], *shape)


def separate(
    arguments: Arrays, theta: Any, convert: Callable[[str, Any], Any], affine: Callable[..., Any], xp: Any
) -> tuple[Arrays, Arrays]:
    """The arrays' values, as `convert` makes them, and the SciPy patterns of the sparse ones.

    `affine(base, slope, theta)` expands an `Affine` in the framework `xp`, which differentiates that.
    """
    values, patterns = {}, {}
    if theta is not None and not any(isinstance(argument, Affine) for argument in arguments.values()):
        raise ValueError("theta: needs an array that is an Affine")
    theta = None if theta is None else convert("theta", theta)
    for name, argument in arguments.items():
        given = argument.base if isinstance(argument, Affine) else argument
        if sp.issparse(given):
            matrix = with_data(given)
            given = SparseBatch(matrix, matrix.data)
        if isinstance(given, SparseBatch):
            if name not in MATRICES:
                raise ValueError(f"{name}: expected a dense array, got a sparse matrix")
            patterns[name], given = given.pattern, given.values
        values[name] = convert(name, given)
        if isinstance(argument, Affine):
            dense = argument.slope.toarray() if sp.issparse(argument.slope) else argument.slope
            axes = 2 if name in MATRICES and name not in patterns else 1
            slope = convert(f"{name}.slope", dense)
            values[name] = _expanded(name, values[name], slope, theta, axes, affine, xp)
    return values, patterns


def layouts_of(patterns: Arrays) -> tuple[tuple[str, str, int, int], ...]:
    """`Settings.sparse`."""
    return tuple([(name, m.format, int(m.shape[0]), int(m.shape[1])) for name, m in patterns.items()])
