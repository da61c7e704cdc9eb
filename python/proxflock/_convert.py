"""Arrays as people have them, in the forms that the extension reads.

The extension views float64, C-contiguous NumPy arrays by itself, and calls this module for all else.
"""

from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from proxflock import _core
from proxflock._cones import as_sizes
from proxflock._data import Affine, Soft, SparseBatch
from proxflock._dlpack import is_on_device
from proxflock._precision import Rounded, precision_of, rounded

# The axes of one instance of each array.
AXES = {name: axes for name, axes in _core.AXES.items() if not name.startswith("soft_")}
NO_BOUND = {"l": -np.inf, "u": np.inf, "lb": -np.inf, "ub": np.inf}
_MAX_INDEX = np.iinfo(np.int32).max


class Pattern(NamedTuple):
    """CSC, with sorted indices. Duplicates stay."""

    rows: int
    columns: int
    column_starts: NDArray[np.int32]
    row_indices: NDArray[np.int32]


class Normal(NamedTuple):
    """An argument's values, with a pattern where it is sparse, and a slope where it is affine."""

    values: Any
    pattern: Pattern | None = None
    slope: tuple[Any, Pattern | None] | None = None


def as_values(name: str, given: Any) -> Any:
    """A float64, C-contiguous NumPy array. An array on a device stays as it is."""
    if is_on_device(given):
        return given
    if isinstance(given, np.ma.MaskedArray) and given.mask.any():
        raise ValueError(f"{name}: expected plain numbers, got masked entries")
    try:
        only_dlpack = hasattr(given, "__dlpack__") and not hasattr(given, "__array__")
        array = np.from_dlpack(given) if only_dlpack else np.asarray(given)
        if array.dtype == object:
            array = _from_objects(array, NO_BOUND.get(name))
        if array.dtype.kind in "cSUMm" or not np.can_cast(array.dtype, np.float64, "same_kind"):
            raise TypeError(f"got {array.dtype}")
        array = np.asarray(array, np.float64, order="C")
    except (TypeError, ValueError, RuntimeError, OverflowError) as error:
        raise ValueError(f"{name}: expected an array of real numbers: {error}") from error
    # The view drops an explicit byte order, such as a file's "<f8", which the buffer protocol would report.
    return (array if array.flags.aligned else array.copy()).view(np.float64)


def on_host(name: str, given: Any, stream: int) -> NDArray[np.float64]:
    """`as_values`, with a copy of an array on a device."""
    values: NDArray[np.float64] = as_values(name, given)
    return (
        _core.download(name, values, stream).reshape(tuple(values.shape)) if is_on_device(values) else values
    )


def as_floats(name: str, given: Any) -> Any:
    """`as_values`, but NumPy's floats of a lower precision keep their type."""
    values = as_values(name, given)
    precision = precision_of(given)
    if not precision or is_on_device(values):
        return values
    return values.astype(np.float16 if precision == np.finfo(np.float16).eps else np.float32)


def _from_objects(array: NDArray[Any], absent: float | None) -> NDArray[np.float64]:
    """NumPy would read None as NaN; among bounds it means no bound."""
    numbers = [float(absent if entry is None and absent else entry) for entry in array.flat]
    return np.array(numbers).reshape(array.shape)


def _as_indices(name: str, indices: NDArray[Any]) -> NDArray[np.int32]:
    if indices.dtype != np.int32 and indices.size and (indices.min() < 0 or indices.max() > _MAX_INDEX):
        raise ValueError(f"{name}: expected indices from 0 to {_MAX_INDEX}")
    return np.require(indices, np.int32, ["C", "A"]).view(np.int32)


def _coordinates(matrix: Any) -> tuple[NDArray[Any], NDArray[Any]]:
    """The row and the column of each entry of `matrix.data`."""
    if matrix.format == "coo":
        return matrix.row, matrix.col
    major = np.repeat(np.arange(len(matrix.indptr) - 1), np.diff(matrix.indptr))
    return (major, matrix.indices) if matrix.format == "csr" else (matrix.indices, major)


def _check_offsets(name: str, matrix: Any) -> None:
    offsets = matrix.indptr
    if offsets[0] != 0 or offsets[-1] != len(matrix.indices) or (offsets[1:] < offsets[:-1]).any():
        raise ValueError(f"{name}: expected indptr to rise from 0 to the number of stored entries")


def _is_sorted(matrix: Any) -> bool:
    """SciPy's own flag goes stale when the indices are written to."""
    starts_a_column = np.zeros(len(matrix.indices) + 1, bool)
    starts_a_column[matrix.indptr] = True
    return bool(((matrix.indices[1:] >= matrix.indices[:-1]) | starts_a_column[1:-1]).all())


