"""Pictures of runs and results. Each function returns a Matplotlib figure: show it, or call its `savefig`."""

from collections.abc import Collection, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from proxflock import _core
from proxflock._data import Floats
from proxflock._result import Result
from proxflock._status import Status
from proxflock.mpc import Run

try:
    import matplotlib.pyplot as plt
    from matplotlib.axes import Axes
    from matplotlib.colors import to_rgb
    from matplotlib.figure import Figure
    from matplotlib.patches import Patch
    from matplotlib.ticker import MaxNLocator
except ImportError as error:
    raise ImportError("proxflock.plot needs Matplotlib: pip install 'proxflock[plot]'") from error

__all__ = ["convergence", "fan_chart", "histograms", "solution_path", "status_map"]

_BLUE, _RED = "#0072b2", "#d55e00"
_STATUS_COLOURS = {
    Status.SOLVED: "#cfe3f0",
    Status.RELAXED: "#e69f00",
    Status.INFEASIBLE: _RED,
    Status.UNBOUNDED: "#cc79a7",
    Status.ITERATION_LIMIT: "#009e73",
    Status.TIME_LIMIT: _BLUE,
    Status.NUMERICAL_ERROR: "#7b3294",
    Status.NONCONVEX: "#777777",
    Status.INVALID_DATA: "#000000",
}
_BANDS = ((0, 100, 0.15, "all"), (5, 95, 0.25, "90%"), (25, 75, 0.4, "50%"))
_RESIDUALS = ("primal_residual", "dual_residual", "duality_gap")
_SMALLEST = 1e-16  # A logarithmic axis shows an exact zero here.
_MOST_PANELS = 4  # Of states, and of inputs, unless the caller chooses.
_MOST_NAMES = 10  # Matplotlib has this many colours.
_MOST_ROWS = 300  # Of a status map: about its height in pixels.


def _text(label: object) -> str:
    """The caller's words, safe from Matplotlib's mathtext."""
    words = label.decode(errors="replace") if isinstance(label, bytes) else str(label)
    return words.replace("$", r"\$")


def _names(argument: str, given: Collection[str] | None, usual: list[str], what: str) -> list[str]:
    """From a list, a NumPy array or a pandas column alike."""
    if given is None:
        return usual
    if len(given) != len(usual):
        raise ValueError(f"{argument}: expected one for each of {len(usual)} {what}, got {len(given)}")
    return [_text(name) for name in given]


def _panels(rows: int, columns: int, size: tuple[float, float], **shared: Any) -> tuple[Figure, list[Axes]]:
    figure, axes = plt.subplots(rows, columns, figsize=size, layout="constrained", squeeze=False, **shared)
    for panel in axes.flat:
        panel.spines[["top", "right"]].set_visible(False)
    return figure, list(axes.flat)


def _chosen(name: str, given: Sequence[int] | None, size: int) -> list[int]:
    if given is None:
        return list(range(min(size, _MOST_PANELS)))
    if not all(isinstance(index, int | np.integer) and -size <= index < size for index in given):
        raise ValueError(f"{name}: expected indices below {size}, got {list(given)}")
    return [index % size for index in given]


def _fan(panel: Axes, time: Floats, values: Floats, held: bool) -> None:
    """`values` is (scenario, time). A held signal keeps each value until the next time."""
    values = values[np.isfinite(values).all(axis=1)]
    if values.size == 0:
        return
    if held:
        values = np.c_[values, values[:, -1]]
    for low, high, alpha, label in _BANDS if len(values) > 1 else ():
        lower, upper = np.percentile(values, (low, high), axis=0)
        step: Any = "post" if held else None
        panel.fill_between(time, lower, upper, step=step, color=_BLUE, alpha=alpha, linewidth=0, label=label)
    style = "steps-post" if held else "default"
    panel.plot(time, np.median(values, axis=0), drawstyle=style, color="#003a5c", label="median")


def fan_chart(
    run: Run,
    states: Sequence[int] | None = None,
    inputs: Sequence[int] | None = None,
    *,
    labels: Collection[str] | None = None,
    dt: float | None = None,
) -> Figure:
    """The spread of the scenarios over time, with the bounds: a panel for each chosen state, then each input.

    By default it shows the first four of each. `labels` has one for each panel; `dt` is the length of a step.
    A scenario whose trajectory is not finite is left out.
    """
    shown = [("x", i) for i in _chosen("states", states, run.x.shape[-1])]
    shown += [("u", i) for i in _chosen("inputs", inputs, run.u.shape[-1])]
    if not shown:
        raise ValueError("states: expected at least one state or input to show")
    titles = _names("labels", labels, [f"{kind}[{index}]" for kind, index in shown], "panels")
    figure, panels = _panels(len(shown), 1, (7, 0.8 + 1.3 * len(shown)), sharex=True)
    time = np.arange(run.x.shape[-2], dtype=float) * (dt or 1)
    legend: dict[str, Any] = {}
    for panel, title, (kind, index) in zip(panels, titles, shown, strict=True):
        _fan(panel, time, np.atleast_2d(getattr(run, kind)[..., index]), held=kind == "u")
        for bound in (run.bounds.get(f"{kind}_min"), run.bounds.get(f"{kind}_max")):
            if bound is not None and abs(bound[index]) < _core.NO_BOUND:
                panel.axhline(bound[index], color=_RED, linestyle="--", linewidth=1, label="bound")
        panel.set_ylabel(title)
        panel.margins(x=0, y=0.08)
        handles, names = panel.get_legend_handles_labels()
        legend |= dict(zip(names, handles, strict=True))
    panels[-1].set_xlabel("time" if dt else "step")
    figure.align_ylabels()
    figure.legend(legend.values(), legend.keys(), loc="outside upper center", ncols=5, frameon=False)
    return figure


