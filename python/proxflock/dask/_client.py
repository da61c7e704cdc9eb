"""Cutting a batch into tasks, and collecting their answers. Dask schedules them, and redoes the lost."""

import dataclasses
import functools
import time
import warnings
from collections.abc import Callable
from typing import Any, Unpack

import dask
import dask.array as da
import distributed
import numpy as np

from proxflock import _explain
from proxflock._call import Keywords, WarmStart, gather_arguments, make_batch
from proxflock._data import Matrix, Vector
from proxflock._info import Info
from proxflock._options import make_options
from proxflock._problem import Problem
from proxflock._result import Result
from proxflock._shape import ConicShape
from proxflock.dask._parts import Key, Parts, assemble
from proxflock.dask._worker import Common, ranks_of, solve_chunk


def _check(parts: Parts, count: int | None) -> tuple[int, int, int, bool]:
    """The batch's shape. A batch of no instances shows up bad shapes before anything is sent."""
    arrays = {key: np.empty(v.shape) if isinstance(v, da.Array) else v for key, v in parts.shared.items()}
    arrays |= {key: np.empty((0, *array.shape[1:])) for key, array in parts.varying.items()}
    keywords = assemble(parts.wrappers, arrays)
    del keywords["warm_start"]
    _, variables, rows, batched = empty = make_batch(keywords, {})[0].shape()
    if count is not None and not batched:
        raise ValueError("warm_start: expected no batch axis, as the problem has none")
    shape = 1 if count is None else count, variables, rows, batched
    return ConicShape(shape, empty.cone_rows) if isinstance(empty, ConicShape) else shape


def _with_lazy(common: Common, keys: list[Key], *arrays: Any) -> Common:
    return dataclasses.replace(common, arrays={**common.arrays, **dict(zip(keys, arrays, strict=True))})


def _submit(client: Any, parts: Parts, options: dict[str, Any], firsts: range) -> list[Any]:
    """A task for each chunk. The scheduler holds all that a task needs, so nothing dies with a worker."""
    limit, trace = options.pop("time_limit", None), options.pop("trace", None)
    lazy = {key: array for key, array in parts.shared.items() if isinstance(array, da.Array)}
    at_hand = {key: array for key, array in parts.shared.items() if key not in lazy}
    ranks = ranks_of(client.scheduler_info(n_workers=-1)["workers"]) if options.get("device") else {}
    deadline = None if limit is None else time.time() + limit
    known = Common(parts.wrappers, at_hand, options, deadline, ranks, parts.maximize)
    common = client.compute(
        dask.delayed(functools.partial(_with_lazy, known, list(lazy)), pure=False)(*lazy.values())
    )

    def cut(array: Any) -> Any:
        if isinstance(array, da.Array):
            return array.rechunk((firsts.step, *[-1] * (array.ndim - 1))).to_delayed().ravel()
        return [array[first : first + firsts.step] for first in firsts]

    def traced(first: int) -> int | None:
        return trace - first if trace is not None and first <= trace < first + firsts.step else None

    keys, pieces = list(parts.varying), [cut(array) for array in parts.varying.values()]
    calls = [(common, traced(first), keys, *own) for first, *own in zip(firsts, *pieces, strict=True)]
    if any(isinstance(array, da.Array) for array in parts.varying.values()):
        return list(client.compute([dask.delayed(solve_chunk, pure=False)(*call) for call in calls]))
    return [client.submit(solve_chunk, *call, pure=False) for call in calls]  # The first start at once.


def _merge(infos: list[Info]) -> Info:
    def names(field: str) -> str:
        return ", ".join(sorted({info[field] for info in infos} - {""}))

    def total(field: str) -> float:
        return float(sum(info[field] for info in infos))

    fields: dict[str, Any] = {k: names(k) for k in ("device", "device_reason", "kkt", "instruction_set")}
    fields |= {k: total(k) for k in ("setup_time", "solve_time", "transfer_time", "kernel_time")}
    return Info(**fields, trace=[entry for info in infos for entry in info.trace])


