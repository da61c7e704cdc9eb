"""Affine data with parameters gives the answers of the expanded batch."""

import numpy as np
import pytest
import scipy.sparse as sp

import proxflock as pf
from checks import statuses

RNG = np.random.default_rng(0)
BASE = {
    "P": np.array([[3.0, 1, 0], [1, 3, 1], [0, 1, 3]]),
    "q": 6 * RNG.normal(size=3),
    "A": RNG.normal(size=(4, 3)),
    "l": np.array([-1, -np.inf, -1, -1]),
    "u": np.ones(4),
    "lb": np.full(3, -0.7),
    "ub": np.array([0.7, np.inf, 0.7]),
    "c": np.array(2.0),
}
SLOPES = {name: RNG.uniform(-0.2, 0.2, (*base.shape, 2)) for name, base in BASE.items()}
SLOPES["P"] += SLOPES["P"].swapaxes(0, 1)
THETA = RNG.uniform(-1, 1, (11, 2))


def affine(names):
    return BASE | {name: pf.Affine(BASE[name], SLOPES[name]) for name in names}


def expanded(names, theta=THETA):
    return pf.solve(**BASE | {name: BASE[name] + np.inner(theta, SLOPES[name]) for name in names})


def assert_agree(found, expected):
    assert np.all(found.ok), found
    np.testing.assert_allclose(found.x, expected.x, atol=1e-6)
    np.testing.assert_allclose(found.objective, expected.objective, atol=1e-6)


@pytest.mark.parametrize("names", [*([name] for name in BASE), ["q", "u"], list(BASE)], ids="+".join)
def test_any_array_is_affine(names, device):
    assert_agree(pf.solve(**affine(names), theta=THETA, device=device), expanded(names))


@pytest.mark.parametrize("kind", [sp.csc_matrix, sp.csr_matrix, sp.coo_array])
def test_sparse_slopes_and_bases(kind, device):
    A = kind(BASE["A"])
    entries = A.tocoo()
    given = {
        "q": pf.Affine(BASE["q"], kind(SLOPES["q"])),
        "A": pf.Affine(A, SLOPES["A"][entries.row, entries.col]),
    }
    assert_agree(pf.solve(**BASE | given, theta=THETA, device=device), expanded(["q", "A"]))


def test_affine_beside_varying_arrays_and_a_scalar_base(device):
    lb = np.linspace(-1, 1, len(THETA))[:, None] * np.ones(2)
    r = pf.solve(np.eye(2), pf.Affine(0, -np.eye(2)), lb=lb, theta=THETA, eps_abs=1e-10, device=device)
    np.testing.assert_allclose(r.x, np.maximum(THETA, lb), atol=1e-6)


def test_an_affine_equality(device):
    total = pf.Affine([1], [[1, 2]])
    r = pf.solve(np.eye(2), [0, 0], [[1, 1]], total, total, theta=THETA, device=device)
    np.testing.assert_allclose(r.x, np.outer(1 + THETA @ [1, 2], [0.5, 0.5]), atol=1e-7)


def test_one_point_has_no_batch_axis(device):
    assert_agree(pf.solve(**affine(["q"]), theta=THETA[3], device=device), expanded(["q"], THETA[3]))


def test_updating_theta_and_the_maps(device):
    solver = pf.Solver(**affine(["q", "u"]), theta=THETA, device=device)
    solver.solve()
    for theta in (-THETA, THETA[:4]):
        solver.update(theta=theta)
        assert_agree(solver.solve(warm_start="previous"), expanded(["q", "u"], theta))
    solver.update(u=BASE["u"], lb=affine(["lb"])["lb"])
    assert_agree(solver.solve(), expanded(["q", "lb"], THETA[:4]))


def test_a_bad_parameter_marks_its_own_instance(device):
    theta = np.array([[0, 0], [np.nan, 0], [0, np.inf], [1, 1]])
    r = pf.solve(**affine(["q"]), theta=theta, device=device)
    assert statuses(r) == ["SOLVED", "INVALID_DATA", "INVALID_DATA", "SOLVED"]


@pytest.mark.parametrize(
    ("changes", "name"),
    [
        ({"theta": None}, "theta"),
        ({"theta": np.ones((11, 3))}, "theta"),
        ({"q": pf.Affine(BASE["q"], np.ones((2, 2)))}, "q"),
        ({"q": pf.Affine(np.ones((11, 3)), SLOPES["q"])}, "q"),
        ({"u": np.ones((5, 4))}, "u"),
    ],
)
def test_a_bad_shape_is_named(changes, name):
    with pytest.raises(ValueError, match=rf"\b{name}\b"):
        pf.solve(**affine(["q"]) | {"theta": THETA} | changes)
