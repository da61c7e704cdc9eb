"""One small problem of each kind that trips QP solvers, with its answer worked out by hand."""

import numpy as np
import pytest
import scipy.sparse as sp

import judge
import proxflock as pf
from proxflock import Problem, Status

INF = np.inf
I2 = np.eye(2)
ROUNDED_GRAM = np.outer([0.1, 0.7, 0.3], [0.1, 0.7, 0.3]).astype(np.float32)
FAN = np.array([[1, 0], [0, 1], [1, 1], [2, 1], [1, 2], [3, 1], [1, 3]])
ON_ONE_VERTEX = FAN.sum(axis=1)

OPTIMA = {
    "no cost and a thin set": (Problem(None, [0, 0], [[1, 1], [1, -1]], [2, -1e-7], [2 + 1e-7, 0]), 0),
    "no constraints": (Problem([[2, 0], [0, 4]], [-2, 8]), -9),
    "bounds alone": (Problem(I2, [-3, 1], lb=0, ub=2), -4),
    "linear": (Problem(None, [-1, -2], [[1, 1]], None, 4, 0, 3), -7),
    "repeated and summed equalities": (
        Problem(I2, [0, 0], [[1, 0], [1, 0], [0, 1], [1, 1]], *[[1, 1, 2, 3]] * 2),
        2.5,
    ),
    "an inequality along an equality": (Problem(I2, [0, 0], [[1, 1], [2, 2]], [2, -INF], [2, 4]), 1),
    "nearly dependent equalities": (Problem(I2, [0, 0], [[1, 1], [1, 1 + 2**-14]], [0, 1], [0, 1]), 2**28),
    "some infinite bounds": (Problem(I2, [-3, 5], lb=[-INF, -1], ub=[1, INF]), -7),
    "huge literal bounds": (Problem(I2, [-1, 2], [[1, 1]], -1e20, 1e30, -1e30, 1e20), -2.5),
    "large finite bounds": (Problem(I2, [-1, 2], [[1, 1]], -1e15, 1e18, -1e12, 1e19), -2.5),
    "wide scaling at the origin": (Problem(np.diag([1e-5, 3e4]), [0, 0], [[1e4, 1e-5]], -1, 1), 0),
    "a Gram matrix rounded to float32": (Problem(ROUNDED_GRAM, [-1, -1, -1], lb=0, ub=1), 1.1**2 / 2 - 3),
    "a tiny cost": (Problem(3e-9 * I2, [-6e-9, 0], lb=-5, ub=1), -4.5e-9),
    "no linear cost and one equality": (Problem(2 * I2, [0, 0], [[1, 3]], 10, 10), 10),
    "seven rows on one vertex": (Problem(None, [-1, -1], FAN, None, ON_ONE_VERTEX), -2),
    "overlapping rows": (Problem(I2, [-4, -4], [[1, 1], [1, 1], [1, 1]], [0, 1, -3], [3, 2, 2.5]), -7),
    "fixed variables": (Problem(I2, [1, 1], [[1, 1]], None, 5, [2, -INF], [2, INF]), 3.5),
    "an empty row that holds": (Problem(I2, [-1, 0], [[0, 0]], -1, 0), -0.5),
    "an empty row that fails by rounding": (Problem(I2, [-1, 0], [[0, 0]], None, -1e-17), -0.5),
    "a free row": (Problem(I2, [-1, 0], [[1, 1]]), -0.5),
    "a far bound": (Problem([[1]], [0], lb=1e6), 5e11),
    "a tiny row": (Problem(None, [1], [[1e-8]], 1), 1e8),
    "a constant": (Problem(I2, [-1, 0], c=7), 6.5),
    "a maximum": (Problem(-I2, [3, 0], ub=1, c=1, maximize=True), 3.5),
}
INFEASIBLE = {
    "an empty row": Problem(I2, [0, 0], [[0, 0], [1, 0]], None, [-1, 1]),
    "barely": Problem(I2, [0, 0], [[1, 2], [1, 2]], [1e-5, -INF], [INF, 0]),
    "a row against the bounds": Problem(I2, [0, 0], [[1, 1]], 3, None, 0, 1),
    "equalities": Problem(I2, [0, 0], [[1, 1], [2, 2]], [1, 3], [1, 3]),
    "with a ray too": Problem(None, [-1, 0], [[0, 1], [0, 1]], [2, -INF], [INF, 1]),
}
UNBOUNDED = {
    "a linear cost": Problem(None, [-1, -1], [[1, -1]], -1, 1, 0),
    "no constraints": Problem(None, [0, 3]),
    "along an axis of a singular P": Problem(np.diag([2, 0]), [1, -1], lb=0),
    "across the axes": Problem([[1, -1], [-1, 1]], [-1, 0], [[1, 0]], 5),
}
REFUSED = {
    "a zero diagonal": (Problem([[0, 1], [1, 0]], [0, 0], lb=-1, ub=1), Status.NONCONVEX),
    "a small negative eigenvalue": (Problem(np.diag([1, -1e-3]), [0, 0], lb=-1, ub=1), Status.NONCONVEX),
    "convex only on the equality": (Problem(np.diag([1, -1]), [0, 0], [[0, 1]], 0, 0), Status.NONCONVEX),
    "asymmetry": (Problem([[2, 1], [0.5, 2]], [0, 0]), Status.INVALID_DATA),
    "the lower triangle alone": (Problem([[2, 0], [1, 2]], [0, 0]), Status.INVALID_DATA),
    "an infinite cost": (Problem(I2, [INF, 0], lb=0, ub=1), Status.INVALID_DATA),
    "an infinite row": (Problem(I2, [0, 0], [[1, -INF]], 0, 1), Status.INVALID_DATA),
}


