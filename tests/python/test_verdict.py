"""Cases at the edges of the definition of `SOLVED`."""

import numpy as np
import pytest
import scipy.sparse as sp

import judge
import proxflock as pf
from batches import arguments
from checks import METHODS, PLANS
from families import NO_VERDICT, generate


@pytest.mark.parametrize(("method", "kkt"), PLANS)
@pytest.mark.parametrize("family", ["degenerate", "inexact", "linear"])
def test_no_multiplier_pushes_against_an_infinite_bound(family, method, kkt, device, emulated):
    """Degenerate problems have active bounds whose multiplier is zero, which rounding gives either sign."""
    batch = generate(family, 5 if emulated else 300, seed=4, shared=kkt == "shared").batch
    r = pf.solve(**arguments(batch), method=method, kkt=kkt, eps_abs=1e-6, device=device)
    v, lower, upper = (
        np.hstack(parts)[r.ok] for parts in ((r.y, r.z), (batch.l, batch.lb), (batch.u, batch.ub))
    )
    assert r.ok.any()
    assert np.isfinite(upper[v > 0]).all()
    assert np.isfinite(lower[v < 0]).all()


@pytest.mark.parametrize("kkt", ["sparse", "dense"])
@pytest.mark.parametrize("method", ["newton", "pvm"])
def test_a_runaway_iterate_is_not_solved(method, kkt, device):
    """Far along a ray, the relative tolerance on a row exceeds the amount by which it is infeasible."""
    problem = pf.Problem(**arguments(generate("infeasible_and_unbounded", 200, seed=1).batch))
    for r in pf.solve_many(
        [problem.instance(4), problem.instance(154)], method=method, kkt=kkt, device=device
    ):
        assert r.status not in (pf.Status.SOLVED, pf.Status.UNBOUNDED), r


@pytest.mark.parametrize("transposed", [False, True])
def test_a_long_sum_is_not_passed_by_its_own_rounding(transposed):
    """Summed in doubles, 4,000 terms of 1e5 are off by more than the tolerance, and may hit the total."""
    rng, n, size = np.random.default_rng(0), 4000, 24
    long, x = sp.csc_matrix(rng.uniform(1e5, 2e5, (1, n))), rng.uniform(1, 2, (size, n))
    totals = (long @ x.T).T
    if transposed:  # The multipliers of one long column, whose variable is free.
        P, A = sp.diags(np.r_[np.ones(n), 0], format="csc"), sp.hstack([sp.eye(n), long.T], format="csc")
        q, b = -np.c_[x, totals], np.zeros((size, n))
    else:
        P, A, q, b = sp.eye(n, format="csc"), long, -x, totals
    r = pf.solve(P, q, A, b, b, eps_abs=1e-6, eps_rel=0, method="interior")
    free = np.full(q.shape[1], np.inf)
    assert r.ok.any()
    for i in np.flatnonzero(r.ok):
        assert judge.is_solution((P, q[i], A, b[i], b[i], -free, free), r.x[i], r.y[i], r.z[i], 1e-6), i


def solve_huge(curvature, q, total, device):
    """One unit in the last place of the objective is over ten times the tolerance on the gap."""
    n, total = len(q), np.array([total])
    qp = sp.diags(curvature, format="csc"), q, sp.csc_matrix(np.ones((1, n))), total, total
    qp += np.zeros(n), np.full(n, np.inf)
    r = pf.solve(*qp, eps_abs=1e-6, eps_rel=0, device=device)
    assert r.objective > 1e11
    return r, judge.is_solution(qp, r.x, r.y, r.z, 1e-6)


@pytest.mark.parametrize("seed", range(4))
def test_a_huge_objective_is_solved_where_doubles_hold_the_solution(seed, device):
    rng = np.random.default_rng(seed)
    curvature, q = rng.choice([0.5, 1, 2], 40), rng.integers(-9, 10, 40).astype(float)
    r, passes = solve_huge(curvature, q, ((100_000 - q) / curvature).sum(), device)
    assert r.ok, r.explain()
    assert passes


@pytest.mark.parametrize("seed", range(4))
def test_a_huge_objective_is_solved_only_where_the_judge_agrees(seed, device):
    """Here rounding x alone moves the gap by more than the tolerance, so an answer may be out of reach."""
    rng = np.random.default_rng(seed)
    r, passes = solve_huge(rng.uniform(0.5, 2, 40), rng.normal(size=40), rng.uniform(3e6, 4e6), device)
    assert passes if r.ok else r.status in NO_VERDICT


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("length", [35, 60])
def test_a_chain_of_growth_is_neither_infeasible_nor_unbounded(length, method, device):
    """x[k + 1] = 2 x[k] from x[0] = 1 has a solution, however huge, and near-certificates by any norm."""
    A = sp.csc_matrix(np.eye(length - 1, length, k=1) - 2 * np.eye(length - 1, length))
    first, free = np.r_[1.0, np.zeros(length - 1)], np.r_[0.0, np.full(length - 1, np.inf)]
    options = {"method": method, "device": device, "max_iterations": 250 if device == "cpu" else 20}
    fixed = pf.solve(sp.eye(length), np.zeros(length), A, 0.0, 0.0, first - free, first + free, **options)
    capped = pf.solve(None, -first[::-1], A, u=0.0, ub=first + free, **options)
    assert {int(fixed.status), int(capped.status)}.isdisjoint({pf.Status.INFEASIBLE, pf.Status.UNBOUNDED})
