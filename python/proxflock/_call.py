"""The steps that a one-off solve and a Solver's solve have in common."""

from collections.abc import Sequence
from typing import Any, NamedTuple, TypeAlias, TypedDict

import numpy as np
from numpy.typing import NDArray

from proxflock import _core
from proxflock._convert import minimising
from proxflock._data import Matrix, Soft, Start, Values, Vector
from proxflock._explain import NO_CLUES, Clues, Names
from proxflock._info import Info
from proxflock._options import Options, stream_of
from proxflock._problem import Problem
from proxflock._result import Result
from proxflock._shape import require_shape

WarmStart: TypeAlias = Result | Start | None


class Terms(TypedDict, total=False):
    """The keyword arguments that add to a problem's data."""

    l1: Vector | None
    """Adds sum(l1 * |x - l1_center|) to the cost."""
    l1_center: Vector | None
    soft: Soft | None
    level: Vector | None
    """For `method="pvm"`, a hint at the optimal cost, right or wrong."""
    theta: Values | None
    """The parameters of the `Affine` arrays, (batch, parameters)."""
    G: Matrix | None
    """Gx + h lies in the `cones`, one block of rows after another."""
    h: Vector | None
    cones: Sequence[int] | NDArray[Any] | None
    """The sizes of second-order cones, {s : s[0] >= |s[1:]|}. They belong to the pattern."""


class Keywords(Terms, Options, total=False):
    """The terms and the options."""


class Sense(NamedTuple):
    """What a `Problem` adds to its arrays."""

    maximize: bool = False
    clues: Clues = NO_CLUES


_PLAIN = Sense()


def gather_arguments(arrays: dict[str, Any], keywords: dict[str, Any]) -> Problem | None:
    """Puts in `arrays` all of a call's data, unconverted, and returns its P where that is a `Problem`.

    That is the problem's arrays and the terms too, which it takes out of `keywords`.
    """
    problem = arrays["P"]
    if type(arrays.get("c")) is float and arrays["c"] == 0:
        del arrays["c"]
    if isinstance(problem, Problem):
        for name, array in arrays.items():
            if name != "P" and array is not None:
                raise ValueError(f"{name}: expected no arrays beside a Problem")
        arrays.update(problem.arrays())
    if arrays["q"] is None:
        raise ValueError("q: expected an array of shape (variables,) or (batch, variables), got None")
    for name in keywords.keys() & Terms.__annotations__.keys():
        arrays[name] = keywords.pop(name)
    return problem if isinstance(problem, Problem) else None


def make_batch(arrays: dict[str, Any], keywords: dict[str, Any]) -> tuple[_core.Batch, Sense]:
    """Gathers a call's arguments, and converts them."""
    if (problem := gather_arguments(arrays, keywords)) is None:
        batch = _core.Batch(minimising(arrays, maximize=False), stream_of(keywords))
        cones = arrays.get("cones")
        return batch, _PLAIN if cones is None else Sense(clues=Clues(Names(cones=cones)))
    batch = _core.Batch(minimising(arrays, problem.maximize), stream_of(keywords))
    names = problem.names(*batch.shape()[1:3])
    if (cones := arrays["cones"]) is not None:
        names = names._replace(cones=cones)
    return batch, Sense(bool(problem.maximize), Clues(names))


def make_start(warm_start: object, count: int) -> tuple[Any, ...] | None:
    """The extension's (x, y, z, status), and perhaps w, for a batch of `count`."""
    if warm_start is None:
        return None
    if isinstance(warm_start, Start):
        if warm_start.x is None:
            raise ValueError("warm_start.x: expected an array, got None")
        return warm_start.x, warm_start.y, warm_start.z, None, warm_start.w
    if not isinstance(warm_start, Result):
        found = repr(warm_start) if isinstance(warm_start, str) else type(warm_start).__name__
        raise ValueError(f'warm_start: expected a Result, a Start, or for a Solver "previous", got {found}')
    status = warm_start._scalars[1]
    if not status.shape:  # One answer starts every instance.
        status = np.full(count, status) if isinstance(status, np.ndarray) else None
    return warm_start.x, warm_start.y, warm_start.z, status, *warm_start._scalars[7:]


def make_room(shape: tuple[int, int, int, bool], out: Result | None) -> Result:
    """The result that a solve fills."""
    if out is None:
        return Result.empty(shape)
    if not isinstance(out, Result):
        raise ValueError(f"out: expected a Result, got {type(out).__name__}")
    if (own := out.shape) != shape or type(own) is not tuple or type(shape) is not tuple:
        require_shape("out: expected a Result with", shape, own)
    return out


def finish(
    result: Result, report: tuple[Info, bytes | None], sense: Sense, source: _core.Batch | _core.Solver
) -> Result:
    """Completes a result whose arrays the extension has filled."""
    result.info, faults = report
    # Only a result with something to explain keeps the data alive.
    result._clues = sense.clues if faults is None else sense.clues._replace(faults=faults, source=source)
    if sense.maximize:
        objective = result._scalars[0]
        objective *= -1
    return result
