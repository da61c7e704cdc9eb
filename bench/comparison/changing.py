"""Models that change at every step: the controllers beside the raw solver, and beside peers."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from time import perf_counter
from typing import Any

import numpy as np
import scipy.sparse as sp

import field_controllers as controllers
import field_workloads as field
import proxflock as pf
from batches import arguments, varying
from comparison.entrants import enter
from comparison.report import Table
from comparison.session import Settings, race
from proxflock.mpc import Controller, NonlinearController, Stages
from workloads import Array, Batch

_STEPS = 8  # The first two are not timed: one is cold, and the next may still widen a pattern.
_UNTIMED = 2
_AGREEMENT = 1e-3
_ADVANCE = field.CAR_SPEED * field.CAR_DT


@dataclass
class _Moment:
    x0: Array
    changes: dict[str, Any]
    qps: Batch
    u: Array


def _later(*parts: tuple[int, int]) -> Array:
    """Indices one stage on, for consecutive parts of (stages, entries in each)."""
    starts = np.cumsum([0, *(stages * size for stages, size in parts)])
    return np.concatenate([
        start + np.r_[size : stages * size, (stages - 1) * size : stages * size]
        for start, (stages, size) in zip(starts, parts, strict=False)
    ])  # fmt: skip


def _quadrupeds(settings: Settings) -> Iterator[_Moment]:
    robots = field.Quadrupeds.draw(settings.scaled(1024), np.random.default_rng(0))
    mpc = Controller(
        **controllers.quadruped_model(robots), **controllers.quadruped_terms(), **settings.options()
    )
    for _ in range(_STEPS):
        mpc.update(**(changes := controllers.quadruped_model(robots)))
        step = mpc.step(robots.z)
        yield _Moment(robots.z, changes, field.quadruped_qp(robots), step.u)
        robots.z, robots.phase = step.states[:, 1].copy(), robots.phase + 1


def _cars(settings: Settings) -> Iterator[_Moment]:
    z, distance, states = field.car_start(settings.scaled(1000), np.random.default_rng(0))
    inputs = np.zeros((*states.shape[:2], 2))
    mpc = Controller(np.eye(6), np.ones((6, 2)), **controllers.car_terms(), **settings.options())
    for t in range(_STEPS):
        bend, states[:, 0] = controllers.bends(distance + t * _ADVANCE), z
        model = field.car_model(states, inputs, bend)
        changes: dict[str, Any] = dict(zip("ABc", map(Stages, model), strict=True))
        mpc.update(**changes)
        step = mpc.step(z)
        yield _Moment(z, changes, field.car_qp(z, *model, slacks=False), step.u)
        z, (states, inputs) = field.car_step(z, step.u, bend[:, 0]), step.shifted()


def _with_steering_rows(moment: _Moment) -> _Moment:
    """The controller's very QPs: it holds the steering angles by rows, which it can relax."""
    qps, angles = moment.qps, 60 + np.arange(5, 180, 6)
    assert qps.A_values is not None
    places = sp.csc_matrix((1.0 + np.arange(qps.A.nnz), qps.A.indices, qps.A.indptr), qps.A.shape)
    A = sp.vstack(
        [places, (1 + qps.A.nnz) * sp.eye(240, format="csr")[angles]], format="csc"
    ).sorted_indices()
    values = np.take(np.c_[qps.A_values, np.ones(qps.size)], A.data.astype(int) - 1, axis=1)
    limit = np.full((qps.size, len(angles)), field.CAR_STEER)
    ub = np.where(np.arange(240) < 60, qps.ub, np.inf)
    rows = replace(qps, A=A, A_values=values, l=np.c_[qps.l, -limit], u=np.c_[qps.u, limit], lb=-ub, ub=ub)
    return replace(moment, qps=rows)


def _car_weights(hard_rows: int) -> pf.Soft:
    return pf.Soft(
        *(np.r_[np.full(180, np.inf), np.full(36, w), np.full(hard_rows, np.inf)] for w in field.CAR_SOFT)
    )


def _controller(settings: Settings, terms: dict[str, Any], moments: list[_Moment]) -> float:
    mpc, seconds = Controller(**moments[0].changes, **terms, **settings.options()), []
    out = mpc.empty_step(len(moments[0].x0))
    for moment in moments:
        began = perf_counter()
        mpc.update(**moment.changes)
        mpc.step(moment.x0, out=out)
        seconds.append(perf_counter() - began)
    return float(np.mean(seconds[_UNTIMED:])) / len(out.u)


