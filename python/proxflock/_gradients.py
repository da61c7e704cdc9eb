"""The gradients of a loss in a batch's data, through the solutions."""

import math
from collections import namedtuple
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, NamedTuple, Unpack

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from proxflock import _core
from proxflock._cones import as_sizes
from proxflock._convert import as_pattern, minimising, on_host, with_data
from proxflock._data import Affine, Floats, Matrix, Soft, SparseBatch, Values, Vector
from proxflock._options import Options, make_options, stream_of
from proxflock._result import Result
from proxflock._shape import cone_rows_of, require_shape

NAMES = ("P", "q", "A", "l", "u", "lb", "ub", "G", "h")
MATRICES = ("P", "A", "G")
TERMS = ("l1", "l1_center", "soft_linear", "soft_quadratic", "theta")
"""The extension's other arrays that have a gradient."""
_KEYWORDS = (*NAMES, "l1", "l1_center", "soft", "theta")
_SUMMED_AT_ONCE = 256
"""Instances, whose products with a sparse slope's entries are held together."""


class Gradients(NamedTuple):
    """Each has the shape of its array: of `data` for a SciPy matrix, and of `values` for a `SparseBatch`.

    It is None where the array was omitted or not wanted. A shared array has the sum over the batch. That of
    an `Affine` is an `Affine`, and that of `soft` a `Soft`, which hold the gradients of their parts.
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

    @property
    def l1(self) -> Any:
        """With l1, soft or theta, the tuple has G and h, and then l1, l1_center, soft and theta."""
        return None

    @property
    def l1_center(self) -> Any:
        return None

    @property
    def soft(self) -> Any:
        return None

    @property
    def theta(self) -> Any:
        return None


_ConicFields = namedtuple("_ConicFields", (*Gradients._fields, "G", "h"))  # type: ignore[misc]
_AllFields = namedtuple("_AllFields", (*Gradients._fields, *_KEYWORDS[7:]))  # type: ignore[misc]


class ConicGradients(_ConicFields, Gradients):  # type: ignore[misc]
    """The `Gradients` of a problem with cones."""

    __slots__ = ()


class TermGradients(_AllFields, Gradients):  # type: ignore[misc]
    """The `Gradients` of a problem with an l1 term, soft rows or parameters."""

    __slots__ = ()


def as_smoothing(given: Any) -> float:
    """The keyword `smoothing`, checked. None is zero."""
    try:
        smoothing = (
            math.nan if isinstance(given, str | bytes | bool) else float(0 if given is None else given)
        )
    except (TypeError, ValueError):
        smoothing = math.nan
    if not 0 <= smoothing < math.inf:
        raise ValueError(f"smoothing: expected a finite number of at least 0, got {given!r}")
    return smoothing


def differentiate(
    batch: _core.Batch,
    solution: tuple[Any, ...],
    seed: tuple[Any, ...],
    out: Mapping[str, Any],
    options: Mapping[str, Any],
    smoothing: float = 0.0,
) -> None:
    """Fills the arrays of `out`: some of NAMES and TERMS, and "degenerate".

    `solution` is (x, y, z, status), and perhaps w. A shared or affine array gets the sum over the batch, or
    each instance's part where `out` has room for those.
    """
    settings, bar = make_options(options)
    targets = tuple(map(out.get, (*NAMES, *TERMS, "degenerate")))
    arguments = (batch, settings, solution, seed, targets, smoothing)
    if bar is None:
        _core.differentiate(*arguments)
    else:
        bar.run(batch.shape()[0], _core.differentiate, *arguments)


def as_sparse_batch(given: Any) -> Any:
    """A SciPy matrix as a `SparseBatch` of shared values. Other arrays stay as they are."""
    return SparseBatch(matrix := with_data(given), matrix.data) if sp.issparse(given) else given


def _shape_of(given: Any) -> tuple[int, ...]:
    return tuple(np.shape(given.values if isinstance(given, SparseBatch) else given))


def _as_given(name: str, given: Any, gradient: Any) -> Any:
    if not _shape_of(given):
        return gradient.sum()
    order = as_pattern(name, given.pattern)[1] if isinstance(given, SparseBatch) else None
    return gradient if order is None else gradient[..., np.argsort(order)]


def _affine_gradient(name: str, affine: Affine, parts: Floats, theta: Floats) -> Affine:
    """From each instance's gradient and parameters, in rows."""
    theta = np.where(np.isfinite(theta), theta, 0)  # Such an instance has no gradient, and spoils no other.
    base = as_sparse_batch(affine.base)
    of_base = _as_given(name, base, parts.sum(axis=0)).reshape(_shape_of(base))
    if sp.issparse(affine.base):  # The slope's rows are in the order of its `data` too.
        parts = _as_given(name, base, parts)
    if not sp.issparse(affine.slope):
        return Affine(of_base, (parts.T @ theta).reshape(np.shape(affine.slope)))
    stored = with_data(affine.slope).tocoo()
    of_slope = np.zeros(stored.nnz)
    for first in range(0, len(parts), _SUMMED_AT_ONCE):
        some = slice(first, first + _SUMMED_AT_ONCE)
        of_slope += np.einsum("ik,ik->k", parts[some, stored.row], theta[some, stored.col])
    return Affine(of_base, of_slope)


