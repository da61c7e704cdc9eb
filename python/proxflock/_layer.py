"""What the PyTorch and JAX layers have in common."""

import warnings
from collections.abc import Callable, Mapping, Sequence
from typing import Any, Generic, NamedTuple, TypeAlias, TypeVar

import numpy as np
import scipy.sparse as sp

from proxflock import _core
from proxflock._call import Terms
from proxflock._cones import as_sizes
from proxflock._convert import as_pattern
from proxflock._data import SparseBatch
from proxflock._gradients import as_sparse_batch
from proxflock._options import make_options, stream_of
from proxflock._precision import precision_of, rounded
from proxflock._result import tally
from proxflock._status import Status

Array = TypeVar("Array")
Precisions: TypeAlias = tuple[tuple[str, float], ...]
"""By name, those of the caller's arrays, which a layer converts itself."""


class UnsolvedWarning(RuntimeWarning):
    """Some instances of a layer's batch have no solution, and so pass no gradient."""


class Solution(NamedTuple, Generic[Array]):
    """What a layer returns with `full_output=True`. x and the multipliers are differentiable."""

    x: Array
    y: Array
    z: Array
    status: Array
    """int8 codes, which compare with a `Status`."""


class ConicSolution(NamedTuple, Generic[Array]):
    """The `Solution` of a problem with cones."""

    x: Array
    y: Array
    z: Array
    status: Array
    w: Array


def answers_of(arrays: tuple[Any, ...]) -> tuple[Any, ...]:
    """Those of a result's arrays that a layer returns: x, y, z, status, and w where there are cones."""
    return (*arrays[:3], arrays[4], *arrays[10:])


def as_solution(answers: Sequence[Any]) -> Any:
    return Solution(*answers) if len(answers) == len(Solution._fields) else ConicSolution(*answers)


def sizes_of(cones: Any) -> tuple[int, ...]:
    return () if cones is None else tuple(as_sizes(cones).tolist())


def warn_of_unsolved(status: Any, stacklevel: int = 1) -> None:
    """Takes the statuses on the host."""
    codes = np.asarray(status).ravel()
    if (unsolved := np.flatnonzero(codes != Status.SOLVED.value)).size:
        message = (
            f"{unsolved.size} of {codes.size} instances are unsolved and give zero gradients: "
            f"{tally(codes[unsolved])}; the first is {unsolved[0]}. full_output=True returns the statuses."
        )
        warnings.warn(message, UnsolvedWarning, stacklevel=stacklevel + 1)


def check_options(options: Mapping[str, Any]) -> None:
    """Refuses, before the forward pass, what the backward pass would."""
    for name in options.keys() & Terms.__annotations__.keys() - {"level"}:
        raise ValueError(f"{name}: has no gradients; a layer takes P, q, A, l, u, lb, ub, G and h alone")
    make_options(options)


def separate(
    arrays: Mapping[str, Any], convert: Callable[[str, Any], Any]
) -> tuple[dict[str, Any], dict[str, Any]]:
    """The given arrays' values, as `convert` makes them, and the sparse ones' patterns, in sorted CSC form.

    It reorders with the framework's own indexing, which takes the gradients back to the caller's order.
    """
    values, patterns = {}, {}
    for name, argument in arrays.items():
        given = as_sparse_batch(name, argument)
        if isinstance(given, SparseBatch):
            (rows, columns, starts, indices), order = as_pattern(name, given.pattern)
            patterns[name] = sp.csc_array(
                (np.ones(len(indices)), indices.copy(), starts.copy()), (rows, columns)
            )
            stored = convert(name, given.values)
            if stored.ndim not in (1, 2) or stored.shape[-1] != len(indices):
                raise ValueError(
                    f"{name}: expected values of shape (batch, {len(indices)}), got {tuple(stored.shape)}"
                )
            values[name] = stored if order is None else stored[..., order]
        elif given is not None:
            values[name] = convert(name, given)
    if "q" not in values or values["q"].ndim == 0:
        raise ValueError("q: expected an array of shape (variables,) or (batch, variables)")
    return values, patterns


def scalar_bounds(values: Mapping[str, Any], patterns: Mapping[str, Any]) -> dict[str, int]:
    """The bounds, and h, that are single numbers, and the lengths of the vectors that they stand for."""
    matrices = (patterns.get(name, values.get(name)) for name in ("A", "G"))
    rows, cone_rows = (0 if matrix is None or matrix.ndim < 2 else matrix.shape[-2] for matrix in matrices)
    variables = values["q"].shape[-1]
    lengths = {"l": rows, "u": rows, "lb": variables, "ub": variables, "h": cone_rows}
    return {name: length for name, length in lengths.items() if name in values and values[name].ndim == 0}


def precisions_of(arguments: Mapping[str, Any], least: float = 0.0) -> Precisions:
    return tuple((name, max(precision_of(given), least)) for name, given in arguments.items())


def join(
    values: Mapping[str, Any],
    patterns: Mapping[str, Any],
    precisions: Precisions,
    cones: tuple[int, ...],
    options: Mapping[str, Any],
) -> _core.Batch:
    """The batch of what `separate` returned, for a call with these options."""
    arrays = {name: SparseBatch(patterns[name], v) if name in patterns else v for name, v in values.items()}
    arrays |= {name: rounded(arrays[name], precision) for name, precision in precisions if name in arrays}
    if cones:
        arrays["cones"] = np.array(cones, np.int32)
    return _core.Batch(arrays, stream_of(options))


def solve_into(batch: _core.Batch, out: tuple[Any, ...], options: Mapping[str, Any]) -> None:
    """Fills the arrays of a result."""
    settings, bar = make_options(options)
    if bar is None:
        _core.solve(batch, settings, None, out)
    else:
        bar.run(batch.shape()[0], _core.solve, batch, settings, None, out)
