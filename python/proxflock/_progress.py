"""The progress bar: tqdm's where it is installed, and otherwise a plain line on standard error."""

import sys
from collections.abc import Callable
from typing import Any, TypeVar

_T = TypeVar("_T")


class _PlainBar:
    """As much of tqdm as `ProgressBar` uses."""

    _WIDTH = 30

    def __init__(self, total: int) -> None:
        self.total = total
        self.n = 0

    def update(self, step: int) -> None:
        self.n += step
        filled = self._WIDTH * self.n // max(self.total, 1)
        print(
            f"\r[{'#' * filled:{self._WIDTH}}] {self.n}/{self.total} QPs", end="", file=sys.stderr, flush=True
        )

    def close(self) -> None:
        print(file=sys.stderr)


def _open(total: int) -> Any:
    try:
        from tqdm.auto import tqdm
    except ImportError:
        return _PlainBar(total)
    return tqdm(total=total, unit="QP")


class ProgressBar:
    """A progress callback that draws a bar for each call that `run` makes."""

    def __init__(self) -> None:
        self._bar: Any = None

    def __call__(self, finished: int, total: int) -> None:
        if self._bar is not None:
            self._bar.update(finished - self._bar.n)

    def run(self, total: int, solve: Callable[..., _T], *arguments: Any) -> _T:
        """Returns `solve(*arguments)`, which works through `total` instances."""
        if self._bar is not None:
            return solve(*arguments)  # A second caller, whom the solver refuses.
        self._bar = _open(total)
        try:
            outcome = solve(*arguments)
            self(total, total)
        finally:
            self._bar.close()
            self._bar = None
        return outcome
