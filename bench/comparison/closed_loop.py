"""Ten warm steps of MPC on `masses`, beside DAQP on the condensed problem from the shifted active set."""

from __future__ import annotations

from collections.abc import Callable
from time import perf_counter
from typing import Any

import numpy as np

import proxflock as pf
from batches import arguments, spread, take
from comparison.forms import condensed
from comparison.peers.active_set import DaqpModel, daqp_data
from comparison.peers.interface import Answers
from comparison.report import Table
from comparison.session import TOLERANCE, Settings, race
from workloads import Batch, advance, shifted

_STEPS = 10
_DAQP_SAMPLE = 256
_DAQP_ACTIVE, _DAQP_LOWER = 1, 2
# One stage on, among the condensed problem's 20 stages of 3 inputs and then 20 of 6 positions.
_SHIFT = np.r_[3:60, 57:60, 66:180, 174:180]


def _run_ours(
    settings: Settings, first: Batch, inspect: Callable[[Batch, pf.Result], None] | None = None
) -> float:
    solver = pf.Solver(**arguments(first), **settings.options())
    batch, result, seconds = first, solver.solve(), 0.0
    for step in range(_STEPS):
        # An infeasible scenario has no plan to follow, and goes on from the origin.
        batch = advance(batch, np.nan_to_num(result.x), step)
        start = pf.Start(*map(np.ascontiguousarray, shifted(result.x, result.y, result.z)))
        began = perf_counter()
        solver.update(l=batch.l, u=batch.u)
        solver.solve(warm_start=start, out=result)
        seconds += perf_counter() - began
        if inspect is not None:
            inspect(batch, result)
    return seconds / (_STEPS * first.size)


def warm_daqp(samples: list[Batch]) -> Callable[[], float]:
    """Times each step of a closed loop after the first, which is cold. Returns the seconds for each QP."""
    steps = [condensed(sample) for sample in samples]
    first = daqp_data(steps[0].instance(0))
    model = DaqpModel(first, {"primal_tol": TOLERANCE})
    vectors = [
        [{"f": b.q[i], "blower": np.r_[b.lb, b.l[i]], "bupper": np.r_[b.ub, b.u[i]]} for b in steps]
        for i in range(steps[0].size)
    ]

    def run() -> float:
        answers = Answers()
        for cold, *warm in vectors:
            multipliers = model.solve(cold | {"sense": first["sense"]}, Answers())[2]
            for data in warm:
                ahead = multipliers[_SHIFT]
                sense = (_DAQP_ACTIVE * (ahead != 0) + _DAQP_LOWER * (ahead < 0)).astype(np.intc)
                multipliers = model.solve(data | {"sense": sense}, answers)[2]
        return answers.library_seconds / ((len(steps) - 1) * len(vectors))

    return run


def measure(settings: Settings) -> list[Table]:
    first = settings.batch("masses")
    chosen = spread(first.size, _DAQP_SAMPLE)
    samples, steps = [take(first, chosen)], []

    def inspect(batch: Batch, result: pf.Result) -> None:
        settings.check(f"closed loop, step {len(samples)}", batch, result)
        samples.append(take(batch, chosen))
        steps.append(result.iterations.mean())

    _run_ours(settings, first, inspect)
    contestants = {"proxflock": lambda: _run_ours(settings, first)}
    if "DAQP" in settings.peers:
        contestants["DAQP"] = warm_daqp(samples)
    row: dict[str, Any] = {"batch": first.size, "steps": float(np.mean(steps))}
    row |= {key: 1e6 * seconds for key, seconds in race(contestants, settings.rounds).items()}
    if "DAQP" in row:
        row["speed-up"] = row["DAQP"] / row["proxflock"]
    table = Table("closed_loop", "The closed loop: microseconds for each warm QP", [row])
    table.at_least("the speed-up is", table.column("speed-up"), 1)
    return [table]
