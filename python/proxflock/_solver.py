"""Planning once, and solving many times."""

from typing import Any, Literal, Unpack

from proxflock import _core
from proxflock._call import Keywords, Sense, Terms, WarmStart, finish, make_batch, make_room, make_start
from proxflock._convert import NO_BOUND, minimising
from proxflock._data import Matrix, Vector
from proxflock._explain import Clues
from proxflock._options import Options, make_options, stream_of
from proxflock._problem import Problem
from proxflock._result import Result
from proxflock._saved import Saves, as_argument


class Changes(Terms, total=False):
    """What `Solver.update` takes."""

    P: Matrix | None
    q: Vector | None
    A: Matrix | None
    l: Vector | None
    u: Vector | None
    lb: Vector | None
    ub: Vector | None
    c: Vector | None


class Solver(Saves):
    """A plan for one pattern, with a copy of the data. Arrays on a GPU are read again at each solve.

    The arguments are those of `solve`. A call that raises ValueError leaves the solver as it was. A call
    made while another is running raises `BusyError`: give each thread a solver of its own.

    It copies and pickles with its data, options and previous answers. A copy reads the same arrays on a GPU;
    a pickle holds their values.
    """

    _REBUILT = ("_options", "_sense", "_bar", "_solver", "_live")

    def __init__(
        self,
        P: Matrix | Problem | None,
        q: Vector | None = None,
        A: Matrix | None = None,
        l: Vector | None = None,
        u: Vector | None = None,
        lb: Vector | None = None,
        ub: Vector | None = None,
        c: Vector = 0.0,
        **keywords: Unpack[Keywords],
    ) -> None:
        arrays = {"P": P, "q": q, "A": A, "l": l, "u": u, "lb": lb, "ub": ub, "c": c}
        self._options: dict[str, Any] = dict(keywords)
        batch, self._sense = make_batch(arrays, self._options)
        options, self._bar = make_options(self._options)
        self._solver = _core.Solver(batch, options)
        self._live = {name: arrays[name] for name in self._solver.on_device()}

    def _save(self, *, copying: bool) -> dict[str, Any]:
        arrays, previous = self._solver.save(minimising(self._live, self._sense.maximize))
        return {
            "version": 2 if "cones" in arrays else 1,
            "arrays": arrays,
            "previous": previous,
            "options": dict(self._options),
            "maximize": self._sense.maximize,
            "names": self._sense.clues.names,
            "live": dict(self._live) if copying else {},
        }

    def _restore(self, state: dict[str, Any]) -> None:
        self._options, self._live = state["options"], state["live"]
        self._sense = Sense(state["maximize"], Clues(state["names"]))
        arrays = {name: as_argument(name, saved) for name, saved in state["arrays"].items()}
        batch = _core.Batch(arrays | minimising(self._live, self._sense.maximize), stream_of(self._options))
        options, self._bar = make_options(self._options)
        self._solver = _core.Solver(batch, options)
        self._solver.set_previous(state["previous"])

    @property
    def shape(self) -> tuple[int, int, int, bool]:
        """(count, variables, rows, batched)."""
        return self._solver.shape()

    def update(self, **changes: Unpack[Changes]) -> None:
        """Replaces arrays, on the same pattern. An omitted array stays as it is; a bound of None is no bound.

        A change in the batch size, or in what is shared, costs a new plan. `cones` cannot change.
        """
        arrays: dict[str, Any] = {}
        for name, array in changes.items():
            if array is not None:
                arrays[name] = array
            elif name in NO_BOUND:
                arrays[name] = NO_BOUND[name]
        self._solver.update(minimising(arrays, self._sense.maximize))
        if (names := self._solver.on_device()) or self._live:
            self._live = {name: arrays[name] if name in arrays else self._live[name] for name in names}

    def set_options(self, **changes: Unpack[Options]) -> None:
        """Changes options for all later solves. A change of `method`, `device` or `kkt` costs a new plan."""
        self._use({**self._options, **changes})

    def _use(self, given: dict[str, Any]) -> None:
        options, bar = make_options(given)
        self._solver.set_options(options)
        self._options, self._bar = given, bar

    def solve(
        self,
        warm_start: WarmStart | Literal["previous"] = None,
        out: Result | None = None,
        **options: Unpack[Options],
    ) -> Result:
        """Solves the batch, from a `Result`, a `Start`, this solver's "previous" answers, or cold.

        `out` is a result of the same shape, whose arrays are reused. Options hold for this call alone.
        """
        if options:
            usual = self._options
            self.set_options(**options)
            try:
                return self.solve(warm_start, out)
            finally:
                self._use(usual)
        solver = self._solver
        shape = solver.shape()
        resume = isinstance(warm_start, str) and warm_start == "previous"
        start = "previous" if resume else make_start(warm_start, shape[0])
        result = make_room(shape, out)
        live = self._live and minimising(self._live, self._sense.maximize)
        if self._bar is None:
            report = solver.solve(start, result.arrays(), live)
        else:
            report = self._bar.run(shape[0], solver.solve, start, result.arrays(), live)
        return finish(result, report, self._sense, solver)
