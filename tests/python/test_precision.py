"""Data in float32 is taken to be as precise as its type, through every way in."""

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose
from scipy.optimize import linprog

import proxflock as pf
from checks import assert_same_bits

COUNT, N = 4, 12


def inverses():
    """Definite, and asymmetric by 1e-4 as an inverse in float32 is. The mean of both halves counts."""
    rng = np.random.default_rng(0)
    root = rng.normal(size=(COUNT, N, N))
    P = np.linalg.inv(root @ root.mT + 0.1 * np.eye(N)) * rng.uniform(1 - 1e-4, 1 + 1e-4, root.shape)
    P, q = P.astype(np.float32), rng.normal(size=(COUNT, N)).astype(np.float32) / 100
    mean = (P.astype(float) + P.astype(float).mT) / 2
    return P, q, -np.linalg.solve(mean, q[..., None])[..., 0]


def updated(P, q, **options):
    solver = pf.Solver(np.tile(np.eye(N), (COUNT, 1, 1)), q, **options)
    solver.solve()
    solver.update(P=P)
    return solver.solve().x


def sparse(P, q, **options):
    return pf.solve(pf.SparseBatch(sp.csc_matrix(np.ones((N, N))), P.mT.reshape(COUNT, -1)), q, **options).x


def many(P, q, **options):
    problem = pf.Problem(P, q)
    return [r.x for r in pf.solve_many([problem.instance(i) for i in range(COUNT)], **options)]


def by_torch(P, q, **_):
    torch = pytest.importorskip("torch")
    return pf.torch.solve(torch.from_numpy(P), torch.from_numpy(q))


def by_jax(P, q, **_):
    jnp = pytest.importorskip("jax.numpy")
    return pf.jax.solve(jnp.asarray(P), jnp.asarray(q))


WAYS = {
    "solve": lambda P, q, **options: pf.solve(P, q, **options).x,
    "maximize": lambda P, q, **options: pf.solve(pf.Problem(-P, -q, maximize=True), **options).x,
    "scipy": lambda P, q, **options: [pf.solve(sp.csr_matrix(P[i]), q[i], **options).x for i in range(COUNT)],
    "Solver": lambda P, q, **options: pf.Solver(P, q, **options).solve().x,
    **{way.__name__: way for way in (updated, sparse, many, by_torch, by_jax)},
}


@pytest.mark.parametrize("way", WAYS)
def test_an_inverse_is_symmetric_enough(way, device):
    P, q, right = inverses()
    assert_allclose(WAYS[way](P, q, device=device), right, atol=1e-6)


def test_the_same_values_as_doubles_are_refused_and_so_is_a_real_fault(device):
    P, q, _ = inverses()
    assert (pf.solve(P.astype(float), q, device=device).status == pf.Status.INVALID_DATA).all()
    P[0, 0, 1] += 0.1 * np.sqrt(P[0, 0, 0] * P[0, 1, 1])
    P[1] -= 0.05 * np.diag(P[1].diagonal()) + np.float32(np.linalg.eigvalsh(P[1])[0]) * np.eye(N)
    expected = [pf.Status.INVALID_DATA, pf.Status.NONCONVEX, pf.Status.SOLVED, pf.Status.SOLVED]
    assert list(pf.solve(P, q, device=device).status) == expected


def test_gradients_take_the_same_data(device):
    P, q, right = inverses()
    r = pf.solve(P, q, device=device)
    assert_allclose(pf.gradients(P, q, result=r, dx=q, device=device).q, right, atol=1e-6)


@pytest.mark.filterwarnings("error")
def test_a_weight_draws_no_warning(device):
    Q = inverses()[0][0]
    steps = [
        pf.mpc.Controller(np.eye(N) / 2, np.eye(N), weight, 0.1, 2, device=device).step(np.ones(N))
        for weight in (Q, (Q.astype(float) + Q.astype(float).T) / 2)
    ]
    assert_allclose(steps[0].u, steps[1].u, atol=1e-7)


@pytest.mark.parametrize("days", [5, 15, 19])
def test_a_singular_covariance_gives_modest_weights_of_no_variance(days, device, emulated):
    rng = np.random.default_rng(days)
    returns = (0.01 * rng.normal(size=(3 if emulated else 100, days, 20))).astype(np.float32)
    returns -= returns.mean(axis=1, keepdims=True)
    r = pf.solve(returns.mT @ returns / days, np.zeros(20), np.ones((1, 20)), 1, 1, device=device)
    assert r.ok.all(), r
    assert_allclose(r.x.sum(axis=1), 1, atol=1e-5)
    assert abs(r.objective).max() < 1e-8
    assert np.median(abs(r.x).max(axis=1)) < 2


