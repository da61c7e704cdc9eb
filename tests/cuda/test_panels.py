"""The factorisations of a team of threads, on patterns that reach each of their cases."""

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose

import proxflock as pf


def assert_solves_the_kkt_system(P, A, kkt):
    """With equalities alone, x solves one linear system. A wrong factor would take more steps, or fail."""
    (m, n), rng = A.shape, np.random.default_rng(0)
    q, b = rng.normal(size=(3, n)), rng.normal(size=(3, m))
    system = sp.block_array([[P, A.T], [A, None]]).toarray()
    expected = np.linalg.solve(system, np.hstack([-q, b]).T).T[:, :n]
    r, on_cpu = (
        pf.solve(P, q, A, b, b, kkt=kkt, method="newton", device=device) for device in ("cuda", "cpu")
    )
    assert r.ok.all() and (r.iterations == on_cpu.iterations).all()
    assert_allclose(r.x, expected, atol=1e-7)


@pytest.mark.usefixtures("emulator")
@pytest.mark.parametrize("n", [1, 2, 3, 4, 5, 8, 11, 13, 18])
def test_dense_panels_of_every_width(n):
    root = np.random.default_rng(n).normal(size=(n + n // 2, n))
    assert_solves_the_kkt_system(
        sp.csc_array(root.T @ root + np.eye(n)), sp.csc_array(root[: n // 2]), "dense"
    )


@pytest.mark.usefixtures("emulator")
@pytest.mark.parametrize(
    ("n", "m", "density"), [(30, 10, 0.1), (60, 40, 0.05), (110, 62, 0.3), (120, 64, 1), (140, 90, 0.15)]
)
def test_fronts_that_are_short_tall_and_ragged(n, m, density):
    rng = np.random.default_rng(n)
    A = sp.csc_array(rng.normal(size=(m, n)) * (rng.random((m, n)) < density) + 3 * np.eye(m, n))
    coupling = sp.diags_array(rng.uniform(-0.4, 0.4, n - 1) * (np.arange(n - 1) < 9), offsets=1)
    assert_solves_the_kkt_system(sp.csc_array(sp.eye_array(n) + coupling + coupling.T), A, "sparse")
