"""What the PyTorch and JAX layers have in common, and what they return."""

import inspect
import warnings
from collections.abc import Sequence
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np

from proxflock._result import tally
from proxflock._status import Status

Array = TypeVar("Array")
_LIBRARIES = ("proxflock", "torch", "jax")


class UnsolvedWarning(RuntimeWarning):
    """Some instances of a layer's batch have no solution, and so pass no gradient."""


class Solution(NamedTuple, Generic[Array]):
    """What a layer returns with `full_output=True`. x and the multipliers are differentiable."""

    x: Array
    y: Array
    z: Array
    status: Array
    """int8 codes, which compare with a `Status`."""


class ConicSolution(NamedTuple, Generic[Array]):
    """The `Solution` of a problem with cones."""

    x: Array
    y: Array
    z: Array
    status: Array
    w: Array


def as_solution(answers: Sequence[Any]) -> Any:
    return Solution(*answers) if len(answers) == 4 else ConicSolution(*answers)


def warn_of_unsolved(statuses: bytes) -> None:
    """The warning names the nearest caller outside the libraries."""
    codes = np.frombuffer(statuses, np.int8)
    unsolved = np.flatnonzero(codes != Status.SOLVED.value)
    message = (
        f"{unsolved.size} of {codes.size} instances are unsolved and give zero gradients: "
        f"{tally(codes[unsolved])}; the first is {unsolved[0]}. full_output=True returns the statuses."
    )
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_back and frame.f_globals.get("__name__", "").partition(".")[0] in _LIBRARIES:
        frame, level = frame.f_back, level + 1
    warnings.warn(message, UnsolvedWarning, stacklevel=level)
