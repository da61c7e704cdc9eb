"""Public problems give their published results."""

import csv
import re
import warnings

import numpy as np
import pytest

import judge
import proxflock as pf

STATUSES = {
    "optimal": [pf.Status.SOLVED],
    "infeasible": [pf.Status.INFEASIBLE],
    "unbounded": [pf.Status.UNBOUNDED],
    "invalid": [pf.Status.INVALID_DATA, pf.Status.NONCONVEX],
}
NO_VERDICT = [pf.Status.ITERATION_LIMIT, pf.Status.NUMERICAL_ERROR]
BEYOND_DOUBLE_PRECISION = "case16.npz"  # It spans 37 orders of magnitude, and may fail if it says so.
QUICK_CBLIB = [
    "sambal",
    "nql30",
    "qssp30",
    "chainsing_1000_1",
    "chainsing_1000_2",
    "nb_L2_bessel",
    "sched_50_50_scaled",
]


def index(folder):
    with (folder / "index.csv").open(newline="") as file:
        return list(csv.DictReader(file))


def is_expected(row, r):
    allowed = STATUSES[row["status"]] + STATUSES.get(row.get("also_acceptable"), [])
    if row["file"] == BEYOND_DOUBLE_PRECISION:
        allowed += NO_VERDICT
    if r.status not in allowed:
        return False
    return not r.ok or r.objective == pytest.approx(float(row["objective"]), rel=1e-6, abs=1e-7)


def test_faults_reported_against_other_solvers(data, device):
    folder = data / "reports"
    results = [(row, pf.solve(pf.read(folder / row["file"]), device=device)) for row in index(folder)]
    assert not [(row["file"], r.explain()) for row, r in results if not is_expected(row, r)]


def test_mps_files(data):
    unexpected = []
    for row in index(data / "mps"):
        path = data / "mps" / row["file"]
        try:
            with warnings.catch_warnings(action="ignore"):
                problem = pf.read(path)
        except ValueError as error:
            assert "refused" in (row["status"], row["also_acceptable"]), error
            assert re.search(rf"{re.escape(path.name)}:\d+: ", str(error))
            continue
        assert row["status"] != "refused", path.name
        if not is_expected(row, r := pf.solve(problem)):
            unexpected.append((path.name, r.explain()))
    assert not unexpected


def test_a_hard_lp_in_other_orders(data):
    """The order decides which of its pivots are lost to rounding."""
    p = pf.read(data / "mps" / "netlib_pilot4.mps.gz")
    rng = np.random.default_rng(0)
    solved = 0
    for _ in range(40):
        rows, columns = map(rng.permutation, p.A.shape)
        vectors = {
            "q": p.q[columns],
            "l": p.l[rows],
            "u": p.u[rows],
            "lb": p.lb[columns],
            "ub": p.ub[columns],
        }
        result = pf.solve(p.P, A=p.A[rows][:, columns].tocsc(), **vectors)
        assert result.ok or result.status in NO_VERDICT
        solved += bool(result.ok)
    assert solved >= 33


def test_walking_robots_as_one_list(data, device, emulated):
    rows = index(data / "mpc")[: 3 if emulated else None]
    results = pf.solve_many([pf.read(data / "mpc" / row["file"]) for row in rows], device=device)
    assert not [row["file"] for row, r in zip(rows, results, strict=True) if not is_expected(row, r)]


@pytest.mark.parametrize("name", QUICK_CBLIB)
def test_problems_with_cones(name, data):
    row = next(row for row in index(data / "cblib") if row["file"] == f"{name}.npz")
    r = pf.solve(pf.read(data / "cblib" / row["file"]))
    assert is_expected(row, r), r.explain()


def test_small_maros_meszaros_problems(data):
    folder, failed = data / "maros_meszaros", []
    rows = [row for row in index(folder) if int(row["n"]) + int(row["m"]) <= 300 and row["convex"] == "yes"]
    for row in rows:
        qp, _ = judge.load(folder / row["file"])
        r = pf.solve(*qp, eps_abs=1e-6, eps_rel=0)
        if not (r.ok and judge.is_solution(qp, r.x, r.y, r.z, 1e-6)):
            failed.append((row["file"], r.explain()))
    assert len(rows) > 10
    assert not failed
