"""Slicing a batch, with or without cones, and handing it to proxflock."""

from __future__ import annotations

import dataclasses
from typing import Any, TypeVar

import numpy as np
import scipy.sparse as sp

import proxflock as pf
from cone_workloads import ConeBatch
from workloads import Array, Batch

VECTORS = ("q", "l", "u", "lb", "ub")
_ALL_VECTORS = (*VECTORS, "h")

AnyBatch = Batch | ConeBatch
SomeBatch = TypeVar("SomeBatch", bound=AnyBatch)


def matrices(batch: AnyBatch) -> dict[str, tuple[sp.csc_matrix, Array | None]]:
    """Each matrix's pattern, and its values where they vary."""
    names = "PAG" if isinstance(batch, ConeBatch) else "PA"
    return {name: (getattr(batch, name), getattr(batch, f"{name}_values")) for name in names}


def arguments(batch: AnyBatch) -> dict[str, Any]:
    """The arrays and any cones, as the keywords of `proxflock.solve`."""
    others = (*_ALL_VECTORS, "cones") if isinstance(batch, ConeBatch) else VECTORS
    return {
        name: pattern if values is None else pf.SparseBatch(pattern, values)
        for name, (pattern, values) in matrices(batch).items()
    } | {name: getattr(batch, name) for name in others}


def varying(batch: AnyBatch) -> dict[str, Any]:
    """Those of the arrays that vary by instance."""
    return {
        name: array
        for name, array in arguments(batch).items()
        if isinstance(array, pf.SparseBatch) or (name in _ALL_VECTORS and array.ndim == 2)
    }


def points(batch: AnyBatch, result: pf.Result) -> tuple[Array, ...]:
    """x, y and z, and w where the batch has cones."""
    return (result.x, result.y, result.z, *([result.w] if isinstance(batch, ConeBatch) else []))


def take(batch: SomeBatch, chosen: Array) -> SomeBatch:
    """A copy of the instances with these indices."""
    arrays = {
        name: getattr(batch, name, None) for name in (*_ALL_VECTORS, "P_values", "A_values", "G_values")
    }
    changes = {name: array[chosen] for name, array in arrays.items() if array is not None and array.ndim == 2}
    return dataclasses.replace(batch, size=len(chosen), **changes)


def spread(size: int, count: int) -> Array:
    """The indices of at most `count` instances, evenly spread over a batch."""
    count = min(size, count)
    return (2 * np.arange(count) + 1) * size // (2 * count)


def repeated(batch: SomeBatch, size: int) -> SomeBatch:
    """A batch of `size` instances that goes through those of `batch` again and again."""
    return take(batch, np.arange(size) % batch.size)


def full_pattern(matrix: Array) -> tuple[sp.csc_matrix, Array | None]:
    """A dense matrix with all of its entries stored, and the values of each instance where it has a batch."""
    rows, columns = matrix.shape[-2:]
    values = matrix.swapaxes(-1, -2).reshape(*matrix.shape[:-2], rows * columns)
    first = values[0] if matrix.ndim == 3 else values
    parts = (first, np.tile(np.arange(rows), columns), rows * np.arange(columns + 1))
    return sp.csc_matrix(parts, shape=(rows, columns)), values if matrix.ndim == 3 else None


def from_dense(P: Array, q: Array, A: Array, l: Array, u: Array, lb: Array, ub: Array) -> Batch:
    """A batch on the full pattern. Either matrix may be shared; q has a batch axis."""
    (P_pattern, P_values), (A_pattern, A_values) = full_pattern(P), full_pattern(A)
    return Batch(len(q), P_pattern, q, A_pattern, l, u, lb, ub, P_values, A_values)
