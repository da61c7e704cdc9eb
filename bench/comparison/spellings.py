"""What it costs to write a problem in another way: bounds as rows, sparse arrays, or explicit slacks."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import scipy.sparse as sp

import proxflock as pf
from comparison.report import Table
from comparison.session import Ours, Settings, race
from workloads import Array, Batch

_LINEAR, _QUADRATIC = 2.0, 1.0  # The weights of a soft row.
_BOX = 4.5  # Bounds for `dense`, which has none.
_AGREEMENT = 1e-3  # What eps_abs = 1e-6 leaves between two solves' x.


def _stacked(
    pattern: sp.csc_matrix, values: Array | None, blocks: list[list[Any]]
) -> tuple[sp.csc_matrix, Array | None]:
    """A block matrix of `pattern`, which stands where a block is `...`, and of shared matrices."""

    def joined(own: sp.csc_matrix, other: Callable[[Any], Any]) -> sp.csc_matrix:
        rows = [[own if b is ... else (None if b is None else other(b)) for b in row] for row in blocks]
        return sp.bmat(rows, format="csc").sorted_indices()

    whole = joined(pattern, lambda block: block)
    if values is None:
        return whole, None
    marked = sp.csc_matrix((np.arange(1.0, pattern.nnz + 1), pattern.indices, pattern.indptr), pattern.shape)
    entry = np.maximum(joined(marked, lambda block: -abs(block)).data, 0).astype(int) - 1
    return whole, np.ascontiguousarray(np.where(entry >= 0, values[:, entry], whole.data))


def _extended(vector: Array, more: Array) -> Array:
    return np.concatenate([vector, np.broadcast_to(more, (*vector.shape[:-1], len(more)))], axis=-1)


def with_rows(batch: Batch, chosen: Array) -> Batch:
    """The chosen variables' bounds, which the instances share, as rows."""
    rows = sp.eye(len(chosen), format="csr")[np.flatnonzero(chosen)]
    A, values = _stacked(batch.A, batch.A_values, [[...], [rows]])
    l, u = _extended(batch.l, batch.lb[chosen]), _extended(batch.u, batch.ub[chosen])
    lb, ub = np.where(chosen, -np.inf, batch.lb), np.where(chosen, np.inf, batch.ub)
    return dataclasses.replace(batch, A=A, A_values=values, l=l, u=u, lb=lb, ub=ub)


def with_slacks(batch: Batch, soft: Array) -> Batch:
    """With a slack for each side of the `soft` rows that has a bound."""
    signs = sp.hstack(
        [
            sign * sp.eye(len(soft), format="csc")[:, soft & np.isfinite(np.atleast_2d(bound)[0])]
            for sign, bound in ((1, batch.l), (-1, batch.u))
        ]
    )
    ones = np.ones(signs.shape[1])
    A, A_values = _stacked(batch.A, batch.A_values, [[..., signs]])
    P, P_values = _stacked(batch.P, batch.P_values, [[..., None], [None, sp.diags(_QUADRATIC * ones)]])
    q, lb, ub = (
        _extended(*pair)
        for pair in ((batch.q, _LINEAR * ones), (batch.lb, 0 * ones), (batch.ub, np.inf * ones))
    )
    return dataclasses.replace(batch, P=P, P_values=P_values, A=A, A_values=A_values, q=q, lb=lb, ub=ub)


def _dense_arrays(batch: Batch) -> dict[str, Array]:
    pairs = [[matrix.toarray() for matrix in batch.instance(i)[:3:2]] for i in range(batch.size)]
    return {name: np.array(matrices) for name, matrices in zip("PA", zip(*pairs, strict=True), strict=True)}


_Spelling = tuple[Batch, dict[str, Any]]  # A batch, and the keywords that replace or add to its own.


def _pairs(settings: Settings) -> Iterator[tuple[str, str, _Spelling, _Spelling]]:
    """A workload, a spelling's name, and the problem in the solver's own terms and in that spelling."""
    for name in ("safety_filter", "dense", "masses", "masses_scenarios"):
        if name not in settings.workloads:
            continue
        batch = settings.batch(name)
        if name == "dense":
            batch = dataclasses.replace(
                batch, lb=np.full_like(batch.lb, -_BOX), ub=np.full_like(batch.ub, _BOX)
            )
        bounded = np.isfinite(batch.ub)
        yield name, "bounds as rows", (batch, {}), (with_rows(batch, bounded), {})
        if batch.states:  # The states' bounds are the soft ones.
            batch = with_rows(batch, bounded & (np.arange(len(bounded)) >= len(bounded) - batch.states))
        else:
            yield name, "sparse arrays", (batch, _dense_arrays(batch)), (batch, {})
        soft = np.asarray(np.atleast_2d(batch.l != batch.u).any(axis=0))
        weights = pf.Soft(np.where(soft, _LINEAR, np.inf), _QUADRATIC * soft)
        yield name, "explicit slacks", (batch, {"soft": weights}), (with_slacks(batch, soft), {})


def measure(settings: Settings) -> list[Table]:
    table = Table("spellings", "Microseconds for each QP, in the solver's own terms and as otherwise written")
    for name, spelling, *both in _pairs(settings):
        own, written = (Ours(batch, settings.options(**keywords)) for batch, keywords in both)
        times = race({"own": own, "written": written}, settings.rounds)
        label = f"{name}, {spelling}"
        settings.check(label, written.batch, written.result)
        x = written.result.x[:, : own.result.x.shape[1]]
        if not np.allclose(x, own.result.x, rtol=0, atol=_AGREEMENT, equal_nan=True):
            settings.failures.append(f"{label}: the two answers differ")
        row = {"workload": name, "spelling": spelling} | {key: 1e6 * time for key, time in times.items()}
        table.rows.append(row | {"ratio": times["written"] / times["own"]})
    table.at_most("the ratio is", table.column("ratio"), 1.3)
    return [table]
