"""Solves a million generated instances with a known answer, and counts wrong answers and missing verdicts.

The batches vary in size and pattern, and every third shares its matrices. A status is wrong where it is not
the known one, or where an independent check in extended precision does not confirm it. A solution is inexact
where x is further from the known one than the data explains. A quarter of the batches are solved twice more:
with x shifted, and in other units. The exit code is 1 where a goal is not met.

The families whose names end in `cones` have second-order cones.
"""

from __future__ import annotations

import argparse
import dataclasses
import itertools
import sys
from pathlib import Path
from typing import Any

import numpy as np

import cone_families
import families
import proxflock as pf
from comparison import report
from families import MOST_ERROR, Known

# Variables, rows and instances. Both counts are coprime to 3 and 4, so that each shape is shared, and moved.
_LARGE_SHAPES = ((30, 45, 200), (60, 90, 48), (120, 60, 16), (200, 250, 4), (300, 300, 4))
_SHAPES = (
    (2, 3, 1000), (3, 8, 1000), (4, 10, 1000), (6, 4, 1000), (6, 8, 1000), (8, 12, 1000), (12, 9, 1000),
    (16, 24, 1000), *_LARGE_SHAPES,
)  # fmt: skip
_MOVE = 1e6
_SAVED = 6  # For each family and form.
_GROUPS = {"qps": list(families.FAMILIES), "cones": list(cone_families.FAMILIES)}
_FAMILIES = [family for group in _GROUPS.values() for family in group]


def steps_of(result: pf.Result) -> int:
    """A verdict that the data give at once counts as a step."""
    return int(np.maximum(result.iterations, 1).sum())


@dataclasses.dataclass
class Tally:
    """Over the batches of one family in one form."""

    instances: int = 0
    steps: int = 0
    wrong: int = 0
    inexact: int = 0
    undecided: int = 0
    worst_error: float = 0
    saved: int = 0

    def add(self, known: Known[Any], result: pf.Result, stem: Path | None) -> None:
        errors = known.error(result)
        wrong, inexact, undecided = known.wrong(result), errors > MOST_ERROR, known.undecided(result)
        self.instances += known.batch.size
        self.steps += steps_of(result)
        self.wrong += int(wrong.sum())
        self.inexact += int(inexact.sum())
        self.undecided += int(undecided.sum())
        self.worst_error = max(self.worst_error, float(errors.max()))
        faulty = np.r_[np.flatnonzero(wrong | inexact), np.flatnonzero(undecided)]
        if stem and len(faulty) and self.saved < _SAVED:
            self.saved += 1
            status = pf.Status(result.status[faulty[0]]).name.lower()
            pf.Problem(**known.arguments()).save(f"{stem}_{faulty[0]}_{status}.npz", faulty[0])

    def row(self) -> dict[str, Any]:
        return {
            "instances": self.instances,
            "steps": self.steps / self.instances,
            "wrong": self.wrong,
            "inexact": self.inexact,
            "worst error": self.worst_error,
            "no verdict": self.undecided,
            "percent": 100 * self.undecided / self.instances,
        }


def moves_of(family: str, every_unit: bool) -> dict[str, dict[str, Any]]:
    """Float32 has too few digits for either, and the scaled families are in other units already."""
    if family == "single_precision":
        return {}
    moves: dict[str, dict[str, Any]] = {"shifted": {"shift": _MOVE}}
    if not family.startswith("scaled"):
        moves["units"] = {"units": _MOVE, "every_unit": every_unit}
    return moves


