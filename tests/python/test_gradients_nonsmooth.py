"""Gradients through soft rows, l1 terms and affine arrays, against differences and closed forms."""

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose

import proxflock as pf
from device_arrays import DeviceArray
from smooth_problems import (
    direction,
    flat_gradients,
    keywords_of,
    nearby_batch,
    nonsmooth_batch,
    seeds_for,
)

TIGHT = {"eps_abs": 1e-12, "eps_rel": 1e-13, "method": "newton"}


def gradients_of(arrays, seeds, **options):
    """At the CPU's solution, so that the emulator runs the backward pass alone."""
    r = pf.solve(**arrays, **options | {"device": "cpu"})
    return pf.gradients(**arrays, result=r, **seeds, **options)


@pytest.mark.parametrize("method", ["auto", "interior"])
@pytest.mark.parametrize("kkt", ["dense", "sparse"])
def test_every_array_matches_central_differences(device, emulated, kkt, method):
    arrays, rng = nonsmooth_batch(2 if emulated else 7), np.random.default_rng(3)
    seeds = seeds_for(pf.solve(**keywords_of(arrays)))
    found = gradients_of(keywords_of(arrays), seeds, device=device, kkt=kkt, method=method)
    assert not found.degenerate.any()
    found = flat_gradients(found)

    def loss(changes, step):
        r = pf.solve(**keywords_of({k: v + step * changes.get(k, 0) for k, v in arrays.items()}), **TIGHT)
        return sum((seed * getattr(r, name[1])).sum() for name, seed in seeds.items())

    for name in arrays:
        changes = direction(name, arrays, rng)
        slope = sum((found[part] * change).sum() for part, change in changes.items())
        assert abs(slope) > 1e-3, name
        assert slope == pytest.approx((loss(changes, 1e-5) - loss(changes, -1e-5)) / 2e-5, rel=1e-5), name


def test_a_loose_solution_is_polished(device):
    arrays = keywords_of(nonsmooth_batch(3))
    seeds = seeds_for(pf.solve(**arrays))
    loose = gradients_of(arrays, seeds, device=device, method="interior", eps_abs=1e-3)
    for name, expected in flat_gradients(gradients_of(arrays, seeds, **TIGHT)).items():
        assert_allclose(flat_gradients(loose)[name], expected, atol=1e-7, err_msg=name)


def test_a_rounded_x_is_still_at_its_centre(device):
    problem = {
        "P": np.eye(2),
        "q": [-0.3, -0.3],
        "l1": [1.0, 1],
        "l1_center": [0.1, 0.7],
        "lb": [-np.inf, 0.6],
    }
    r = pf.solve(**problem)
    r.x[:] = r.x.astype(np.float32)
    found = pf.gradients(**problem, result=r, dx=[1.0, 2], device=device)
    assert_allclose([found.l1_center, found.q], [[1, 2], [0, 0]], atol=1e-8)
    assert not found.degenerate


def test_soft_thresholding(device):
    """x = centre + shrink(-q - centre, l1). A weight of zero has its one-sided derivative."""
    problem = {"P": np.eye(5), "q": [-4.0, 3, -1.2, -2, -7], "l1": [1, 2, 0.5, 0, np.inf], "l1_center": 1.0}
    found = gradients_of(
        problem | {"l1_center": np.ones(5), "lb": -9}, {"dx": [1, 2, 3, 4, 5]}, device=device
    )
    assert_allclose(found.q, [-1, -2, 0, -4, 0], atol=1e-8)
    assert_allclose(found.l1, [-1, 2, 0, -4, 0], atol=1e-8)
    assert_allclose(found.l1_center, [0, 0, 3, 0, 5], atol=1e-8)
    assert (found.lb, found.soft, found.theta, found.degenerate) == (0, None, None, False)
    assert gradients_of(problem, {"dx": [1, 2, 3, 4, 5]}, device=device).l1_center == pytest.approx(8)


@pytest.mark.parametrize("method", ["auto", "interior", "newton"])
def test_a_bound_at_the_centre(device, method):
    """The bound holds the first variable, the kink the second, and nothing the third."""
    problem = {"P": np.eye(3), "q": [3.0, -0.5, -4], "lb": np.zeros(3), "l1": np.ones(3)}
    seeds = {"dx": [1.0, 2, 3]}
    found = gradients_of(problem, seeds | {"wanted": ["q", "l1"]}, device=device, method=method)
    assert_allclose([found.q, found.l1], [[0, 0, -3]] * 2, atol=1e-8)
    assert not found.degenerate
    found = gradients_of(problem, seeds, device=device, method=method)
    assert_allclose(found.lb[[0, 2]], [1, 0], atol=1e-8)
    assert found.degenerate  # The second follows the larger of its bound and its centre.


