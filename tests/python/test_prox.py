"""The proximal operators against their definition, and the rates of the proximal point iteration."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from device_arrays import DeviceArray
from proxflock import prox

FUNCTIONS = {
    prox.l0: lambda p: (p != 0).sum(-1),
    prox.l1: lambda p: abs(p).sum(-1),
    prox.l2: lambda p: np.linalg.norm(p, axis=-1),
}
CURVATURES = np.array([0.5, 2.0, 7.0])


def points(count=40):
    rng = np.random.default_rng(0)
    return 2 * rng.normal(size=(count, 2)), rng.uniform(0, 3, (count, 1))


def rivals(x, found):
    """A grid that has the axes, x with entries zeroed, and points next to the answer."""
    grid = np.stack(np.meshgrid(*2 * [np.arange(-60, 61) / 10]), -1).reshape(-1, 2)
    return np.r_[grid, x * np.eye(2), [x], found + 1e-5 * grid]


@pytest.mark.parametrize("operator", FUNCTIONS)
def test_an_operator_minimises_its_definition(operator, device):
    x, gamma = points()
    found = operator(x, gamma, device=device)
    assert 0 < (found == 0).sum() < found.size
    for one, step, best in zip(x, gamma, found, strict=True):
        candidates = np.r_[[best], rivals(one, best)]
        costs = step * FUNCTIONS[operator](candidates) + ((candidates - one) ** 2).sum(-1) / 2
        assert costs[0] <= costs.min() + 1e-14


def test_box_is_the_nearest_point_inside(device):
    x, width = points()
    lower = np.array([-np.inf, -0.5])
    for one, upper, best in zip(x, width, prox.box(x, lower, width, device=device), strict=True):
        candidates = np.r_[[best], rivals(one, best)]
        inside = ((candidates >= lower) & (candidates <= upper)).all(-1)
        distances = np.linalg.norm(candidates - one, axis=-1)
        assert inside[0]
        assert distances[0] <= distances[inside].min() + 1e-14
    assert_array_equal(prox.box([-3, 3], upper=1, device=device), [-3, 1])


def test_the_l0_tie_goes_to_zero(device):
    above = np.nextafter(2, 3)
    assert_array_equal(prox.l0([2, -2, above, -above], 2, device=device), [0, 0, above, -above])


@pytest.mark.parametrize("scale", [1e-300, 1, 1e300])
def test_l2_at_any_scale(scale, device):
    x = scale * np.array([[3, 4], [3, 4], [0, 0], [0, 0]])
    found = prox.l2(x, scale * np.array([1, 6, 1, 0]), device=device)
    assert_allclose(found / scale, [[2.4, 3.2], [0, 0], [0, 0], [0, 0]])


@pytest.mark.parametrize("shape", [(), (4,), (1, 1), (3, 1), (3, 4), (2, 1, 1), (2, 1, 4), (2, 3, 4)])
def test_gamma_broadcasts(shape, device):
    rng = np.random.default_rng(1)
    x, gamma = rng.normal(size=(2, 3, 4)), rng.random(shape)
    assert_array_equal(prox.l1(x, gamma, device=device), x - np.clip(x, -gamma, gamma))


@pytest.mark.parametrize("operator", FUNCTIONS)
def test_edge_shapes_and_nan(operator, device):
    assert operator(np.empty((0, 3)), 1, device=device).shape == (0, 3)
    assert operator(-3, 0, device=device) == -3
    found = operator([[np.nan], [5]], 1, device=device)
    assert_array_equal(np.isnan(found), [[True], [False]])


def test_arrays_stay_on_the_device(device, emulated):
    if not emulated:
        pytest.skip("needs the emulator's arrays")
    x = DeviceArray([[3.0, -4.0], [1.0, 1.0]])
    assert prox.l2(x, DeviceArray([[1.0], [-1.0]]), out=x) is x
    assert_allclose(x.read(), [[2.4, -3.2], [np.nan, np.nan]])
    assert_allclose(prox.box(x, [0, -1], 1)[0], [1, -1])
    with pytest.raises(ValueError, match="device"):
        prox.l1(x, 1, device="cpu")


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: prox.l1([1, 2], -1), "gamma: .* at least 0"),
        (lambda: prox.l0([1, 2], [1, np.nan]), "gamma: .* at least 0"),
        (lambda: prox.l1(np.ones((3, 2)), np.ones(3)), r"gamma: .* \(3, 2\)"),
        (lambda: prox.l2([1, 2], [1, 1]), "gamma"),
        (lambda: prox.box(np.ones((2, 2)), [0, 1], [[2], [0.5]]), "lower: .* at most"),
        (lambda: prox.l1([1, 2], 1, out=np.empty(3)), "out"),
        (lambda: prox.l1([1, 2], 1, method="pvm"), "method: no such option"),
        (lambda: prox.ppa(prox.l1, [1], 0), "gamma"),
        (lambda: prox.ppa(prox.l1, [1], [1, -1], tolerance=0), "gamma"),
        (lambda: prox.ppa(prox.l1, [1], 1, growth=0.5), "growth"),
        (lambda: prox.ppa(prox.l1, [1], 1, accuracy=1, decay=1), "decay"),
        (lambda: prox.ppa(lambda x, gamma: x[0] * gamma, [1, 2]), "operator: .* shape"),
    ],
)
def test_bad_arguments_are_named(call, message):
    with pytest.raises(ValueError, match=message):
        call()


def quadratic(x, gamma):
    return x / (1 + gamma * CURVATURES)


def ratios(run):
    errors = np.linalg.norm(run.history, axis=-1)
    return errors[1:] / errors[:-1]


def test_a_constant_step_converges_linearly():
    run = prox.ppa(quadratic, np.ones(3), 2.0)
    assert run.converged
    assert_allclose(ratios(run)[10:], 1 / (1 + 2.0 * CURVATURES.min()), rtol=1e-6)
    assert_allclose(run.residuals, np.linalg.norm(CURVATURES * run.history[1:], axis=-1))


@pytest.mark.parametrize(
    "steps", [{"growth": 3}, {"gamma": lambda k: 3.0**k}, {"gamma": 3.0 ** np.arange(20)}]
)
def test_a_growing_step_converges_superlinearly(steps):
    run = prox.ppa(quadratic, np.ones(3), **steps)
    assert run.converged
    assert_array_equal(run.gamma, 3.0 ** np.arange(run.iterations))
    assert (np.diff(ratios(run)[1:]) < 0).all()
    assert ratios(run)[-1] < 1e-2
    assert 4 * run.iterations < prox.ppa(quadratic, np.ones(3)).iterations


def test_summable_errors_converge_and_constant_ones_do_not():
    def rough(x, gamma, accuracy):
        return quadratic(x, gamma) + accuracy * np.array([1, 0, 0])

    run = prox.ppa(rough, np.ones(3), accuracy=1.0)
    assert run.converged
    assert np.linalg.norm(CURVATURES * run.x) <= 1e-10
    assert not prox.ppa(rough, np.ones(3), accuracy=[1e-3]).converged


@pytest.mark.parametrize("operator", [prox.l1, prox.l2])
def test_a_sharp_minimum_is_reached_in_finitely_many_steps(operator, device):
    run = prox.ppa(operator, [[2.5, 0], [0, -0.5], [np.nan, 0]], 1.0, device=device)
    assert_array_equal(run.x[:2], 0)
    assert_array_equal(run.iterations, [4, 2, 1])
    assert_array_equal(run.converged, [True, True, False])
    assert_allclose(run.history[:, 0, 0], [2.5, 1.5, 0.5, 0, 0])


def test_the_iteration_over_l0_and_box(device):
    assert_array_equal(prox.ppa(prox.l0, [3, 1], 1.0, device=device).x, [3, 0])
    run = prox.ppa(prox.box, [3, -3], lower=-1, upper=2, keep_history=False, device=device)
    assert_array_equal(run.x, [2, -1])
    assert len(run.history) == 0
