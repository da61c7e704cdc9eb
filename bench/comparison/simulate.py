"""`Controller.simulate` on `masses`, beside warm DAQP's updates and solves at the same states."""

from __future__ import annotations

import dataclasses
from functools import partial
from time import perf_counter
from typing import Any, Literal

import numpy as np

import proxflock as pf
from batches import arguments, spread, take
from comparison.closed_loop import warm_daqp
from comparison.report import Table
from comparison.session import Settings, race
from proxflock.mpc import Controller, Run
from workloads import Array, Batch, spring_chain

_STEPS = 50
_DAQP_SAMPLE = 128
_FORMS: tuple[Literal["auto", "condensed", "sparse"], ...] = ("auto", "condensed", "sparse")
# What eps_abs = 1e-6 leaves between the inputs of two solves.
_AGREEMENT = 1e-3


def _at(first: Batch, states: Array) -> Batch:
    """The workload's QPs from other states."""
    rhs = np.zeros_like(first.l)
    rhs[:, :12] = states @ spring_chain()[0].T
    return dataclasses.replace(first, l=rhs, u=rhs)


def _check(settings: Settings, samples: list[Batch], run: Run, chosen: Array) -> None:
    """The run's inputs must be those of answers that the judge accepts."""
    for step, sample in enumerate(samples):
        result = pf.solve(**arguments(sample), **settings.options())
        settings.check(f"simulate, step {step}", sample, result)
        errors = np.abs(result.x[:, :3] - run.u[chosen, step])[result.ok]
        if (result.ok != run.ok[chosen, step]).any() or errors.max() > _AGREEMENT:
            settings.failures.append(f"simulate, step {step}: it differs from a solve at the same states")


def measure(settings: Settings) -> list[Table]:
    first = settings.batch("masses")
    F, G = spring_chain()
    x0 = np.linalg.solve(F, first.l[:, :12].T).T
    disturbance = 0.02 * np.random.default_rng(0).uniform(-1, 1, (first.size, _STEPS, 12))
    limit = first.ub[-12:]

    def simulate(form: Literal["auto", "condensed", "sparse"]) -> Run:
        bounds = {"u_min": -0.5, "u_max": 0.5, "x_min": -limit, "x_max": limit}
        return Controller(F, G, 1, 1, 20, form=form, **settings.options(**bounds)).simulate(
            x0, _STEPS, disturbance
        )

    def seconds(form: Literal["auto", "condensed", "sparse"]) -> float:
        began = perf_counter()
        simulate(form)
        return (perf_counter() - began) / (first.size * _STEPS)

    run, chosen = simulate("auto"), spread(first.size, _DAQP_SAMPLE)
    samples = [_at(take(first, chosen), run.x[chosen, step]) for step in range(_STEPS)]
    _check(settings, samples, run, chosen)
    contestants: dict[str, Any] = {form: partial(seconds, form) for form in _FORMS}
    if "DAQP" in settings.peers:
        contestants["DAQP"] = warm_daqp(samples)
    row: dict[str, Any] = {"batch": first.size, "steps": float(run.iterations.mean())}
    row |= {key: 1e6 * time for key, time in race(contestants, settings.rounds).items()}
    if "DAQP" in row:
        row["speed-up"] = row["DAQP"] / row["auto"]
    table = Table("simulate", f"simulate, {_STEPS} steps: microseconds for each QP, by form", [row])
    table.at_least("the speed-up is", table.column("speed-up"), 2)
    return [table]
