"""A controller's step in PyTorch's operations."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import torch

from proxflock._data import Soft
from proxflock._layer.torch_arrays import as_tensor
from proxflock.mpc._base import Edition
from proxflock.mpc._controller import Controller
from proxflock.mpc._data import Cones, Stages
from proxflock.mpc._pure import PureStep, StepStart, check_call, read, take_step
from proxflock.mpc._tables import Tables

_WRAPPERS = {kind.__name__: kind for kind in (Stages, Soft, Cones)}


class _Torch:
    """See `Framework`."""

    xp = torch

    def __init__(self, tables: Tables, x0: torch.Tensor) -> None:
        self._dtype, self._device = x0.dtype, x0.device
        # A trace has fake tensors, which must not meet real ones or be kept.
        self._traced = torch.compiler.is_compiling() or type(x0) not in (torch.Tensor, torch.nn.Parameter)
        self._kept = {} if self._traced else tables.kept.setdefault((x0.dtype, x0.device), {})

    def constant(self, array: Any) -> torch.Tensor:
        if id(array) not in self._kept:
            with torch.inference_mode(False), torch._C._DisableFuncTorch():  # It outlives both.
                dtype = self._dtype if array.dtype == np.float64 else None
                self._kept[id(array)] = torch.tensor(array, dtype=dtype, device=self._device)
        return self._kept[id(array)]

    def take(self, array: torch.Tensor, places: Any) -> torch.Tensor:
        return array.gather(-1, self.constant(places).expand(*array.shape[:-1], -1))

    def add_at(self, array: torch.Tensor, places: Any, values: torch.Tensor) -> torch.Tensor:
        return array.scatter_add(-1, self.constant(places).expand(values.shape), values)

    def detach(self, array: torch.Tensor) -> torch.Tensor:
        return array.detach()

    def cast(self, array: torch.Tensor, dtype: torch.dtype) -> torch.Tensor:
        return array.to(self._device, dtype)

    def recur(self, following: Callable[[Any, Any], Any], first: torch.Tensor, stages: int) -> torch.Tensor:
        return torch.stack([first := following(first, k) for k in range(stages)], -2)

    def unless_all(self, flags: torch.Tensor, usual: Any, otherwise: Callable[[], Any]) -> Any:
        if self._traced or flags.is_cuda:
            return otherwise()
        try:
            skipped = bool(flags.all())
        except RuntimeError:  # Under vmap.
            skipped = False
        return usual if skipped else otherwise()


def _unwrapped(given: Any) -> Any:
    """As a compiled graph can hold it."""
    if not isinstance(given, (Stages, Soft, Cones)):
        return given
    parts = {name: _unwrapped(getattr(given, name)) for name in type(given).__match_args__}
    return {"wrapper": type(given).__name__, "parts": parts}


def _wrapped(given: Any) -> Any:
    if not (isinstance(given, dict) and "wrapper" in given):
        return given
    return _WRAPPERS[given["wrapper"]](**{name: _wrapped(part) for name, part in given["parts"].items()})


def to_plain(mpc: Controller, x0: Any, start: Any, arrays: Mapping[str, Any]) -> tuple[Any, ...]:
    """A step's arguments, as tensors, constants and containers. The compiler reads this and `from_plain`."""
    check_call(mpc, start)
    plain = {name: _unwrapped(array) for name, array in arrays.items()}
    return mpc._edition.name, _unwrapped(x0), None if start is None else tuple(start), plain


def from_plain(found: tuple[torch.Tensor, ...]) -> PureStep[torch.Tensor]:
    u, inputs, states, status, *following = found
    return PureStep(u, inputs, states, status, StepStart(*following))


def plain_step(solve: Callable[..., Any], arguments: tuple[Any, ...]) -> tuple[torch.Tensor, ...]:
    """The step between those two, around the layer `solve`."""
    edition, x0, plain_start, plain = arguments
    start = None if plain_start is None else StepStart(*plain_start)
    arrays = {name: _wrapped(array) for name, array in plain.items()}
    tables, given = read(Edition.NAMED[edition].controller(), _wrapped(x0), start, arrays, as_tensor)
    x0 = given["x0"]
    device = next((array.device for array in (x0, *given.values()) if array.is_cuda), x0.device)
    dtype = torch.promote_types(x0.dtype, torch.float32) if x0.is_floating_point() else torch.float64
    given["x0"] = x0.to(device, dtype)
    found = take_step(_Torch(tables, given["x0"]), solve, tables, given, start)
    return (*found[:-1], *found.start)
