"""A status in words."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from proxflock import _core
from proxflock._conflict import minimal_conflict
from proxflock._data import Floats
from proxflock._status import Status

if TYPE_CHECKING:
    from proxflock._result import Result

# The layout of Fault in bindings/faults.cpp.
FAULT = np.dtype(
    [("instance", "i8"), ("row", "i8"), ("column", "i8"), ("value", "f8"), ("other", "f8"), ("kind", "S16")]
)
# A certificate's entries below this share of the largest are at the level of its own tolerance.
_NEGLIGIBLE = 1e-6
_MOST_LINES = 20


class Names(NamedTuple):
    """The names of a problem's rows and variables, where it has them."""

    rows: Sequence[str] = ()
    variables: Sequence[str] = ()

    def row(self, index: int) -> str:
        return f"row {self.rows[index]!r}" if self.rows else f"row {index}"

    def variable(self, index: int) -> str:
        return f"variable {self.variables[index]!r}" if self.variables else f"variable {index}"


class Clues(NamedTuple):
    """What a result knows of its problem."""

    names: Names = Names()
    faults: bytes = b""
    source: _core.Batch | _core.Solver | None = None
    """The data, which may have changed since the solve."""
    first: int = 0
    """The instance of `source` that is the result's first."""

    def of(self, instance: int) -> Clues:
        """The clues to one instance."""
        records = np.frombuffer(self.faults, FAULT)
        first = self.first + instance
        return self._replace(faults=records[records["instance"] == first].tobytes(), first=first)


NO_CLUES = Clues()


def _describe(fault: Any, names: Names) -> str:
    kind, row, column = fault["kind"].decode(), int(fault["row"]), int(fault["column"])
    value, other = float(fault["value"]), float(fault["other"])
    if kind in ("rows", "bounds"):
        subject = names.row(row) if kind == "rows" else names.variable(row)
        return f"the lower bound of {subject}, {value}, is above its upper bound, {other}"
    if kind == "asymmetry":
        return (
            f"P is not symmetric: P[{row}, {column}] is {value} and P[{column}, {row}] is {other} "
            f"({names.variable(row)} and {names.variable(column)})"
        )
    if kind in ("c", "level"):
        return f"{kind} is {value}"
    if kind == "theta":
        return f"theta[{row}] is {value}"
    first = (
        names.row(row) if kind in ("A", "l", "u", "soft.linear", "soft.quadratic") else names.variable(row)
    )
    if kind in ("P", "A"):
        return f"{kind}[{row}, {column}] is {value} ({first}, {names.variable(column)})"
    return f"{kind}[{row}] is {value} ({first})"


def _listed(weights: Floats, lines: Callable[[int, float], str], negligible: float = _NEGLIGIBLE) -> str:
    """A line for each weight that counts, the largest first."""
    sizes = np.abs(weights)
    order = np.argsort(-sizes, kind="stable")[: np.count_nonzero(sizes > negligible * sizes.max(initial=0))]
    shown = [f"\n  {lines(int(k), weights[k] / sizes.max())}" for k in order[:_MOST_LINES]]
    if len(order) > _MOST_LINES:
        shown.append(f"\n  and {len(order) - _MOST_LINES} more, of less weight")
    return "".join(shown)


def _conflict(result: Result, clues: Clues) -> str:
    names, rows = clues.names, len(result.y)
    certificate = np.concatenate([result.y, result.z])
    constraints = None if clues.source is None else clues.source.constraints(clues.first)
    minimal = None if constraints is None else minimal_conflict(certificate, *constraints)

    def line(index: int, weight: float) -> str:
        subject = names.row(index) if index < rows else names.variable(index - rows)
        return f"the {'upper' if weight > 0 else 'lower'} bound of {subject} (weight {abs(weight):.3g})"

    listed = _listed(certificate, line) if minimal is None else _listed(minimal, line, negligible=0)
    return f"these cannot all hold:{listed}" if listed else "a lower bound is above its upper bound."


def _direction(result: Result, names: Names) -> str:
    def line(index: int, rate: float) -> str:
        return f"{names.variable(index)} {'rises' if rate > 0 else 'falls'} (rate {abs(rate):.3g})"

    return f"the objective improves without end, and meets no bound, as{_listed(result.z, line)}"


def explain(result: Result, clues: Clues) -> str:
    """Explains a result that has no batch axis."""
    status, names, faults = result.status, clues.names, clues.faults
    residuals = (
        f"after {result.iterations} iterations the primal residual is {result.primal_residual:.1e}, the dual "
        f"residual {result.dual_residual:.1e} and the duality gap {result.duality_gap:.1e}"
    )
    if faults:
        words = _describe(np.frombuffer(faults, FAULT)[0], names) + "."
    elif status == Status.INFEASIBLE:
        words = _conflict(result, clues)
    elif status == Status.UNBOUNDED:
        words = _direction(result, names)
    else:
        words = {
            Status.SOLVED: f"the objective is {result.objective:.10g}; {residuals}.",
            Status.RELAXED: "no point meets all rows; x is the best of the points that violate them least.",
            Status.ITERATION_LIMIT: f"{residuals}. Raise max_iterations, or the tolerances.",
            Status.TIME_LIMIT: f"{residuals}. Raise time_limit.",
            Status.NUMERICAL_ERROR: f"{residuals}. Rescale the problem, or raise the tolerances.",
            Status.NONCONVEX: "P has an eigenvalue of the wrong sign, beyond what rounding explains.",
            Status.INVALID_DATA: "the data holds a NaN, an infinity outside the bounds, or an asymmetric P.",
            Status.FEASIBLE: f"x meets all constraints and costs {result.objective:.10g}, within the level.",
            Status.LEVEL_TOO_LOW: f"no feasible point is that cheap; x costs {result.objective:.10g}.",
        }[status]
    return f"{status.name.lower()}: {words}"
