"""Gx <= h and Ax = b, as the rows l <= Ax <= u."""

from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from proxflock._convert import normalise, on_host
from proxflock._data import Affine, SparseBatch
from proxflock._precision import precision_of


class _Block(NamedTuple):
    """Some rows. The values of a sparse matrix are in the order of its CSC `pattern`."""

    values: NDArray[Any]
    pattern: Any
    side: NDArray[Any]

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(self.values.shape[-2:] if self.pattern is None else self.pattern.shape)

    def sparse(self) -> tuple[Any, NDArray[Any]]:
        """A COO pattern, and its values."""
        if self.pattern is not None:
            return self.pattern.tocoo(), self.values
        pattern = sp.coo_array((self.values != 0).reshape(-1 if self.values.size else 1, *self.shape).any(0))
        return pattern, self.values[..., pattern.row, pattern.col]


def _floats(name: str, values: Any, given: Any) -> NDArray[Any]:
    """On the host, and in a type that still tells of the precision that was given."""
    array = on_host(name, values, 0)
    return array.astype(np.float32) if precision_of(given) else array


def _block(name: str, matrix: Any, side_name: str, side: Any) -> _Block:
    for own, other, given in ((name, side_name, matrix), (side_name, name, side)):
        if given is None:
            raise ValueError(f"{other}: needs {own} too")
        if isinstance(given, Affine):
            raise ValueError(f"{own}: expected a plain array; an Affine goes into Problem's own A, l and u")
    values, csc, _ = normalise(name, matrix, 2)
    values, pattern = _floats(name, values, matrix), None
    if csc is not None:
        pattern = sp.csc_array((np.ones(len(csc.row_indices)), csc.row_indices, csc.column_starts), csc[:2])
    elif values.ndim == 1:
        values = values[None][: values.size]  # One row, or none, as qpth's empty tensor stands for.
    elif values.ndim not in (2, 3):
        raise ValueError(f"{name}: expected a matrix or a batch of them, got the shape {values.shape}")
    block = _Block(values, pattern, _floats(side_name, side, side))
    rows, shape = block.shape[0], block.side.shape
    if len(shape) > 2 or shape[-1:] not in ((), (rows,)):
        raise ValueError(f"{side_name}: expected the shape ({rows},) or (batch, {rows}), got {shape}")
    return block._replace(side=np.broadcast_to(block.side, (*shape[:-1], rows)))


def _joined(names: str, parts: list[NDArray[Any]], axes: int = 1) -> NDArray[Any]:
    """One after another along an instance's first axis. The result varies by instance if any part does."""
    if len(batches := {part.shape[:-axes] for part in parts} - {()}) > 1:
        raise ValueError(f"{names}: expected one batch size, got {' and '.join(str(len(p)) for p in parts)}")
    batch = batches.pop() if batches else ()
    return np.concatenate([np.broadcast_to(part, batch + part.shape[-axes:]) for part in parts], -axes)


def _matrix(blocks: list[_Block]) -> Any:
    if len(columns := {block.shape[1] for block in blocks}) > 1:
        raise ValueError(f"A: expected {blocks[0].shape[1]} columns, as G has, got {blocks[1].shape[1]}")
    if all(block.pattern is None for block in blocks):
        return _joined("G and A", [block.values for block in blocks], axes=2)
    patterns, parts = zip(*(block.sparse() for block in blocks), strict=True)
    firsts = np.cumsum([0, *(block.shape[0] for block in blocks)])
    row = np.concatenate([pattern.row + first for pattern, first in zip(patterns, firsts, strict=False)])
    column = np.concatenate([pattern.col for pattern in patterns])
    order, shape = np.lexsort((row, column)), (int(firsts[-1]), columns.pop())
    values = np.take(_joined("G and A", list(parts)), order, axis=-1)
    starts = np.searchsorted(column[order], np.arange(shape[1] + 1))
    matrix = sp.csc_matrix((values if values.ndim == 1 else np.ones(len(order)), row[order], starts), shape)
    return matrix if values.ndim == 1 else SparseBatch(matrix, values)


def as_rows(G: Any, h: Any, A: Any, b: Any) -> tuple[Any, Any, Any]:
    """(A, l, u), with the inequalities first."""
    blocks, lower = [], []
    if G is not None or h is not None:
        blocks.append(_block("G", G, "h", h))
        lower.append(np.full(blocks[-1].shape[0], -np.inf, np.float32))
    if A is not None or b is not None:
        blocks.append(_block("A", A, "b", b))
        lower.append(blocks[-1].side)
    if not (blocks := [block for block in blocks if block.shape[0]]):
        return None, None, None
    upper = _joined("h and b", [block.side for block in blocks])
    return _matrix(blocks), _joined("b", lower).astype(upper.dtype), upper
