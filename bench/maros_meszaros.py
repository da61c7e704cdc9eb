"""Scores proxflock beside PIQP and Clarabel on the Maros-Meszaros problems, as judge.py sees their answers.

The folder holds one .npz file for each problem. Each solver has its default settings, apart from the
tolerance (absolute, with no relative part) and the limits. Times include the setup, on one thread. A solver
runs in a process of its own, which is ended at the time limit.

A folder of problems with second-order cones, such as CBLIB's, goes to cone_judge.py, and PIQP is left out.
"""

from __future__ import annotations

import os

os.environ.update(OPENBLAS_NUM_THREADS="1", RAYON_NUM_THREADS="1")

import argparse
import fnmatch
import multiprocessing
import sys
from collections.abc import Callable
from dataclasses import dataclass
from multiprocessing.connection import Connection
from pathlib import Path
from time import perf_counter
from typing import Any

import numpy as np
import scipy.sparse as sp

import cone_judge
import judge
import proxflock as pf
from comparison import peers, report
from comparison.forms import Conic
from comparison.peers.conic import add_conic_answer, clarabel_arguments
from comparison.peers.interface import Answers
from comparison.peers.proximal import add_piqp_answer, piqp_data, piqp_solver

_GRACE_SECONDS = 5  # For judging, and for a solver to notice its own limit.
_REPEAT_BELOW_SECONDS = 0.2  # A shorter solve is timed three times.


@dataclass
class Task:
    tolerance: float
    time_limit: float
    max_iterations: int
    method: str


@dataclass
class Outcome:
    status: str
    seconds: float
    iterations: int = 0
    passed: bool = False
    refuted: bool = False


Problem = judge.Qp | cone_judge.Socp
Attempt = tuple[Outcome, tuple[Any, ...]]


def has_cones(file: Path) -> bool:
    with np.load(file) as arrays:
        return "cones" in arrays


def load(file: Path) -> Problem:
    qp, _ = judge.load(file)
    if not has_cones(file):
        return qp
    with np.load(file) as f:
        G = sp.csc_matrix((f["G_data"], f["G_indices"], f["G_indptr"]), shape=tuple(f["G_shape"]))
        return *qp, G, f["h"], tuple(f["cones"].tolist())


def _proxflock(qp: Problem, task: Task) -> Attempt:
    options: dict[str, Any] = {"time_limit": task.time_limit, "max_iterations": task.max_iterations}
    options |= {"method": task.method, "eps_abs": task.tolerance, "eps_rel": 0, "threads": 1}
    options |= zip(("P", "q", "A", "l", "u", "lb", "ub", "G", "h", "cones"), qp, strict=False)
    began = perf_counter()
    found = pf.solve(**options)
    seconds = perf_counter() - began
    point = found.x, found.y, found.z, *([found.w] if "cones" in options else [])
    return Outcome(found.status.name.lower(), seconds, int(found.iterations)), point


def _piqp(qp: Problem, task: Task) -> Attempt:
    data, equal, unequal = piqp_data(qp[:7], dense=False)
    solver, answers = piqp_solver(task.tolerance, dense=False), Answers()
    solver.settings.max_iter = task.max_iterations
    solver.setup(**data)
    status = solver.solve().name.removeprefix("PIQP_").lower()
    add_piqp_answer(answers, solver.result, equal, unequal)
    return Outcome(status, solver.result.info.run_time, solver.result.info.iter), answers.points[0]


def _clarabel(qp: Problem, task: Task) -> Attempt:
    import clarabel

    conic, answers = Conic.of(qp), Answers()
    given = clarabel_arguments(qp, conic, task.tolerance)
    given[-1].time_limit, given[-1].max_iter = task.time_limit, task.max_iterations
    found = clarabel.DefaultSolver(*given).solve()
    add_conic_answer(answers, found.x, found.z, conic, str(found.status))
    return Outcome(str(found.status).lower(), found.solve_time, found.iterations), answers.points[0]


SOLVERS: dict[str, Callable[[Problem, Task], Attempt]] = {
    "proxflock": _proxflock,
    "PIQP": _piqp,
    "Clarabel": _clarabel,
}


def _work(solver: str, qp: Problem, task: Task, sender: Connection) -> None:
    outcome, point = SOLVERS[solver](qp, task)
    if outcome.seconds < _REPEAT_BELOW_SECONDS:
        outcome.seconds = min(outcome.seconds, *(SOLVERS[solver](qp, task)[0].seconds for _ in range(2)))
    if outcome.status == "solved":
        tests: Any = judge if len(qp) == 7 else cone_judge
        outcome.passed = tests.is_solution(qp, *point, task.tolerance) and outcome.seconds <= task.time_limit
        outcome.refuted = tests.refutes_solved(qp, *point, task.tolerance)
    sender.send(outcome)


