"""The argument `cones`, and the forms of it that other solvers take."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

_EXPECTED = "cones: expected a sequence of the sizes of second-order cones, such as (3, 3, 4)"
_MAX_SIZE = np.iinfo(np.int32).max
# The keys of SCS, ECOS and CVXOPT.
_KINDS = {
    "z": "zero cones, which are rows of A with l = u",
    "f": "zero cones, which are rows of A with l = u",
    "l": "nonnegative cones, which are rows of A",
    "q": "second-order cones, whose list of sizes is what to pass",
    "s": "semidefinite cones, which are not supported",
    "e": "exponential cones, which are not supported",
    "ep": "exponential cones, which are not supported",
    "ed": "dual exponential cones, which are not supported",
    "p": "power cones, which are not supported",
}


def _described(given: Any) -> str:
    if isinstance(given, Mapping):
        kinds = [f"{key!r} ({_KINDS.get(key, 'which is not supported')})" for key in given]
        return f"a dict with {', '.join(kinds) or 'no keys'}"
    if isinstance(given, list | tuple):
        for index, entry in enumerate(given):
            if isinstance(entry, bool) or not isinstance(entry, int | np.integer):
                return f"{_described(entry)} for cone {index}"
    kind, text = type(given).__name__, repr(given)
    return f"{kind} {text}" if "Cone" in kind and "Cone" not in text else text


def as_sizes(given: Any) -> NDArray[np.int32]:
    """A copy for the extension, which checks the sizes against G and h."""
    try:
        sizes = np.asarray(given)
    except (TypeError, ValueError):
        sizes = np.asarray(None)
    whole = sizes.dtype.kind in "iu" or (sizes.dtype.kind == "f" and (sizes == np.floor(sizes)).all())
    if sizes.ndim != 1 or not whole:
        raise ValueError(f"{_EXPECTED}, got {_described(given)}")
    if (beyond := np.flatnonzero(abs(sizes) > np.float64(_MAX_SIZE))).size:
        raise ValueError(
            f"cones: expected sizes from 1 to {_MAX_SIZE}, got {sizes[beyond[0]]} for cone {beyond[0]}"
        )
    return sizes.astype(np.int32)
