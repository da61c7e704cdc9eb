"""The precision of the caller's arrays, which converting them to float64 would lose."""

from typing import Any, NamedTuple

from proxflock._data import Affine, SparseBatch

_EPSILONS = {"float32": 2.0**-23, "float16": 2.0**-10, "bfloat16": 2.0**-7}


class Rounded(NamedTuple):
    """An argument whose values have been converted, with the precision that they had."""

    given: Any
    precision: float


def precision_of(given: Any) -> float:
    """The machine epsilon of an argument's type, in any framework; zero for doubles and whole numbers."""
    if isinstance(given, Rounded):
        return given.precision
    if isinstance(given, Affine):
        return max(precision_of(given.base), precision_of(given.slope))
    dtype = getattr(given.values if isinstance(given, SparseBatch) else given, "dtype", None)
    return _EPSILONS.get(getattr(dtype, "name", None) or str(dtype).removeprefix("torch."), 0.0)


def rounded(given: Any, precision: float) -> Any:
    return Rounded(given, precision) if precision else given
