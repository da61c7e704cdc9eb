"""Tables of measurements, as Markdown, JSON and a plot."""

from __future__ import annotations

import dataclasses
import importlib.metadata
import json
import math
import os
import platform
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import proxflock as pf

FORMAT_VERSION = 1


@dataclasses.dataclass
class Goal:
    text: str
    measured: float
    met: bool


@dataclasses.dataclass
class Table:
    name: str
    title: str
    rows: list[dict[str, Any]] = dataclasses.field(default_factory=list)
    goals: list[Goal] = dataclasses.field(default_factory=list)

    def column(self, name: str) -> list[Any]:
        return [row[name] for row in self.rows if name in row]

    def at_least(self, text: str, values: Iterable[float], bound: float) -> None:
        """Adds a goal on the least of `values`, unless there are none."""
        if (least := min(values, default=None)) is not None:
            self.goals.append(Goal(f"{text} at least {bound:g}", least, bool(least >= bound)))

    def at_most(self, text: str, values: Iterable[float], bound: float) -> None:
        """Adds a goal on the greatest of `values`, unless there are none."""
        if (most := max(values, default=None)) is not None:
            self.goals.append(Goal(f"{text} at most {bound:g}", most, bool(most <= bound)))

    def __str__(self) -> str:
        columns = list(dict.fromkeys(key for row in self.rows for key in row))
        cells = [columns] + [[_cell(row.get(column, "")) for column in columns] for row in self.rows]
        widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
        cells.insert(1, ["-" * width for width in widths])
        lines = ["| " + " | ".join(map(str.ljust, row, widths)) + " |" for row in cells]
        goals = [
            f"- {'met' if g.met else 'MISSED'}: {g.text}; measured {_cell(g.measured)}" for g in self.goals
        ]
        return "\n".join([f"## {self.title}", "", *lines, *([""] if goals else []), *goals, ""])


def _cell(value: Any) -> str:
    if isinstance(value, float):
        return f"{value:,.0f}" if abs(value) >= 100 else f"{value:.3g}"
    return str(value)


def geometric_mean(values: list[float]) -> list[float]:
    """As a list, which is empty where `values` is."""
    return [math.exp(sum(map(math.log, values)) / len(values))] if values else []


def machine(packages: Iterable[str]) -> dict[str, Any]:
    """The hardware, and the versions of proxflock and these packages."""
    cpuinfo = Path("/proc/cpuinfo")
    lines = cpuinfo.read_text().splitlines() if cpuinfo.exists() else []
    model = next((line.split(":")[1].strip() for line in lines if line.startswith("model name")), None)
    return {
        "processor": model or platform.machine(),
        "cores": len(os.sched_getaffinity(0)),
        "proxflock": pf.__version__,
    } | {package: importlib.metadata.version(package) for package in packages}


def write_json(path: Path, header: dict[str, Any], tables: list[Table]) -> None:
    body = {table.name: dataclasses.asdict(table) for table in tables}
    path.write_text(json.dumps({"format_version": FORMAT_VERSION, **header, "tables": body}, indent=1) + "\n")


def plot_throughput(path: Path, table: Table, peers: list[str]) -> None:
    """A row for each workload, and a mark for each solver's time."""
    from matplotlib.figure import Figure

    figure = Figure(figsize=(8, 1.6 + 0.42 * len(table.rows)), layout="constrained")
    axes = figure.subplots()
    places = range(len(table.rows))
    for name, marker in zip(peers, "osD^vPXh", strict=False):
        axes.scatter(
            [row.get(name, math.nan) for row in table.rows],
            places,
            marker=marker,
            label=name,
            alpha=0.8,
            zorder=2,
        )
    axes.scatter(table.column("proxflock"), places, marker="*", s=180, c="black", label="proxflock", zorder=3)
    axes.set(xscale="log", xlabel="microseconds for each QP, on one thread (less is better)")
    axes.set_yticks(places, table.column("workload"))
    axes.set_ylim(len(places) - 0.5, -0.5)
    axes.grid(alpha=0.3)
    figure.legend(loc="outside upper center", ncols=5, frameon=False, columnspacing=0.8)
    figure.savefig(path, dpi=120)
