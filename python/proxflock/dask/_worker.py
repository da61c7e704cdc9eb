"""What runs on a worker."""

import sys
import time
import zlib
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from dask.sizeof import sizeof
from distributed import get_worker

from proxflock._devices import list_devices
from proxflock._problem import Problem
from proxflock._result import Result
from proxflock._solve import solve
from proxflock.dask._parts import Key, assemble


@dataclass(frozen=True, eq=False)
class Common:
    """All that the chunks of a call share. A worker receives it once."""

    wrappers: Mapping[str, type]
    arrays: Mapping[Key, Any]
    options: Mapping[str, Any]
    deadline: float | None
    """By the wall clock."""
    ranks: Mapping[str, int]
    """By a worker's name, its place among the workers of its host."""
    maximize: bool


# Dask weighs these in placing tasks, and in spilling to disk.
sizeof.register(Result, lambda result: sizeof(result.arrays()))
sizeof.register(Common, lambda common: sizeof(dict(common.arrays)))


def ranks_of(workers: Mapping[str, Mapping[str, Any]]) -> dict[str, int]:
    """Takes the scheduler's account of the workers. A name, unlike an address, outlasts a restart."""
    hosts: dict[str, list[str]] = {}
    for worker in workers.values():
        hosts.setdefault(worker["host"], []).append(str(worker["name"]))
    return {name: rank for names in hosts.values() for rank, name in enumerate(sorted(names))}


def choose_device(wanted: str | None, gpus: list[str], name: str, ranks: Mapping[str, int]) -> str | None:
    """The workers of a host take its GPUs in turn. One that joined during the call takes any."""
    if wanted not in ("auto", "cuda") or not gpus:
        return wanted
    return gpus[ranks.get(name, zlib.crc32(name.encode())) % len(gpus)]


def solve_chunk(common: Common, trace: int | None, keys: list[Key], *arrays: Any) -> Result:
    options = {**common.options, "trace": trace}
    if options.get("threads") is None:
        options["threads"] = 1  # Dask runs a task on each of a worker's threads.
    if (device := options.get("device")) in ("auto", "cuda"):
        gpus = [gpu.device for gpu in list_devices().gpus]
        options["device"] = choose_device(device, gpus, str(get_worker().name), common.ranks)
    if common.deadline is not None:
        options["time_limit"] = max(common.deadline - time.time(), sys.float_info.min)
    data = assemble(common.wrappers, {**common.arrays, **dict(zip(keys, arrays, strict=True))})
    start = data.pop("warm_start")
    return solve(Problem(**data, maximize=common.maximize), warm_start=start, **options)