@pytest.mark.parametrize("kkt", ["dense", "sparse"])
@pytest.mark.parametrize("b", [0, 1e-6, 3, 1e5, 1e11])
def test_a_spring_of_any_stiffness(device, kkt, b):
    """x = (5 - a + 2b) / (1 + b), past u = 2."""
    a = 0.25 if b else 0
    problem = {"P": [[1.0]], "q": [-5.0], "A": [[1.0]], "u": 2.0, "soft": pf.Soft(a, b)}
    found = gradients_of(problem, {"dx": [1.0]}, device=device, kkt=kkt)
    expected = np.array([-1, b, -1, (a - 3) / (1 + b)]) / (1 + b)
    assert_allclose([found.q[0], found.u, found.soft.linear, found.soft.quadratic], expected, rtol=1e-5)
    assert not found.degenerate


def test_the_ends_of_a_kink_are_flagged(device):
    q = np.array([[-2.0], [-3], [-2.5], [-1], [-4]])
    problem = {"P": [[1.0]], "q": q, "A": [[1.0]], "u": 2, "soft": pf.Soft(linear=1.0)}
    found = gradients_of(problem, {"dx": [1.0]}, device=device)
    assert found.degenerate.tolist() == [1, 1, 0, 0, 0]
    assert_allclose(found.q[2:, 0], [0, -1, -1], atol=1e-8)
    assert found.soft.quadratic is None


def test_springs_may_repeat_each_other_and_pull_on_a_fixed_variable(device):
    A = np.array([[1.0, 0], [1, 0], [0, 1]])
    problem = {"P": np.eye(2), "q": [-5.0, 0], "A": A, "u": np.zeros(3), "lb": [-9, 2], "ub": [9, 2]}
    found = gradients_of(
        problem | {"soft": pf.Soft(quadratic=[1, 3, 7])}, {"dx": [1.0, 0], "dy": [0, 0, 1.0]}, device=device
    )
    assert_allclose(found.u, [0.2, 0.6, -7], atol=1e-8)
    assert_allclose(found.soft.quadratic, [-0.2, -0.2, 2], atol=1e-8)
    assert not found.degenerate


def test_a_soft_row_beside_a_cone(device):
    """The disc's point that is nearest to (3, 4 - a), whatever the row's bound."""
    problem = {"P": np.eye(2), "q": [-3.0, -5], "A": [[0, 1.0]], "u": 0, "soft": pf.Soft(1.0), "h": [1, 0, 0]}
    found = gradients_of(problem | {"G": np.eye(3, 2, -1), "cones": [3]}, {"dx": [1.0, 0]}, device=device)
    assert_allclose([found.soft.linear, found.h[0], found.u], [12 / 125, 0.6, 0], atol=1e-7)


def test_answers_that_are_not_solved_give_zeros(device):
    problem = {"P": np.eye(1), "q": [1.0], "A": [[1.0], [1]], "l": [[2, -9], [0, -9]], "u": [9, 1.0]}
    found = gradients_of(problem, {"dx": [1.0]}, on_infeasible="relax", device=device)
    assert_allclose(found.l, [[0, 0], [1, 0]], atol=1e-8)
    capped = pf.find_feasible(**problem, level=9.0)
    assert capped.status[1] == pf.Status.FEASIBLE
    assert not pf.gradients(**problem, level=9.0, result=capped, dx=[1.0], device=device).l.any()
    assert_allclose(
        gradients_of(problem | {"level": 0.0}, {"dx": [1.0]}, method="pvm").l[1], [1, 0], atol=1e-8
    )


def test_a_bad_instance_and_its_neighbours_do_not_meet():
    arrays = nonsmooth_batch(9)
    seeds = seeds_for(pf.solve(**keywords_of(arrays)))
    clean = flat_gradients(gradients_of(keywords_of(arrays), seeds, method="interior"))
    arrays["l1"][2, 0], arrays["linear"][5, 3] = np.nan, -1
    good = ~np.isin(np.arange(9), [2, 5])
    for name, gradient in flat_gradients(gradients_of(keywords_of(arrays), seeds, method="interior")).items():
        assert not gradient[~good].any()
        assert gradient[good].tobytes() == clean[name][good].tobytes()


