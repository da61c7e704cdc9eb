"""Vectors that are polynomials in a step's arrays, and what a framework needs to evaluate them."""

import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any, Protocol, Self, TypeAlias

import numpy as np
from numpy.typing import NDArray

from proxflock._data import Floats

Indices: TypeAlias = NDArray[np.int64]


class Framework(Protocol):
    """PyTorch or JAX, at one floating type and on one device."""

    xp: Any
    """The module with `where`, `concatenate` and their like."""

    def constant(self, array: NDArray[Any]) -> Any:
        """`array` is one that the tables keep."""

    def take(self, array: Any, places: Indices) -> Any:
        """array[..., places]"""

    def add_at(self, array: Any, places: Indices, values: Any) -> Any:
        """The array with values[..., k] added to entry places[k]. Both have the same leading axes."""

    def detach(self, array: Any) -> Any: ...

    def cast(self, array: Any, dtype: Any) -> Any: ...

    def recur(self, following: Callable[[Any, Any], Any], first: Any, stages: int) -> Any:
        """The values v[k + 1] = following(v[k], k) after the first, along the last axis but one."""

    def unless_all(self, flags: Any, usual: Any, otherwise: Callable[[], Any]) -> Any:
        """otherwise(), which may be skipped for `usual` where all flags are set."""


@dataclass(frozen=True, eq=False)
class Terms:
    """Term k of the vector is in entries[k]: factors[k], times entry places[k] of each named array."""

    entries: Indices
    factors: Floats
    arrays: tuple[tuple[str, Indices], ...] = ()

    def __getitem__(self, chosen: NDArray[Any]) -> Self:
        arrays = tuple((name, places[chosen]) for name, places in self.arrays)
        return type(self)(self.entries[chosen], self.factors[chosen], arrays)

    def times(self, factors: Floats | float, *arrays: tuple[str, Indices]) -> Self:
        return replace(self, factors=self.factors * factors, arrays=self.arrays + arrays)


def spread(framework: Framework, vector: Any, batch: tuple[int, ...]) -> Any:
    """The vector, for each scenario of the batch."""
    return framework.xp.broadcast_to(vector, (*batch, vector.shape[-1]))


def add_at(framework: Framework, vector: Any, places: Indices, values: Any) -> Any:
    """The sum has the scenario axis where either has it."""
    batch = tuple(vector.shape[:-1] or values.shape[:-1])
    return framework.add_at(spread(framework, vector, batch), places, spread(framework, values, batch))


def _joined(terms: list[Terms]) -> Terms:
    """They are in the same arrays."""
    arrays = tuple(
        (name, np.concatenate([some.arrays[k][1] for some in terms]))
        for k, (name, _) in enumerate(terms[0].arrays)
    )
    entries = np.concatenate([some.entries for some in terms])
    joined = Terms(entries, np.concatenate([some.factors for some in terms]), arrays)
    return joined[np.argsort(entries, kind="stable")]


def _distinct(constant: Floats, groups: list[Terms]) -> tuple[Indices, Indices]:
    """One of each set of entries that have the same terms, and by entry the number of its set."""
    columns = [constant[:, None]]
    for terms in groups:
        depth = np.arange(len(terms.entries)) - np.searchsorted(terms.entries, terms.entries)
        for values in (terms.factors, *(places for _, places in terms.arrays)):
            columns.append(np.zeros((len(constant), depth.max() + 1)))
            columns[-1][terms.entries, depth] = values
    rows = np.hstack(columns)
    _, chosen, sets = np.unique(
        rows.view(f"V{rows[0].nbytes}").ravel(), return_index=True, return_inverse=True
    )
    return chosen, sets


class Polynomial:
    """A vector that is a sum of terms. It has the scenario axis only where one of its arrays does."""

    def __init__(self, size: int, terms: Iterable[Terms]) -> None:
        self._constant = np.zeros(size)
        alike: dict[tuple[str, ...], list[Terms]] = {}
        for some in terms:
            if not some.arrays:
                np.add.at(self._constant, some.entries, some.factors)
            elif some.factors.any():
                alike.setdefault(tuple(name for name, _ in some.arrays), []).append(some[some.factors != 0])
        self._terms = list(map(_joined, alike.values()))
        self._copies: Indices | None = None
        if self._terms:  # Most stages repeat the one before, and need only a copy.
            chosen, sets = _distinct(self._constant, self._terms)
            if 2 * len(chosen) <= size:
                kept = (some[chosen[sets[some.entries]] == some.entries] for some in self._terms)
                self._terms = [replace(some, entries=sets[some.entries]) for some in kept]
                self._constant, self._copies = self._constant[chosen], sets
        products = [some for some in self._terms if len(some.arrays) > 1]
        self._multiplied = [(name, np.unique(places)) for some in products for name, places in some.arrays]

    def __call__(self, framework: Framework, arrays: Mapping[str, Any]) -> Any:
        """Each array is flat, but for its scenario axis."""
        xp = framework.xp
        total = framework.constant(self._constant)
        # One scenario's NaN must not reach the gradient of an array that all share, as 0 * NaN. So a product
        # leaves out what is not finite, and the scenario's constant term is NaN instead.
        for name, places in self._multiplied:
            is_finite = xp.isfinite(framework.take(arrays[name], places)).all(-1)
            total = xp.where(is_finite[..., None], total, math.nan)
        for some in self._terms:
            values = framework.constant(some.factors)
            for name, places in sorted(some.arrays, key=lambda factor: arrays[factor[0]].ndim):
                array = arrays[name]
                finite = xp.where(xp.isfinite(array), array, 0) if len(some.arrays) > 1 else array
                values = values * framework.take(finite, places)
            total = add_at(framework, total, some.entries, values)
        return total if self._copies is None else framework.take(total, self._copies)