def dependent_rows(count):
    """A x = b, where the third row is the sum of the first two, and their terms cancel at x."""
    rng = np.random.default_rng(4)
    x = rng.uniform(0.5, 2, (count, 3))
    A = rng.normal(size=(count, 4, 3))
    A[:, :2, 2] -= np.einsum("kij,kj->ki", A[:, :2], x) / x[:, 2:]
    A[:, 2], A[:, 3] = A[:, 0] + A[:, 1], [0, 0, 1]
    return A.astype(np.float32), x, np.c_[np.zeros((count, 3)), x[:, 2]].astype(np.float32)


def test_the_rounding_of_a_matrix_proves_no_conflict(device, emulated):
    A, x, b = dependent_rows(4 if emulated else 200)
    r = pf.solve(None, np.ones(3, np.float32), A, b, b, device=device)
    assert r.ok.all(), r
    assert (abs(r.x - x).max(axis=1) <= 1e-5 * np.linalg.cond(A[:, :2, :2])).all()


def test_the_rounding_of_a_matrix_opens_no_ray(device, emulated):
    """The dual of the last test: the cost is a combination of the equalities."""
    A, y, q = dependent_rows(4 if emulated else 200)
    b = A.sum(axis=1)
    r = pf.solve(None, q, A.mT, b, b, device=device)
    assert r.ok.all(), r
    assert_allclose(r.objective, (y * b).sum(axis=1), atol=1e-4)


@pytest.mark.parametrize("penalty", [1e5, 1e9])
def test_a_large_cost_beside_a_ray_does_not_blur_it(penalty, device, emulated):
    rng = np.random.default_rng(5)
    count = 2 if emulated else 100
    A, q, u = (rng.normal(size=(count, *shape)).astype(np.float32) for shape in ((5, 8), (8,), (5,)))
    A[..., 0], A[..., 1], q[:, :2] = -abs(A[..., 0]), -1, [-1, penalty]
    assert (pf.solve(None, q, A, u=u, lb=0, device=device).status == pf.Status.UNBOUNDED).all()


def transport(count):
    """The two marginals have totals that differ by rounding."""
    rng = np.random.default_rng(3)
    A = np.r_[np.kron(np.eye(4), np.ones(4)), np.kron(np.ones(4), np.eye(4))]
    mass = rng.uniform(0.1, 1, (count, 2, 4)).astype(np.float32)
    mass = (40 * mass / mass.sum(axis=2, keepdims=True)).reshape(count, 8)
    return {"P": None, "q": rng.uniform(size=(count, 16)), "A": A, "l": mass, "u": mass, "lb": 0}


@pytest.mark.parametrize("method", ["auto", "newton", "pvm"])
def test_marginals_that_differ_by_rounding_give_a_plan(method, device, emulated):
    problem = transport(3 if emulated else 40)
    r = pf.solve(**problem, method=method, device=device)
    assert r.ok.all(), r
    A = problem["A"][:-1]
    right = [linprog(q, A_eq=A, b_eq=b[:-1]).fun for q, b in zip(problem["q"], problem["l"], strict=True)]
    assert_allclose(r.objective, right, atol=2e-4)


def test_marginals_that_really_differ_are_infeasible(device):
    problem = transport(3)
    problem["l"][:, 0] *= 1.001
    assert (pf.solve(**problem, device=device).status == pf.Status.INFEASIBLE).all()


@pytest.mark.parametrize(
    "tolerance", [{"eps_abs": 1e-8}, {"eps_rel": 1e-9}, {"eps_abs": 1e-10, "eps_rel": 0}]
)
def test_a_tolerance_that_is_given_is_kept(tolerance, device, emulated):
    problem = transport(4 if emulated else 40)
    r = pf.solve(**problem, **tolerance, device=device)
    apart = abs(problem["l"].astype(float) @ np.repeat([1, -1], 4)) > 5e-7
    assert apart.any()
    assert not r.ok[apart].any()


def test_data_that_meets_the_default_tolerance_loses_no_bit(device):
    rng = np.random.default_rng(4)
    root = rng.normal(size=(COUNT, N, N))
    arrays = [a.astype(np.float32) for a in (root @ root.mT + np.eye(N), 9 * root[:, 0], root[0, :5])]
    single, double = (
        pf.solve(*(a.astype(kind) for a in arrays), u=1, lb=-1, device=device) for kind in (np.float32, float)
    )
    assert single.ok.all()
    assert_same_bits(single, double)
