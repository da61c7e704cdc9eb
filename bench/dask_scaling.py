"""One batch on a local Dask cluster of one and of two one-thread workers, beside a plain one-thread solve.

The cluster listens on loopback alone. The figure is the least wall time of the rounds, from the call to the
whole result, so the machine should be otherwise idle.
"""

from __future__ import annotations

import argparse
import functools
from collections.abc import Callable
from time import perf_counter

import distributed
import numpy as np

import batches
import proxflock as pf
from comparison.report import Table
from workloads import WORKLOADS


def timed(solve: Callable[[], pf.Result], rounds: int) -> tuple[float, pf.Result]:
    seconds = []
    for _ in range(rounds):
        began = perf_counter()
        result = solve()
        seconds.append(perf_counter() - began)
    return min(seconds), result


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--workload", choices=WORKLOADS, default="portfolio")
    parser.add_argument("--size", type=int, default=80_000)
    parser.add_argument("--chunk", type=int, default=2_500)
    parser.add_argument("--rounds", type=int, default=3)
    given = parser.parse_args()
    arrays = batches.arguments(WORKLOADS[given.workload](given.size))
    table = Table("dask", f"{given.size} QPs of {given.workload}, in chunks of {given.chunk}")
    seconds, local = timed(functools.partial(pf.solve, **arrays, threads=1), given.rounds)
    table.rows.append({"workers": "no cluster", "seconds": seconds})
    for workers in (1, 2):
        loopback = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
        with (
            distributed.LocalCluster(n_workers=workers, threads_per_worker=1, **loopback) as cluster,
            distributed.Client(cluster) as client,
        ):
            pf.dask.solve(client, np.eye(1), np.zeros((16, 1)), chunk=1)  # The workers import proxflock.
            seconds, found = timed(
                functools.partial(pf.dask.solve, client, **arrays, chunk=given.chunk), given.rounds
            )
        same = bool(np.array_equal(found.x, local.x, equal_nan=True))
        table.rows.append({"workers": workers, "seconds": seconds, "same bits": same})
    table.at_least(
        "two workers' speed over one's", [table.rows[1]["seconds"] / table.rows[2]["seconds"]], 1.6
    )
    print(table)


if __name__ == "__main__":
    main()
