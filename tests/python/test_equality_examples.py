"""The three equality-constrained examples of De Marchi's lecture on proximal point methods."""

import numpy as np
import pytest

import proxflock as pf
from checks import PLANS

SUM = np.array([[1.0, 1.0], [1.0, 1.0]])
DIFFERENCE = np.array([[1.0, -1.0], [-1.0, 1.0]])
ROW = [1.0, -1.0]


@pytest.fixture(params=PLANS, ids="-".join)
def solve(request, device):
    """Solves cold, and from a start far from the origin, which solves all three."""
    method, kkt = request.param

    def solve(P, A):
        x = np.array([[np.nan, np.nan], [3.0, -7.0]])
        start = pf.Start(x, np.arange(1.0, len(A) + 1) * np.ones((2, 1)), np.zeros((2, 2)))
        r = pf.solve(P, np.zeros((2, 2)), A, 0, 0, warm_start=start, method=method, kkt=kkt, device=device)
        assert r.ok.all(), r
        np.testing.assert_allclose(r.objective, 0, atol=1e-8)
        return r

    return solve


def test_unique_solution(solve):
    r = solve(SUM, [ROW])
    np.testing.assert_allclose(r.x, 0, atol=1e-7)
    np.testing.assert_allclose(r.y, 0, atol=1e-7)


def test_redundant_rows_fix_only_the_sum_of_the_multipliers(solve):
    r = solve(SUM, [ROW, ROW])
    np.testing.assert_allclose(r.x, 0, atol=1e-7)
    np.testing.assert_allclose(r.y.sum(axis=1), 0, atol=1e-7)


def test_no_strict_convexity_fixes_only_the_difference(solve):
    r = solve(DIFFERENCE, [ROW])
    np.testing.assert_allclose(r.x[:, 0], r.x[:, 1], atol=1e-7)
    np.testing.assert_allclose(r.y, 0, atol=1e-7)
