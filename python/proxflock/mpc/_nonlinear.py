"""The nonlinear controller."""

import contextlib
import functools
from collections.abc import Callable, Iterator, Mapping
from typing import Any, Literal, TypeAlias, Unpack

import numpy as np

from proxflock import _core
from proxflock._convert import as_values, on_host
from proxflock._data import Floats, Values
from proxflock._dlpack import is_on_device
from proxflock._options import Options
from proxflock.mpc._arguments import Arrays, Terms, check_keywords, model_arrays, whole
from proxflock.mpc._base import Base, Empty
from proxflock.mpc._data import Data, named
from proxflock.mpc._results import NonlinearStep, Run

Dynamics: TypeAlias = Callable[[Any, Any], tuple[Any, Any, Any]]
_Named: TypeAlias = Mapping[str, tuple[Any, bool]]
_OF_STATES = ("Q", "C", "c", "x_", "cones.C")
_OF_INPUTS = ("R", "D", "u_", "du_", "cones.D")


class Keywords(Terms, Options, total=False):
    """The other arrays of the model, and the options."""


def _last_axis(arrays: _Named, prefixes: tuple[str, ...]) -> int | None:
    """The length that the first of these arrays with an axis of its own shows."""
    for name, (values, staged) in arrays.items():
        listed = name in prefixes if name.startswith("cones.") else name.startswith(prefixes)
        if listed and len(shape := as_values(name, values).shape) > staged:
            return int(shape[-1])
    return None


def _kept(arrays: _Named) -> dict[str, tuple[Any, bool]]:
    """Copies of those on the host."""
    return {name: (a if is_on_device(a) else np.array(a), staged) for name, (a, staged) in arrays.items()}


