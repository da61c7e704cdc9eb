"""Dense instances with a definite P are finished by pivoting."""

import numpy as np
import pytest

import proxflock as pf
from batch_judge import certified, solved_as_promised
from batches import arguments, from_dense, take, varying
from checks import assert_same_bits
from stages import finishers

SIZE = 19
# In lanes, and on tableaus of one pack and of several.
ORDERS = [3, 8, 12, 40]


@pytest.fixture(params=["baseline", "avx2", "avx512"], autouse=True)
def instruction_set(request, monkeypatch):
    monkeypatch.setenv("PROXFLOCK_ISA", request.param)


def draft(n, m, condition=100.0, size=SIZE):
    """The arrays of feasible instances, with equalities, one-sided rows and two-sided ones."""
    rng = np.random.default_rng([n, m])
    turn = np.linalg.qr(rng.normal(size=(size, n, n)))[0]
    spectrum = np.reshape(condition, (-1, 1)) ** -np.linspace(0, 1, n)
    P = (turn * spectrum[:, None, :]) @ turn.transpose(0, 2, 1)
    A = rng.normal(size=(size, m, n))
    centre = (A @ rng.uniform(-1, 1, (size, n, 1)))[..., 0]
    l, u = centre - rng.uniform(0.1, 1, (size, m)), centre + rng.uniform(0.1, 1, (size, m))
    l[:, 1::2] = -np.inf
    l[:, : n // 4] = u[:, : n // 4] = centre[:, : n // 4]
    box = np.full((size, n), 1.5)
    return {"P": P, "q": 2 * rng.normal(size=(size, n)), "A": A, "l": l, "u": u, "lb": -box, "ub": box}


def solved(arrays, **options):
    batch = from_dense(**arrays)
    result = pf.solve(**arguments(batch), **options)
    assert (result.status == pf.Status.SOLVED).all()
    assert solved_as_promised(batch, result).all()
    return result


def pivoted(arrays, **options):
    result = solved(arrays, **options)
    assert set(finishers(**arrays, **options)) == {"pivoting"}
    return result


@pytest.mark.parametrize(
    ("n", "m"),
    [*((n, 2 * n) for n in range(1, 10)), (2, 90), (15, 0), (16, 15), (17, 14), (33, 3), (20, 140), (70, 70)],
)
def test_every_shape_agrees_with_interior(n, m):
    result = pivoted(draft(n, m))
    np.testing.assert_allclose(result.x, solved(draft(n, m), method="interior").x, atol=1e-5)


def test_one_instance_has_the_closed_form_answer():
    """The projection on a simplex."""
    point = np.random.default_rng(0).normal(size=30)
    shift = ((np.cumsum(np.sort(point)[::-1]) - 1) / np.arange(1, 31)).max()
    result = pf.solve(np.eye(30), -point, np.ones((1, 30)), [1.0], [1.0], lb=0.0, kkt="dense")
    assert result.method == "newton"
    np.testing.assert_allclose(result.x, np.maximum(point - shift, 0), atol=1e-10)


@pytest.mark.parametrize("n", ORDERS)
def test_what_single_precision_cannot_do_is_pivoted_in_double(n):
    arrays = draft(n, 2 * n, condition=1e7)
    solved(arrays)
    assert (finishers(**arrays) == "pivoting").mean() > 0.9


@pytest.mark.parametrize("n", ORDERS)
def test_a_singular_cost_gets_a_proximal_term_or_is_handed_on(n):
    arrays = draft(n, 2 * n, condition=1e16)
    np.testing.assert_allclose(
        solved(arrays).objective, solved(arrays, method="interior").objective, atol=1e-7
    )
    assert n <= 8 or (finishers(**arrays) == "pivoting").mean() > 0.8


@pytest.mark.parametrize("n", ORDERS)
def test_rows_that_depend_on_each_other(n):
    arrays = draft(n, 2 * n)
    expected = solved(arrays).x
    for name in ("A", "l", "u"):
        arrays[name] = np.concatenate([arrays[name], 3 * arrays[name]], axis=1)
    result = pivoted(arrays)
    np.testing.assert_allclose(result.x, expected, atol=1e-6)


@pytest.mark.parametrize("n", ORDERS)
def test_numbers_past_the_range_of_a_float(n):
    arrays = draft(n, 2 * n)
    expected = solved(arrays).x
    arrays["P"], arrays["q"] = 1e50 * arrays["P"], 1e50 * arrays["q"]
    far = {"A": np.full((SIZE, 1, n), 1e-12), "l": np.full((SIZE, 1), -1e19), "u": np.full((SIZE, 1), 1e19)}
    arrays |= {name: np.concatenate([arrays[name], row], axis=1) for name, row in far.items()}
    np.testing.assert_allclose(solved(arrays).x, expected, atol=1e-6)


@pytest.mark.parametrize("n", ORDERS)
def test_infeasible_instances_get_a_certificate(n):
    arrays = draft(n, 2 * n)
    arrays["A"][::2, -1] = -(arrays["A"][::2, -2] + 0.3 * arrays["A"][::2, -3])
    arrays["l"][::2, -1] = -np.inf
    arrays["u"][::2, -1] = -(arrays["u"][::2, -2] + 0.3 * arrays["u"][::2, -3]) - 0.01
    batch = from_dense(**arrays)
    result = pf.solve(**arguments(batch))
    assert (result.status[::2] == pf.Status.INFEASIBLE).all()
    assert (result.status[1::2] == pf.Status.SOLVED).all()
    assert certified(batch, result)[::2].all()
    assert set(finishers(**arrays)) == {"pivoting"}


def test_a_start_spares_the_pivots_that_it_knows():
    arrays = draft(40, 80)
    cold = solved(arrays)
    assert cold.iterations.min() > 3
    assert (solved(arrays, warm_start=cold).iterations == 1).all()
    for wrong in (pf.Start(cold.x, -cold.y, -cold.z), pf.Start(cold.x, 1 + 0 * cold.y, 1 + 0 * cold.z)):
        result = pivoted(arrays, warm_start=wrong)
        np.testing.assert_allclose(result.x, cold.x, atol=1e-6)


def test_pivots_count_towards_the_iteration_limit():
    result = pf.solve(**arguments(from_dense(**draft(40, 80))), max_iterations=2)
    assert (result.status == pf.Status.ITERATION_LIMIT).all()
    assert (result.iterations == 2).all()


@pytest.mark.parametrize("n", ORDERS)
def test_easy_and_hard_neighbours_change_no_bit(n):
    batch = from_dense(**draft(n, 2 * n, condition=np.geomspace(10, 1e12, 45), size=45))
    solver = pf.Solver(**arguments(batch), threads=1)
    expected = solver.solve()
    order = np.random.default_rng(0).permutation(batch.size)
    solver.update(**varying(take(batch, order)))
    assert_same_bits(solver.solve(), expected, ..., order)


def test_the_caller_keeps_its_subnormal_numbers():
    solved(draft(12, 24), threads=1)
    assert np.float64(1e-300) * 1e-10 * 1e10 == pytest.approx(1e-300, rel=1e-9, abs=0)