def status_map(run: Run, *, sort: bool = False) -> Figure:
    """The status of every solve, by scenario and step. `sort` puts the scenarios with most trouble first.

    Where there are more scenarios than pixels, a row stands for several, and shows any that was not solved.
    """
    status = np.atleast_2d(run.status)
    if status.size == 0:
        raise ValueError("run: expected at least one scenario and one step")
    if sort:
        status = status[np.argsort((status == Status.SOLVED).sum(axis=1), kind="stable")]
    count, steps = status.shape
    starts = np.linspace(0, count, min(count, _MOST_ROWS), endpoint=False).astype(int)
    colours = np.ones((max(Status) + 1, 3))
    colours[list(_STATUS_COLOURS)] = [to_rgb(colour) for colour in _STATUS_COLOURS.values()]
    figure, (panel,) = _panels(1, 1, (7, 4.2))
    extent = (-0.5, steps - 0.5, count - 0.5, -0.5)
    panel.imshow(
        colours[np.maximum.reduceat(status, starts)], aspect="auto", interpolation="nearest", extent=extent
    )
    panel.set(xlabel="step", ylabel="scenario, sorted" if sort else "scenario")
    for axis in (panel.xaxis, panel.yaxis):
        axis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    patches = [
        Patch(color=colours[code], label=f"{Status(code).name.lower()} ({number:,})")
        for code, number in zip(*np.unique(status, return_counts=True), strict=True)
    ]
    figure.legend(handles=patches, loc="outside upper center", ncols=4, frameon=False)
    return figure


def histograms(result: Result | Run) -> Figure:
    """The Newton steps of all solves, and the residuals of those that were solved."""
    figure, (left, right) = _panels(1, 2, (8, 3.2))
    iterations = np.ravel(result.iterations)
    counts = np.bincount(iterations, minlength=1)
    left.bar(np.arange(len(counts)), counts, width=1, color=_BLUE, log=bool(iterations.size))
    left.set(xlabel="Newton steps", ylabel="QPs")
    left.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    solved = np.ravel(result.ok)
    residuals = {name: np.maximum(np.ravel(getattr(result, name))[solved], _SMALLEST) for name in _RESIDUALS}
    largest = max(values.max(initial=1e-6) for values in residuals.values())
    bins = 10 ** np.arange(np.log10(_SMALLEST) - 0.25, np.log10(largest) + 0.75, 0.5)
    for name, values in residuals.items():
        right.stairs(np.histogram(values, bins)[0], bins, linewidth=1.5, label=name.replace("_", " "))
    right.set(xscale="log", xlabel="residual of a solved QP", ylabel="QPs")
    right.legend(frameon=False)
    return figure


def solution_path(
    parameter: ArrayLike,
    result: Result,
    variables: Sequence[int] | None = None,
    *,
    names: Collection[str] | None = None,
    xlabel: str = "parameter",
    log: bool = False,
) -> Figure:
    """Each variable against a parameter that has one value for each instance. Unsolved ones leave gaps."""
    values = np.asarray(parameter, float)
    if result.x.ndim != 2 or values.shape != result.x.shape[:1]:
        raise ValueError(
            f"parameter: expected a value for each instance of a batch, got the shape {values.shape}"
        )
    size = result.x.shape[1]
    shown = list(range(size)) if variables is None else _chosen("variables", variables, size)
    titles = _names("names", names, [f"x[{i}]" for i in shown], "variables")
    order = np.argsort(values)
    figure, (panel,) = _panels(1, 1, (7, 3.8))
    lines = panel.plot(values[order], np.where(result.ok[:, None], result.x[:, shown], np.nan)[order])
    if not result.ok.all():
        unsolved = values[~result.ok]
        along_axis = panel.get_xaxis_transform()
        lines += panel.plot(unsolved, np.full(len(unsolved), 0.02), "|", color=_RED, transform=along_axis)
    panel.set(xlabel=_text(xlabel), ylabel="solution", xscale="log" if log else "linear")
    panel.margins(x=0)
    labels = [*titles, "not solved"][: len(lines)]
    first = 0 if len(shown) <= _MOST_NAMES else len(shown)
    if lines[first:]:
        figure.legend(lines[first:], labels[first:], loc="outside right upper", frameon=False)
    return figure


def convergence(result: Result) -> Figure:
    """The residuals and step lengths of the instance that the option `trace` chose, by iteration."""
    trace = result.info.trace
    if not trace:
        raise ValueError("result: it has no trace; solve with trace=<the index of an instance>")
    figure, (upper, lower) = _panels(2, 1, (7, 4.4), sharex=True, height_ratios=(3, 1))
    iterations = [entry.iteration for entry in trace]
    for name in _RESIDUALS:
        values = np.maximum([getattr(entry, name) for entry in trace], _SMALLEST)
        upper.semilogy(iterations, values, marker=".", label=name.replace("_", " "))
    for k, entry in enumerate(trace):
        if k == 0 or entry.method != trace[k - 1].method:
            upper.axvline(entry.iteration, color="#999999", linewidth=0.8)
            upper.text(entry.iteration, 1.01, entry.method, transform=upper.get_xaxis_transform())
    upper.legend(frameon=False)
    lower.plot(iterations, [entry.step for entry in trace], ".", color="#333333")
    lower.set(xlabel="iteration", ylabel="step length")
    lower.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    return figure
