"""Any array is shared or varies, and a bad value reaches its own instance alone."""

import itertools

import numpy as np
import pytest

import proxflock as pf
from checks import statuses

NAMES = ("P", "q", "A", "l", "u", "lb", "ub", "c")


def arrays(size):
    """Zero is feasible whichever of these are mixed."""
    rng = np.random.default_rng(0)
    root = rng.normal(size=(size, 3, 3))
    found = {"P": root @ root.swapaxes(1, 2) + np.eye(3), "A": rng.normal(size=(size, 4, 3))}
    found |= {"q": 5 * rng.normal(size=(size, 3)), "c": rng.normal(size=size)}
    for name, sign, length in (("l", -1, 4), ("u", 1, 4), ("lb", -1, 3), ("ub", 1, 3)):
        found[name] = sign * rng.uniform(0.1, 1, (size, length))
    return found


def assert_solves_each_alone(given, varies, device):
    r = pf.solve(**given, device=device)
    for i in range(len(r.x)):
        alone = pf.solve(**{name: array[i] if name in varies else array for name, array in given.items()})
        assert alone.ok
        np.testing.assert_allclose(r.x[i], alone.x, atol=1e-6)
        np.testing.assert_allclose(r.objective[i], alone.objective, atol=1e-7)


def test_every_mix_of_shared_and_varying(device, emulated):
    everything = arrays(3)
    for count in [1, len(NAMES)] if emulated else range(1, len(NAMES) + 1):
        for varies in itertools.combinations(NAMES, count):
            given = {name: array if name in varies else array[0] for name, array in everything.items()}
            assert_solves_each_alone(given, varies, device)


@pytest.mark.parametrize("shared", [(), ("P", "A")])
def test_instances_differ_in_infinite_bounds_and_equalities(shared, device):
    given = arrays(6) | {name: arrays(1)[name][0] for name in shared}
    given["l"][1, :2] = given["u"][1, :2] = 0
    given["l"][2], given["ub"][2] = -np.inf, 1e20
    given["lb"][3, 1] = given["ub"][3, 1] = 0
    given["l"][4], given["u"][4], given["lb"][4], given["ub"][4] = -np.inf, np.inf, -np.inf, np.inf
    assert_solves_each_alone(given, set(NAMES) - set(shared), device)


@pytest.mark.parametrize("name", NAMES)
def test_a_nan_marks_its_own_instance(name, device):
    given = arrays(3)
    given[name].reshape(3, -1)[1, -1] = np.nan
    r = pf.solve(**given, device=device)
    assert statuses(r) == ["SOLVED", "INVALID_DATA", "SOLVED"]
    assert np.isnan(r.x[1]).all()


@pytest.mark.parametrize("name", ["P", "A", "u", "lb"])
def test_a_shared_nan_marks_all(name, device):
    given = {key: array if key == "q" else array[0] for key, array in arrays(3).items()}
    given[name].flat[0] = np.nan
    assert statuses(pf.solve(**given, device=device)) == ["INVALID_DATA"] * 3


def test_every_status_in_one_batch(device):
    P = np.array([[[1.0]], [[1.0]], [[0.0]], [[-1.0]], [[np.inf]]])
    r = pf.solve(
        P, [-1], [[1]], l=[[0], [2], [0], [0], [0]], ub=[[5], [1], [np.inf], [1], [1]], device=device
    )
    assert statuses(r) == ["SOLVED", "INFEASIBLE", "UNBOUNDED", "NONCONVEX", "INVALID_DATA"]
    np.testing.assert_allclose(r.objective, [-0.5, np.inf, -np.inf, np.nan, np.nan], atol=1e-7)
    assert r.ray(2)[0] > 0


@pytest.mark.parametrize("size", [0, 1, 2, 7, 8, 9, 33])
def test_any_batch_size(size, device):
    target = np.random.default_rng(size).normal(size=(size, 2))
    r = pf.solve(np.eye(2), -target, np.ones((1, 2)), None, 100, lb=0, eps_abs=1e-10, device=device)
    assert (r.x.shape, r.y.shape, r.z.shape, r.status.shape) == ((size, 2), (size, 1), (size, 2), (size,))
    np.testing.assert_allclose(r.x, np.maximum(target, 0), atol=1e-6)
    np.testing.assert_allclose(r.z, np.minimum(target, 0), atol=1e-6)


def test_an_empty_batch_of_matrices(device):
    assert pf.solve(**arrays(0), device=device).shape == (0, 3, 4, True)


def test_an_axis_of_length_one_does_not_broadcast():
    with pytest.raises(ValueError, match=r"\bu\b"):
        pf.solve(**arrays(3) | {"u": arrays(1)["u"]})


def test_the_upper_triangle_alone(device):
    given = arrays(3)
    upper = pf.solve(**given | {"P": np.triu(given["P"])}, device=device)
    np.testing.assert_allclose(upper.x, pf.solve(**given).x, atol=1e-6)


def test_a_triangle_among_full_matrices_is_invalid(device):
    given = arrays(3)
    given["P"][1] = np.triu(given["P"][1])
    assert statuses(pf.solve(**given, device=device)) == ["SOLVED", "INVALID_DATA", "SOLVED"]


def test_asymmetry_from_rounding_passes(device):
    given = arrays(3)
    given["P"][:, 0, 1] *= 1 + 4e-16
    assert pf.solve(**given, device=device).ok.all()
