"""A call's arguments as plain arrays, which can be cut along the batch axis and put together again."""

import dataclasses
from collections.abc import Mapping
from typing import Any

import dask.array as da
import numpy as np
import scipy.sparse as sp

from proxflock._cones import as_sizes
from proxflock._convert import AXES, as_floats
from proxflock._data import Affine, Soft, SparseBatch, Start
from proxflock._dlpack import is_on_device
from proxflock._result import Result
from proxflock._status import Status

Key = tuple[str, str]
"""An argument's name, and the field of its wrapper or "" for none."""

_HAS_A_POINT = (Status.SOLVED, Status.RELAXED, Status.FEASIBLE, Status.LEVEL_TOO_LOW)


@dataclasses.dataclass
class Parts:
    wrappers: dict[str, type] = dataclasses.field(default_factory=dict)
    shared: dict[Key, Any] = dataclasses.field(default_factory=dict)
    varying: dict[Key, Any] = dataclasses.field(default_factory=dict)
    maximize: bool = False

    def add(self, name: str, given: Any) -> None:
        if isinstance(given, Result):
            usable = np.isin(given.status, _HAS_A_POINT)[..., None]
            given = Start(np.where(usable, given.x, np.nan), given.y, given.z, *given.arrays()[10:])
        if name == "cones":
            self.shared[name, ""] = None if given is None else as_sizes(given)
        elif isinstance(given, SparseBatch | Soft | Start):
            self.wrappers[name] = type(given)
            for field in dataclasses.fields(given):
                self._add_array((name, field.name), getattr(given, field.name), 1)
        elif isinstance(given, Affine):  # Both parts are shared, and either may be lazy.
            self.wrappers[name] = Affine
            self.shared |= {(name, "base"): given.base, (name, "slope"): given.slope}
        else:
            self._add_array((name, ""), given, AXES.get(name, 1))

    def _add_array(self, key: Key, given: Any, axes: int) -> None:
        if given is None or isinstance(given, Affine) or sp.issparse(given):
            self.shared[key] = given
            return
        if is_on_device(given):
            raise ValueError(f"{key[0]}: expected an array on the host, which can be sent to a worker")
        array = given if isinstance(given, da.Array) else as_floats(key[0], given)
        if np.isnan(array.shape).any():
            raise ValueError(f"{key[0]}: expected known chunk sizes; call compute_chunk_sizes() first")
        (self.varying if array.ndim > axes else self.shared)[key] = array

    def count(self) -> int | None:
        """The batch size, or None where nothing varies."""
        sizes = {key[0]: len(array) for key, array in self.varying.items()}
        first = next(iter(sizes), "")
        for key, array in self.varying.items():
            if len(array) != sizes[first]:
                raise ValueError(
                    f"{key[0]}: expected {sizes[first]} instances, as {first} has, got {len(array)}"
                )
        return sizes.get(first)


def assemble(wrappers: Mapping[str, type], arrays: Mapping[Key, Any]) -> dict[str, Any]:
    """The keywords of `solve`."""
    keywords = {name: array for (name, field), array in arrays.items() if not field}
    for name, wrapper in wrappers.items():
        keywords[name] = wrapper(
            **{field: array for (owner, field), array in arrays.items() if owner == name}
        )
    return keywords
