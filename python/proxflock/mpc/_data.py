"""The wrappers that say what a controller's argument means."""

import numbers
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from proxflock._data import SparseMatrix, Values


@dataclass(frozen=True, eq=False)
class Stages:
    """Data that varies over the horizon: its axes are (stage, ...) or (scenario, stage, ...).

    Stage k holds the data of u[k] and x[k + 1].
    """

    values: Values


Data: TypeAlias = Values | SparseMatrix | Stages


@dataclass(frozen=True, eq=False)
class Cones:
    """At each stage C x[k+1] + D u[k] + h lies in the cones {s : s[0] >= |s[1:]|} of these sizes, in order.

    Either matrix may be absent. In an update, cones with neither keep the controller's two matrices.
    """

    sizes: Sequence[int] | NDArray[np.integer[Any]]
    C: Data | None = None
    D: Data | None = None
    h: Data = 0


@dataclass(frozen=True, eq=False)
class Plant:
    """The system that a simulation drives: x+ = A x + B u + c.

    An omitted array is the model's at stage 0. The stages of `Stages` are the simulation's steps.
    """

    A: Data | None = None
    B: Data | None = None
    c: Data | None = None


@dataclass(frozen=True)
class CVaR:
    """1 - weight times the mean cost, plus weight times the mean of the worst 1 - level of the outcomes."""

    level: float
    weight: float = 1.0

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            if not (isinstance(value, numbers.Real) and 0 <= float(value) <= 1):
                raise ValueError(f"{name}: expected a number from 0 to 1, got {value!r}")


def risk_of(risk: object) -> tuple[float, float]:
    """The level and the weight. The level 1 is the worst scenario."""
    if isinstance(risk, CVaR):
        return float(risk.level), float(risk.weight)
    if risk is None or (isinstance(risk, str) and risk in ("mean", "worst")):
        return (1.0, 1.0) if risk == "worst" else (0.0, 0.0)
    raise ValueError(f'risk: expected CVaR(level, weight), "worst" or "mean", got {risk!r}')


def _plain(name: str, values: Any) -> Any:
    """Dense values. Within a list of bounds, None is no bound."""
    if sp.issparse(values):
        return values.toarray()
    if not (isinstance(values, list | tuple) and name.endswith(("_min", "_max"))):
        return values
    absent = -np.inf if name.endswith("_min") else np.inf
    return [absent if entry is None else _plain(name, entry) for entry in values]


def named(arrays: Mapping[str, Any]) -> dict[str, tuple[Any, bool]]:
    """The given arrays as the extension takes them: each with whether it has a stage axis."""
    return {
        name: (_plain(name, array.values), True)
        if isinstance(array, Stages)
        else (_plain(name, array), False)
        for name, array in arrays.items()
        if array is not None
    }
