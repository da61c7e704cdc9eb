"""A controller's step as a pure function, in the operations of PyTorch or JAX around their QP layer."""

from collections.abc import Callable, Mapping
from typing import Any, Generic, NamedTuple, TypeVar

from proxflock._data import Soft, SparseBatch, Start
from proxflock._precision import precision_of
from proxflock._status import Status
from proxflock.mpc._arguments import Arrays, check_keywords, model_arrays
from proxflock.mpc._base import Edition
from proxflock.mpc._controller import Controller
from proxflock.mpc._data import Data, named
from proxflock.mpc._polynomial import Framework, add_at, spread
from proxflock.mpc._tables import Shift, Tables

Array = TypeVar("Array")
_MOST_TABLES = 32
"""That a controller keeps, one for each signature of the given arrays."""


class StepArrays(Arrays, total=False):
    u_prev: Data | None


class StepStart(NamedTuple, Generic[Array]):
    """All that one step hands to the next. With zeros for a scenario, that has no past."""

    u_prev: Array
    """The step's `u`. It alone is differentiable."""
    plan: Array
    """The rest of the planned inputs, flat, for a step that finds no point."""
    x: Array
    """With y and z, the QP's answers one stage on."""
    y: Array
    """It ends with the cones' multipliers. An empty array for those would crash XLA's `shard_map`."""
    z: Array


class PureStep(NamedTuple, Generic[Array]):
    """What a layer's `step` returns. The first three are differentiable, and are those of a `Step`."""

    u: Array
    inputs: Array
    states: Array
    status: Array
    """int8 codes, which compare with a `Status`."""
    start: StepStart[Array]
    """The next step's `warm_start`."""


def check_call(mpc: object, warm_start: object) -> None:
    if not isinstance(mpc, Controller):
        raise ValueError(f"mpc: expected a linear Controller, got {type(mpc).__name__}")
    if not (warm_start is None or isinstance(warm_start, StepStart)):
        raise ValueError(f"warm_start: expected the `start` of a step, got {type(warm_start).__name__}")


def read(
    mpc: Controller,
    x0: Any,
    start: StepStart[Any] | None,
    arrays: Mapping[str, Any],
    convert: Callable[[str, Any], Any],
) -> tuple[Tables, dict[str, Any]]:
    """Checks a step's arguments. Returns its tables, and its arrays as `convert` makes them."""
    check_keywords(arrays, StepArrays.__annotations__)
    given = model_arrays(arrays, mpc._given) | named({"x0": x0})
    sizes = tuple(given.pop("cones.sizes")[0].tolist()) if "cones.sizes" in given else None
    if start is not None:
        given.setdefault("u_prev", (start.u_prev, False))
    values = {name: convert(name, array) for name, (array, _) in given.items()}
    shapes = tuple((name, tuple(map(int, values[name].shape)), given[name][1]) for name in sorted(given))
    lengths = [(mpc.horizon * mpc.inputs,), (mpc.horizon * (mpc.inputs + mpc.states),)]
    if start is not None and [tuple(part.shape[-1:]) for part in (start.plan, start.x)] != lengths:
        raise ValueError("warm_start: expected that of a controller with the same states, inputs and horizon")
    edition: Edition = mpc._edition
    if (tables := edition.tables.get((shapes, sizes))) is None:
        if len(edition.tables) >= _MOST_TABLES:
            edition.tables.clear()
        tables = edition.tables[shapes, sizes] = Tables(mpc, (shapes, sizes))
    if start is not None and (before := tuple(start.plan.shape[:-1])) != tables.batch:
        raise ValueError(f"warm_start: expected that of the scenario axis {tables.batch}, got {before}")
    return tables, {name: values[name].reshape(shape) for name, shape in tables.given.items()}


class _Arrays(dict[str, Any]):
    """The controller's own come into the framework only where they are needed."""

    def __init__(self, framework: Framework, own: Mapping[str, Any]) -> None:
        self._framework, self._own = framework, own

    def __missing__(self, name: str) -> Any:
        return self._framework.constant(self._own[name])


