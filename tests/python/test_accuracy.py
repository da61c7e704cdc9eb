"""x itself is right, whatever its offset and its units, and where steps used to stall.

`test_known_answers.py` has the generated families of QPs as they are, on every method.
"""

import dataclasses

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose
from scipy.optimize import linprog, lsq_linear

import cone_families
import cone_judge
import proxflock as pf
from batches import arguments, take
from comparison.peers.conic import clarabel_peer
from families import FAMILIES, MOST_ERROR, generate
from soak import moves_of, needs_verdicts

MOVES = [(family, form) for family in FAMILIES for form in moves_of(family, every_unit=False)]


@pytest.mark.parametrize(("family", "form"), MOVES)
def test_a_shift_or_a_unit_changes_no_answer_and_few_steps(family, form, device, emulated, request):
    # What a lone thread's pivots leave goes to `interior`, where the CPU tries a tableau of doubles first.
    is_slower = device != "cpu" and (family, form) in {("soft", "units"), ("growing", "units")}
    size, move = 4 if emulated and not is_slower else 200, moves_of(family, every_unit=False)[form]
    tidy, moved = (generate(family, size, 6, 8, 12, **keywords) for keywords in ({}, move))
    before, r = (pf.solve(**known.arguments(), device=device) for known in (tidy, moved))
    assert not moved.wrong(r).any()
    assert moved.error(r).max() <= MOST_ERROR
    if not family.startswith("barely"):
        assert (r.status == before.status).all(), r
        if is_slower:
            request.applymarker(pytest.mark.xfail(reason="a GPU has no tableau of doubles", strict=True))
        assert size < 200 or r.iterations.mean() <= 2 * np.maximum(before.iterations, 1).mean()


@pytest.mark.parametrize("family", cone_families.FAMILIES)
def test_cones_get_their_known_answer(family, device, emulated):
    draws = [((1, 6, 8), {}), ((2, 16, 24), {"shared": True})]
    draws += [((3, 8, 12), move) for move in moves_of(family, every_unit=False).values()]
    for draw, keywords in draws[: 1 if emulated else None]:
        known = cone_families.generate(family, 4 if emulated else 50, *draw, **keywords)
        r = pf.solve(**known.arguments(), device=device)
        assert not known.wrong(r).any(), keywords
        assert known.error(r).max() <= MOST_ERROR, keywords
        if needs_verdicts(family, moved=bool(keywords.keys() - {"shared"})):
            assert known.undecided(r).sum() <= family.startswith("barely"), (keywords, r)


@pytest.mark.parametrize("family", [name for name in cone_families.FAMILIES if "unattained" not in name])
def test_the_planted_answer_of_cones_is_one(family):
    """Clarabel vouches for the families that have no solution."""
    known = cone_families.generate(family, 6, 1)
    if known.status == pf.Status.SOLVED:
        for i, point in enumerate(zip(*dataclasses.astuple(known.start), strict=True)):
            assert cone_judge.is_solution(known.batch.instance(i), *point, 1e-12)
    else:
        claimed = set(clarabel_peer(known.batch, 1e-9)().status) - {0}
        assert known.status in claimed
        assert len(claimed) == 1 or (family.startswith("infeasible_and") and pf.Status.SOLVED not in claimed)


@pytest.mark.parametrize(
    ("family", "draw", "keywords", "instance"),
    [
        # A curvature far below rho.
        ("rank_deficient", (7_000_006, 12, 9), {}, 688),
        ("penalised", (1_000_068, 6, 4), {"shared": True, "shift": 1e6}, 190),
        ("penalised", (900_149, 6, 4), {"shared": True, "shift": 1e6}, 487),
        ("ill_conditioned", (2_000_040, 3, 8), {"units": 1e6}, 193),
        ("least_squares", (900_024, 3, 8), {"units": 1e6}, 523),
        # Active constraints that are nearly dependent.
        ("penalised", (6_000_058, 12, 9), {}, 398),
        ("penalised", (4_000_020, 16, 24), {"shared": True, "shift": 1e6}, 805),
    ],
)
def test_x_settles_where_the_residuals_hide_its_error(family, draw, keywords, instance, device, emulated):
    known = generate(family, 1000, *draw, **keywords)
    chosen = np.array([instance]) if emulated else np.arange(1000)
    r = pf.solve(**arguments(take(known.batch, chosen)), device=device)
    assert r.ok.all(), r
    assert (abs(r.x - known.start.x[chosen]) <= MOST_ERROR * known.unit[chosen]).all()


