"""Bad values and certificates in words."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from proxflock import _core
from proxflock._conflict import cone_weights, minimal_conflict
from proxflock._data import Floats

# The layout of Fault in host/batch/faults.hpp.
FAULT = np.dtype(
    [("instance", "i8"), ("row", "i8"), ("column", "i8"), ("value", "f8"), ("other", "f8"), ("kind", "S16")]
)
# A certificate's entries below this share of the largest are at the level of its own tolerance.
_NEGLIGIBLE = 1e-6
_MOST_LINES = 20


class Names(NamedTuple):
    """The names of a problem's rows and variables, where it has them, and the sizes of its cones."""

    rows: Sequence[str] = ()
    variables: Sequence[str] = ()
    cones: Any = ()

    def row(self, index: int) -> str:
        return f"row {self.rows[index]!r}" if self.rows else f"row {index}"

    def variable(self, index: int) -> str:
        return f"variable {self.variables[index]!r}" if self.variables else f"variable {index}"

    def cone(self, index: int) -> str:
        first = int(np.sum(self.cones[:index]))
        last = first + int(self.cones[index]) - 1
        return f"cone {index}, {f'rows {first} to {last}' if last > first else f'row {first}'} of G"

    def cone_at(self, row: int) -> str:
        return f"cone {np.searchsorted(np.cumsum(self.cones), row, side='right')}"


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
    kind, row, column = (
        fault["kind"].decode().replace("soft_", "soft."),
        int(fault["row"]),
        int(fault["column"]),
    )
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
    if kind in ("G", "h"):
        first = names.cone_at(row)
    elif kind in ("A", "l", "u", "soft.linear", "soft.quadratic"):
        first = names.row(row)
    else:
        first = names.variable(row)
    if kind in ("P", "A", "G"):
        return f"{kind}[{row}, {column}] is {value} ({first}, {names.variable(column)})"
    return f"{kind}[{row}] is {value} ({first})"


def _counted(weights: Floats, negligible: float) -> NDArray[np.intp]:
    """The places of the weights that count, the largest first."""
    sizes = np.abs(weights)
    return np.argsort(-sizes, kind="stable")[: np.count_nonzero(sizes > negligible * sizes.max(initial=0))]


def _listed(weights: Floats, lines: Callable[[int, float], str], negligible: float = _NEGLIGIBLE) -> str:
    """A line for each weight that counts, the largest first."""
    sizes, order = np.abs(weights), _counted(weights, negligible)
    shown = [f"\n  {lines(int(k), weights[k] / sizes.max())}" for k in order[:_MOST_LINES]]
    if len(order) > _MOST_LINES:
        shown.append(f"\n  and {len(order) - _MOST_LINES} more, of less weight")
    return "".join(shown)


def bad_value(clues: Clues) -> str:
    return _describe(np.frombuffer(clues.faults, FAULT)[0], clues.names) + "."


def conflict(y: Floats, z: Floats, w: Floats, clues: Clues) -> str:
    names, rows, bounds = clues.names, len(y), len(y) + len(z)
    if w.size and not len(names.cones):  # The result was put together from its arrays.
        return "y, z and w prove that the rows, the bounds and the cones cannot all hold."
    certificate = np.concatenate([y, z, cone_weights(w, names.cones)])
    constraints = None if clues.source is None else clues.source.constraints(clues.first)
    minimal = None if constraints is None else minimal_conflict(certificate, w, constraints)

    def line(index: int, weight: float) -> str:
        if index >= bounds:
            return f"{names.cone(index - bounds)} (weight {abs(weight):.3g})"
        subject = names.row(index) if index < rows else names.variable(index - rows)
        return f"the {'upper' if weight > 0 else 'lower'} bound of {subject} (weight {abs(weight):.3g})"

    weights, negligible = (certificate, _NEGLIGIBLE) if minimal is None else (minimal, 0.0)
    listed, counted = _listed(weights, line, negligible), _counted(weights, negligible)
    if (unseen := counted[_MOST_LINES:]).max(initial=-1) >= bounds:
        cones = np.sort(unseen[unseen >= bounds]) - bounds
        listed += (
            f", among them the cone{'s' if len(cones) > 1 else ''} {', '.join(map(str, cones[:_MOST_LINES]))}"
        )
        listed += ", ..." if len(cones) > _MOST_LINES else ""
    return f"these cannot all hold:{listed}" if listed else "a lower bound is above its upper bound."


def direction(ray: Floats, names: Names) -> str:
    def line(index: int, rate: float) -> str:
        return f"{names.variable(index)} {'rises' if rate > 0 else 'falls'} (rate {abs(rate):.3g})"

    obstacle = "bound or cone" if len(names.cones) else "bound"
    return f"the objective improves without end, and meets no {obstacle}, as{_listed(ray, line)}"