def as_pattern(name: str, matrix: Any) -> tuple[Pattern, NDArray[np.intp] | None]:
    """The pattern of a CSC, CSR or COO matrix, and the order that takes its `data` there, if any."""
    if not sp.issparse(matrix) or matrix.format not in ("csc", "csr", "coo") or matrix.ndim != 2:
        raise ValueError(f"{name}: expected a two-dimensional SciPy matrix in CSC, CSR or COO format")
    rows, columns = matrix.shape
    if max(rows, columns) > _MAX_INDEX:
        raise ValueError(f"{name}: expected at most {_MAX_INDEX} rows and columns, got {rows} by {columns}")
    if matrix.format != "coo":
        _check_offsets(name, matrix)
    if matrix.format == "csc" and _is_sorted(matrix):
        return Pattern(
            rows, columns, _as_indices(name, matrix.indptr), _as_indices(name, matrix.indices)
        ), None
    row, column = _coordinates(matrix)
    if column.size and (column.min() < 0 or column.max() >= columns):
        raise ValueError(f"{name}: expected column indices from 0 to {columns - 1}")
    order = np.lexsort((row, column))
    starts = np.searchsorted(column[order], np.arange(columns + 1))
    return Pattern(rows, columns, _as_indices(name, starts), _as_indices(name, row[order])), order


def with_data(matrix: Any) -> Any:
    """A SciPy matrix in a format that has one `data` entry for each stored entry."""
    return matrix if matrix.format in ("csc", "csr", "coo") else matrix.tocoo()


def _sparse(name: str, matrix: Any, given: Any) -> Normal:
    pattern, order = as_pattern(name, matrix)
    values = as_values(name, given)
    entries = len(pattern.row_indices)
    if len(values.shape) not in (1, 2) or values.shape[-1] != entries:
        raise ValueError(f"{name}: expected values of shape (batch, {entries}), got {tuple(values.shape)}")
    if order is not None and (order[1:] < order[:-1]).any():
        values = values[..., order] if is_on_device(values) else np.take(values, order, axis=-1)
    return Normal(values, pattern)


def _affine(name: str, affine: Affine, axes: int) -> Normal:
    base = normalise(name, affine.base, axes)
    slope = affine.slope if sp.issparse(affine.slope) else as_values(f"{name}.slope", affine.slope)
    if base.slope is not None or is_on_device(base.values) or is_on_device(slope):
        raise ValueError(f"{name}: expected plain arrays on the host in an Affine")
    values = base.values
    if values.ndim == 0 and axes == 1 and slope.ndim == 2:
        values = np.full(slope.shape[0], values)
    if values.ndim != (axes if base.pattern is None else 1):
        raise ValueError(f"{name}: expected an Affine's base without a batch axis, got {values.shape}")
    if slope.ndim == 0 or slope.shape[:-1] not in (values.shape, (values.size,)):
        expected = ", ".join([*map(str, values.shape), "parameters"])
        raise ValueError(f"{name}: expected a slope of shape ({expected}), got {slope.shape}")
    slope = slope.reshape(values.size, slope.shape[-1])
    if sp.issparse(affine.base) and (order := as_pattern(name, with_data(affine.base))[1]) is not None:
        slope = (slope.tocsr() if sp.issparse(slope) else slope)[order]
    return Normal(values, base.pattern, normalise(f"{name}.slope", slope, 2)[:2])


def normalise(name: str, given: Any, axes: int) -> Normal:
    """Converts any argument whose instances have `axes` axes."""
    if isinstance(given, Rounded):
        given = given.given
    if isinstance(given, Affine):
        return _affine(name, given, axes)
    if isinstance(given, SparseBatch) or sp.issparse(given):
        if axes != 2:
            raise ValueError(f"{name}: expected a dense array, got a sparse matrix")
        if isinstance(given, SparseBatch):
            return _sparse(name, given.pattern, given.values)
        matrix = with_data(given)
        return _sparse(name, matrix, matrix.data)
    return Normal(as_values(name, given))


def negated(name: str, given: Any) -> Any:
    """Minus an argument, in a form of the same pattern."""
    if given is None:
        return None
    if isinstance(given, Affine):
        return Affine(negated(name, given.base), negated(name, given.slope))
    if isinstance(given, SparseBatch):
        return SparseBatch(given.pattern, negated(name, given.values))
    if sp.issparse(given):
        matrix = with_data(given).copy()
        matrix.data = negated(name, matrix.data)
        return matrix
    return -as_values(name, given)


def minimising(arrays: dict[str, Any], maximize: bool) -> dict[str, Any]:
    """The arrays of the extension's batch. It gives `arrays` their names, but leaves its sense as it is."""
    if (soft := arrays.pop("soft", None)) is not None:
        if not isinstance(soft, Soft):
            raise ValueError(f"soft: expected a proxflock.Soft, got {type(soft).__name__}")
        arrays["soft_linear"] = 0.0 if soft.linear is None else soft.linear
        arrays["soft_quadratic"] = 0.0 if soft.quadratic is None else soft.quadratic
    if (cones := arrays.get("cones")) is not None:
        arrays["cones"] = as_sizes(cones)
    if not maximize:
        return arrays
    costs = {name: arrays[name] for name in arrays.keys() & {"P", "q", "c", "level"}}
    return arrays | {name: rounded(negated(name, cost), precision_of(cost)) for name, cost in costs.items()}
