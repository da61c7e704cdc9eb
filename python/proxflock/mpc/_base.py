"""What the linear and the nonlinear controller have in common."""

import math
import uuid
import warnings
from collections.abc import Callable, Mapping
from typing import Any, ClassVar, TypeAlias, Unpack
from weakref import WeakKeyDictionary, WeakValueDictionary, ref

import numpy as np

from proxflock._convert import as_values, on_host
from proxflock._data import Floats, Values
from proxflock._dlpack import is_on_device
from proxflock._options import make_options
from proxflock._result import Result
from proxflock._saved import Saves
from proxflock._shape import ConicShape, cone_rows_of
from proxflock.mpc._arguments import Arrays, check_keywords, model_arrays, shaped, whole
from proxflock.mpc._results import Run, Step

Empty: TypeAlias = Callable[[Any, Any], Any]
_SIGNALS = {"c", "x_ref", "u_ref", "x_cost", "u_cost"}
_PER_STEP = ("status", "iterations", "primal_residual", "dual_residual", "duality_gap", "violation")


class Edition:
    """A controller's arrays, from one change to the next. A compiled program knows it by its name."""

    NAMED: ClassVar[WeakValueDictionary[str, "Edition"]] = WeakValueDictionary()

    def __init__(self, controller: Any) -> None:
        self.name = uuid.uuid4().hex  # A compiler's cache outlives the process.
        self.controller: Callable[[], Any] = ref(controller)
        self.tables: dict[Any, Any] = {}
        self.NAMED[self.name] = self


