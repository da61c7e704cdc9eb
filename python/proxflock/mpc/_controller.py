"""The controller."""

import difflib
import inspect
import math
import operator
import warnings
from collections.abc import Callable
from typing import Any, Literal, Unpack

import numpy as np
from numpy.typing import ArrayLike

from proxflock import _core
from proxflock._data import Floats, Soft, Values
from proxflock._options import Options, make_options
from proxflock._result import Result
from proxflock._status import Status
from proxflock.mpc._data import Data, Plant, named
from proxflock.mpc._results import Plan, Run, Step

_PER_STEP = ("status", "iterations", "primal_residual", "dual_residual", "duality_gap", "violation")


def _whole(name: str, value: Any) -> int:
    try:
        if not isinstance(value, bool) and abs(operator.index(value)) < 2**31:
            return operator.index(value)
    except TypeError:
        pass
    raise ValueError(f"{name}: expected a whole number below 2**31, got {value!r}")


def _soft_weights(softs: dict[str, Soft | None]) -> dict[str, Any]:
    weights: dict[str, Any] = {}
    for name, soft in softs.items():
        if isinstance(soft, Soft):
            weights |= {f"{name}_linear": soft.linear, f"{name}_quadratic": soft.quadratic}
        elif soft is not None:
            raise ValueError(f"{name}: expected Soft(linear=, quadratic=), got {type(soft).__name__}")
    return weights


def _check_keywords(options: Options) -> None:
    """A misspelt argument of the model arrives among the options."""
    names = [*inspect.signature(Controller).parameters, *Options.__annotations__]
    for name in options.keys() - Options.__annotations__.keys():
        nearest = difflib.get_close_matches(name, names, n=1)
        raise ValueError(f"{name}: no such argument" + (f"; did you mean {nearest[0]!r}?" if nearest else ""))


