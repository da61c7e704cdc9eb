"""One large scenario LP beside PIQP. With no batch to spread a set-up over, each is charged its own."""

from __future__ import annotations

from collections.abc import Callable
from time import perf_counter
from typing import Any

from comparison.peers.proximal import piqp_data, piqp_solver
from comparison.report import Table
from comparison.session import SINGLE, TOLERANCE, Ours, Settings, race
from field_workloads import FIELD_WORKLOADS
from workloads import Batch

_SCENARIOS = (100, 1000)
_MOST_ROUNDS = (5, 1)  # PIQP takes most of a minute over the larger.


class _Piqp:
    def __init__(self, batch: Batch) -> None:
        self._data = piqp_data(batch.instance(0), dense=False)[0]
        self.status = ""

    def __call__(self) -> float:
        solver = piqp_solver(TOLERANCE, dense=False)
        began = perf_counter()
        solver.setup(**self._data)
        self.status = solver.solve().name.removeprefix("PIQP_").lower()
        return perf_counter() - began


def measure(settings: Settings) -> list[Table]:
    table = Table("single", f"`{SINGLE}`: seconds, by the number of its scenarios")
    for full, rounds in zip(_SCENARIOS, _MOST_ROUNDS, strict=True):
        scenarios = settings.scaled(full)
        batch = FIELD_WORKLOADS[SINGLE](scenarios)
        ours = Ours(batch, settings.options())
        piqp = _Piqp(batch) if "PIQP" in settings.peers else None
        contestants: dict[str, Callable[[], float]] = {"proxflock": ours} | ({"PIQP": piqp} if piqp else {})
        times = race(contestants, min(rounds, settings.rounds))
        settings.check(f"{SINGLE}, {scenarios} scenarios", batch, ours.result)
        row: dict[str, Any] = {"scenarios": scenarios, "steps": int(ours.result.iterations[0])}
        row |= {"planning": ours.result.info.setup_time, **times}
        if piqp:
            row |= {"its status": piqp.status, "speed-up": times["PIQP"] / times["proxflock"]}
        table.rows.append(row)
    table.at_least("the speed-up is", table.column("speed-up"), 1)
    return [table]
