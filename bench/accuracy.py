"""Checks that every instance of every workload gets a solution or a certificate that the judge accepts.

Set PROXFLOCK_ISA to baseline, avx2 or avx512 to check each instruction set.
"""

from __future__ import annotations

import argparse
import sys
from collections.abc import Iterator

import cone_workloads
import proxflock as pf
from batch_judge import accepted
from batches import AnyBatch, arguments
from comparison.report import Table
from comparison.session import Settings
from workloads import WORKLOADS

TOLERANCES = (1e-6, 1e-9)  # With cones, only the first is promised for every instance.


def _batches(settings: Settings) -> Iterator[tuple[str, AnyBatch, tuple[float, ...]]]:
    for name in WORKLOADS:
        yield name, settings.batch(name), TOLERANCES
    for name in cone_workloads.WORKLOADS:
        yield f"{name}, with cones", settings.cone_batch(name), TOLERANCES[:1]


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--scale", type=float, default=1.0, help="multiplies the size of every batch")
    parser.add_argument("--method", default="auto")
    parser.add_argument("--device", default="cpu")
    given = parser.parse_args()
    settings = Settings(list(WORKLOADS), [], [], given.device, scale=given.scale)
    table = Table("accuracy", "Instances that the judge rejects, by tolerance")
    for name, batch, tolerances in _batches(settings):
        row = {"workload": name, "batch": batch.size}
        for tolerance in tolerances:
            options = settings.options(eps_abs=tolerance, method=given.method, threads=None)
            result = pf.solve(**arguments(batch), **options)
            row["instruction set"] = result.info.instruction_set
            row[f"{tolerance:g}"] = int((~accepted(batch, result, tolerance)).sum())
        table.rows.append(row)
    table.at_most(
        "their number is", [n for tolerance in TOLERANCES for n in table.column(f"{tolerance:g}")], 0
    )
    print(table)
    return 0 if table.goals[0].met else 1


if __name__ == "__main__":
    sys.exit(main())