def for_the_judge(problem):
    n = len(problem.q)
    P = np.zeros((n, n)) if problem.P is None else problem.P
    A = sp.csc_matrix(np.zeros((0, n)) if problem.A is None else problem.A, dtype=float)
    sides = zip(
        (problem.l, problem.u, problem.lb, problem.ub), (-INF, INF) * 2, np.repeat(A.shape, 2), strict=True
    )
    bounds = [np.broadcast_to(absent if side is None else side, size) for side, absent, size in sides]
    return sp.csc_matrix(P, dtype=float), np.array(problem.q, float), A, *bounds


@pytest.mark.parametrize("kind", OPTIMA)
def test_optimum(kind, device):
    problem, objective = OPTIMA[kind]
    r = pf.solve(problem, device=device)
    assert r.ok, r.explain()
    assert r.objective == pytest.approx(objective, rel=1e-6, abs=0 if objective else 1e-7)


@pytest.mark.parametrize("kind", INFEASIBLE)
def test_infeasible(kind, device):
    r = pf.solve(INFEASIBLE[kind], device=device)
    assert (r.status, r.objective) == (Status.INFEASIBLE, INF)
    assert np.isnan(r.x).all()
    assert judge.proves_infeasible(for_the_judge(INFEASIBLE[kind]), r.y, r.z)


@pytest.mark.parametrize("crossed", [{"l": 2, "u": 1}, {"lb": [0, 2], "ub": 1}])
def test_crossed_bounds(crossed, device):
    r = pf.solve(I2, [0, 0], [[1, 1]], **crossed, device=device)
    assert (r.status, r.objective) == (Status.INFEASIBLE, INF)
    assert np.isnan(r.x).all()


@pytest.mark.parametrize("kind", UNBOUNDED)
def test_unbounded(kind, device):
    r = pf.solve(UNBOUNDED[kind], device=device)
    assert (r.status, r.objective) == (Status.UNBOUNDED, -INF)
    assert judge.proves_unbounded(for_the_judge(UNBOUNDED[kind]), r.x, r.ray())


@pytest.mark.parametrize("kind", REFUSED)
def test_refused(kind, device):
    problem, status = REFUSED[kind]
    r = pf.solve(problem, device=device)
    assert r.status == status
    assert np.isnan(np.r_[r.x, r.y, r.z, r.objective]).all()


def test_one_large_problem(device, emulated):
    """Isotonic regression of a falling sequence gives its mean."""
    n = 60 if emulated else 3000
    rises = sp.eye(n - 1, n, k=1) - sp.eye(n - 1, n)
    r = pf.solve(sp.eye(n), -np.linspace(3, 1, n), rises, 0, device=device)
    assert r.ok, r.explain()
    np.testing.assert_allclose(r.x, 2, atol=1e-5)