@pytest.mark.parametrize("draw", [(48, 777_034, 60, 90), (16, 777_019, 120, 60), (4, 4_000_064, 300, 300)])
def test_failed_steps_do_not_end_an_lp_that_still_gains(draw):
    """Under costs of 1e9 and a shift, many steps fail long after the tolerances have passed."""
    known = generate("penalised_linear", *draw, shift=1e6)
    r = pf.solve(**known.arguments())
    assert r.ok.mean() >= 0.75, r
    assert not known.wrong(r).any()
    assert known.error(r).max() <= MOST_ERROR


def test_a_descent_within_the_relative_tolerance_is_still_no_solution():
    """The shift makes q 1e9 times the descent, which is then too slight for a certificate."""
    known = generate("unbounded", 4, 7_000_064, 300, 300, shift=1e6)
    assert not known.wrong(pf.solve(**known.arguments())).any()


@pytest.mark.parametrize("method", ["auto", "interior", "newton"])
@pytest.mark.parametrize("large", ["offset", "penalty"])
def test_one_large_term_hides_no_other(large, method, device, emulated):
    """Bounded least squares, beside a variable of its own that is at 1e6, or that costs 1e9."""
    rng = np.random.default_rng(1)
    root, targets = rng.normal(size=(9, 6)), 2 * rng.normal(size=(2 if emulated else 40, 9))
    P = sp.block_diag([root.T @ root, [[1.0]]], format="csc")
    q = np.c_[-targets @ root, np.full(len(targets), -1e6 if large == "offset" else 1e9)]
    lb, ub = np.r_[np.full(6, -0.5), 0], np.r_[np.full(6, 0.5), np.inf]
    r = pf.solve(P, q, lb=lb, ub=ub, method=method, device=device)
    assert r.ok.all(), r
    right = [lsq_linear(root, target, (-0.5, 0.5), method="bvls").x for target in targets]
    assert_allclose(r.x[:, :6], right, atol=1e-5)


@pytest.mark.parametrize("unit", [1e-6, 1e6, 1e10])
def test_the_unit_of_all_of_x_costs_few_steps(unit, device, emulated):
    """The matrices cannot tell this one: only the bounds and the costs show it."""
    batch = generate("linear", 3 if emulated else 100, 7, 12, 9, shared=True).batch
    tidy, r = (
        pf.solve(
            None,
            batch.q,
            batch.A,
            *(by * side for side in (batch.l, batch.u, batch.lb, batch.ub)),
            device=device,
        )
        for by in (1, unit)
    )
    assert r.ok.all(), r
    assert_allclose(r.objective / unit, tidy.objective, atol=1e-6)
    assert r.iterations.mean() <= 2 * tidy.iterations.mean()


@pytest.mark.parametrize("degree", [3, 6, 9])
def test_a_minimax_fit_matches_a_peer_in_a_better_basis(degree, device, emulated):
    points = np.linspace(0, 1, 20 if emulated else 100)
    rates = np.random.default_rng(degree).uniform(8, 14, (1 if emulated else 10, 1))
    values = np.sin(rates * points)

    def rows(basis):
        return np.c_[np.r_[basis, -basis], -np.ones(2 * len(points))]

    q, u = np.eye(degree + 2)[-1], np.c_[values, -values]
    r = pf.solve(None, q, rows(np.vander(points, degree + 1)), u=u, device=device)
    assert r.ok.all(), r
    chebyshev = rows(np.polynomial.chebyshev.chebvander(2 * points - 1, degree))
    assert_allclose(
        r.objective, [linprog(q, chebyshev, side, bounds=(None, None)).fun for side in u], atol=1e-6
    )


@pytest.mark.parametrize("form", ["sparse", "condensed"])
@pytest.mark.parametrize("weight", [1e4, 1e6, 1e7])
def test_a_large_soft_weight_gives_the_hard_plan_or_the_least_violation(weight, form, device, emulated):
    """Where the speed starts far past its limit, the input can only brake."""
    x0 = np.random.default_rng(2).uniform([-3, -0.5], [0, 2.5], (4 if emulated else 60, 2))
    model = {"A": [[1, 0.2], [0, 1]], "B": [[0.02], [0.2]], "Q": [1, 0.1], "R": 0.1, "horizon": 10}
    model |= {"u_min": -1, "u_max": 1, "x_max": [None, 1], "form": form, "device": device}
    soft = pf.mpc.Controller(**model, x_soft=pf.Soft(linear=weight)).step(x0)
    assert soft.ok.all(), soft.status
    hard, feasible = pf.mpc.Controller(**model).step(x0), x0[:, 1] < 1.2
    assert_allclose(soft.inputs[feasible], hard.inputs[feasible], atol=1e-5)
    assert_allclose(soft.u[~feasible], -1, atol=1e-6)
