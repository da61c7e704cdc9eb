"""The adjoint, against central differences and closed forms."""

import numpy as np
import pytest
import scipy.sparse as sp

import batches
import proxflock as pf
from checks import workload
from smooth_problems import NAMES, central_difference, direction, nearby_batch, seeds_for, smooth_batch


def gradients_of(arrays, seeds=None, **options):
    """At the CPU's solution, so that the emulator runs the backward pass alone."""
    r = pf.solve(**arrays, **options | {"device": "cpu"})
    return pf.gradients(**arrays, result=r, **(seeds or seeds_for(r)), **options)


def assert_matches_differences(arrays, **options):
    seeds = seeds_for(pf.solve(**arrays))
    found = gradients_of(arrays, seeds, **options)
    assert not np.any(found.degenerate)
    rng = np.random.default_rng(2)
    for name in NAMES:
        assert getattr(found, name).shape == arrays[name].shape
        changes = direction(name, arrays, rng)
        slope = sum((getattr(found, part) * change).sum() for part, change in changes.items())
        assert abs(slope) > 1e-3
        assert slope == pytest.approx(central_difference(arrays, changes, seeds), rel=1e-5, abs=1e-6), name


@pytest.mark.parametrize("method", ["interior", "newton"])
@pytest.mark.parametrize("kkt", ["dense", "sparse"])
def test_every_array_matches_central_differences(device, kkt, method):
    assert_matches_differences(smooth_batch(11, n=9, m=7), device=device, kkt=kkt, method=method)


@pytest.mark.parametrize("varying", ["", "q", "P", "A", "l u", "u lb", "q l u lb ub"])
def test_a_shared_array_gets_the_sum(device, varying):
    assert_matches_differences(nearby_batch(13, varying.split()), device=device)


@pytest.mark.parametrize("kkt", ["dense", "sparse"])
def test_an_lp_moves_with_its_vertex(device, kkt):
    A = np.array([[1.0, 2.0], [3.0, 1.0], [1.0, 1.0]])
    arrays = {"P": None, "q": [-1.0, -1.0], "A": A, "u": [4.0, 6.0, 9.0]}
    found = gradients_of(arrays, {"dx": [1.0, 5.0]}, device=device, kkt=kkt)
    by_row = np.append(np.linalg.solve(A[:2].T, [1, 5]), 0)
    np.testing.assert_allclose(found.u, by_row, atol=1e-7)
    np.testing.assert_allclose(found.A, -np.outer(by_row, [1.6, 1.2]), atol=1e-6)
    np.testing.assert_allclose(found.q, 0, atol=1e-7)
    assert (found.P, found.l, found.degenerate) == (None, None, False)


def exact_gradient_in_q(P, A, active, dx):
    rows = np.vstack([A, np.eye(len(dx))])[active]
    system = np.block([[P, rows.T], [rows, np.zeros((len(rows), len(rows)))]])
    return -np.linalg.solve(system, np.append(dx, np.zeros(len(rows))))[: len(dx)]


@pytest.mark.parametrize(
    "name", ["safety_filter", "dense", "masses", "masses_scenarios", "laplacian_mpc", "portfolio"]
)
def test_workloads_match_a_dense_solve(device, emulated, name):
    batch = workload(name, 2 if emulated else 9)
    arrays = batches.arguments(batch)
    r = pf.solve(**arrays, method="newton", eps_abs=1e-10)
    dx = seeds_for(r)["dx"]
    found = pf.gradients(**arrays | {"q": np.broadcast_to(batch.q, dx.shape)}, result=r, dx=dx, device=device)
    assert found.degenerate.mean() <= 0.5
    for i in np.flatnonzero(~found.degenerate):
        P, _, A, l, u = batch.instance(i)[:5]
        active = np.append((r.y[i] != 0) | (l == u), r.z[i] != 0)
        expected = exact_gradient_in_q(P.toarray(), A.toarray(), active, dx[i])
        np.testing.assert_allclose(found.q[i], expected, atol=1e-7 * (1 + abs(expected).max()))


