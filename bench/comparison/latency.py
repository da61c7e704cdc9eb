"""Small batches on an existing Solver, beside a peer that is called once for each instance from Python."""

from __future__ import annotations

from collections.abc import Callable
from time import perf_counter
from typing import Any

import proxflock as pf
from batches import arguments, spread, take, varying
from comparison.entrants import Entrant, best_form
from comparison.report import Table
from comparison.session import Settings, race

_ROUNDS = 5  # For each round of the settings: these calls are short, so there is time for more.
_FAST_PEERS = ("DAQP", "PIQP")  # One of the two is the fastest on every workload.


def _measure(settings: Settings, name: str, count: int, peers: list[str]) -> dict[str, Any]:
    whole = settings.batch(name)
    chosen = spread(whole.size, count)
    batch = take(whole, chosen)
    solver, changes = pf.Solver(**arguments(batch), **settings.options()), varying(batch)
    settings.check(f"{name}, {count} instances", batch, solver.solve())

    def ours() -> float:
        began = perf_counter()
        solver.update(**changes)
        solver.solve()
        return (perf_counter() - began) / count

    def warmed(run: Callable[[], float]) -> Callable[[], float]:
        return lambda: min(run(), run())

    contestants = {"proxflock": warmed(ours)}
    for peer in peers:
        contestants[peer] = warmed(Entrant(best_form(peer, whole)[0], whole, chosen, from_python=True))
    times = {key: 1e6 * count * each for key, each in race(contestants, _ROUNDS * settings.rounds).items()}
    row = {"workload": name, "batch": count, **times}
    return row | {"speed-up": min(times[peer] for peer in peers) / times["proxflock"]} if peers else row


def measure(settings: Settings) -> list[Table]:
    peers = [peer for peer in settings.peers if peer in _FAST_PEERS]
    table = Table("latency", "Microseconds for `update` and `solve` of a small batch, Python included")
    table.rows = [_measure(settings, name, 8, peers) for name in settings.workloads]
    table.at_least("the speed-up on 8 instances is", table.column("speed-up"), 1)
    if "masses" in settings.workloads and "PIQP" in peers:
        table.rows.append(_measure(settings, "masses", 1, ["PIQP"]))
        table.at_least("the speed-up over PIQP on one instance is", [table.rows[-1]["speed-up"]], 1)
    return [table]
