"""Slicing a `workloads.Batch`, and handing it to proxflock."""

from __future__ import annotations

import dataclasses
from typing import Any

import numpy as np
import scipy.sparse as sp

import proxflock as pf
from workloads import Array, Batch

VECTORS = ("q", "l", "u", "lb", "ub")


def arguments(batch: Batch) -> dict[str, Any]:
    """The seven arrays, as the keywords of `proxflock.solve`."""
    P = batch.P if batch.P_values is None else pf.SparseBatch(batch.P, batch.P_values)
    A = batch.A if batch.A_values is None else pf.SparseBatch(batch.A, batch.A_values)
    return {"P": P, "A": A} | {name: getattr(batch, name) for name in VECTORS}


def varying(batch: Batch) -> dict[str, Any]:
    """Those of the seven arrays that vary by instance."""
    return {
        name: array
        for name, array in arguments(batch).items()
        if isinstance(array, pf.SparseBatch) or (name in VECTORS and array.ndim == 2)
    }


def take(batch: Batch, chosen: Array) -> Batch:
    """A copy of the instances with these indices."""
    arrays = {name: getattr(batch, name) for name in (*VECTORS, "P_values", "A_values")}
    changes = {name: array[chosen] for name, array in arrays.items() if array is not None and array.ndim == 2}
    return dataclasses.replace(batch, size=len(chosen), **changes)


def spread(size: int, count: int) -> Array:
    """The indices of at most `count` instances, evenly spread over a batch."""
    count = min(size, count)
    return (2 * np.arange(count) + 1) * size // (2 * count)


def repeated(batch: Batch, size: int) -> Batch:
    """A batch of `size` instances that goes through those of `batch` again and again."""
    return take(batch, np.arange(size) % batch.size)


def from_dense(P: Array, q: Array, A: Array, l: Array, u: Array, lb: Array, ub: Array) -> Batch:
    """A batch on the full pattern. Either matrix may be shared; q has a batch axis."""

    def split(matrix: Array) -> tuple[sp.csc_matrix, Array | None]:
        rows, columns = matrix.shape[-2:]
        values = matrix.swapaxes(-1, -2).reshape(*matrix.shape[:-2], rows * columns)
        first = values[0] if matrix.ndim == 3 else values
        parts = (first, np.tile(np.arange(rows), columns), rows * np.arange(columns + 1))
        return sp.csc_matrix(parts, shape=(rows, columns)), values if matrix.ndim == 3 else None

    (P_pattern, P_values), (A_pattern, A_values) = split(P), split(A)
    return Batch(len(q), P_pattern, q, A_pattern, l, u, lb, ub, P_values, A_values)