class NonlinearController(Base):
    """A `Controller` whose dynamics are x[k+1] = f(x[k], u[k]) + c.

    `dynamics(x, u)` gets (scenario, stage, state) and (scenario, stage, input), always of all scenarios. It
    returns the next states, and their Jacobians in x and in u. `proxflock.jax.linearised` and
    `proxflock.torch.linearised` make it from f.

    A step linearises about the last plan, one stage on. With `iterations=1` it solves one QP for each
    scenario: the real-time iteration. With more it goes on until the plan changes by less than `tolerance`.
    A proximal term damps each QP, and a line search guards its answer.

    The numbers of `states` and `inputs` are those that the arrays show. Where all are scalars, x0 tells the
    first, and the second is 1. The other keywords are those of `Controller`. The form is always sparse.
    """

    form = "sparse"

    def __init__(
        self,
        dynamics: Dynamics,
        Q: Data,
        R: Data,
        horizon: int,
        iterations: int = 1,
        *,
        tolerance: float = 1e-7,
        states: int | None = None,
        inputs: int | None = None,
        form: Literal["auto", "sparse"] = "auto",
        **keywords: Unpack[Keywords],
    ) -> None:
        check_keywords(keywords, [*Keywords.__annotations__, "iterations", "tolerance", "states", "inputs"])
        if not callable(dynamics):
            raise ValueError(f"dynamics: expected a function of x and u, got {type(dynamics).__name__}")
        if form not in ("auto", "sparse"):
            raise ValueError(f"form: a nonlinear controller has the sparse form alone, got {form!r}")
        given: dict[str, Any] = dict(keywords)
        model = model_arrays(
            {"Q": Q, "R": R} | {name: given.pop(name) for name in given.keys() & Terms.__annotations__}
        )
        self._set_up(given)
        self.dynamics = dynamics
        self._settings = whole("iterations", iterations), float(tolerance)
        states = _last_axis(model, _OF_STATES) if states is None else whole("states", states)
        inputs = _last_axis(model, _OF_INPUTS) if inputs is None else whole("inputs", inputs)
        self._assumed = frozenset(name for name, n in (("states", states), ("inputs", inputs)) if n is None)
        self._make(
            model, whole("horizon", horizon), 1 if states is None else states, 1 if inputs is None else inputs
        )

    @property
    def iterations(self) -> int:
        """The most QPs in a step."""
        return self._settings[0]

    @property
    def tolerance(self) -> float:
        """On a step's `change`."""
        return self._settings[1]

    def _make(self, model: _Named, horizon: int, states: int, inputs: int) -> None:
        settings = (horizon, states, inputs, *self._settings)
        self._core = _core.NonlinearController(dict(model), *settings, self._core_options)
        self._first_model = _kept(model) if "states" in self._assumed else {}
        self._note(model, stacklevel=4)

    @contextlib.contextmanager
    def _learning_states(self, arrays: _Named, prefixes: tuple[str, ...]) -> Iterator[None]:
        """Makes the controller anew once an array shows how many states there are, unless the call fails."""
        before = dict(vars(self))
        try:
            if "states" in self._assumed and (states := _last_axis(arrays, prefixes)) is not None:
                self._make(self._first_model, self.horizon, states, self.inputs)
                self._assumed -= {"states"}
            yield
        except BaseException:
            vars(self).update(before)
            raise

    def _restore(self, state: dict[str, Any]) -> None:
        self._set_up(state["options"])
        self._core = _core.NonlinearController.restore(state["arrays"], self._core_options)
        self._note(state["arrays"])

    def update(self, **arrays: Unpack[Arrays]) -> None:
        """As `Controller.update`, for any array but A and B."""
        with self._learning_states(model_arrays(arrays), _OF_STATES):
            super().update(**arrays)
        if "states" in self._assumed:
            self._first_model = self._first_model | _kept(model_arrays(arrays, self._given))
            if "cones" in arrays and arrays["cones"] is None:
                self._first_model.pop("cones.D", None)

    def _evaluate(self, points: tuple[Any, Any] | None, x: Any, u: Any) -> _Named:
        """Without x and u, the extension has filled `points`."""
        x, u = points or (x.reshape(-1, self.horizon, self.states), u.reshape(-1, self.horizon, self.inputs))
        try:
            found = self.dynamics(x, u)
        except Exception as error:
            if "inputs" in self._assumed:
                error.add_note("No array shows the number of inputs, so u has one; pass inputs= for more.")
            raise
        if not isinstance(found, tuple | list) or len(found) != 3:
            kind = type(found).__name__
            raise ValueError(f"dynamics: expected the next states and their two Jacobians, got one {kind}")
        if "inputs" in self._assumed and (shape := tuple(np.shape(found[2])))[3:] not in ((), (1,)):
            raise ValueError(f"dynamics: its Jacobian in u is {shape}, and u has one entry; pass inputs=")
        return {f"dynamics[{k}]": (array, False) for k, array in enumerate(found)}

    def step(
        self,
        x0: Values,
        *,
        u_prev: Values | None = None,
        c: Data | None = None,
        x_ref: Data | None = None,
        u_ref: Data | None = None,
        x_cost: Data | None = None,
        u_cost: Data | None = None,
        guess: tuple[Values | None, Values | None] | None = None,
        out: NonlinearStep | None = None,
    ) -> NonlinearStep:
        """As `Controller.step`. It always waits.

        `guess` is the (states, inputs) to linearise about, as `Step.shifted` gives them. Without it, or where
        it is NaN, that is the last plan one stage on, and at first x0 under no input. Where `out` is on a
        GPU, the dynamics get its `points`, and otherwise NumPy arrays.
        """
        if guess is not None and not (isinstance(guess, tuple | list) and len(guess) == 2):
            raise ValueError(f"guess: expected (states, inputs), got {type(guess).__name__}")
        arrays = named({
            "x0": x0, "u_prev": u_prev, "c": c, "x_ref": x_ref, "u_ref": u_ref,
            "x_cost": x_cost, "u_cost": u_cost,
            **dict(zip(("guess.states", "guess.inputs"), guess or (), strict=False)),
        })  # fmt: skip
        with self._learning_states(arrays, ("x0",)):
            return self._step(arrays, out)

    def _step(self, arrays: _Named, out: NonlinearStep | None) -> NonlinearStep:
        if out is None:
            found = self._call(
                self._core.step, functools.partial(self._evaluate, None), arrays, None, self._stream
            )
            step = self._step_arrays(found)
            figures = {name: found[name].reshape(step["u"].shape[:-1])[()] for name in ("defect", "change")}
            return NonlinearStep(**step, **figures, tolerance=self.tolerance)
        if not isinstance(out, NonlinearStep):
            raise ValueError(f"out: expected a step, as `empty_step` makes, got {type(out).__name__}")
        room = (*self._room(out), out.defect, out.change, out.points)
        evaluate = functools.partial(self._evaluate, out.points)
        out.result.info = self._call(self._core.step, evaluate, arrays, room, self._stream)
        return out

    def empty_step(self, scenarios: int | None, empty: Empty = np.empty) -> NonlinearStep:
        """As `Controller.empty_step`."""
        if "states" in self._assumed:
            raise ValueError("states: no array has shown their number yet; pass states= to the controller")
        arrays, floats = self._empty_arrays(scenarios, empty), np.dtype(np.float64)
        batch = tuple(arrays["u"].shape[:-1])
        x, u = ((*(batch or (1,)), self.horizon, size) for size in (self.states, self.inputs))
        points = (empty(x, floats), empty(u, floats)) if is_on_device(arrays["u"]) else None
        step = NonlinearStep(
            **arrays,
            defect=empty(batch, floats),
            change=empty(batch, floats),
            tolerance=self.tolerance,
            points=points,
        )
        self._allocators[step] = empty
        return step

    def simulate(
        self,
        x0: Values,
        steps: int,
        disturbance: Values | None = None,
        *,
        plant: Callable[[Floats, Floats], Values] | None = None,
        u_prev: Values | None = None,
        x_ref: Data | None = None,
        u_ref: Data | None = None,
    ) -> Run:
        """As `Controller.simulate`.

        The plant is the dynamics of stage 0, or else `plant(x, u)`, which gets (scenario, state) and
        (scenario, input) and returns the next states.
        """
        if plant is not None and not callable(plant):
            raise ValueError(f"plant: expected a function of x and u, got {type(plant).__name__}")
        arrays = named(
            {"x0": x0, "disturbance": disturbance, "u_prev": u_prev, "x_ref": x_ref, "u_ref": u_ref}
        )
        follow = None if plant is None else functools.partial(self._follow, plant)
        evaluate = functools.partial(self._evaluate, None)
        with self._learning_states(arrays, ("x0",)):
            out = self._call(
                self._core.simulate, evaluate, arrays, whole("steps", steps), follow, self._stream
            )
        return self._run(out, steps)

    def _follow(self, plant: Callable[[Floats, Floats], Values], x: Floats, u: Floats) -> Floats:
        x = x.reshape(-1, self.states)
        after = on_host("plant", plant(x, u.reshape(-1, self.inputs)), self._stream)
        if after.shape != x.shape:
            raise ValueError(f"plant: expected the next states of the shape {x.shape}, got {after.shape}")
        return after.copy()

    def __repr__(self) -> str:
        size = f"{self.states} states, {self.inputs} inputs and horizon {self.horizon}"
        return f"NonlinearController of {size}, with at most {self.iterations} iterations in a step"
