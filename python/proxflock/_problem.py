"""A QP, or a batch of them, as one object."""

from __future__ import annotations

import dataclasses
import operator
import os
from collections.abc import Sequence
from typing import Any

import numpy as np
import scipy.sparse as sp

from proxflock import _core, _npz
from proxflock._cones import as_sizes
from proxflock._convert import AXES, Pattern, as_values, minimising, normalise
from proxflock._data import Soft, SparseBatch
from proxflock._explain import Names
from proxflock._inequalities import as_rows
from proxflock._precision import precision_of


@dataclasses.dataclass(eq=False)
class Problem:
    """The arrays that `solve` takes, with a sense and names.

    P, q, c and level are in the problem's own sense: with `maximize`, P is negative semidefinite.
    """

    P: Any
    q: Any
    A: Any = None
    l: Any = None
    u: Any = None
    lb: Any = None
    ub: Any = None
    c: Any = 0.0
    maximize: bool = False
    name: str = ""
    row_names: Sequence[str] | None = None
    variable_names: Sequence[str] | None = None
    _: dataclasses.KW_ONLY
    l1: Any = None
    l1_center: Any = None
    soft: Soft | None = None
    level: Any = None
    theta: Any = None
    G: Any = None
    h: Any = None
    cones: Any = None

    @classmethod
    def from_inequalities(
        cls,
        P: Any,
        q: Any,
        G: Any = None,
        h: Any = None,
        A: Any = None,
        b: Any = None,
        lb: Any = None,
        ub: Any = None,
    ) -> Problem:
        """The problem with Gx <= h and Ax = b. Its rows, and so its y, are those of G and then those of A.

        The four arrays are copied to the host. Each is shared or varies, and a matrix is dense or sparse.
        """
        return cls(P, q, *as_rows(G, h, A, b), lb, ub)

    def arrays(self) -> dict[str, Any]:
        """The data, under the names of the arguments of `solve`."""
        return {name: getattr(self, name) for name in (*AXES, "soft", "theta", "cones")}

    @property
    def shape(self) -> tuple[int, int, int, bool]:
        """(count, variables, rows, batched). Raises ValueError where the arrays do not fit together."""
        return _core.Batch(minimising(self.arrays(), maximize=False)).shape()

    def names(self, variables: int, rows: int) -> Names:
        """A copy of the names, checked against the problem's size."""
        found = []
        for field, size in (("row_names", rows), ("variable_names", variables)):
            given = getattr(self, field)
            names = () if given is None else tuple(map(str, given))
            if len(names) not in (0, size):
                raise ValueError(f"{field}: expected {size} names, got {len(names)}")
            found.append(names)
        return Names(*found)

    def instance(self, index: int) -> Problem:
        """A copy of one instance of a batch, with its `Affine` arrays evaluated."""
        count = self.shape[0]
        if not -count <= operator.index(index) < count:
            raise IndexError(f"instance: expected 0 to {count - 1}, got {index}")
        return self._plain(index)

    def save(self, path: str | os.PathLike[str], instance: int | None = None) -> None:
        """Writes the problem, or one instance of it, as an .npz file that `read` and `proxflock solve` load.

        Values are kept to the bit; `Affine` arrays are evaluated. The file is written whole or not at all.
        """
        self.names(*self.shape[1:3])
        _npz.write(path, vars(self._plain(slice(None)) if instance is None else self.instance(instance)))

    def _plain(self, chosen: int | slice) -> Problem:
        """The chosen instances, in NumPy arrays and CSC matrices."""
        theta = None if self.theta is None else as_values("theta", self.theta)
        if theta is not None and theta.ndim == 2:
            theta = theta[chosen]
        changes = {
            name: _plain(name, getattr(self, name), axes, chosen, theta) for name, axes in AXES.items()
        }
        if self.soft is not None:
            weights = (self.soft.linear, self.soft.quadratic)
            changes["soft"] = Soft(*(_plain("soft", weight, 1, chosen, theta) for weight in weights))
        if self.cones is not None:
            changes["cones"] = tuple(as_sizes(self.cones).tolist())
        return dataclasses.replace(self, theta=None, **changes)


def _matrix(values: Any, pattern: Pattern | None) -> Any:
    if pattern is None:
        return np.array(values)[()]
    if values.ndim == 2:
        return SparseBatch(_matrix(np.ones(values.shape[1]), pattern), values)
    parts = (values, pattern.row_indices, pattern.column_starts)
    return sp.csc_matrix(parts, shape=(pattern.rows, pattern.columns), copy=True)


def _plain(name: str, given: Any, axes: int, chosen: int | slice, theta: Any) -> Any:
    if given is None:
        return None
    values, pattern, slope = normalise(name, given, axes)
    if slope is not None:
        values = values + (theta @ _matrix(*slope).T).reshape(theta.shape[:-1] + values.shape)
    elif values.ndim > (axes if pattern is None else 1):
        values = values[chosen]
    return _matrix(values.astype(np.float32) if slope is None and precision_of(given) else values, pattern)
