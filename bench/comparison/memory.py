"""Working memory: how far a solve raises the peak resident size, beyond its inputs and results."""

from __future__ import annotations

import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

import proxflock as pf
from batches import arguments, repeated, spread, take
from comparison.report import Table
from comparison.session import Settings, fresh_process
from workloads import Array, Batch

_SIZES = (4096, 40960)
_DISTINCT = 64  # Few, so that building the inputs sets no peak of its own.
_SWEEP_POINTS = 1_000_000


def _megabytes(field: str) -> float:
    return 1024e-6 * int(re.findall(rf"{field}:\s*(\d+)", Path("/proc/self/status").read_text())[0])


def _touched(shape: tuple[int, ...], dtype: Any) -> Array:
    return np.ones(shape, dtype)


def _growth(shape: tuple[int, int, int, bool], solve: Callable[[pf.Result], object]) -> float:
    out = pf.Result.empty(shape, _touched)
    before = _megabytes("VmRSS")
    solve(out)
    return _megabytes("VmHWM") - before


def _of_workload(sample: Batch, size: int, options: dict[str, Any]) -> float:
    batch = repeated(sample, size)
    shape = (size, batch.A.shape[1], batch.A.shape[0], True)
    return _growth(shape, lambda out: pf.solve(**arguments(batch), **options, out=out))


def _of_sweep(points: int, options: dict[str, Any]) -> dict[str, Any]:
    variables, rows, parameters = 10, 30, 4
    rng = np.random.default_rng(0)
    A = rng.normal(size=(rows, variables))
    q = pf.Affine(rng.normal(size=variables), rng.normal(size=(variables, parameters)))
    u = pf.Affine(np.full(rows, 2.0), rng.uniform(-0.2, 0.2, (rows, parameters)))
    theta = rng.uniform(-1, 1, (points, parameters))
    solved = []

    def solve(out: pf.Result) -> None:
        solved.append(
            int(pf.solve(np.eye(variables), q, A, None, u, theta=theta, out=out, **options).ok.sum())
        )

    growth = _growth((points, variables, rows, True), solve)
    return {
        "points": points,
        "solved": solved[0],
        "expanded": 8e-6 * points * (variables + rows),
        "used": growth,
    }


def of_workloads(settings: Settings) -> list[Table]:
    table = Table("memory", "Working memory in megabytes, by the size of the batch")
    sizes = [settings.scaled(size) for size in _SIZES]
    for name in settings.first_workloads():
        batch = settings.batch(name)
        sample, used = take(batch, spread(batch.size, _DISTINCT)), []
        for size in sizes:
            with fresh_process() as process:
                used.append(process.submit(_of_workload, sample, size, settings.options()).result())
        table.rows.append(
            {"workload": name, str(sizes[0]): used[0], str(sizes[1]): used[1], "growth": used[1] - used[0]}
        )
    table.at_most("the growth is", table.column("growth"), 1)
    return [table]


def of_sweep(settings: Settings) -> list[Table]:
    with fresh_process() as process:
        row = process.submit(_of_sweep, settings.scaled(_SWEEP_POINTS), settings.options()).result()
    if row["solved"] != row["points"]:
        settings.failures.append(f"sweep: {row['points'] - row['solved']} points are not solved")
    table = Table("sweep", "A parametric sweep: megabytes used, and what its expanded data would take", [row])
    table.at_most("the working memory is", table.column("used"), 200)
    return [table]
