"""`on_infeasible="relax"`: the optimum among the points of least violation."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import proxflock as pf
from batches import arguments
from checks import METHODS, PLANS, assert_same_bits, statuses, workload
from nonsmooth_reference import instance, solve_in_two_stages, violation

# x1 >= 2 and x1 <= 0 conflict, and x2 is free to follow the cost.
CONFLICT = {"P": np.eye(2), "q": [0, -3], "A": [[1, 0], [1, 0]], "l": [2, -np.inf], "u": [np.inf, 0]}


def relax(problem, **options):
    return pf.solve(**problem, on_infeasible="relax", **options)


def conflicting(size):
    """Nine rows of different sizes on three of six variables, after one on all that can hold."""
    rng = np.random.default_rng(0)
    root, A = rng.normal(size=(6, 6)), rng.normal(size=(10, 6)) * 10 ** rng.uniform(-1, 1, (10, 1))
    A[1:, 3:] = 0
    u = 3 * rng.normal(size=(size, 10))
    u[:, 0] = 0
    return {
        "P": root @ root.T + np.eye(6),
        "q": 3 * rng.normal(size=(size, 6)),
        "A": A,
        "l": u - rng.choice([0, 0.5, np.inf], u.shape),
        "u": u,
        "lb": np.full(6, -1.0),
        "ub": np.full(6, 1.0),
    }


@pytest.mark.parametrize("firm_rows", [0, 1])
@pytest.mark.parametrize(("method", "kkt"), PLANS)
def test_agrees_with_a_peers_two_stages(method, kkt, firm_rows, device, emulated):
    problem = conflicting(3 if emulated else 20)
    r = relax(problem, method=method, kkt=kkt, firm_rows=firm_rows, device=device)
    assert set(statuses(r)) == {"RELAXED"}
    assert not r.ok.any()
    assert abs(r.x).max() <= 1 + 1e-8
    for i, x in enumerate(r.x):
        one = instance(problem, i)
        v, expected, cost = solve_in_two_stages(one, firm_rows)
        assert_allclose(violation(one, x), v, atol=1e-6)
        assert_allclose(x, expected, atol=1e-5)
        assert_allclose([r.objective[i], r.primal_residual[i]], [cost, abs(v).max()], atol=1e-5)
        assert_allclose(one["P"] @ x + one["q"] + one["A"].T @ r.y[i] + r.z[i], 0, atol=1e-5)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    ("changes", "first"),
    [
        ({}, 1),
        ({"A": [[1, 0], [3, 0]]}, 0.2),  # The violation is measured in the caller's units.
        ({"A": [[1e-4, 0], [3e-4, 0]], "l": [2e-4, -np.inf]}, 0.2),
        ({"A": [[1e4, 0], [3e4, 0]], "l": [2e4, -np.inf]}, 0.2),
        ({"l": [2e-6, -np.inf]}, 1e-6),
        ({"ub": [0.5, np.inf]}, 0.5),
        ({"firm_rows": 1}, 2),
        ({"A": [[0, 0], [1, 0]], "q": [1, -3]}, -1),
    ],
)
def test_closed_forms(changes, first, method, device):
    r = relax(CONFLICT | changes, method=method, device=device)
    assert statuses(r) == ["RELAXED"]
    assert_allclose(r.x, [first, 3], atol=1e-7)


@pytest.mark.parametrize("method", ["interior", "newton"])
def test_the_callers_terms_count_as_cost(method, device):
    rows = {"A": [[1, 0], [1, 0], [1, 1]], "l": [2, -np.inf, -np.inf], "u": [np.inf, 0, 0]}
    terms = {"soft": pf.Soft(linear=[np.inf, np.inf, 0.5]), "l1": [[9, 1], [9, 4]]}
    r = relax(CONFLICT | rows | terms, method=method, device=device)
    assert statuses(r) == ["RELAXED"] * 2
    assert_allclose(r.x, [[1, 1.5], [1, 0]], atol=1e-7)
    assert r.x[1, 1] == 0
    assert_allclose(r.objective[1], 0.5 + 9 + 0.5, atol=1e-6)


@pytest.mark.parametrize("changes", [{"firm_rows": 2}, {"P": None}, {"lb": 1, "ub": 0}, {"l": [2, 1]}])
def test_with_no_closest_optimum_the_status_stays_infeasible(changes, device):
    r = relax(CONFLICT | changes, device=device)
    assert statuses(r) == ["INFEASIBLE"]
    assert np.isnan(r.x).all()
    assert r.objective == np.inf


def test_running_out_of_steps_keeps_the_certificate(device):
    proof = pf.solve(**CONFLICT, device=device)
    needed = int(relax(CONFLICT, device=device).iterations)
    r = relax(CONFLICT, device=device, max_iterations=needed - 1)
    assert statuses(r) == ["INFEASIBLE"]
    assert np.isnan(r.x).all()
    assert_allclose(r.y, proof.y)


def test_a_long_chain_is_relaxed_and_its_feasible_neighbours_are_untouched(device, emulated):
    if emulated:
        pytest.skip("left to the CPU and to real GPUs, for time")
    problem = arguments(workload("masses_infeasible", 48))
    plain, r = pf.solve(**problem, device=device), relax(problem, device=device)
    assert r.info.kkt == plain.info.kkt
    assert_same_bits(r, plain, plain.ok, plain.ok)
    assert set(r.status[~plain.ok]) == {pf.Status.RELAXED}
    assert (abs(r.x) <= problem["ub"] + 1e-8).all()


def test_an_answer_does_not_depend_on_its_neighbours(device, emulated):
    problem = conflicting(5 if emulated else 100)
    turned = problem | {key: problem[key][::-1] for key in ("q", "l", "u")}
    assert_same_bits(relax(turned, device=device), relax(problem, device=device), ..., slice(None, None, -1))


@pytest.mark.parametrize("count", [-1, 3])
def test_firm_rows_must_exist(count):
    with pytest.raises(ValueError, match="firm_rows: expected 0 to 2"):
        relax(CONFLICT, firm_rows=count)
