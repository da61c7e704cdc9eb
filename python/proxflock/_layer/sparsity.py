"""The pattern of a layer's sparse matrix."""

import functools
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from proxflock._convert import as_pattern

_FORMATS = {"csc": sp.csc_array, "csr": sp.csr_array}


def indices_of(name: str, matrix: Any) -> tuple[Any, Any]:
    """The two arrays that, with its format and its shape, make a SciPy matrix's pattern."""
    if not sp.issparse(matrix) or matrix.format not in ("csc", "csr", "coo") or len(matrix.shape) != 2:
        raise ValueError(f"{name}: expected a two-dimensional SciPy matrix in CSC, CSR or COO format")
    return (matrix.row, matrix.col) if matrix.format == "coo" else (matrix.indices, matrix.indptr)


class Indices(NamedTuple):
    """A pattern as a value, which hashes: an entry of `Settings.sparse`, and `indices_of` as int64."""

    name: str
    format: str
    rows: int
    columns: int
    first: bytes
    second: bytes

    @classmethod
    def of(cls, matrix: tuple[str, str, int, int], first: Any, second: Any) -> "Indices":
        return cls(*matrix, np.asarray(first, np.int64).tobytes(), np.asarray(second, np.int64).tobytes())

    def __repr__(self) -> str:
        return f"{self.name}: {self.rows}x{self.columns} {self.format}"


class Sparsity:
    """A checked pattern, in the extension's form."""

    def __init__(self, given: Indices) -> None:
        first, second = (np.frombuffer(indices, np.int64).copy() for indices in (given.first, given.second))
        ones, self.shape = np.ones(len(first)), (given.rows, given.columns)
        try:
            parts = (ones, (first, second)) if given.format == "coo" else (ones, first, second)
            matrix = _FORMATS.get(given.format, sp.coo_array)(parts, self.shape)
        except ValueError as error:
            raise ValueError(f"{given.name}: expected a valid pattern: {error}") from None
        pattern, order = as_pattern(given.name, matrix)
        self.pattern = (*self.shape, pattern.column_starts.tolist(), pattern.row_indices.tolist())
        self.is_sorted = order is None or not (order[1:] < order[:-1]).any()
        order = np.arange(len(first)) if order is None else order
        inverse = np.argsort(order)
        columns = np.repeat(np.arange(given.columns), np.diff(pattern.column_starts))
        self.tables = {
            "order": order,  # values[order] are in the pattern's order,
            "inverse": inverse,  # and these take them back.
            "rows": pattern.row_indices[inverse].astype(np.int64),
            "columns": columns[inverse],
        }


sparsity_of = functools.lru_cache(maxsize=64)(Sparsity)
