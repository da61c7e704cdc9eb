"""Problems of several patterns in one call."""

import numpy as np
import pytest
import scipy.sparse as sp

import proxflock as pf

PROBLEMS = [
    pf.Problem(np.eye(2), [-1, -2], ub=1.5),
    pf.Problem(sp.eye(3), [1, 2, 3], np.ones((1, 3)), 0, 0, c=4),
    pf.Problem(np.eye(2), [-3, 1], ub=0.5),
    pf.Problem([[2, 1], [0, 2]], [-3, -3], ub=5),
    pf.Problem([[2, 1], [1, 2]], [-6, -6], ub=5),
    pf.Problem(-np.eye(2), [1, 2], ub=1.5, maximize=True),
    pf.Problem(None, [1], lb=2),
    pf.Problem(np.eye(2), [[1, 1], [2, 2], [3, 3]]),
    pf.Problem(np.eye(2), [0, np.nan], ub=1, variable_names=["a", "b"]),
]


def test_results_come_in_order(device):
    results = pf.solve_many(iter(PROBLEMS), device=device)
    for problem, found in zip(PROBLEMS, results, strict=True):
        expected = pf.solve(problem)
        assert found.shape == expected.shape
        np.testing.assert_array_equal(found.status, expected.status)
        np.testing.assert_allclose(found.x, expected.x, atol=1e-6)
        np.testing.assert_allclose(found.objective, expected.objective, atol=1e-6)
    assert "variable 'b'" in results[-1].explain()


def test_matching_patterns_are_one_batch():
    first, other, second = (r.info.solve_time for r in pf.solve_many(PROBLEMS[:3]))
    assert first == second != other


def test_no_problems():
    assert pf.solve_many([]) == []


@pytest.mark.parametrize("bad", [pf.Problem(np.eye(2), [1]), "a.mps", pf.Problem(None, [1], row_names=["r"])])
def test_a_bad_problem_is_named(bad):
    with pytest.raises(ValueError, match=r"problems\[1\]"):
        pf.solve_many([PROBLEMS[0], bad])
