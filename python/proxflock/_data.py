"""The wrappers that say what an argument means."""

from dataclasses import dataclass
from typing import Any, Protocol, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

Floats: TypeAlias = NDArray[np.float64]


class DLPackArray(Protocol):
    """An array of PyTorch, JAX, CuPy or the like, on the host or on a CUDA device."""

    def __dlpack_device__(self) -> Any: ...


class SparseMatrix(Protocol):
    """A SciPy sparse matrix or array."""

    def tocoo(self) -> Any: ...


Values: TypeAlias = ArrayLike | DLPackArray


@dataclass(frozen=True, eq=False)
class SparseBatch:
    """Matrices on one pattern: `values[i]` stands for `pattern.data` in instance i.

    The pattern is a SciPy matrix in CSC, CSR or COO format. Values for a CSC pattern with sorted indices
    are read in place.
    """

    pattern: Any
    values: Any


@dataclass(frozen=True, eq=False)
class Affine:
    """An array that is `base + slope @ theta[i]` in instance i, and is never stored for the whole batch.

    `slope` is dense or sparse, with a row for each entry of `base` and a column for each parameter. The
    entries of a sparse matrix are its `data`; a dense matrix takes a slope of (rows, columns, parameters).
    """

    base: Any
    slope: Any


@dataclass(frozen=True, eq=False)
class Soft:
    """A row's violation v costs `linear * v + quadratic * v**2 / 2`. An infinite weight keeps the row hard.

    Each is a number, a value for each row, or (batch, rows). One that is omitted is zero.
    """

    linear: Any = None
    quadratic: Any = None

    def __post_init__(self) -> None:
        if self.linear is None and self.quadratic is None:
            raise ValueError("soft: expected a linear weight, a quadratic weight, or both")


@dataclass(frozen=True, eq=False)
class Start:
    """A warm start. Without y and z the multipliers are estimated; an instance whose x is NaN starts cold."""

    x: Any
    y: Any = None
    z: Any = None
    w: Any = None
    """The cones' multipliers."""


Vector: TypeAlias = Values | Affine
Matrix: TypeAlias = Values | SparseMatrix | SparseBatch | Affine