def _raw(
    settings: Settings, soft: pf.Soft | None, later: tuple[Array, Array], moments: list[_Moment]
) -> float:
    solver = pf.Solver(
        **arguments(moments[_UNTIMED - 1].qps), **settings.options(soft=soft, keep_previous=False)
    )
    result, seconds = solver.solve(), []
    for moment in moments[_UNTIMED:]:
        x, y, z = (np.take(v, later[k % 2], axis=1) for k, v in enumerate((result.x, result.y, result.z)))
        changes = varying(moment.qps)
        began = perf_counter()
        solver.update(**changes)
        solver.solve(pf.Start(x, y, z), out=result)
        seconds.append(perf_counter() - began)
        scale = max(abs(moment.u).max(), 1)
        if not result.ok.all() or abs(result.x[:, : moment.u.shape[1]] - moment.u).max() > _AGREEMENT * scale:
            settings.failures.append("changing models: the controller and the raw solver differ")
    return float(np.mean(seconds)) / len(result.x)


def _real_time_iteration(settings: Settings, size: int) -> float:
    """The seconds for each car outside the dynamics."""
    z, distance, states = field.car_start(size, np.random.default_rng(0))
    seconds: list[float] = []

    def dynamics(x: Array, u: Array) -> tuple[Array, Array, Array]:
        began = perf_counter()
        found = controllers.car_dynamics(x, u, bend)
        seconds[-1] -= perf_counter() - began
        return found

    mpc = NonlinearController(dynamics, **controllers.car_terms(), **settings.options())
    out = mpc.empty_step(size)
    for t in range(_STEPS):
        bend = controllers.bends(distance + t * _ADVANCE)
        seconds.append(-perf_counter())
        mpc.step(z, guess=(states if t == 0 else None, None), out=out)
        seconds[-1] += perf_counter()
        z = field.car_step(z, out.u, bend[:, 0])
    if not out.ok.all():
        settings.failures.append("the real-time iteration: some cars are not solved")
    return float(np.mean(seconds[_UNTIMED:])) / size


def measure(settings: Settings) -> list[Table]:
    cars, robots = list(_cars(settings)), list(_quadrupeds(settings))
    of_robots = _later((10, 12), (10, 13)), _later((10, 13), (10, 16))
    of_cars, rows = _later((30, 2), (30, 6)), ((30, 6), (30, 1), (1, 6))
    with_rows = list(map(_with_steering_rows, cars))
    cases = {
        "quadrupeds": {
            "controller": partial(_controller, settings, controllers.quadruped_terms(), robots),
            "raw solver": partial(_raw, settings, None, of_robots, robots),
        },
        "cars": {
            "controller": partial(_controller, settings, controllers.car_terms(), cars),
            "raw solver": partial(_raw, settings, _car_weights(0), (of_cars, _later(*rows)), cars),
            "raw, with its rows": partial(
                _raw, settings, _car_weights(30), (of_cars, _later(*rows, (30, 1))), with_rows
            ),
        },
    }
    updates = Table("update", "A new model at every step: microseconds for each warm QP")
    for name, ways in cases.items():
        times = {key: 1e6 * seconds for key, seconds in race(ways, settings.rounds).items()}
        updates.rows.append({"workload": name, "ratio": times["controller"] / times["raw solver"], **times})
    updates.at_most("the ratio is", updates.column("ratio"), 1.25)

    last = cars[-1]
    with_slacks = field.car_qp(last.x0, *(last.changes[name].values for name in "ABc"))
    contestants: dict[str, Any] = {"proxflock": partial(_real_time_iteration, settings, len(last.x0))}
    contestants |= {name: enter(name, with_slacks) for name in ("DAQP", "HPIPM") if name in settings.peers}
    row = {key: 1e6 * seconds for key, seconds in race(contestants, settings.rounds).items()}
    if len(row) > 1:
        row["speed-up"] = min(list(row.values())[1:]) / row["proxflock"]
    iteration = Table(
        "nonlinear", "A real-time iteration of the cars: microseconds outside the dynamics", [row]
    )
    iteration.at_least("the speed-up is", iteration.column("speed-up"), 3)
    return [updates, iteration]