class _Step:
    """The arrays and the QP of one call. Around the solve it does what host/mpc/loop.cpp does."""

    def __init__(self, framework: Framework, tables: Tables, given: Mapping[str, Any]) -> None:
        self.framework, self.xp, self.tables = framework, framework.xp, tables
        self.dtype = given["x0"].dtype
        self.arrays = _Arrays(framework, tables.own)
        self.arrays |= {name: framework.cast(array, self.dtype) for name, array in given.items()}
        self.parts = {name: part(framework, self.arrays) for name, part in tables.parts.items()}
        self.planned = tables.horizon * tables.inputs
        self.lb, self.ub = self.hard("input")
        weights = [array for name, array in given.items() if tables.fields[name].is_weight]
        self.precision = max([tables.precision, *map(precision_of, weights)])

    def hard(self, quantity: str) -> tuple[Any, Any]:
        """By variable, the bounds on the inputs or their rates, without the soft ones."""
        lower, upper = self.parts[f"{quantity}_min"], self.parts[f"{quantity}_max"]
        if f"{quantity}_linear" not in self.parts:
            return lower, upper
        inf = float("inf")
        hard = (self.parts[f"{quantity}_linear"] == inf) | (self.parts[f"{quantity}_quadratic"] == inf)
        return self.xp.where(hard, lower, -inf), self.xp.where(hard, upper, inf)

    def qp(self, start: StepStart[Any] | None) -> dict[str, Any]:
        """The layer's arguments."""
        framework, tables, parts = self.framework, self.tables, self.parts
        offset = spread(framework, parts["offset"], tables.batch)
        qp = {name: add_at(framework, parts[name], tables.offset_rows, offset) for name in ("l", "u")}
        qp |= {"q": parts["q"], "lb": self.lb, "ub": self.ub}
        if self.precision > 0:  # The layer tells by the type how exact P is.
            parts["P"] = framework.cast(parts["P"], self.xp.float32)
        qp |= {name: SparseBatch(tables.patterns[name], parts[name]) for name in ("P", "A")}
        if tables.cones:
            qp |= {"G": SparseBatch(tables.patterns["G"], parts["G"]), "h": parts["h"], "cones": tables.cones}
        if "soft_linear" in parts:
            qp["soft"] = Soft(parts["soft_linear"], parts["soft_quadratic"])
        rows = len(tables.later_row.places)
        if start is not None and start.y.shape[-1] == rows + sum(tables.cones):
            y, w = (start.y[..., :rows], start.y[..., rows:]) if tables.cones else (start.y, None)
            qp["warm_start"] = Start(start.x, y, start.z, w)
        return qp | tables.options

    def clip(self, values: Any, lower: Any, upper: Any) -> Any:
        """A bound that is NaN does nothing."""
        raised = self.xp.where(values < lower, lower, values)
        return self.xp.where(raised > upper, upper, raised)

    def by_stage(self, by_variable: Any) -> Any:
        planned = self.framework.detach(by_variable)[..., : self.planned]
        return planned.reshape((*planned.shape[:-1], self.tables.horizon, self.tables.inputs))

    def clip_first(self, plan: Any, lower: Any, upper: Any) -> Any:
        """The bounds are by variable."""
        first = self.clip(*(part[..., :1, :] for part in (plan, self.by_stage(lower), self.by_stage(upper))))
        return self.xp.concatenate([first, plan[..., 1:, :]], -2)

    def plan(self, x: Any, status: Any, start: StepStart[Any] | None) -> Any:
        """The inputs of the QP's point, or else of the last plan, and clipped to the hard bounds."""
        xp, found = self.xp, self.by_stage(x)
        rest = xp.zeros_like(found) if start is None else self.by_stage(start.plan)
        rest = self.clip_first(rest, self.parts["input_min"], self.parts["input_max"])
        has_point = xp.isfinite(x[..., 0]) & (status != Status.UNBOUNDED.value)
        plan = xp.where(has_point[..., None, None], found, rest)
        if "rate_min" not in self.parts:
            return self.clip_first(plan, self.lb, self.ub)
        lower, upper = self.by_stage(self.lb), self.by_stage(self.ub)
        fall, rise = map(self.by_stage, self.hard("rate"))

        def following(last: Any, k: Any) -> Any:
            near = self.clip(plan[..., k, :], last + fall[..., k, :], last + rise[..., k, :])
            return self.clip(near, lower[..., k, :], upper[..., k, :])

        before = xp.broadcast_to(self.framework.detach(self.arrays["u_prev"]), plan[..., 0, :].shape)
        return self.framework.recur(following, before, self.tables.horizon)

    def predict(self, x0: Any, plan: Any) -> Any:
        """The states that follow from x0 under the plan."""

        def staged(name: str, *item: int) -> Any:
            array = self.framework.detach(self.arrays[name])
            batch, stages = tuple(array.shape[:-1]), self.tables.fields[name].stages
            array = array.reshape((*batch, stages, *(item or (array.shape[-1] // stages,))))
            return self.xp.broadcast_to(array, (*batch, self.tables.horizon, *array.shape[len(batch) + 1 :]))

        n = self.tables.states
        A, B = staged("A", n, n), staged("B", n, self.tables.inputs)
        driven = self.xp.einsum("...kij,...kj->...ki", B, plan) + staged("c")

        def following(x: Any, k: Any) -> Any:
            return self.xp.einsum("...ij,...j->...i", A[..., k, :, :], x) + driven[..., k, :]

        return self.framework.recur(following, self.framework.detach(x0), self.tables.horizon)

    def later(self, answer: Any, shift: Shift) -> Any:
        answer = self.framework.detach(answer)
        pieces = [answer[..., run] for run in shift.runs]
        moved = self.xp.concatenate(pieces, -1) if pieces else self.framework.take(answer, shift.places)
        if shift.exists is None:
            return moved
        return self.xp.where(self.framework.constant(shift.exists), moved, 0)

    def conclude(self, answers: Any, start: StepStart[Any] | None) -> PureStep[Any]:
        framework, xp, tables = self.framework, self.xp, self.tables
        x, status = answers.x, answers.status
        plan = self.plan(x, status, start)
        # The clipping only mends the tolerance of a solution, so the gradient passes it by.
        solved = status == Status.SOLVED.value
        moving = xp.where(solved[..., None], x[..., : self.planned], 0).reshape(plan.shape)
        inputs = plan + (moving - framework.detach(moving))

        x0 = xp.broadcast_to(self.arrays["x0"], (*tables.batch, tables.states))
        known = solved | (status == Status.RELAXED.value)
        found = x[..., self.planned :].reshape((*tables.batch, tables.horizon, tables.states))
        ahead = framework.unless_all(
            known, found, lambda: xp.where(known[..., None, None], found, self.predict(x0, plan))
        )
        states = xp.concatenate([x0[..., None, :], ahead], -2)

        rest = xp.concatenate([plan[..., 1:, :], xp.zeros_like(plan[..., :1, :])], -2)
        u, y = inputs[..., 0, :], self.later(answers.y, tables.later_row)
        following = StepStart(
            u,
            rest.reshape((*tables.batch, self.planned)),
            self.later(x, tables.later_variable),
            xp.concatenate([y, self.later(answers.w, tables.later_cone_row)], -1) if tables.cones else y,
            self.later(answers.z, tables.later_variable),
        )
        return PureStep(u, inputs, states, status, following)


def take_step(
    framework: Framework,
    solve: Callable[..., Any],
    tables: Tables,
    given: Mapping[str, Any],
    start: StepStart[Any] | None,
) -> PureStep[Any]:
    """`solve` is the framework's layer. `given` is from `read`, with x0 in the framework's type."""
    step = _Step(framework, tables, given)
    if start is not None:
        start = StepStart(*(framework.cast(framework.detach(part), step.dtype) for part in start))
    return step.conclude(solve(**step.qp(start), full_output=True), start)
