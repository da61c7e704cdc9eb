"""The linear controller."""

from typing import Any, Literal, Unpack

import numpy as np

from proxflock import _core
from proxflock._data import Floats, Soft, Values
from proxflock._options import Options
from proxflock._status import Status
from proxflock.mpc._arguments import Arrays, check_keywords, model_arrays, whole
from proxflock.mpc._base import Base, Empty
from proxflock.mpc._data import Cones, CVaR, Data, Plant, named, risk_of
from proxflock.mpc._results import Plan, Run, Step


class Controller(Base):
    """From the state x[0], each scenario minimises the sum over k < horizon of

        |x[k+1] - x_ref|_Q^2 + |u[k] - u_ref|_R^2 + |du[k]|_R_rate^2 + x_cost'x[k+1] + u_cost'u[k],

    where |v|_W^2 = v'Wv, subject to x[k+1] = A x[k] + B u[k] + c, and to bounds on u[k], on du[k] = u[k] -
    u[k-1], on x[k+1] and on y = C x[k+1] + D u[k]. `Q_final` replaces Q for x[horizon]. A `Soft` makes its
    bounds soft. `cones` adds second-order cones on x[k+1] and u[k].

    A scalar fills a vector, and a scalar or a vector is the diagonal of a weight. One more leading axis
    means "by scenario", and `Stages` marks data that varies over the horizon.

    Hard bounds and cones with states that cannot be met are relaxed; the dynamics, and the bounds and cones
    of the inputs alone, never are. The other keywords are the options of `solve`. It copies and pickles with
    its model and its memory.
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
        D: Data | None = None,
        x_cost: Data | None = None,
        u_cost: Data | None = None,
        cones: Cones | None = None,
        **options: Unpack[Options],
    ) -> None:
        given = locals()
        check_keywords(options, [*Arrays.__annotations__, "horizon", "form", *Options.__annotations__])
        model = model_arrays({name: given[name] for name in Arrays.__annotations__})
        self._set_up(options)
        self._core = _core.Controller(model, whole("horizon", horizon), str(form), self._core_options)
        self._note(model)

    def _restore(self, state: dict[str, Any]) -> None:
        self._set_up(state["options"])
        self._core = _core.Controller.restore(state["arrays"], self._core_options)
        self._note(state["arrays"])

    @property
    def form(self) -> str:
        """The form in use: "sparse" or "condensed". Under "auto", an update may make it sparse."""
        return str(self._core.form())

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
        x_cost: Data | None = None,
        u_cost: Data | None = None,
    ) -> Step:
        """Solves from x0, which is (scenario, state) or (state,), warm from the last step moved one stage.

        `c`, the references and the linear costs hold until they are given again. `u_prev` is u[-1]: by
        default the last input that the controller gave, and zero at first. A change in the number of
        scenarios resets it.

        `out` is a step whose arrays are reused; see `empty_step`. They may be on a GPU.
        With `wait=False` too, no scenario gets a shorter horizon, and a step whose arrays are all on the GPU
        returns once its work is queued on the controller's `stream`.
        """
        arrays = named({"x0": x0, "u_prev": u_prev, "c": c, "x_ref": x_ref, "u_ref": u_ref})
        arrays |= named({"x_cost": x_cost, "u_cost": u_cost})
        if not isinstance(wait, bool | np.bool_):
            raise ValueError(f"wait: expected True or False, got {wait!r}")
        self._note_signals(arrays)
        if out is None and wait:
            out = Step(**self._step_arrays(self._call(self._core.step, arrays, self._stream)))
            self._steps[out] = self._revision
            return out
        if not isinstance(out, Step):
            raise ValueError(f"out: expected a Step, as `empty_step` makes, got {type(out).__name__}")
        room = self._room(out)
        out.result.info = self._call(self._core.step_into, arrays, room, bool(wait), self._stream)
        self._steps[out] = self._revision
        return out

    def empty_step(self, scenarios: int | None, empty: Empty = np.empty) -> Step:
        """Room for a step of so many scenarios, or with None for one without that axis, to pass as `out`.

        `empty(shape, numpy_dtype)` allocates each array: with `cupy.empty` the step stays on the GPU.
        """
        step = Step(**self._empty_arrays(scenarios, empty))
        self._allocators[step] = empty
        return step

    def gain(self, step: Step) -> Floats:
        """du[0]/dx0 at a step, as (scenario, input, state), while the same bounds hold.

        It is NaN for a scenario that is not solved. Ask for it before the next update.
        """
        if not isinstance(step, Step):
            raise ValueError(f"step: expected a Step, got {type(step).__name__}")
        if self._steps.get(step, self._revision) != self._revision:
            raise ValueError("step: it is from before an update of the matrices or the bounds")
        if not self._fits(step.result.shape):
            raise ValueError("step: expected one of this controller")
        view = (step.result.shape[0], step.u, step.inputs, step.states, step.result.arrays())
        gain: Floats = self._core.gain(view, self._stream).reshape(*step.u.shape, self.states)
        return gain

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
        out = self._call(self._core.simulate, named(arrays), whole("steps", steps), self._stream)
        return self._run(out, steps)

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
    x_cost: Data | None = None,
    u_cost: Data | None = None,
    risk: CVaR | Literal["mean", "worst"] | None = None,
) -> Plan:
    """Minimises the expected cost over the controller's scenarios, which must agree on their first input.

    `tree` is (scenario, stage) labels for the first stages: scenarios share u[k] where their labels agree at
    stages 0 to k. `method` is progressive hedging over the batch, to `tolerance`, or a single sparse QP;
    "auto" takes the cheaper, and the single QP where hedging fails. The arrays after those are as in `step`.

    `risk` replaces the expected cost by a `CVaR`, or by the worst scenario's. Those take the single QP.
    """
    if not isinstance(controller, Controller):
        raise ValueError(f"controller: expected a linear Controller, got {type(controller).__name__}")
    arrays = named({
        "x0": x0, "probabilities": probabilities, "tree": tree,
        "u_prev": u_prev, "c": c, "x_ref": x_ref, "u_ref": u_ref, "x_cost": x_cost, "u_cost": u_cost,
    })  # fmt: skip
    settings = (str(method), float(tolerance), whole("max_rounds", max_rounds), risk_of(risk))
    controller._note_signals(arrays)
    out = controller._call(controller._core.robust_step, arrays, *settings, controller._stream)
    out["inputs"] = out["inputs"].reshape(-1, controller.horizon, controller.inputs)
    out["states"] = out["states"].reshape(-1, controller.horizon + 1, controller.states)
    out["status"] = Status(out["status"])
    return Plan(**out)