@pytest.mark.parametrize("smoothing", [0, 0.1])
def test_affine_arrays_follow_the_chain_rule(device, emulated, smoothing):
    rng, count = np.random.default_rng(4), 3 if emulated else 300
    bases = {name: array[0] for name, array in nonsmooth_batch(1).items()}
    slopes = {name: 1e-3 * rng.normal(size=(*base.shape, 3)) for name, base in bases.items()}
    slopes["P"] += slopes["P"].swapaxes(0, 1)
    slopes["l"] = slopes["u"]
    for weight in ("linear", "quadratic", "l1"):
        slopes[weight][bases[weight] == 0] = 0
    theta = rng.normal(size=(count, 3))
    affine = keywords_of({name: pf.Affine(bases[name], slopes[name]) for name in bases}) | {"theta": theta}
    r = pf.solve(**affine)
    common = {"result": r, "smoothing": smoothing, **seeds_for(r)}
    plain = {name: bases[name] + np.einsum("...p,bp->b...", slopes[name], theta) for name in bases}
    parts = flat_gradients(pf.gradients(**keywords_of(plain), **common))
    found = pf.gradients(**affine, **common, device=device)
    through = sum(parts[name].reshape(count, -1) @ slopes[name].reshape(-1, 3) for name in bases)
    assert_allclose(found.theta, through, atol=1e-9)
    for name, gradient in flat_gradients(found).items():
        assert_allclose(gradient.base, parts[name].sum(axis=0), atol=1e-6)
        assert_allclose(gradient.slope, np.einsum("b...,bp->...p", parts[name], theta), atol=1e-6)
    alone = pf.gradients(**affine, **common, device=device, wanted="theta")
    assert alone.q is None
    assert (alone.theta == found.theta).all()


def test_an_instance_whose_parameter_is_nan_spoils_no_slope(device):
    data = {"P": [[2]], "q": pf.Affine([1], [[1]]), "theta": [[3], [np.nan]], "device": device}
    found = pf.gradients(**data, result=pf.solve(**data), dx=np.ones((2, 1)))
    assert_allclose(found.q.slope, [[-1.5]], atol=1e-8)


def test_sparse_bases_and_slopes_keep_their_order(device):
    arrays, rng = nearby_batch(1, []), np.random.default_rng(5)
    base = sp.csr_array(arrays["A"])
    slope = sp.random_array((36, 2), density=0.4, format="csc", rng=rng)
    theta = 1e-3 * rng.normal(size=(4, 2))
    seeds = {"dx": rng.normal(size=(4, 6))}
    parts = gradients_of(arrays | {"A": pf.SparseBatch(base, base.data + theta @ slope.T)}, seeds).A
    found = gradients_of(arrays | {"A": pf.Affine(base, slope), "theta": theta}, seeds, device=device)
    stored = slope.tocoo()
    assert_allclose(found.theta, parts @ slope, atol=1e-7)
    assert_allclose(found.A.base, parts.sum(axis=0), atol=1e-7)
    assert_allclose(found.A.slope, (parts.T @ theta)[stored.row, stored.col], atol=1e-9)


@pytest.mark.parametrize("theta", [[0.5], [[0.5]], np.zeros((0, 1))])
def test_one_theta_or_none_and_a_scalar_base(device, theta):
    found = gradients_of(
        {"P": np.eye(2), "q": pf.Affine(1.0, [[2.0], [3]]), "theta": theta}, {"dx": [1.0, 10]}, device=device
    )
    assert_allclose(found.theta, np.full(np.shape(theta), -32))
    assert found.q.base == pytest.approx(-11 * len(theta))
    assert_allclose(found.q.slope, len(theta) * np.array([[-0.5], [-5]]))


def test_theta_stays_on_the_device(device, emulated):
    if not emulated:
        pytest.skip("the arrays are the emulator's")
    problem = {"P": np.eye(2), "q": pf.Affine(np.ones(2), [[2.0], [3]]), "theta": DeviceArray([[1.0], [2]])}
    found = pf.gradients(**problem, result=pf.solve(**problem), dx=[1.0, 10], empty=DeviceArray.empty)
    assert_allclose(found.theta.read(), [[-32], [-32]])
    assert_allclose(found.q.slope, [[-3], [-30]])