@pytest.mark.parametrize("kkt", ["dense", "sparse"])
@pytest.mark.parametrize("small", [1e-3, 1e-5])
def test_ill_conditioning_costs_no_accuracy(device, kkt, small):
    dx = np.array([1.0, 2.0, 3.0, 5.0])
    flat = np.array([[1, 0, 0, 0], [0, 1, 0, 0], [0, 0, 1, 1], [0, 0, 1, 1 + small * 1e-3]])
    for P, A in [
        (flat, np.array([[1.0, 1, 1, 1]])),
        (np.eye(4), np.array([[1, 1, 0, 0], [1, 1 + small, 0, 0]])),
    ]:
        found = gradients_of(
            {"P": P, "q": np.zeros(4), "A": A, "l": 0, "u": 0}, {"dx": dx}, device=device, kkt=kkt
        )
        expected = exact_gradient_in_q(P, A, np.arange(len(A)), dx)
        np.testing.assert_allclose(found.q, expected, atol=1e-5 * abs(expected).max())
        assert not found.degenerate


def test_units_only_scale_the_gradients(device):
    arrays = smooth_batch(3)
    cost, rows = 1e7, 10.0 ** np.array([-6, 5, 0, 3, -2, 6])
    scales = {"P": cost, "q": cost, "A": rows[:, None], "l": rows, "u": rows, "lb": 1, "ub": 1}
    seeds = {"dx": np.arange(6.0)}
    plain = gradients_of(arrays, seeds)
    found = gradients_of({name: arrays[name] * scales[name] for name in NAMES}, seeds, device=device)
    for name in NAMES:
        np.testing.assert_allclose(getattr(found, name) * scales[name], getattr(plain, name), atol=1e-6)


@pytest.mark.parametrize("form", ["csc", "csr", "coo"])
def test_a_sparse_gradient_follows_the_stored_entries(device, form):
    arrays = smooth_batch(3)
    dense = gradients_of(arrays)
    rows, columns = np.divmod(np.random.default_rng(0).permutation(36), 6)
    pattern = sp.coo_array((np.arange(36.0), (rows, columns))).asformat(form)
    rows, columns = rows[pattern.data.astype(int)], columns[pattern.data.astype(int)]
    sparse = {name: pf.SparseBatch(pattern, arrays[name][:, rows, columns]) for name in "PA"}
    found = gradients_of(arrays | sparse, device=device)
    np.testing.assert_allclose(found.P, dense.P[:, rows, columns], atol=1e-7)
    np.testing.assert_allclose(found.A, dense.A[:, rows, columns], atol=1e-7)


def test_duplicates_each_get_the_whole_gradient(device):
    A = sp.coo_array(([1.0, 0.5, 0.5], ([0, 0, 0], [1, 0, 0])))
    found = gradients_of({"P": sp.eye(2), "q": [0.0, 0.0], "A": A, "l": 2}, {"dx": [1.0, 0.0]}, device=device)
    np.testing.assert_allclose(found.A, [-1, 0, 0], atol=1e-7)  # x = 2 a / |a|^2


def test_a_triangle_stands_for_its_mirror(device):
    arrays = nearby_batch(3, ["q"])
    full = gradients_of(arrays, device=device).P
    assert (full == full.T).all()
    expected = np.triu(full) + np.triu(full, 1)
    upper = np.triu(arrays["P"])
    np.testing.assert_allclose(gradients_of(arrays | {"P": upper}, device=device).P, expected, atol=1e-7)
    found = gradients_of(arrays | {"P": sp.csr_array(upper)}, device=device).P
    np.testing.assert_allclose(found, expected[np.triu_indices(6)], atol=1e-7)
    diagonal = gradients_of({"P": np.eye(2), "q": [-1.0, -2.0]}, {"dx": [1.0, 0.0]}, device=device).P
    np.testing.assert_allclose(diagonal, [[-1, -1], [-1, 0]], atol=1e-7)


