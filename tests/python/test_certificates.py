"""No certificate for a problem that has a solution, however large, and one for each that has none."""

import numpy as np
import pytest
import scipy.sparse as sp

import judge
import proxflock as pf
from checks import METHODS
from families import generate

PROOFS = (pf.Status.INFEASIBLE, pf.Status.UNBOUNDED)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("degree", [6, 8, 9])
def test_a_polynomial_fit_is_never_unbounded(degree, method, device, emulated):
    """The normal equations have condition numbers from 4e8 to 4e13."""
    basis = np.vander(np.linspace(0, 1, 50), degree + 1)
    values = np.random.default_rng(degree).normal(size=(2 if emulated else 100, 50))
    r = pf.solve(basis.T @ basis, -values @ basis, method=method, device=device)
    assert not np.isin(r.status, PROOFS).any(), r
    if method == "auto":
        assert r.ok.all(), r
        fit = np.linalg.lstsq(basis, values.T)[0].T
        np.testing.assert_allclose(r.x @ basis.T, fit @ basis.T, atol=10.0 ** (degree - 11))


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("links", [1, 2, 4])
def test_a_big_m_chain_is_never_infeasible(links, method, device, emulated):
    """x[k] >= M x[k + 1], and the last is at least 1. The least first is the product of the M."""
    M = 10 ** np.random.default_rng(links).uniform(2, 10, (3 if emulated else 60, links))
    A = np.tile(np.eye(links + 1), (len(M), 1, 1))
    A[:, np.arange(links), np.arange(links) + 1] = -M
    unit = np.eye(links + 1)
    r = pf.solve(None, unit[0], A, l=unit[-1], lb=0, method=method, device=device)
    assert not np.isin(r.status, PROOFS).any(), r
    np.testing.assert_allclose(r.x[r.ok, 0], M.prod(axis=1)[r.ok], rtol=1e-4)
    assert r.ok.all() or links > 1 or method != "auto"


@pytest.mark.parametrize("form", ["sparse", "condensed"])
def test_a_model_that_has_diverged_is_not_infeasible(form, device):
    """With input bounds alone, every input is feasible."""
    x0 = 10.0 ** np.array([0, 10, 19, 21, 25, 300])[:, None] * [1, -0.3]
    model = {"A": [[1, 0.2], [0, 1]], "B": [[0.02], [0.2]], "Q": 1, "R": 0.1, "horizon": 5}
    step = pf.mpc.Controller(**model, u_min=-1, u_max=1, form=form, device=device).step(x0)
    assert step.ok[0]
    assert not np.isin(step.status, (*PROOFS, pf.Status.RELAXED)).any(), step.status
    assert (abs(step.u) <= 1).all()


@pytest.mark.parametrize("method", ["single", "hedging"])
def test_nor_is_a_robust_step(method, device):
    model = {"A": [[1, 0.2], [0, 1]], "B": [[0.02], [0.2]], "Q": 1, "R": 0.1, "horizon": 5, "form": "sparse"}
    controller = pf.mpc.Controller(**model, u_min=-1, u_max=1, device=device)
    assert pf.mpc.robust_step(controller, [[1, 0], [1e25, 0]], method=method).status == pf.Status.INVALID_DATA


def test_the_judge_takes_no_small_curvature_for_none():
    free, nothing = np.full(2, np.inf), np.zeros(0)
    for small, flat in ((0, True), (1e-10, False)):
        P = sp.csc_matrix([[1, -1], [-1, 1 + small]])
        qp = P, -np.ones(2), sp.csc_matrix((0, 2)), nothing, nothing, -free, free
        assert judge.proves_unbounded(qp, np.zeros(2), np.ones(2)) == flat


@pytest.mark.parametrize(("variables", "rows"), [(60, 90), (200, 100), (200, 250)])
def test_a_ray_is_found_among_hundreds_of_variables(variables, rows, device, emulated):
    if emulated and variables > 60:
        pytest.skip("too slow in the emulator")
    known = generate("unbounded", 1 if emulated else 8, 5, variables, rows)
    r = pf.solve(**known.arguments(), device=device)
    assert (r.status == pf.Status.UNBOUNDED).all(), r
    assert not known.wrong(r).any()