def attempt(solver: str, qp: Problem, task: Task) -> Outcome:
    context = multiprocessing.get_context("fork")
    receiver, sender = context.Pipe(duplex=False)
    process = context.Process(target=_work, args=(solver, qp, task, sender))
    process.start()
    sender.close()
    try:
        in_time = receiver.poll(task.time_limit + _GRACE_SECONDS)
        return receiver.recv() if in_time else Outcome("time_limit", task.time_limit)
    except EOFError:
        return Outcome("crashed", task.time_limit)
    finally:
        process.kill()
        process.join()


def _is_wrong(outcome: Outcome) -> bool:
    """Every problem of the set has a solution."""
    return outcome.refuted or "infeasible" in outcome.status or outcome.status == "unbounded"


def summarise(outcomes: dict[str, dict[str, Outcome]], tolerance: float) -> list[report.Table]:
    """`outcomes[solver][problem]` as a table of scores, and one of every attempt."""
    scores = report.Table(f"scores_{tolerance:g}", f"Scores at {tolerance:g}")
    attempts = report.Table(f"attempts_{tolerance:g}", f"Attempts at {tolerance:g}")
    ours = outcomes.get("proxflock", {})
    for solver, found in outcomes.items():
        both = [name for name in ours if ours[name].passed and found[name].passed]
        ratio = report.geometric_mean([ours[name].seconds / found[name].seconds for name in both])
        row = {"solver": solver, "problems": len(found), "pass": sum(one.passed for one in found.values())}
        row["wrong status"] = sum(map(_is_wrong, found.values()))
        scores.rows.append(row | {"our time over theirs": ratio[0] if ratio else ""})
        attempts.rows += [{"solver": solver, "problem": name, **vars(one)} for name, one in found.items()]
    return [scores, attempts]


def parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__)
    data = os.environ.get("PROXFLOCK_TEST_DATA")
    default = Path(data, "maros_meszaros") if data else None
    parser.add_argument(
        "folder", nargs="?", type=Path, default=default, help="default: from PROXFLOCK_TEST_DATA"
    )
    parser.add_argument("--problems", default="*", help="names or patterns, with commas, as in QSC*,HS21")
    parser.add_argument("--solvers", default=",".join(SOLVERS), help="default: %(default)s")
    parser.add_argument("--tolerances", default="1e-6,1e-9", help="default: %(default)s")
    parser.add_argument("--time-limit", type=float, default=120, help="seconds; default: %(default)s")
    parser.add_argument("--max-iterations", type=int, default=1000, help="for all; default: %(default)s")
    parser.add_argument("--method", default="auto", help="proxflock's")
    parser.add_argument("--json", type=Path, help="writes the scores and every attempt here")
    given = parser.parse_args()
    patterns = given.problems.upper().split(",")
    files = sorted(given.folder.glob("*.npz")) if given.folder else []
    given.files = [file for file in files if any(fnmatch.fnmatch(file.stem.upper(), one) for one in patterns)]
    if not given.files:
        parser.error("no problem matches; give a folder of .npz files, or set PROXFLOCK_TEST_DATA")
    wanted = given.solvers.lower().split(",")
    given.solvers = [name for name in SOLVERS if name.lower() in wanted]
    if len(given.solvers) != len(wanted):
        parser.error(f"--solvers: expected some of {','.join(SOLVERS)}")
    if any(map(has_cones, given.files)):
        given.solvers = [name for name in given.solvers if name != "PIQP"]
        if not given.solvers:
            parser.error("--solvers: PIQP takes no cones")
    if absent := [name for name in given.solvers if name in peers.MODULES and not peers.is_installed(name)]:
        parser.error(f"not installed: {', '.join(absent)}")
    return given


def _cell(solver: str, outcome: Outcome) -> str:
    verdict = "refuted" if outcome.refuted else "not passed" if outcome.status == "solved" else outcome.status
    verdict = "pass" if outcome.passed else verdict
    return f"{solver} {verdict:<17}{outcome.iterations:4} it {1e3 * outcome.seconds:9.2f} ms"


def main() -> int:
    given = parse_arguments()
    tables, failed, width = [], False, max(len(file.stem) for file in given.files)
    for tolerance in map(float, given.tolerances.split(",")):
        task = Task(tolerance, given.time_limit, given.max_iterations, given.method)
        outcomes: dict[str, dict[str, Outcome]] = {solver: {} for solver in given.solvers}
        for file in given.files:
            qp = load(file)
            for solver, found in outcomes.items():
                found[file.stem] = attempt(solver, qp, task)
            cells = (_cell(solver, found[file.stem]) for solver, found in outcomes.items())
            print(f"{file.stem:<{width}}", " | ".join(cells), flush=True)
        tables += summarise(outcomes, tolerance)
        print(f"\n{tables[-2]}")
        failed |= any(
            _is_wrong(one) or one.status == "crashed" for one in outcomes.get("proxflock", {}).values()
        )
    if given.json:
        packages = [peers.MODULES[name] for name in given.solvers if name in peers.MODULES]
        report.write_json(given.json, {"machine": report.machine(packages)}, tables)
    return int(failed)


if __name__ == "__main__":
    sys.exit(main())
