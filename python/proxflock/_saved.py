"""What the pickles of solvers and controllers have in common. See python/bindings/saved.hpp."""

import copy
from typing import Any, ClassVar, Self

import scipy.sparse as sp

from proxflock import _core
from proxflock._data import Affine, SparseBatch
from proxflock._precision import rounded

VERSION = 2
"""The newest. Only a state with cones is of version 2, so that an older proxflock opens any other."""


class Saves:
    """Copies and pickles through a state of plain values, so that a copy shares nothing that changes."""

    _REBUILT: ClassVar[tuple[str, ...]] = ()
    """The attributes that `_restore` sets. Any others, as a subclass has, are copied as usual."""

    def _save(self, *, copying: bool) -> dict[str, Any]:
        """Its "options" are the keywords. Only a copy may keep what belongs to this process.

        It has a "version" where that is above 1.
        """
        raise NotImplementedError

    def _restore(self, state: dict[str, Any]) -> None:
        raise NotImplementedError

    def _attributes(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name not in self._REBUILT}

    def __getstate__(self) -> dict[str, Any]:
        state = self._save(copying=False)
        options = state["options"] | {"stream": None}
        return {"version": 1} | state | {"options": options, "attributes": self._attributes()}

    def __setstate__(self, state: dict[str, Any]) -> None:
        if state["version"] > VERSION:
            raise ValueError(
                f"this {type(self).__name__} was pickled by a newer proxflock; upgrade to open it"
            )
        vars(self).update(state["attributes"])
        self._restore(state)

    def __copy__(self) -> Self:
        twin = type(self).__new__(type(self))
        vars(twin).update(self._attributes())
        twin._restore(self._save(copying=True))
        return twin

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        twin = memo[id(self)] = self.__copy__()
        vars(twin).update(copy.deepcopy(self._attributes(), memo))
        return twin


def _matrix(values: Any, pattern: tuple[Any, ...]) -> Any:
    """`values` may have a batch axis."""
    if len(pattern) == 2:
        return values.reshape(*values.shape[:-1], *pattern)
    rows, columns, starts, indices = pattern
    matrix = sp.csc_matrix((values if values.ndim == 1 else 0.0 * indices, indices, starts), (rows, columns))
    return matrix if values.ndim == 1 else SparseBatch(matrix, values)


def as_argument(name: str, saved: Any) -> Any:
    """A solver's saved array, as the extension takes it."""
    if isinstance(saved, float) or name == "cones":
        return saved
    values, count, length, precision, pattern, slope = saved
    values = values.reshape(*([count] if count >= 0 else []), *([length] if _core.AXES.get(name, 1) else []))
    array = values if pattern is None else _matrix(values, pattern)
    return rounded(array if slope is None else Affine(array, _matrix(*slope)), precision)