class Base(Saves):
    _REBUILT: ClassVar[tuple[str, ...]] = (
        "_options", "_core_options", "_bar", "_stream", "_given", "_bounds", "_allocators", "_revision",
        "_steps", "_edition", "_core", "states", "inputs", "horizon",
    )  # fmt: skip
    _core: Any
    states: int
    inputs: int
    horizon: int

    def _set_up(self, options: Mapping[str, Any]) -> None:
        self._options = dict(options)
        self._core_options, self._bar = make_options(options)
        self._stream = self._core_options.stream
        self._given: set[str] = set()
        self._bounds: dict[str, Floats] = {}
        self._allocators: WeakKeyDictionary[Step, Empty] = WeakKeyDictionary()
        self._revision = 0  # Of the matrices and the bounds.
        self._steps: WeakKeyDictionary[Step, int] = WeakKeyDictionary()

    def _note(self, model: Mapping[str, tuple[Any, bool]], stacklevel: int = 3) -> None:
        """Follows the extension, once that has taken these arrays."""
        self.states, self.inputs, self.horizon = self._core.dimensions()
        self._given |= model.keys()
        self._edition = Edition(self)
        sizes = {"x_min": self.states, "x_max": self.states, "u_min": self.inputs, "u_max": self.inputs}
        for name in sizes.keys() & model.keys():
            values, staged = model[name]
            if staged or is_on_device(values) or (values := as_values(name, values)).ndim > 1:
                self._bounds.pop(name, None)
            else:
                self._bounds[name] = np.full(sizes[name], values)
        for warning in self._core.warnings():
            warnings.warn(warning, stacklevel=stacklevel)

    def _note_signals(self, arrays: Mapping[str, Any]) -> None:
        """Those among a step's arrays hold from now on."""
        if not _SIGNALS.isdisjoint(arrays):
            self._edition = Edition(self)

    def _save(self, *, copying: bool) -> dict[str, Any]:
        return {"arrays": shaped(self._core.save()), "options": dict(self._options)}

    def _call(self, method: Callable[..., Any], *arguments: Any) -> Any:
        return method(*arguments) if self._bar is None else self._bar.run(0, method, *arguments)

    def update(self, **arrays: Unpack[Arrays]) -> None:
        """Replaces arrays of the model, and keeps the warm starts, the last inputs and the fallback plans.

        An omitted array stays as it is. A bound of None is no bound, and a `Soft` of None is hard. `cones`
        replace all the cones, and None removes them. Arrays on a GPU are copied there. A call that raises
        ValueError leaves the controller as it was.
        """
        check_keywords(arrays, Arrays.__annotations__)
        model = model_arrays(arrays, self._given)
        self._core.update(model, self._stream)
        self._revision += not model.keys() <= _SIGNALS
        self._note(model)

    def reset(self, mask: Values | None = None) -> None:
        """Forgets the warm starts, plans and last inputs: of all scenarios, or of those in `mask`.

        That is a boolean for each scenario, or the indices of some.
        """
        if mask is None:
            self._core.reset()
            return
        if is_on_device(mask):
            kind = bool if "bool" in str(getattr(mask, "dtype", "")) else int
            mask = on_host("mask", mask, self._stream).astype(kind)
        chosen = np.asarray(mask)
        if chosen.ndim > 1 or (chosen.dtype.kind not in "biu" and chosen.size > 0):
            raise ValueError(
                f"mask: expected a boolean for each scenario, or indices, got {chosen.dtype} {chosen.shape}"
            )
        if chosen.dtype == bool:
            self._core.reset_mask(chosen.tobytes())
        elif chosen.size > 2 and np.isin(chosen, (0, 1)).all():
            raise ValueError("mask: these zeros and ones would be indices; make them booleans")
        else:
            self._core.reset_indices([whole("mask", index) for index in chosen.ravel().tolist()])

    def _empty_arrays(self, scenarios: int | None, empty: Empty) -> dict[str, Any]:
        batch = () if scenarios is None else (whole("scenarios", scenarios),)
        shapes = {
            "u": (self.inputs,),
            "inputs": (self.horizon, self.inputs),
            "states": (self.horizon + 1, self.states),
        }
        arrays = {name: empty((*batch, *shape), np.dtype(np.float64)) for name, shape in shapes.items()}
        return arrays | {"result": self._empty_result(math.prod(batch), bool(batch), empty)}

    def _empty_result(self, count: int, batched: bool, empty: Empty) -> Result:
        variables, rows, cone_rows = self._core.shape()
        shape = (count, variables, rows, batched)
        return Result.empty(ConicShape(shape, cone_rows) if cone_rows else shape, empty)

    def _fits(self, shape: tuple[int, int, int, bool]) -> bool:
        """Whether a result of this shape has the size of the QPs."""
        return bool((shape[1], shape[2], cone_rows_of(shape)) == self._core.shape())

    def _room(self, out: Step) -> tuple[Any, ...]:
        """The extension's view of a step. It gets a new result where an update has resized the QPs."""
        count, _, _, batched = shape = out.result.shape
        if not self._fits(shape):
            empty = np.empty if isinstance(out.u, np.ndarray) else self._allocators.get(out)
            if empty is not None:
                object.__setattr__(out, "result", self._empty_result(count, batched, empty))
        return count, out.u, out.inputs, out.states, out.result.arrays()

    def _step_arrays(self, out: dict[str, Any]) -> dict[str, Any]:
        count, variables, rows, batched = out["shape"]
        batch = (count,) if batched else ()
        shapes = [(*batch, variables), (*batch, rows), (*batch, variables)] + 7 * [batch]
        arrays = tuple(map(np.reshape, out["result"], shapes))
        if "w" in out:
            arrays += (out["w"].reshape(*batch, cone_rows_of(out["shape"])),)
        return {
            "u": out["u"].reshape(*batch, self.inputs),
            "inputs": out["inputs"].reshape(*batch, self.horizon, self.inputs),
            "states": out["states"].reshape(*batch, self.horizon + 1, self.states),
            "result": Result(arrays, out["info"]),
        }

    def _run(self, out: dict[str, Any], steps: int) -> Run:
        batch = out["batch"]
        return Run(
            x=out["x"].reshape(*batch, steps + 1, self.states),
            u=out["u"].reshape(*batch, steps, self.inputs),
            cost=out["cost"].reshape(batch)[()],
            violation_rate=out["violation_rate"].reshape(batch)[()],
            info=out["info"],
            bounds=dict(self._bounds),
            **{name: out[name].reshape(*batch, steps) for name in _PER_STEP},
        )
