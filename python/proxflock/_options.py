"""The options of a solve."""

import difflib
import operator
from collections.abc import Callable, Mapping
from typing import Any, Literal, TypedDict

import numpy as np

from proxflock import _core
from proxflock._progress import ProgressBar


class Options(TypedDict, total=False):
    """The keyword arguments that every solve takes. None means the default."""

    method: Literal["auto", "interior", "newton", "pvm"]
    device: str | None
    """One of "cpu", "cuda", "cuda:1" or "auto". By default, where the arrays are."""
    kkt: Literal["auto", "sparse", "dense", "shared"]
    eps_abs: float
    """1e-8 by default, on the primal residual, the dual residual and the duality gap."""
    eps_rel: float
    """1e-9 by default."""
    max_iterations: int
    """Newton steps for each instance; 250 by default."""
    time_limit: float | None
    """Seconds for the call."""
    threads: int | None
    on_infeasible: Literal["certify", "relax"]
    firm_rows: int
    """Under "relax", this many leading rows stay hard, as lb and ub do."""
    firm_cones: int
    """Under "relax", this many leading cones stay hard. The others give way by Euclidean distance."""
    keep_previous: bool
    """A Solver keeps a copy of its answers for `warm_start="previous"`. True by default."""
    polish: bool
    """PVM alone: finish with newton. True by default."""
    trace: int | None
    """The instance whose iterations `info.trace` records."""
    stream: int | None
    """The handle of the CUDA stream that orders the work on device arrays."""
    progress: bool | Callable[[int, int], object]
    """A progress bar, or a function of (finished, total). An exception from it stops the solve."""
    wait: bool
    """With False, a call whose answers stay on a GPU returns once its work is queued on `stream`."""


def _integer(value: Any) -> int:
    if isinstance(value, bool):
        raise TypeError
    return operator.index(value)


def _number(value: Any) -> float:
    if isinstance(value, str | bytes | bool):
        raise TypeError
    return float(value)


def _flag(value: Any) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise TypeError
    return bool(value)


_Kind = tuple[Callable[[Any], Any], str]
_NAME: _Kind = (lambda value: value, "a string")
_NUMBER: _Kind = (_number, "a number")
_COUNT: _Kind = (_integer, "a whole number below 2**31")
_FLAG: _Kind = (_flag, "True or False")
_KINDS: dict[str, _Kind] = {
    "method": _NAME,
    "device": (str, "a device's name"),
    "kkt": _NAME,
    "eps_abs": _NUMBER,
    "eps_rel": _NUMBER,
    "max_iterations": _COUNT,
    "time_limit": _NUMBER,
    "threads": _COUNT,
    "on_infeasible": _NAME,
    "firm_rows": _COUNT,
    "firm_cones": _COUNT,
    "keep_previous": _FLAG,
    "polish": _FLAG,
    "wait": _FLAG,
    "trace": (_integer, "the index of an instance"),
    "stream": (_integer, "a CUDA stream's handle"),
}


def _unknown(name: str) -> ValueError:
    names = list(Options.__annotations__)
    nearest = difflib.get_close_matches(name, names, n=1)
    hint = f"did you mean {nearest[0]!r}?" if nearest else f"expected one of {', '.join(names)}"
    return ValueError(f"{name}: no such option; {hint}")


def make_options(given: Mapping[str, Any]) -> tuple[_core.Options, ProgressBar | None]:
    """The extension's options, and the bar that `progress=True` asks for: solve through its `run`."""
    progress = given.get("progress")
    if not (progress is None or callable(progress) or isinstance(progress, int | np.bool_)):
        raise ValueError(f"progress: expected True, False or a function, got {progress!r}")
    bar = ProgressBar() if progress and not callable(progress) else None
    options = _core.Options(progress if callable(progress) else bar)
    for name, value in given.items():
        if name == "progress":
            continue
        if name not in _KINDS:
            raise _unknown(name)
        convert, expected = _KINDS[name]
        try:
            if value is not None:
                setattr(options, name, convert(value))
        except TypeError:
            raise ValueError(f"{name}: expected {expected}, got {value!r}") from None
    if given.get("eps_abs") is not None or given.get("eps_rel") is not None:
        options.widen_tolerances = False
    return options, bar


def stream_of(given: Mapping[str, Any]) -> int:
    """The option `stream`, which device arrays are told before the other options are read."""
    stream = given.get("stream")
    return 0 if stream is None else make_options({"stream": stream})[0].stream
