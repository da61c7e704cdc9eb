"""What all peers have in common.

A peer takes a batch and does its conversions and any one-time setup, which are free. It returns a function
that solves the whole batch, cold, and reports the time inside the library apart from the time of the calls.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from comparison.forms import clean
from judge import Qp
from proxflock import Status
from workloads import Array, Batch


@dataclass
class Answers:
    """A peer's answers, in the project's signs. A status of 0 is no verdict."""

    library_seconds: float = 0.0
    call_seconds: float = 0.0
    points: list[tuple[Array, ...]] = field(default_factory=list)
    status: list[int] = field(default_factory=list)

    def add(self, *point: Any, solved: bool, infeasible: bool, unbounded: bool = False) -> None:
        """The point is x, y and z, and w where there are cones."""
        self.points.append(tuple(np.array(part, float) for part in point))
        claims = {Status.SOLVED: solved, Status.INFEASIBLE: infeasible, Status.UNBOUNDED: unbounded}
        self.status.append(next((status for status, claimed in claims.items() if claimed), 0))

    def charge(self, library_seconds: float, call_seconds: float) -> None:
        self.library_seconds += min(library_seconds, call_seconds)
        self.call_seconds += call_seconds


Run = Callable[[], Answers]
Peer = Callable[[Any, float], Run]  # Of a `Batch`, or of a `ConeBatch` where it takes cones.


def instances(batch: Batch) -> list[Qp]:
    return [clean(batch.instance(i)) for i in range(batch.size)]


def changing(batch: Batch, data: dict[str, Any], costs: set[str], rows: set[str]) -> dict[str, Any]:
    """`data` without the matrices that the batch shares."""
    shared = (costs if batch.P_values is None else set()) | (rows if batch.A_values is None else set())
    return {key: value for key, value in data.items() if key not in shared}