def test_an_equality_is_split_evenly_and_a_scalar_gets_the_sum(device):
    arrays = {"P": np.eye(3), "q": [[-5.0, -5, 0]] * 2, "A": [[0.0, 0, 1]], "l": [1.0], "u": [1.0], "ub": 2}
    found = gradients_of(arrays, {"dx": [1.0, 2.0, 4.0]}, device=device)
    np.testing.assert_allclose([found.l[0], found.u[0], found.ub], [4, 4, 6], atol=1e-7)


DEGENERATE = {
    "weakly active": ({"P": np.eye(2), "q": [0.0, -1.0], "lb": 0}, None),
    "repeated row": ({"P": np.eye(2), "q": [0.0, 0.0], "A": [[1.0, 1], [2, 2]], "l": [1.0, 2]}, [0.5, -0.5]),
    "row on a bound": (
        {"P": np.eye(2), "q": [1.0, 1], "A": [[3.0, 0]], "l": 0, "u": 0, "lb": [0, -9], "ub": [0, 9]},
        [0, -2],
    ),
    "flat cost": ({"P": np.ones((2, 2)), "q": [-1.0, -1.0]}, [-0.75, -0.75]),
    "optimal edge": ({"P": None, "q": [1.0, 1.0], "A": [[1.0, 1.0]], "l": 1}, [0, 0]),
}


@pytest.mark.parametrize("method", ["interior", "newton"])
@pytest.mark.parametrize("kkt", ["dense", "sparse"])
@pytest.mark.parametrize("kind", DEGENERATE)
def test_a_degenerate_instance_is_flagged_and_gets_the_least_squares_gradient(device, kind, kkt, method):
    arrays, expected = DEGENERATE[kind]
    found = gradients_of(arrays, {"dx": [1.0, 2.0]}, device=device, kkt=kkt, method=method)
    assert found.degenerate
    assert all(abs(gradient).max() < 100 for gradient in found[:7] if gradient is not None)
    if expected is not None:
        np.testing.assert_allclose(found.q, expected, atol=1e-3)


def test_unsolved_instances_give_zeros_and_leave_the_others_alone(device):
    arrays = smooth_batch(9)
    seeds = seeds_for(pf.solve(**arrays))
    clean = gradients_of(arrays, seeds, device=device)
    arrays["A"][1, 2, 3] = np.nan
    arrays["P"][3] *= -1
    arrays["lb"][4], arrays["ub"][4] = 100, 101
    arrays["P"][6], arrays["A"][6], arrays["l"][6], arrays["u"][6], arrays["lb"][6] = 0, 0, -1, 1, -np.inf
    arrays["q"][6] = 1
    bad = ~pf.solve(**arrays).ok
    assert list(np.flatnonzero(bad)) == [1, 3, 4, 6]
    seeds["dx"][bad] = np.nan
    found = gradients_of(arrays, seeds, device=device)
    for gradient, expected in zip(found, clean, strict=True):
        assert not gradient[bad].any()
        assert gradient[~bad].tobytes() == expected[~bad].tobytes()


def test_an_iteration_limit_gives_zeros(device):
    assert not gradients_of(smooth_batch(2), device=device, method="interior", max_iterations=1).q.any()


def test_a_nan_in_the_loss_reaches_its_own_gradient(device):
    found = gradients_of({"P": np.eye(2), "q": np.ones((2, 2))}, {"dx": [[np.nan, 1], [1, 1]]}, device=device)
    np.testing.assert_allclose(found.q, [[np.nan, np.nan], [-1, -1]])


