"""The workloads of a check, and the judging of their answers."""

import functools
import multiprocessing
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from typing import Any

import numpy as np

import cone_workloads
import proxflock as pf
from batch_judge import accepted
from batches import AnyBatch, take
from comparison.session import SINGLE as SINGLE
from comparison.session import TOLERANCE
from field_workloads import FIELD_WORKLOADS
from gpu_check import machine
from gpu_check.job import Job
from workloads import WORKLOADS, Array

QPS = WORKLOADS | FIELD_WORKLOADS
CONES = {f"{name}_cones": make for name, make in cone_workloads.WORKLOADS.items()}
ALL: dict[str, Callable[..., AnyBatch]] = {**QPS, **CONES}
ACCURACY: dict[str, Any] = {"eps_abs": TOLERANCE, "eps_rel": 0.0}
DISTINCT = 1024  # Larger batches go through so many instances again and again.
EMULATED_SIZE = 2


def names(job: Job) -> list[str]:
    return ["safety_filter", "laplacian_mpc"] if job.short else sorted(QPS, key=lambda name: name == SINGLE)


def cone_names(job: Job) -> list[str]:
    return ["robust_filter_cones"] if job.short else list(CONES)


def generate(name: str, emulated: bool, size: int | None = None) -> AnyBatch:
    """Without `size`, it has the workload's own."""
    if emulated:
        return ALL[name](EMULATED_SIZE)
    return ALL[name]() if size is None or name == SINGLE else ALL[name](size)


def processes(tasks: int) -> ProcessPoolExecutor:
    """New interpreters, since CUDA does not survive a fork."""
    return ProcessPoolExecutor(min(tasks, machine.cores()), multiprocessing.get_context("spawn"))


def generate_all(chosen: list[str], emulated: bool, size: int) -> list[AnyBatch]:
    with processes(len(chosen)) as pool:
        return list(pool.map(functools.partial(generate, emulated=emulated, size=size), chosen))


def judged(batch: AnyBatch, result: pf.Result) -> Array:
    """Where the judge accepts an answer. It works on all cores."""

    def part(chosen: Array) -> Array:
        return accepted(take(batch, chosen), pf.Result(tuple(a[chosen] for a in result.arrays())), TOLERANCE)

    with ThreadPoolExecutor() as threads:
        return np.concatenate(
            list(threads.map(part, np.array_split(np.arange(batch.size), min(batch.size, machine.cores()))))
        )
