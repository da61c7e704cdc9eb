"""The time for each QP on every workload, beside the peers'."""

from __future__ import annotations

import sys
from collections.abc import Callable
from concurrent.futures import Executor
from typing import Any

from batches import spread, take
from comparison.entrants import details, enter_all
from comparison.report import Table, geometric_mean
from comparison.session import Ours, Settings, fresh_process, instruction_set, race
from workloads import WORKLOADS, Batch

_METHOD_SHARE = 4  # The named methods, which are slower, solve this fraction of each batch.
_AVX2 = "AVX2"

_loaded: list[Ours] = []  # In the process that runs AVX2.


def _load(batch: Batch, options: dict[str, Any]) -> None:
    _loaded[:] = [Ours(batch, options)]


def _run_loaded() -> float:
    return _loaded[0]()


def _loaded_result() -> Any:
    return _loaded[0].result


def _measure(
    settings: Settings, name: str, avx2: Executor | None
) -> tuple[dict[str, Any], list[dict[str, Any]]]:
    batch = settings.batch(name)
    part = take(batch, spread(batch.size, max(8, batch.size // _METHOD_SHARE)))
    ours = {"proxflock": Ours(batch, settings.options())}
    methods = settings.methods if name in WORKLOADS else []  # `newton` and `pvm` are not for every LP.
    ours |= {method: Ours(part, settings.options(method=method)) for method in methods}
    entrants = enter_all(settings.peers, batch)
    contestants: dict[str, Callable[[], float]] = {**ours, **entrants}
    if avx2 is not None:
        avx2.submit(_load, batch, settings.options()).result()
        contestants[_AVX2] = lambda: avx2.submit(_run_loaded).result()
    times = {key: 1e6 * seconds for key, seconds in race(contestants, settings.rounds).items()}

    for key, contestant in ours.items():
        settings.check(f"{name}, {key}", contestant.batch, contestant.result)
    result = ours["proxflock"].result
    row: dict[str, Any] = {"workload": name, "batch": batch.size, "kkt": result.info.kkt}
    row |= {"steps": float(result.iterations.mean())} | {key: times[key] for key in ours}
    if settings.device != "cpu":
        row["transfer"] = 1e6 * result.info.transfer_time / batch.size
        row["kernels"] = 1e6 * result.info.kernel_time / batch.size
    if avx2 is not None:
        capped = avx2.submit(_loaded_result).result()
        settings.check(f"{name}, {_AVX2}", batch, capped)
        row[_AVX2] = times[_AVX2]
    row |= {peer: times[peer] for peer in entrants}
    if entrants:
        row["speed-up"] = min(times[peer] for peer in entrants) / times["proxflock"]
    return row, details(name, entrants, result.status)


def _add_goals(table: Table) -> None:
    rows, ratios = table.rows, table.column("speed-up")
    table.at_least("the speed-up on every workload is", ratios, 2)
    for group, first in (("the first seven", True), ("the field's", False)):
        chosen = [
            row["speed-up"] for row in rows if "speed-up" in row and (row["workload"] in WORKLOADS) == first
        ]
        table.at_least(f"its geometric mean on {group} is", geometric_mean(chosen), 4)
    for peer, bound in (("PIQP", 3), ("Moreau", 10)):
        table.at_least(
            f"the speed-up over {peer} is", [r[peer] / r["proxflock"] for r in rows if peer in r], bound
        )
    capped = [
        row["speed-up"] * row["proxflock"] / row[_AVX2] for row in rows if {"speed-up", _AVX2} <= set(row)
    ]
    table.at_least("the speed-up with AVX2 alone is", capped, 1)


def measure(settings: Settings, *, with_avx2: bool) -> list[Table]:
    """The speed-up is the fastest peer's time over ours, whether or not all of that peer's answers pass."""
    times = Table("throughput", f"Microseconds for each QP, on {settings.device}; peers on one CPU thread")
    forms = Table("peers", "Each peer's form, and how many of its answers pass the judge")
    with fresh_process(PROXFLOCK_ISA="avx2") as process:
        if with_avx2 and process.submit(instruction_set).result() != "avx2":
            print("AVX2 is left out: this build or this processor lacks it", file=sys.stderr)
            with_avx2 = False
        for name in settings.workloads:
            row, of_peers = _measure(settings, name, process if with_avx2 else None)
            times.rows.append(row)
            forms.rows += of_peers
    _add_goals(times)
    return [times, forms] if forms.rows else [times]
