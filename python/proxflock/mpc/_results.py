"""What a controller returns. Where nothing varies by scenario, a step and a run have no scenario axis."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from proxflock import _core
from proxflock._data import Floats
from proxflock._info import Info
from proxflock._result import Result, tally
from proxflock._status import Status, as_statuses


@dataclass(frozen=True, eq=False, repr=False)
class Step:
    """One step of every scenario."""

    u: Floats
    """(scenario, input): the first input, within its hard bounds. Where a solve gives no point, it is the
    previous plan's next input, or else zero, clipped to the input bounds."""
    inputs: Floats
    """(scenario, horizon, input): the whole plan."""
    states: Floats
    """(scenario, horizon + 1, state): its prediction, from x0."""
    result: Result
    """Of the QPs, whose first variables are the inputs. Where there is a point, its objective is the cost."""

    @property
    def status(self) -> Any:
        """`RELAXED` where the hard bounds and the cones on states and outputs could not be met."""
        return self.result.status

    @property
    def ok(self) -> Any:
        """Whether the status is `SOLVED`."""
        return self.result.ok

    def shifted(self) -> tuple[Any, Any]:
        """The plan one stage on, to linearise about: x[1] to x[horizon], beside u[1] and on.

        The last input is repeated, so both have `horizon` stages. They are copies, where the step lies.
        """
        horizon = self.inputs.shape[-2]
        later = np.arange(1, horizon + 1)
        return self.states[..., later, :], self.inputs[..., np.minimum(later, horizon - 1), :]

    def __repr__(self) -> str:
        return f"Step with u of the shape {self.u.shape}\n{self.result}"


@dataclass(frozen=True, eq=False, repr=False)
class NonlinearStep(Step):
    """Its result is that of the last QP, with the true cost as its objective and the Newton steps of all.

    A scenario that gets no plan has NaN for its states after x0, and for the figures below.
    """

    defect: Any
    """(scenario,): the largest violation of the true dynamics."""
    change: Any
    """(scenario,): how far the last QP moved any entry of the plan, over 1 plus its size."""
    tolerance: float
    points: tuple[Any, Any] | None = None
    """On a GPU: the x and u that the dynamics get."""

    @property
    def converged(self) -> Any:
        """Whether `change` is within the controller's tolerance."""
        return self.change <= self.tolerance


@dataclass(frozen=True, eq=False, repr=False)
class Run:
    """A closed loop. An array is (scenario, step) unless it says otherwise."""

    x: Floats
    """(scenario, steps + 1, state)."""
    u: Floats
    """(scenario, step, input)."""
    status: NDArray[np.int8]
    iterations: NDArray[np.int32]
    primal_residual: Floats
    dual_residual: Floats
    duality_gap: Floats
    violation: Floats
    """How far u[t] and x[t + 1] pass their bounds and cones of stage 0, hard or soft, at worst."""
    violation_rate: Any
    """(scenario,): the share of the steps that violate a bound."""
    cost: Any
    """(scenario,): the cost of stage 0, summed along the trajectory."""
    info: Info
    bounds: dict[str, Floats]
    """Those of x_min, x_max, u_min and u_max that are the same in all scenarios and stages, for plots."""

    def __post_init__(self) -> None:
        object.__setattr__(self, "status", as_statuses(self.status))

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"status": np.asarray(self.status)}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, status=as_statuses(state["status"]))

    @property
    def ok(self) -> NDArray[np.bool_]:
        """Whether each solve's status is `SOLVED`."""
        return np.asarray(self.status == Status.SOLVED.value)

    @property
    def violated(self) -> NDArray[np.bool_]:
        """Whether a step passes a bound by more than 1e-6, or has lost its state to a NaN."""
        return ~(self.violation <= _core.VIOLATION_TOLERANCE)

    def __repr__(self) -> str:
        *batch, steps = self.status.shape
        lines = [f"Run of {batch[0] if batch else 1} scenarios by {steps} steps: {tally(self.status)}"]
        if self.status.size:
            lines += [
                f"  cost: median {np.median(self.cost):.6g}, worst {np.max(self.cost):.6g}",
                f"  bounds violated in {self.violated.mean():.2%} of the steps, "
                f"and in {self.violated.any(axis=-1).mean():.2%} of the scenarios",
                f"  {self.info.device}, {self.info.kkt} KKT solver: {self.info.solve_time:.3g} s of solves",
            ]
        return "\n".join(lines)


@dataclass(frozen=True, eq=False, repr=False)
class Plan:
    """One first input for all scenarios, and what each does after it."""

    u: Floats
    inputs: Floats
    """(scenario, horizon, input)."""
    states: Floats
    """(scenario, horizon + 1, state)."""
    costs: Floats
    """(scenario,)."""
    cost: float
    """What was minimised: the expected cost, or the risk."""
    status: Status
    method: str
    """The one that finished: "hedging" or "single"."""
    rounds: int
    """Of hedging."""
    primal_residual: float
    """Of hedging: how far the scenarios disagree. Of the single QP: its own."""
    dual_residual: float
    mean_cost: float = float("nan")
    """The expected cost, whatever the risk."""

    @property
    def ok(self) -> bool:
        """Whether the status is `SOLVED`."""
        return bool(self.status == Status.SOLVED)

    def __repr__(self) -> str:
        how = f"{self.rounds} rounds of hedging" if self.method == "hedging" else "a single QP"
        risk = f"risk {self.cost:.8g}, " if abs(self.cost - self.mean_cost) > 0 else ""
        return (
            f"Plan for {len(self.costs)} scenarios, by {how}: {self.status.name.lower()}\n"
            f"  u = {self.u}, {risk}expected cost {self.mean_cost if risk else self.cost:.8g}"
        )
