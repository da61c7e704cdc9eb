"""What a solve says of each instance."""

import enum
from collections.abc import Iterator
from typing import Any

import numpy as np


def _as_codes(other: Any) -> Any:
    """Names as their codes, and all else as it is. Without this, an integer would just differ from a name."""
    if isinstance(other, str | bytes):
        name = other.decode(errors="replace") if isinstance(other, bytes) else other
        if name.upper() not in Status.__members__:
            names = ", ".join(status.name.lower() for status in Status)
            raise ValueError(f"status: expected one of the names {names}; got {name!r}")
        return Status[name.upper()].value
    if isinstance(other, list | tuple) or (isinstance(other, np.ndarray) and other.dtype.kind in "SUTO"):
        entries = np.asarray(other, object)
        if any(isinstance(entry, str | bytes) for entry in entries.flat):
            return np.reshape([_as_codes(entry) for entry in entries.flat], entries.shape)
    return other


class Status(enum.IntEnum):
    """Zero is no status, so that zeroed memory never reads as solved.

    A status also equals its name, in any case. Comparing it with any other string raises ValueError.
    """

    SOLVED = 1
    """The residuals and the duality gap meet the tolerances, on the caller's data."""
    INFEASIBLE = 2
    """Proved: y, z and w are a Farkas certificate, or a lower bound is above its upper one. x is NaN."""
    UNBOUNDED = 3
    """Proved: x is feasible, and the cost falls without end along `Result.ray`."""
    RELAXED = 4
    """Infeasible; x is the optimum among the points of least Euclidean violation of the rows and cones."""
    ITERATION_LIMIT = 5
    TIME_LIMIT = 6
    NUMERICAL_ERROR = 7
    NONCONVEX = 8
    """P is indefinite beyond rounding."""
    INVALID_DATA = 9
    """A NaN, an infinity outside the bounds, or an asymmetric P."""
    FEASIBLE = 10
    """From `find_feasible`: x is feasible and costs at most the level."""
    LEVEL_TOO_LOW = 11
    """From `find_feasible`: x is feasible, and no feasible point is cheap enough."""

    def __eq__(self, other: object) -> Any:
        return int(self) == _as_codes(other)

    def __ne__(self, other: object) -> Any:
        return int(self) != _as_codes(other)

    __hash__ = int.__hash__


class _Code(np.int8):
    """An entry of `Statuses`."""

    def __eq__(self, other: object) -> Any:
        return np.int8(int(self)) == _as_codes(other)

    def __ne__(self, other: object) -> Any:
        return np.int8(int(self)) != _as_codes(other)

    __hash__ = np.int8.__hash__

    def __repr__(self) -> str:
        return repr(np.int8(int(self)))


def _plain(value: Any) -> Any:
    return value.view(np.ndarray) if isinstance(value, Statuses) else value


def _entry(value: Any) -> Any:
    return _Code(value) if type(value) is np.int8 else value


def _hold_numbers(arrays: Any) -> bool:
    """NumPy keeps the class in `astype(str)` and `empty_like`, whose texts are the caller's own."""
    return all(array.dtype.kind in "iuf" for array in arrays if isinstance(array, Statuses))


class Statuses(np.ndarray[Any, np.dtype[np.int8]]):
    """An int8 array whose entries compare with names too. What is computed from it is a plain array."""

    def __array_ufunc__(self, ufunc: Any, method: Any, *inputs: Any, **keywords: Any) -> Any:
        if ufunc in (np.equal, np.not_equal) and _hold_numbers(inputs):
            inputs = tuple(map(_as_codes, inputs))
        inputs = tuple(map(_plain, inputs))
        if "out" in keywords:
            keywords["out"] = tuple(map(_plain, keywords["out"]))
        if "where" in keywords:
            keywords["where"] = _plain(keywords["where"])
        found = getattr(ufunc, method)(*inputs, **keywords)
        return _entry(found) if ufunc in (np.minimum, np.maximum) else found

    def __array_function__(self, function: Any, types: Any, arguments: Any, keywords: Any) -> Any:
        if function in (np.isin, np.array_equal) and _hold_numbers([self]):
            arguments = tuple(map(_as_codes, arguments))
            keywords = {
                name: value if name == "kind" else _as_codes(value) for name, value in keywords.items()
            }
        found = super().__array_function__(function, types, arguments, keywords)
        return as_statuses(found) if function in (np.concatenate, np.stack) else found

    def __getitem__(self, index: Any) -> Any:
        return _entry(super().__getitem__(index))

    def __iter__(self) -> Iterator[Any]:
        return map(self.__getitem__, range(len(self)))

    def __repr__(self) -> str:
        return repr(_plain(self))


def as_statuses(codes: Any) -> Any:
    """A view of NumPy's codes. Another library's array stays as it is."""
    return codes.view(Statuses) if type(codes) is np.ndarray and codes.dtype == np.int8 else codes
