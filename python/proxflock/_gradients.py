"""The gradients of a loss in a batch's data, through the solutions."""

from collections import namedtuple
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, NamedTuple, Unpack

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from proxflock import _core
from proxflock._cones import as_sizes
from proxflock._convert import as_pattern, with_data
from proxflock._data import Affine, Matrix, SparseBatch, Vector
from proxflock._options import Options, make_options, stream_of
from proxflock._result import Result
from proxflock._shape import cone_rows_of, require_shape

NAMES = ("P", "q", "A", "l", "u", "lb", "ub", "G", "h")
MATRICES = ("P", "A", "G")


class Gradients(NamedTuple):
    """Each has the shape of its array: of `data` for a SciPy matrix, and of `values` for a `SparseBatch`.

    It is None where the array was omitted or not wanted. A shared array has the sum over the batch.
    """

    P: Any
    q: Any
    A: Any
    l: Any
    u: Any
    lb: Any
    ub: Any
    degenerate: Any
    """For each instance, whether the solution may have no derivative. The gradient is finite there too."""

    @property
    def G(self) -> Any:
        """With cones, G and h are two more items of the tuple."""
        return None

    @property
    def h(self) -> Any:
        return None


_ConicFields = namedtuple("_ConicFields", (*Gradients._fields, "G", "h"))  # type: ignore[misc]


class ConicGradients(_ConicFields, Gradients):  # type: ignore[misc]
    """The `Gradients` of a problem with cones."""

    __slots__ = ()


def differentiate(
    batch: _core.Batch,
    solution: tuple[Any, ...],
    seed: tuple[Any, ...],
    out: Mapping[str, Any],
    options: Mapping[str, Any],
) -> None:
    """Fills the arrays of `out`, named as in `Gradients`. `solution` is (x, y, z, status), and perhaps w."""
    settings, bar = make_options(options)
    arguments = (batch, settings, solution, seed, tuple(out.get(name) for name in (*NAMES, "degenerate")))
    if bar is None:
        _core.differentiate(*arguments)
    else:
        bar.run(batch.shape()[0], _core.differentiate, *arguments)


def as_sparse_batch(name: str, given: Any) -> Any:
    """A SciPy matrix as a `SparseBatch` of shared values. Other arrays stay as they are."""
    if isinstance(given, Affine):
        raise ValueError(f"{name}: an Affine has no gradients; pass base + theta @ slope.T in its place")
    return SparseBatch(matrix := with_data(given), matrix.data) if sp.issparse(given) else given


def _as_given(name: str, given: Any, gradient: Any, shape: tuple[int, ...]) -> Any:
    if not shape:
        return gradient.sum()
    order = as_pattern(name, given.pattern)[1] if isinstance(given, SparseBatch) else None
    return gradient if order is None else gradient[..., np.argsort(order)]


def gradients(
    P: Matrix | None,
    q: Vector,
    A: Matrix | None = None,
    l: Vector | None = None,
    u: Vector | None = None,
    lb: Vector | None = None,
    ub: Vector | None = None,
    *,
    result: Result,
    G: Matrix | None = None,
    h: Vector | None = None,
    cones: Sequence[int] | NDArray[Any] | None = None,
    dx: Vector | None = None,
    dy: Vector | None = None,
    dz: Vector | None = None,
    dw: Vector | None = None,
    wanted: Iterable[str] = NAMES,
    empty: Callable[[Any, Any], Any] = np.empty,
    **options: Unpack[Options],
) -> Gradients:
    """Takes a loss's gradients `dx`, `dy`, `dz` and `dw` in the `result` of a solve back to its arrays.

    An instance that is not `SOLVED` gives zeros. An equality's gradient is split evenly between its bounds.
    P's is symmetric, except that an upper triangle's entries stand for their mirrors too.

    `wanted` names the arrays to differentiate. `empty(shape, numpy_dtype)` allocates the gradients: with
    `cupy.empty` they stay on the GPU.
    """
    if not isinstance(result, Result):
        raise ValueError(f"result: expected a Result, got {type(result).__name__}")
    names = {wanted} if isinstance(wanted, str) else set(wanted)
    if unknown := names.difference(NAMES):
        raise ValueError(f"wanted: expected some of {', '.join(NAMES)}, got {unknown.pop()!r}")
    arrays = dict(zip(NAMES, map(as_sparse_batch, NAMES, (P, q, A, l, u, lb, ub, G, h)), strict=True))
    batch = _core.Batch(arrays if cones is None else arrays | {"cones": as_sizes(cones)}, stream_of(options))
    count, variables, rows, batched = shape = batch.shape()
    require_shape("result: expected", shape, result.shape)
    lengths = {"l": rows, "u": rows, "h": cone_rows_of(shape)}
    shapes = {
        name: tuple(np.shape(given.values if isinstance(given, SparseBatch) else given))
        for name, given in arrays.items()
        if name in names and given is not None
    }
    out = {
        name: empty(shape or (lengths.get(name, variables),), np.dtype(np.float64))
        for name, shape in shapes.items()
    }
    flags = empty((count,) if batched else (), np.dtype(np.int8))
    solution = (result.x, result.y, result.z, result.arrays()[4], *result.arrays()[10:])
    differentiate(batch, solution, (dx, dy, dz, dw), out | {"degenerate": flags}, options)
    found = {name: _as_given(name, arrays[name], out[name], shape) for name, shape in shapes.items()}
    found["degenerate"] = flags.view(bool)[()] if isinstance(flags, np.ndarray) else flags
    kind: Any = ConicGradients if cone_rows_of(shape) else Gradients
    whole: Gradients = kind._make(map(found.get, kind._fields))
    return whole
