"""A controller's keywords, as the extension takes them."""

import difflib
import operator
from collections.abc import Collection, Iterable, Mapping
from typing import Any, TypedDict

import numpy as np

from proxflock._data import Soft
from proxflock.mpc._data import Cones, Data, named


class Terms(TypedDict, total=False):
    """The arrays of a model, apart from its dynamics and its two main weights."""

    u_min: Data | None
    u_max: Data | None
    x_min: Data | None
    x_max: Data | None
    du_min: Data | None
    du_max: Data | None
    C: Data | None
    D: Data | None
    y_min: Data | None
    y_max: Data | None
    u_soft: Soft | None
    x_soft: Soft | None
    du_soft: Soft | None
    y_soft: Soft | None
    c: Data | None
    Q_final: Data | None
    R_rate: Data | None
    x_ref: Data | None
    u_ref: Data | None
    x_cost: Data | None
    u_cost: Data | None
    cones: Cones | None


class Arrays(Terms, total=False):
    """What `update` takes."""

    A: Data | None
    B: Data | None
    Q: Data | None
    R: Data | None


def whole(name: str, value: Any) -> int:
    try:
        if not isinstance(value, bool) and abs(operator.index(value)) < 2**31:
            return operator.index(value)
    except TypeError:
        pass
    raise ValueError(f"{name}: expected a whole number below 2**31, got {value!r}")


def check_keywords(given: Iterable[str], known: Iterable[str]) -> None:
    names = list(known)
    for name in set(given).difference(names):
        nearest = difflib.get_close_matches(name, names, n=1)
        raise ValueError(f"{name}: no such argument" + (f"; did you mean {nearest[0]!r}?" if nearest else ""))


def _cone_arrays(cones: object) -> dict[str, Any]:
    if not isinstance(cones, Cones):
        raise ValueError(f"cones: expected Cones(sizes, C=, D=, h=), got {type(cones).__name__}")
    sizes = [whole("cones.sizes", size) for size in np.array(cones.sizes, object, ndmin=1)]
    return {"cones.sizes": np.array(sizes, float), "cones.C": cones.C, "cones.D": cones.D, "cones.h": cones.h}


def model_arrays(keywords: Mapping[str, Any], before: Collection[str] = ()) -> dict[str, tuple[Any, bool]]:
    """The extension's arrays. They replace those `before`.

    A bound or cones of None are none, and a `Soft` is whole.
    """
    arrays: dict[str, Any] = {}
    for name, array in keywords.items():
        if name == "cones":
            if array is not None or "cones.sizes" in before:
                arrays |= _cone_arrays(Cones(()) if array is None else array)
        elif not name.endswith("_soft"):
            arrays[name] = array
        elif isinstance(array, Soft):
            arrays |= {f"{name}_linear": array.linear, f"{name}_quadratic": array.quadratic}
        elif array is None:
            arrays |= {f"{name}_linear": None, f"{name}_quadratic": None}
        else:
            raise ValueError(f"{name}: expected Soft(linear=, quadratic=), got {type(array).__name__}")
    for name in before:
        if name in arrays and arrays[name] is None:
            if name.endswith(("_min", "_max")):
                arrays[name] = -np.inf if name.endswith("_min") else np.inf
            elif "_soft_" in name:
                arrays[name] = np.inf if keywords[name.rpartition("_")[0]] is None else 0.0
    return named(arrays)


def shaped(arrays: Mapping[str, tuple[Any, list[int], bool]]) -> dict[str, tuple[Any, bool]]:
    """What the extension has returned flat, as it takes that again."""
    return {name: (values.reshape(shape), staged) for name, (values, shape, staged) in arrays.items()}