def soak(family: str, given: argparse.Namespace) -> tuple[dict[str, Any], list[dict[str, Any]]]:
    """The family's row, and those of its moved forms."""
    options = {"method": given.method, "kkt": given.kkt, "device": given.device, "threads": given.threads}
    instances = -(-given.instances // len(given.families))
    moves = moves_of(family, given.every_unit)
    plain, moved, unmoved_steps = Tally(), {form: Tally() for form in moves}, 0
    generate = cone_families.generate if family in cone_families.FAMILIES else families.generate
    shapes = _LARGE_SHAPES if given.large else _SHAPES
    for index, (variables, rows, size) in enumerate(itertools.cycle(shapes)):
        if (left := instances - plain.instances) <= 0:
            break
        seed = given.seed * 1_000_000 + index
        shared = given.kkt == "shared" or index % 3 == 2
        forms = [("plain", plain), *(moved.items() if index % 4 == 0 else ())]
        for form, tally in forms:
            known = generate(
                family, min(size, left), seed, variables, rows, shared=shared, **moves.get(form, {})
            )
            result = pf.solve(**known.arguments(), **options)
            tally.add(known, result, given.save and given.save / f"{family}_{form}_{seed}")
            unmoved_steps += steps_of(result) if tally is plain and index % 4 == 0 else 0
    return {"family": family} | plain.row(), [
        {"family": family, "form": form} | tally.row() | {"ratio": tally.steps / unmoved_steps}
        for form, tally in moved.items()
    ]


def needs_verdicts(family: str, moved: bool) -> bool:
    """Elsewhere an answer need only be right, since doubles may hold no proof.

    A ray past cones must fall steeply beside the largest entry of q, which a shift or a unit undoes. Where a
    cone's multiplier passes about 2,000, as in the barely bounded, the gap's rounding passes its tolerance.
    """
    fragile = family.startswith("barely") or (family.startswith("unbounded") and family.endswith("cones"))
    return not family.startswith(("unattained", "barely_bounded_cones")) and not (moved and fragile)


def add_goals(table: report.Table, complete: bool) -> None:
    """Only `auto` is to be `complete`."""
    table.at_most("the number of wrong statuses is", [sum(table.column("wrong"))], 0)
    table.at_most(f"the number of errors in x over {MOST_ERROR:g} is", [sum(table.column("inexact"))], 0)
    if complete:
        rows = [row for row in table.rows if needs_verdicts(row["family"], "form" in row)]
        table.at_most("a family's percentage without a verdict is", [row["percent"] for row in rows], 0.1)
        table.at_most("a family's ratio of steps is", [row["ratio"] for row in rows if "ratio" in row], 2)


def parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--instances", type=int, default=1_000_000, help="in all; default: %(default)s")
    parser.add_argument(
        "--families",
        type=lambda text: [family for name in text.split(",") for family in _GROUPS.get(name, [name])],
        default=_FAMILIES,
        metavar="A,B",
        help=f"names, or the groups {' and '.join(_GROUPS)}; default: all",
    )
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--large", action="store_true", help="only 30 variables or more")
    parser.add_argument("--every-unit", action="store_true", help="not just one variable's and one row's")
    parser.add_argument("--method", default="auto")
    parser.add_argument("--kkt", default="auto")
    parser.add_argument("--device", default="cpu")
    parser.add_argument("--threads", type=int)
    parser.add_argument("--save", type=Path, help="a folder for the first few instances that fail")
    parser.add_argument("--json", type=Path, help="writes the table here")
    given = parser.parse_args()
    if not set(given.families) <= set(_FAMILIES):
        parser.error(f"--families: expected some of {','.join([*_GROUPS, *_FAMILIES])}")
    if given.method == "pvm" or given.kkt == "shared":  # They take no soft rows.
        given.families = [family for family in given.families if family != "soft"]
    if given.kkt == "shared":  # It takes no cones.
        given.families = [family for family in given.families if family not in cone_families.FAMILIES]
    if not given.families or given.instances < 1 or given.seed < 0:
        parser.error("expected a family that the method takes, positive --instances, and no negative --seed")
    return given


def main() -> int:
    given = parse_arguments()
    if given.save:
        given.save.mkdir(parents=True, exist_ok=True)
    plain = report.Table("soak", f"Generated instances: method {given.method}, on {given.device}")
    moved = report.Table("moved", f"Shifted by up to {_MOVE:g}, and in units changed by up to that factor")
    for family in given.families:
        row, others = soak(family, given)
        plain.rows.append(row)
        moved.rows += others
    tables = [plain, moved]
    for table in tables:
        add_goals(table, given.method == "auto")
        print(table)
    if given.json:
        report.write_json(given.json, {"machine": report.machine([])}, tables)
    return 0 if all(goal.met for table in tables for goal in table.goals) else 1


if __name__ == "__main__":
    sys.exit(main())
