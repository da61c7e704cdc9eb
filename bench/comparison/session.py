"""What the measurements of one run share: the settings, the batches, and the way of timing."""

from __future__ import annotations

import functools
import multiprocessing
import os
from collections.abc import Callable, Mapping
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass, field
from time import perf_counter
from typing import Any, TypeVar

import numpy as np

import proxflock as pf
from batch_judge import accepted, accepted_alone
from batches import AnyBatch, arguments, spread
from cone_workloads import WORKLOADS as CONE_WORKLOADS
from cone_workloads import ConeBatch
from field_workloads import FIELD_WORKLOADS
from workloads import WORKLOADS, Batch

TOLERANCE = 1e-6
SINGLE = "building_cvar"  # One LP, whose size is its number of scenarios.
BATCHED = {name: make for name, make in (WORKLOADS | FIELD_WORKLOADS).items() if name != SINGLE}
_DIRECT_CHECKS = 32  # Instances of each batch that also go through the plain judge.

_Key = TypeVar("_Key")


@dataclass
class Settings:
    workloads: list[str]
    peers: list[str]
    methods: list[str]
    device: str = "cpu"
    rounds: int = 3
    scale: float = 1.0
    cone_workloads: list[str] = field(default_factory=list)
    failures: list[str] = field(default_factory=list)

    def options(self, **changes: Any) -> dict[str, Any]:
        return {"eps_abs": TOLERANCE, "eps_rel": 0.0, "threads": 1, "device": self.device} | changes

    def first_workloads(self) -> list[str]:
        """Those that are not the field's, whose data would fill the memory in a batch ten times as large."""
        return [name for name in self.workloads if name in WORKLOADS]

    def scaled(self, size: int) -> int:
        return max(8, round(self.scale * size))

    def batch(self, name: str) -> Batch:
        defaults = BATCHED[name].__defaults__ or ()
        return _generate(name, self.scaled(defaults[0]))

    def cone_batch(self, name: str) -> ConeBatch:
        make = CONE_WORKLOADS[name]
        return make(self.scaled((make.__defaults__ or ())[0]))

    def check(self, label: str, batch: AnyBatch, result: pf.Result) -> float:
        """Records a failure unless every instance has a solution or a certificate. Returns their share."""
        passed = accepted(batch, result, TOLERANCE)
        for i in spread(batch.size, _DIRECT_CHECKS):
            passed[i] &= accepted_alone(batch, result, i, TOLERANCE)
        if not passed.all():
            first = int(np.argmin(passed))
            status = pf.Status(result.status[first]).name.lower()
            self.failures.append(
                f"{label}: {np.sum(~passed)} of {batch.size} fail; instance {first} is {status}"
            )
        return float(passed.mean())


@functools.cache
def _generate(name: str, size: int) -> Batch:
    return BATCHED[name](size)


class Ours:
    """A contestant that calls `proxflock.solve`, planning included, and keeps its fastest result."""

    def __init__(self, batch: AnyBatch, options: Mapping[str, Any]) -> None:
        self.batch = batch
        self._keywords = {**arguments(batch), **options}
        self._best = np.inf
        self.result: pf.Result

    def __call__(self) -> float:
        pf.clear_cache()
        began = perf_counter()
        result = pf.solve(**self._keywords)
        seconds = perf_counter() - began
        if seconds < self._best:
            self._best, self.result = seconds, result
        return seconds / self.batch.size


def race(contestants: Mapping[_Key, Callable[[], float]], rounds: int) -> dict[_Key, float]:
    """Each contestant's best time. They take turns, so that a noisy spell meets them all."""
    times = [{key: run() for key, run in contestants.items()} for _ in range(rounds)]
    return {key: min(one[key] for one in times) for key in contestants}


def instruction_set() -> str | None:
    """The one that this process solves with, or None where the build has none within PROXFLOCK_ISA."""
    try:
        return pf.solve([[1.0]], np.ones((64, 1)), threads=1).info.instruction_set
    except pf.DeviceError:
        return None


def _set_environment(environment: dict[str, str]) -> None:
    os.environ.update(environment)


def fresh_process(**environment: str) -> ProcessPoolExecutor:
    """One new interpreter, with these additions to its environment."""
    context = multiprocessing.get_context("spawn")
    return ProcessPoolExecutor(1, context, initializer=_set_environment, initargs=(environment,))
