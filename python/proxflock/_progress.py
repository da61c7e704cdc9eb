"""The progress bar, on standard error."""

from collections.abc import Callable
from typing import Any, TypeVar

_T = TypeVar("_T")


class ProgressBar:
    """A progress callback that draws a bar for each call that `run` makes."""

    def __init__(self) -> None:
        self._bar: Any = None

    def __call__(self, finished: int, total: int) -> None:
        if self._bar is not None:
            self._bar.update(finished - self._bar.n)

    def run(self, total: int, solve: Callable[..., _T], *arguments: Any) -> _T:
        """Returns `solve(*arguments)`, which works through `total` instances."""
        from tqdm.auto import tqdm  # Slow to import, and seldom needed.

        if self._bar is not None:
            return solve(*arguments)  # A second caller, whom the solver refuses.
        self._bar = tqdm(total=total, unit="QP")
        try:
            outcome = solve(*arguments)
            self(total, total)
        finally:
            self._bar.close()
            self._bar = None
        return outcome
