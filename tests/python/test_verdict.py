"""Cases at the edges of the definition of `SOLVED`."""

import numpy as np
import pytest
import scipy.sparse as sp

import judge
import proxflock as pf
from batches import arguments
from checks import PLANS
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