def test_threads_change_no_bit_of_a_sum():
    arrays = nearby_batch(5003, ["q"])
    r = pf.solve(**arrays)
    found = [pf.gradients(**arrays, result=r, dx=r.x, threads=threads) for threads in (1, 2, 5)]
    assert len({b"".join(gradient.tobytes() for gradient in one) for one in found}) == 1
    spread = pf.gradients(**arrays | {"A": np.tile(arrays["A"], (5003, 1, 1))}, result=r, dx=r.x)
    np.testing.assert_allclose(found[0].A, spread.A.sum(axis=0), rtol=1e-9, atol=1e-9)


@pytest.mark.parametrize("weights", [[1], [1, 1, 1, 1e3]])
def test_the_factorisation_of_the_tile_before_changes_no_bit(weights):
    """A chain, with bounds that bind anywhere or nowhere. Costs of another size need a new factorisation."""
    rng, count, n = np.random.default_rng(5), 96, 40
    A = sp.csc_array(sp.diags([1.0, 0.5, -0.9], [0, 1, 2], (n - 2, n)).tocsr()[::2])
    q = 0.01 * rng.normal(size=(count, n)) * np.resize(np.repeat(weights, 8), count)[:, None]
    ub = np.where(np.arange(n) == rng.integers(8 * n, size=(count, 1)), -0.3, np.inf)
    ub[50, 3] = np.nan
    dx = rng.normal(size=q.shape)
    for diagonal in rng.uniform(1, 2, (2, n)):  # The second call finds the first's workspace.
        shared = {"P": sp.diags(diagonal, format="csc"), "A": A, "l": 0.0, "u": 0.0, "kkt": "sparse"}
        found = []
        for order in (np.arange(count), rng.permutation(count)):
            options = shared | {"q": q[order], "ub": ub[order], "threads": 1, "eps_abs": 1e-10}
            r, back = pf.solve(**options), np.argsort(order)
            gradients = pf.gradients(**options, result=r, dx=dx[order])
            assert not gradients.degenerate.any()
            found.append(gradients.q[back])
        assert found[0].tobytes() == found[1].tobytes()
        for k in np.flatnonzero(r.ok):
            active = np.append(np.ones(A.shape[0], bool), r.z[k] > 1e-8)
            expected = exact_gradient_in_q(np.diag(diagonal), A.toarray(), active, dx[order[k]])
            np.testing.assert_allclose(gradients.q[k], expected, atol=1e-8)


def test_an_empty_batch_has_zero_sums(device):
    found = gradients_of({"P": np.eye(2), "q": np.zeros((0, 2))}, device=device)
    assert (found.q.shape, found.P.tolist()) == ((0, 2), [[0, 0], [0, 0]])


def test_only_the_wanted_are_computed(device):
    arrays = smooth_batch(2)
    r = pf.solve(**arrays)
    found = pf.gradients(**arrays, result=r, dx=r.x, wanted=["u"], device=device)
    assert [name for name in NAMES if getattr(found, name) is not None] == ["u"]
    assert (found.u == pf.gradients(**arrays, result=r, dx=r.x, device=device).u).all()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"dx": np.ones(5)}, "x: expected 6 entries"),
        ({"dy": np.ones((3, 6))}, "y: expected 2 instances"),
        ({"result": pf.Result.empty((3, 6, 6, True))}, "result: expected"),
        ({"result": None}, "result: expected a Result"),
        ({"wanted": ["c"]}, "wanted: expected"),
        ({"l1_center": 1.0}, "l1_center: needs"),
        ({"soft": 1.0}, "soft: expected a proxflock.Soft"),
        ({"smoothing": -1}, "smoothing: expected a finite number"),
        ({"smoothing": "0.1"}, "smoothing: expected a finite number"),
        ({"q": pf.Affine(np.ones(6), np.ones((6, 1)))}, "q: an affine array needs"),
    ],
)
def test_bad_arguments_are_named(change, message):
    arrays = smooth_batch(2)
    with pytest.raises(ValueError, match=message):
        pf.gradients(**arrays | {"result": pf.solve(**arrays)} | change)