class Controller:
    """From the state x[0], each scenario minimises the sum over k < horizon of

        |x[k+1] - x_ref|_Q^2 + |u[k] - u_ref|_R^2 + |du[k]|_R_rate^2,    where |v|_W^2 = v'Wv,

    subject to x[k+1] = A x[k] + B u[k] + c, and to bounds on u[k], on du[k] = u[k] - u[k-1], on x[k+1] and
    on y = C x[k+1]. `Q_final` replaces Q for x[horizon]. A `Soft` makes its bounds soft.

    A scalar fills a vector, and a scalar or a vector is the diagonal of a weight. One more leading axis
    means "by scenario", and `Stages` marks data that varies over the horizon.

    Hard bounds on states and outputs that cannot be met are relaxed; the dynamics and the bounds on inputs
    and rates never are. The other keywords are the options of `solve`.
    """

    def __init__(
        self,
        A: Data,
        B: Data,
        Q: Data,
        R: Data,
        horizon: int,
        *,
        u_min: Data | None = None,
        u_max: Data | None = None,
        x_min: Data | None = None,
        x_max: Data | None = None,
        du_min: Data | None = None,
        du_max: Data | None = None,
        C: Data | None = None,
        y_min: Data | None = None,
        y_max: Data | None = None,
        u_soft: Soft | None = None,
        x_soft: Soft | None = None,
        du_soft: Soft | None = None,
        y_soft: Soft | None = None,
        c: Data | None = None,
        Q_final: Data | None = None,
        R_rate: Data | None = None,
        x_ref: Data | None = None,
        u_ref: Data | None = None,
        form: Literal["auto", "sparse", "condensed"] = "auto",
        **options: Unpack[Options],
    ) -> None:
        _check_keywords(options)
        model = named({
            "A": A, "B": B, "c": c, "C": C, "Q": Q, "R": R, "Q_final": Q_final, "R_rate": R_rate,
            "x_ref": x_ref, "u_ref": u_ref, "u_min": u_min, "u_max": u_max, "x_min": x_min, "x_max": x_max,
            "du_min": du_min, "du_max": du_max, "y_min": y_min, "y_max": y_max,
            **_soft_weights({"u_soft": u_soft, "x_soft": x_soft, "du_soft": du_soft, "y_soft": y_soft}),
        })  # fmt: skip
        core_options, self._bar = make_options(options)
        self._stream = core_options.stream
        self._core = _core.Controller(model, _whole("horizon", horizon), str(form), core_options)
        for warning in self._core.warnings():
            warnings.warn(warning, stacklevel=2)
        self.states, self.inputs, self.horizon = self._core.dimensions()
        self.form = self._core.form()
        """The form in use: "sparse" or "condensed"."""
        sizes = {"x_min": self.states, "x_max": self.states, "u_min": self.inputs, "u_max": self.inputs}
        self._bounds: dict[str, Floats] = {
            name: np.full(sizes[name], values, float)
            for name, (values, staged) in model.items()
            if name in sizes and not staged and np.ndim(values) < 2
        }

    def _call(self, method: Callable[..., Any], *arguments: Any) -> Any:
        return method(*arguments) if self._bar is None else self._bar.run(0, method, *arguments)

    def step(
        self,
        x0: Values,
        *,
        u_prev: Values | None = None,
        c: Data | None = None,
        x_ref: Data | None = None,
        u_ref: Data | None = None,
        out: Step | None = None,
        wait: bool = True,
    ) -> Step:
        """Solves from x0, which is (scenario, state) or (state,), warm from the last step moved one stage.

        `c`, `x_ref` and `u_ref` hold until they are given again. `u_prev` is u[-1]: by default the last input
        that the controller gave, and zero at first. A change in the number of scenarios resets it.

        `out` is a step whose arrays are reused; see `empty_step`. With it, x0 and u_prev may be on a GPU.
        With `wait=False` too, no scenario gets a shorter horizon, and a step whose arrays are all on the GPU
        returns once its work is queued on the controller's `stream`.
        """
        arrays = named({"x0": x0, "u_prev": u_prev, "c": c, "x_ref": x_ref, "u_ref": u_ref})
        if not isinstance(wait, bool | np.bool_):
            raise ValueError(f"wait: expected True or False, got {wait!r}")
        if out is None and wait:
            return self._new_step(arrays)
        if not isinstance(out, Step):
            raise ValueError(f"out: expected a Step, as `empty_step` makes, got {type(out).__name__}")
        room = (out.result.shape[0], out.u, out.inputs, out.states, out.result.arrays())
        out.result.info = self._call(self._core.step_into, arrays, room, bool(wait), self._stream)
        return out

    def empty_step(self, scenarios: int | None, empty: Callable[[Any, Any], Any] = np.empty) -> Step:
        """Room for a step of so many scenarios, or with None for one without that axis, to pass as `out`.

        `empty(shape, numpy_dtype)` allocates each array: with `cupy.empty` the step stays on the GPU.
        """
        batch = () if scenarios is None else (_whole("scenarios", scenarios),)
        shapes = (self.inputs,), (self.horizon, self.inputs), (self.horizon + 1, self.states)
        u, inputs, states = (empty((*batch, *shape), np.dtype(np.float64)) for shape in shapes)
        return Step(
            u, inputs, states, Result.empty((math.prod(batch), *self._core.shape(), bool(batch)), empty)
        )

    def _new_step(self, arrays: dict[str, tuple[Any, bool]]) -> Step:
        out = self._call(self._core.step, arrays)
        count, variables, rows, batched = out["shape"]
        batch = (count,) if batched else ()
        shapes = [(*batch, variables), (*batch, rows), (*batch, variables)] + 7 * [batch]
        return Step(
            u=out["u"].reshape(*batch, self.inputs),
            inputs=out["inputs"].reshape(*batch, self.horizon, self.inputs),
            states=out["states"].reshape(*batch, self.horizon + 1, self.states),
            result=Result(tuple(map(np.reshape, out["result"], shapes)), out["info"]),
        )

    def simulate(
        self,
        x0: Values,
        steps: int,
        disturbance: Values | None = None,
        *,
        plant: Plant | None = None,
        u_prev: Values | None = None,
        x_ref: Data | None = None,
        u_ref: Data | None = None,
    ) -> Run:
        """Runs the closed loop inside the library, from a cold start. It leaves the memory of `step` alone.

        `disturbance` is (scenario, step, state) or (step, state), and is added to the plant's next state.
        `x_ref` and `u_ref` replace the controller's for this run. Their `Stages` are time steps, of any
        number, and the last one holds: at step t the controller sees those from t on.
        """
        if not isinstance(plant, Plant | None):
            raise ValueError(f"plant: expected Plant(A=, B=, c=), got {type(plant).__name__}")
        arrays = {"x0": x0, "disturbance": disturbance, "u_prev": u_prev, "x_ref": x_ref, "u_ref": u_ref}
        arrays |= {f"plant.{name}": array for name, array in vars(plant or Plant()).items()}
        out = self._call(self._core.simulate, named(arrays), _whole("steps", steps))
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

    def reset(self, mask: ArrayLike | None = None) -> None:
        """Forgets the warm starts, plans and last inputs: of all scenarios, or where `mask` is true."""
        if mask is None:
            self._core.reset(None)
            return
        flags = np.asarray(mask)
        if flags.dtype != bool or flags.ndim > 1:
            raise ValueError(f"mask: expected a boolean for each scenario, got {flags.dtype} {flags.shape}")
        self._core.reset(flags.tobytes())

    def __repr__(self) -> str:
        size = f"{self.states} states, {self.inputs} inputs and horizon {self.horizon}"
        return f"Controller of {size}, in the {self.form} form"


def robust_step(
    controller: Controller,
    x0: Values,
    probabilities: Values | None = None,
    *,
    tree: Values | None = None,
    method: Literal["auto", "hedging", "single"] = "auto",
    tolerance: float = 1e-6,
    max_rounds: int = 1000,
    u_prev: Values | None = None,
    c: Data | None = None,
    x_ref: Data | None = None,
    u_ref: Data | None = None,
) -> Plan:
    """Minimises the expected cost over the controller's scenarios, which must agree on their first input.

    `tree` is (scenario, stage) labels for the first stages: scenarios share u[k] where their labels agree at
    stages 0 to k. `method` is progressive hedging over the batch, to `tolerance`, or a single sparse QP;
    "auto" takes the cheaper, and the single QP where hedging fails. The last four are as in `step`.
    """
    arrays = named({
        "x0": x0, "probabilities": probabilities, "tree": tree,
        "u_prev": u_prev, "c": c, "x_ref": x_ref, "u_ref": u_ref,
    })  # fmt: skip
    settings = (str(method), float(tolerance), _whole("max_rounds", max_rounds))
    out = controller._call(controller._core.robust_step, arrays, *settings)
    out["inputs"] = out["inputs"].reshape(-1, controller.horizon, controller.inputs)
    out["states"] = out["states"].reshape(-1, controller.horizon + 1, controller.states)
    out["status"] = Status(out["status"])
    return Plan(**out)
