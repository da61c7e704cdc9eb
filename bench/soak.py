"""Solves a million generated instances with a known answer, and counts wrong statuses and missing verdicts.

The batches vary in size and pattern, and every third shares its matrices. A status is wrong where it is not
the known one, or where an independent check in extended precision does not confirm it. The exit code is 1
where any is wrong, or where too many instances are left without a verdict.
"""

from __future__ import annotations

import argparse
import sys
from pathlib import Path
from typing import Any

import numpy as np

import proxflock as pf
from batches import arguments
from comparison import report
from families import FAMILIES, generate

_BATCH = 1000
_SHAPES = ((2, 3), (3, 8), (4, 10), (6, 4), (6, 8), (8, 12), (12, 9), (16, 24))  # Variables and rows.
_SAVED = 3  # For each family.


def _allowed_percent(family: str) -> float:
    return 1.0 if family.startswith("barely") else 0.1


def soak(family: str, given: argparse.Namespace) -> dict[str, Any]:
    options = {"method": given.method, "kkt": given.kkt, "device": given.device, "threads": given.threads}
    instances = -(-given.instances // len(given.families))
    wrong = undecided = steps = saved = 0
    for index, first in enumerate(range(0, instances, _BATCH)):
        shared = given.kkt == "shared" or index % 3 == 2
        seed = given.seed * 1_000_000 + index
        known = generate(
            family, min(_BATCH, instances - first), seed, *_SHAPES[index % len(_SHAPES)], shared=shared
        )
        problem = pf.Problem(**arguments(known.batch))
        result = pf.solve(problem, **options)
        is_wrong, is_undecided = known.wrong(result), known.undecided(result)
        wrong, undecided = wrong + int(is_wrong.sum()), undecided + int(is_undecided.sum())
        steps += int(result.iterations.sum())
        faulty = np.flatnonzero(is_wrong if is_wrong.any() or saved >= _SAVED else is_undecided)
        if given.save and len(faulty) and saved < 2 * _SAVED:
            saved += 1
            status = pf.Status(result.status[faulty[0]]).name.lower()
            problem.save(given.save / f"{family}_{seed}_{faulty[0]}_{status}.npz", faulty[0])
    row = {"family": family, "instances": instances, "steps": steps / instances, "wrong": wrong}
    return row | {"no verdict": undecided, "percent": 100 * undecided / instances}


def parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--instances", type=int, default=1_000_000, help="in all; default: %(default)s")
    parser.add_argument(
        "--families", type=lambda text: text.split(","), default=list(FAMILIES), metavar="A,B"
    )
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--method", default="auto")
    parser.add_argument("--kkt", default="auto")
    parser.add_argument("--device", default="cpu")
    parser.add_argument("--threads", type=int)
    parser.add_argument("--save", type=Path, help="a folder for the first few instances that fail")
    parser.add_argument("--json", type=Path, help="writes the table here")
    given = parser.parse_args()
    if not set(given.families) <= FAMILIES.keys():
        parser.error(f"--families: expected some of {','.join(FAMILIES)}")
    if given.instances < 1 or given.seed < 0:
        parser.error("--instances must be positive, and --seed not negative")
    return given


def main() -> int:
    given = parse_arguments()
    if given.save:
        given.save.mkdir(parents=True, exist_ok=True)
    table = report.Table("soak", f"Generated instances: method {given.method}, on {given.device}")
    table.rows = [soak(family, given) for family in given.families]
    table.at_most("the number of wrong statuses is", [sum(table.column("wrong"))], 0)
    if given.method == "auto":
        for allowed in sorted(set(map(_allowed_percent, given.families))):
            shares = [row["percent"] for row in table.rows if _allowed_percent(row["family"]) == allowed]
            group = "a barely feasible or infeasible family" if allowed == 1 else "any other family"
            table.at_most(f"the percentage without a verdict in {group} is", shares, allowed)
    print(table)
    if given.json:
        report.write_json(given.json, {"machine": report.machine([])}, [table])
    return 0 if all(goal.met for goal in table.goals) else 1


if __name__ == "__main__":
    sys.exit(main())