def _collect(
    client: Any, tasks: list[Any], firsts: range, result: Result, report: Callable[[int, int], object]
) -> None:
    """Fills `result` as the chunks end, and lets the cluster forget each."""
    first_of = {task.key: first for task, first in zip(tasks, firsts, strict=True)}
    # Local workers are within reach, which spares the answers a trip through the scheduler.
    direct = True if isinstance(client.cluster, distributed.LocalCluster) else None
    infos, faults, finished = [], {}, 0
    try:
        for task in distributed.as_completed(tasks, loop=client.loop):
            part = client.gather(task, direct=direct)
            first, size = first_of[task.key], part.shape[0]
            task.release()
            for whole, piece in zip(result.arrays(), part.arrays(), strict=True):
                whole[slice(first, first + size) if result.shape[3] else ...] = piece
            faults[first] = np.frombuffer(part._clues.faults, _explain.FAULT).copy()
            faults[first]["instance"] += first
            infos.append(part.info)
            report(finished := finished + size, result.shape[0])
    except BaseException:
        client.cancel(tasks)
        raise
    result.info = _merge(infos)
    result._clues = result._clues._replace(faults=b"".join(faults[first].tobytes() for first in firsts))


def solve(
    client: Any,
    P: Matrix | Problem | None,
    q: Vector | None = None,
    A: Matrix | None = None,
    l: Vector | None = None,
    u: Vector | None = None,
    lb: Vector | None = None,
    ub: Vector | None = None,
    c: Vector = 0.0,
    *,
    chunk: int = 10_000,
    warm_start: WarmStart = None,
    **keywords: Unpack[Keywords],
) -> Result:
    """`proxflock.solve` on the workers of a `distributed.Client`, `chunk` instances to a task.

    Any array may be a lazy Dask array, which the workers then compute. `threads` is for each task, and 1 by
    default. With `device="cuda"` or `"auto"` the workers of a host take its GPUs in turn. The times in the
    result's `info` are sums over the chunks.
    """
    if not isinstance(client, distributed.Client) or client.asynchronous:
        raise ValueError(f"client: expected a synchronous distributed.Client, got {type(client).__name__}")
    if isinstance(chunk, bool) or not isinstance(chunk, int | np.integer) or chunk < 1:
        raise ValueError(f"chunk: expected a positive whole number, got {chunk!r}")
    options: dict[str, Any] = dict(keywords)
    arrays = {"P": P, "q": q, "A": A, "l": l, "u": u, "lb": lb, "ub": ub, "c": c}
    problem = gather_arguments(arrays, options)
    bar, progress = make_options(options)[1], options.pop("progress", None)
    parts = Parts(maximize=problem is not None and bool(problem.maximize))
    for name, array in (arrays | {"warm_start": warm_start}).items():
        parts.add(name, array)
    result = Result.empty(_check(parts, parts.count()))
    count, variables, rows, _ = result.shape
    names = _explain.Names() if problem is None else problem.names(variables, rows)
    cones = parts.shared.get(("cones", ""))
    result._clues = _explain.Clues(names if cones is None else names._replace(cones=cones))
    if (limit := options.get("time_limit")) is not None and not limit >= 0:
        raise ValueError(f"time_limit: expected a number of seconds, got {limit}")
    if options.get("trace") is not None and not 0 <= options["trace"] < count:
        raise ValueError(f"trace: expected an instance from 0 to {count - 1}, got {options['trace']}")
    firsts = range(0, max(count, 1), chunk)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Sending large graph")  # Scattered data would die with its worker.
        tasks = _submit(client, parts, options, firsts)
    if bar is None:
        _collect(client, tasks, firsts, result, progress if callable(progress) else lambda *_: None)
    else:
        bar.run(count, _collect, client, tasks, firsts, result, bar)
    return result
