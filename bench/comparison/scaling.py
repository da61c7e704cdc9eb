"""How the time grows with the batch and the MPC horizon, and falls with threads."""

from __future__ import annotations

import numpy as np

import workloads
from batches import repeated
from comparison.report import Table
from comparison.session import Ours, Settings, race

_HORIZONS = (20, 50, 100, 200)
_HORIZON_BATCH = 128


def with_batch(settings: Settings) -> list[Table]:
    table = Table("batch", "Microseconds for each QP, as the batch grows tenfold")
    for name in settings.first_workloads():
        batch = settings.batch(name)
        contestants = {size: Ours(repeated(batch, size * batch.size), settings.options()) for size in (1, 10)}
        times = race(contestants, settings.rounds)
        row = {"workload": name, "batch": batch.size, "1x": 1e6 * times[1], "10x": 1e6 * times[10]}
        table.rows.append(row | {"ratio": times[10] / times[1]})
    table.at_most("the relative change is", [abs(ratio - 1) for ratio in table.column("ratio")], 0.2)
    return [table]


def with_threads(settings: Settings) -> list[Table]:
    table = Table("threads", "Microseconds for each QP, on one thread and on two")
    for name in settings.workloads:
        contestants = {count: Ours(settings.batch(name), settings.options(threads=count)) for count in (1, 2)}
        times = race(contestants, settings.rounds)
        row = {"workload": name, "1 thread": 1e6 * times[1], "2 threads": 1e6 * times[2]}
        table.rows.append(row | {"speed-up": times[1] / times[2]})
    table.at_least("the speed-up is", table.column("speed-up"), 1.8)
    return [table]


def _masses(size: int, horizon: int) -> workloads.Batch:
    states = 1.2 * np.random.default_rng(0).uniform(-1, 1, (size, 12))
    limits = np.r_[np.full(6, 2.5), np.full(6, np.inf)]
    return workloads._mpc(*workloads.spring_chain(), states, horizon, (1.0, 1.0), limits, 0.5)


def with_horizon(settings: Settings) -> list[Table]:
    table = Table("horizon", "`masses` on the sparse solver: microseconds, as the horizon grows")
    size = settings.scaled(_HORIZON_BATCH)
    contestants = {
        horizon: Ours(_masses(size, horizon), settings.options(kkt="sparse")) for horizon in _HORIZONS
    }
    for horizon, seconds in race(contestants, settings.rounds).items():
        ours = contestants[horizon]
        settings.check(f"horizon {horizon}", ours.batch, ours.result)
        row = {"horizon": horizon, "steps": float(ours.result.iterations.mean()), "each QP": 1e6 * seconds}
        table.rows.append(row | {"each stage": 1e6 * seconds / horizon})
    exponent = np.polyfit(np.log(_HORIZONS), np.log(table.column("each QP")), 1)[0]
    table.at_most("the exponent of the growth is", [float(exponent)], 1.15)
    return [table]
