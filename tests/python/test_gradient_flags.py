"""A gradient is right, or `degenerate` says that it is in doubt; and it seldom says so of a right one."""

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.linalg import null_space

import proxflock as pf
from batches import arguments
from field_workloads import FIELD_WORKLOADS


def close_calls(count, seed):
    """Problems with a weak ridge, in which some rows barely hold and others barely do not."""
    rng = np.random.default_rng(seed)
    root, A, x = rng.normal(size=(4, 10)), rng.normal(size=(14, 10)), rng.normal(size=(count, 10))
    P = root.T @ root + 1e-6 * np.eye(10)
    active = rng.random((count, 14)).argsort(axis=1) < 5
    y, slack = (
        active * 10 ** rng.uniform(-7, 0, active.shape),
        ~active * 10 ** rng.uniform(-4, 0, active.shape),
    )
    return {"P": P, "q": -x @ P - y @ A, "A": A, "u": x @ A.T + slack}, active


@pytest.mark.parametrize("method", ["auto", "interior", "newton"])
@pytest.mark.parametrize("kind", [np.asarray, sp.csc_matrix])
def test_a_close_call_gets_the_gradient_of_the_true_active_set(kind, method, device, emulated):
    problem, active = close_calls(4 if emulated else 100, 8)
    P, A, dx = problem["P"], problem["A"], np.random.default_rng(9).normal(size=problem["q"].shape)
    bases = [null_space(A[held]) for held in active]
    right = np.array([-Z @ np.linalg.solve(Z.T @ P @ Z, Z.T @ d) for Z, d in zip(bases, dx, strict=True)])
    problem |= {"P": kind(P), "A": kind(A)}
    r = pf.solve(**problem, method=method, eps_abs=1e-6, device=device)
    assert r.ok.all()
    found = pf.gradients(**problem, result=r, dx=dx, device=device)
    wrong = abs(found.q - right).max(axis=1) > 1e-3 * abs(right).max(axis=1)
    assert not (wrong & ~found.degenerate).any()
    assert emulated or found.degenerate.mean() <= 0.1


def test_a_close_call_keeps_an_equality_that_a_neighbour_does_not_have(device):
    """x0 is fixed in the first instance, and at its lower bound in the second. x1 is just off its own."""
    problem = {
        "P": [[1, 0.5], [0.5, 1]],
        "q": [[3, -1e-5]] * 2,
        "lb": np.zeros((2, 2)),
        "ub": [[0, 1], [1, 1]],
        "device": device,
    }
    r = pf.solve(**problem, method="interior", eps_abs=1e-6)
    found = pf.gradients(**problem, result=r, dx=np.ones((2, 2)))
    np.testing.assert_allclose(found.q, [[0, -1], [0, -1]], atol=1e-8)
    np.testing.assert_allclose(found.lb + found.ub, [[0.5, 0], [0.5, 0]], atol=1e-8)


def test_dependent_rows_put_only_their_own_gradients_in_doubt(device):
    problem = {"P": np.eye(2), "q": [0.0, 0.0], "A": [[1.0, 1], [2, 2]], "l": [1.0, 2], "device": device}
    r = pf.solve(**problem)
    for wanted, doubtful in ((["P", "q"], False), (["l"], True), (["A"], True)):
        assert pf.gradients(**problem, result=r, dx=[1.0, 2.0], wanted=wanted).degenerate == doubtful


def test_a_weakly_active_bound_counts_only_where_the_loss_feels_it(device):
    problem = {"P": np.eye(2), "q": [0.0, -1.0], "lb": 0, "device": device}
    r = pf.solve(**problem)
    for dx, doubtful in (([0.0, 1.0], False), ([1.0, 0.0], True)):
        assert pf.gradients(**problem, result=r, dx=dx, wanted=["q"]).degenerate == doubtful


def test_few_quadrupeds_are_flagged_and_the_rest_match_differences():
    problem = arguments(FIELD_WORKLOADS["quadruped"](48))
    r = pf.solve(**problem)
    dx, direction = np.random.default_rng(10).normal(size=(2, *r.x.shape))
    found = pf.gradients(**problem, result=r, dx=dx, wanted=["q"])
    assert found.degenerate.mean() <= 0.1
    h = 1e-8
    up, down = (
        pf.solve(**problem | {"q": problem["q"] + s * h * direction}, eps_abs=1e-11).x for s in (1, -1)
    )
    slopes = ((up - down) * dx).sum(axis=1) / (2 * h)
    sure = ~found.degenerate
    np.testing.assert_allclose(
        (found.q * direction).sum(axis=1)[sure], slopes[sure], atol=1e-2 * abs(slopes).max()
    )
