"""The workloads with second-order cones: cold beside the peers, warm, and at a tighter tolerance."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

import proxflock as pf
from batch_judge import certified
from batches import arguments, points
from comparison.entrants import details, enter_all
from comparison.report import Table, geometric_mean
from comparison.session import Ours, Settings, race
from cone_workloads import nearby

_TIGHT = 1e-8
_LEAST_SAMPLE = 24  # A smaller one may miss the infeasible instances, over which a peer takes far longer.
_ACCEPTED, _UNDECIDED = "% accepted", f"% undecided at {_TIGHT:g}"
# Many of their instances have no solution to start from, or none that moves smoothly with the data.
_COLD_ONLY = ("degenerate", "rocket_infeasible", "terminal_set_infeasible", "long_short_unbounded")


def _cold(settings: Settings, name: str) -> tuple[dict[str, Any], list[dict[str, Any]], pf.Result]:
    batch = settings.cone_batch(name)
    ours, entrants = Ours(batch, settings.options()), enter_all(settings.peers, batch, _LEAST_SAMPLE)
    contestants: dict[str, Callable[[], float]] = {"proxflock": ours, **entrants}
    times = {key: 1e6 * seconds for key, seconds in race(contestants, settings.rounds).items()}
    row = {"workload": name, "batch": batch.size, "kkt": ours.result.info.kkt}
    row |= {"steps": float(ours.result.iterations.mean()), **times}
    if entrants:
        row["speed-up"] = min(times[peer] for peer in entrants) / times["proxflock"]
    row[_ACCEPTED] = 100 * settings.check(name, batch, ours.result)
    tight = pf.solve(**arguments(batch), **settings.options(eps_abs=_TIGHT))
    row[_UNDECIDED] = 100 * float(np.mean(~tight.ok & ~certified(batch, tight)))
    return row, details(name, entrants, ours.result.status), ours.result


def _warm(settings: Settings, name: str, before: pf.Result) -> dict[str, Any]:
    batch = nearby(settings.cone_batch(name))
    starts = {"cold": None, "warm": pf.Start(*points(batch, before))}
    ours = {key: Ours(batch, settings.options(warm_start=start)) for key, start in starts.items()}
    times = race(ours, settings.rounds)
    row: dict[str, Any] = {"workload": name}
    for key, one in ours.items():
        settings.check(f"{name}, nearby, {key}", batch, one.result)
        row |= {key: 1e6 * times[key], f"{key} steps": float(one.result.iterations.mean())}
    return row | {"ratio": times["warm"] / times["cold"]}


def measure(settings: Settings) -> list[Table]:
    """The speed-up is the fastest peer's time over ours, whether or not all of that peer's answers pass."""
    cold = Table(
        "cones", f"Cones: microseconds for each problem, on {settings.device}; peers on one CPU thread"
    )
    forms = Table("cone_peers", "Cones: how many of each peer's answers pass the judge")
    warm = Table("cones_warm", "Cones: microseconds for a nearby problem, cold and from the last answer")
    for name in settings.cone_workloads:
        row, of_peers, result = _cold(settings, name)
        cold.rows.append(row)
        forms.rows += of_peers
        if name not in _COLD_ONLY:
            warm.rows.append(_warm(settings, name, result))
    cold.at_least("the speed-up on every workload is", cold.column("speed-up"), 4)
    cold.at_least("its geometric mean is", geometric_mean(cold.column("speed-up")), 8)
    cold.at_least("the percentage that the judge accepts is", cold.column(_ACCEPTED), 100)
    cold.at_most(f"the percentage without a verdict at {_TIGHT:g} is", cold.column(_UNDECIDED), 0.5)
    warm.at_most("the ratio is", warm.column("ratio"), 0.5)
    return [table for table in (cold, forms, warm) if table.rows]