def _wanted_arrays(wanted: Iterable[str], soft: Soft | None) -> set[str]:
    """By the extension's names."""
    names = {wanted} if isinstance(wanted, str) else set(wanted)
    if unknown := names.difference(_KEYWORDS):
        raise ValueError(f"wanted: expected some of {', '.join(_KEYWORDS)}, got {unknown.pop()!r}")
    if "soft" in names and soft is not None:
        names |= {f"soft_{part}" for part in ("linear", "quadratic") if getattr(soft, part) is not None}
    return names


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
    wanted: Iterable[str] = _KEYWORDS,
    empty: Callable[[Any, Any], Any] = np.empty,
    l1: Vector | None = None,
    l1_center: Vector | None = None,
    soft: Soft | None = None,
    theta: Values | None = None,
    level: Vector | None = None,
    smoothing: float = 0.0,
    **options: Unpack[Options],
) -> Gradients:
    """Takes a loss's gradients `dx`, `dy`, `dz` and `dw` in the `result` of a solve back to its arrays.

    An instance that is not `SOLVED` gives zeros. An equality's gradient is split evenly between its bounds.
    P's is symmetric, except that an upper triangle's entries stand for their mirrors too. `level` is only a
    hint to a solve, and has no gradient.

    With `smoothing=k` it differentiates the point of the central path at which each slack times its
    multiplier is k, so that an LP, or a variable on its bound, has a useful gradient.

    `wanted` names the arrays to differentiate. `empty(shape, numpy_dtype)` allocates the gradients: with
    `cupy.empty` they stay on the GPU, but for those of an `Affine`, whose parts are on the host.
    """
    if not isinstance(result, Result):
        raise ValueError(f"result: expected a Result, got {type(result).__name__}")
    given = dict(zip(_KEYWORDS, (P, q, A, l, u, lb, ub, G, h, l1, l1_center, soft, theta), strict=True))
    arrays = {
        name: as_sparse_batch(array)
        for name, array in minimising(given, maximize=False).items()
        if array is not None
    }
    names = _wanted_arrays(wanted, soft)
    others = {"level": level} if cones is None else {"level": level, "cones": as_sizes(cones)}
    batch = _core.Batch(arrays | others, stream := stream_of(options))
    count, variables, rows, batched = shape = batch.shape()
    require_shape("result: expected", shape, result.shape)
    lengths = dict.fromkeys(("l", "u", "soft_linear", "soft_quadratic"), rows) | {"h": cone_rows_of(shape)}

    def room(name: str, array: Any) -> tuple[int, ...]:
        if isinstance(array, Affine):
            return count, math.prod(np.shape(array.slope)[:-1])
        return _shape_of(array) or (lengths.get(name, variables),)

    def finished(name: str, array: Any, gradient: Any) -> Any:
        if not isinstance(array, Affine):
            return _as_given(name, array, gradient)
        parameters = np.broadcast_to(on_host("theta", theta, stream), (count, np.shape(array.slope)[-1]))
        return _affine_gradient(name, array, on_host(name, gradient, stream), parameters)

    out = {name: empty(room(name, a), np.dtype(np.float64)) for name, a in arrays.items() if name in names}
    flags = empty((count,) if batched else (), np.dtype(np.int8))
    solution = (result.x, result.y, result.z, result.arrays()[4], *result.arrays()[10:])
    differentiate(
        batch, solution, (dx, dy, dz, dw), out | {"degenerate": flags}, options, as_smoothing(smoothing)
    )
    found = {name: finished(name, arrays[name], gradient) for name, gradient in out.items()}
    found["degenerate"] = flags.view(bool)[()] if isinstance(flags, np.ndarray) else flags
    if "soft" in names and soft is not None:
        found["soft"] = Soft(found.get("soft_linear"), found.get("soft_quadratic"))
    kind: Any = (
        TermGradients if arrays.keys() & TERMS else ConicGradients if cone_rows_of(shape) else Gradients
    )
    whole: Gradients = kind._make(map(found.get, kind._fields))
    return whole
