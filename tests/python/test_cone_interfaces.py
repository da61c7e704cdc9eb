"""Cones through each way into the package.

The problem projects points on balls, |x - c| <= r, whose answers and derivatives have closed forms.
"""

import copy
import pickle

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose, assert_array_equal

import proxflock as pf

P, G = np.eye(2), np.eye(3, 2, -1)
POINTS = np.array([[3.0, 4.0], [0.3, 0.1], [-2.0, 1.0]])
H = np.array([[1.0, 0, 0], [2, 0, 0], [0.5, 1, -0.5]])  # (r, -c)
BALLS = {"G": G, "h": H, "cones": (3,)}


def projected(points=POINTS, h=H):
    """x and w."""
    h = np.asarray(h, float)
    offsets = points + h[..., 1:]
    lengths = np.linalg.norm(offsets, axis=-1, keepdims=True)
    beyond = np.maximum(lengths - h[..., :1], 0)
    return points - beyond * offsets / lengths, np.concatenate([-beyond, beyond * offsets / lengths], -1)


def assert_projects(result, points=POINTS, h=H):
    x, w = projected(points, h)
    assert np.all(result.ok)
    assert (result.x.shape, result.w.shape) == (x.shape, w.shape)
    assert_allclose(result.x, x, atol=1e-4)
    assert_allclose(result.w, w, atol=1e-4)


FORMS = {
    "dense": {},
    "varying": {"G": np.tile(G, (3, 1, 1))},
    "sparse": {"G": sp.csr_array(G), "cones": np.array([3.0])},
    "sparse batch": {"G": pf.SparseBatch(sp.coo_array(G), np.ones((3, 2))), "cones": [np.int64(3)]},
    "affine": {
        "G": pf.Affine(G / 2, np.stack([0 * G, 0 * G, 0 * G, G / 2], -1)),
        "h": pf.Affine(np.zeros(3), np.eye(3, 4)),
        "theta": np.c_[H, np.ones(3)],
    },
}


@pytest.mark.parametrize("form", FORMS)
def test_each_form_solves_saves_and_pickles(form, device, tmp_path):
    problem = pf.Problem(P, -POINTS, **BALLS | FORMS[form])
    assert_projects(pf.solve(P, -POINTS, **BALLS | FORMS[form], device=device))
    assert_projects(pickle.loads(pickle.dumps(pf.Solver(problem, device=device))).solve())
    assert_projects(pf.solve(pickle.loads(pickle.dumps(problem)).instance(2)), POINTS[2], H[2])
    problem.save(tmp_path / "balls.npz")
    assert np.load(tmp_path / "balls.npz")["format_version"] == 2
    assert_projects(pf.solve(pf.read(tmp_path / "balls.npz")))


def test_a_solver_updates_resumes_and_copies(device):
    solver = pf.Solver(P, -POINTS, **BALLS, device=device)
    out = pf.Result.empty(solver.shape)
    assert solver.solve(out=out) is out
    assert tuple(out.shape) == solver.shape == (3, 2, 0, True)
    cold = out.iterations.sum()
    for start in (out, pf.Start(out.x, out.y, out.z, out.w), pickle.loads(pickle.dumps(out))):
        assert solver.solve(start).iterations.sum() < cold
    for twin in (copy.copy(solver), copy.deepcopy(solver), pickle.loads(pickle.dumps(solver))):
        assert twin.solve("previous").iterations.sum() < cold
    solver.update(h=2 * H[::-1], G=2 * G, cones=[3])
    assert_allclose(solver.solve("previous").x, projected(h=H[::-1])[0], atol=1e-4)
    with pytest.raises(ValueError, match="cones: expected the sizes"):
        solver.update(cones=(1, 2))
    with pytest.raises(ValueError, match=r"out: .* 3 entries in w, got 0"):
        solver.solve(out=pf.Result.empty(tuple(solver.shape)))
    assert_projects(out[-1], POINTS[2], H[2])
    assert "3 rows of cones" in repr(out)


def test_without_cones_nothing_grows():
    result = pf.solve(P, -POINTS, G=None, h=None, cones=())
    assert (len(result.arrays()), result.w.shape, result[0].w.shape) == (10, (3, 0), (0,))
    assert type(result.shape) is tuple
    assert len(pf.gradients(P, -POINTS, result=result, dx=POINTS)) == 8
    assert pf.Solver(P, -POINTS).__getstate__()["version"] == 1
    assert pf.solve(P, -POINTS, warm_start=pf.Start(result.x, result.y, result.z, result.w)).ok.all()


def test_many_problems_keep_their_own_cones():
    ball = pf.Problem(P, -POINTS[0], G=G, h=H[0], cones=[3])
    corner = pf.Problem(P, POINTS[0], G=G, h=H[0], cones=[1, 1, 1])
    farthest = pf.Problem(None, POINTS[0], maximize=True, G=G, h=H[0], cones=[3])
    found = pf.solve_many([ball, corner, pf.Problem(P, -POINTS[0]), ball, farthest])
    assert_projects(found[3], POINTS[0], H[0])
    assert_allclose([one.x for one in found[1:3]], [[0, 0], POINTS[0]], atol=1e-6)
    assert found[4].objective == pytest.approx(5)


def test_a_feasible_point_lies_in_the_cones():
    found = pf.find_feasible(P, -POINTS, **BALLS, level=10)
    assert (found.status == pf.Status.FEASIBLE).all()
    assert (np.linalg.norm(found.x + H[:, 1:], axis=1) <= H[:, 0] + 1e-6).all()


@pytest.mark.parametrize(("firm", "place"), [(0, 2), (1, 1)])
def test_firm_cones_do_not_give_way(firm, place):
    """x <= 1 is a cone of size 1, and x >= 3 a row."""
    arrays = {"A": [[1]], "l": 3, "G": [[-1]], "h": [1], "cones": [1]}
    found = pf.solve([[1]], [0], **arrays, on_infeasible="relax", firm_cones=firm)
    assert (found.status, found.x[0]) == (pf.Status.RELAXED, pytest.approx(place, abs=1e-4))


class ExponentialConeT:
    """Stands for a cone of Clarabel's."""


@pytest.mark.parametrize(
    ("cones", "message"),
    [
        (None, "G: needs `cones`.*from_inequalities"),
        ((3, 0), "got 0 for cone 1"),
        ((4, -1), "got -1 for cone 1"),
        ((2, 2), r"\(2, 2\) sum to 4, but h has 3"),
        ((2**32 + 3,), "got 4294967299 for cone 0"),
        ((1.5, 1.5), "got 1.5 for cone 0"),
        ((np.nan,), "got nan"),
        (3, "a sequence .* got 3"),
        ([[3]], r"got \[3\] for cone 0"),
        ([True], "got True"),
        ("soc", "got 'soc'"),
        ({"q": [3], "ep": 1}, r"'ep' \(exponential"),
        ([1, ExponentialConeT()], "ExponentialConeT.* for cone 1"),
    ],
)
def test_bad_cones_are_named(cones, message):
    with pytest.raises(ValueError, match=message):
        pf.solve(P, -POINTS, G=G, h=H, cones=cones)


def test_a_bad_value_is_its_own_instances():
    matrices, h = np.tile(np.vstack([G[:1], G]), (3, 1, 1)), np.c_[np.ones(3), H]
    matrices[0, 2, 1], h[1, 0] = np.inf, np.nan
    found = pf.solve(pf.Problem(P, -POINTS, variable_names="ab", G=matrices, h=h, cones=(1, 3)))
    assert list(found.status) == [pf.Status.INVALID_DATA] * 2 + [pf.Status.SOLVED]
    assert "G[2, 1] is inf (cone 1, variable 'b')" in found.explain(0)
    assert "h[0] is nan (cone 0)" in found.explain(1)


def test_a_conflict_names_its_cones():
    """The ball of radius 1 lies short of the second row. The larger ball and the first row take no part."""
    arrays = {"G": np.vstack([G, G]), "h": [50, 0, 0, 1, 0, 0], "cones": (3, 3)}
    found = pf.solve(P, [0, 0], [[1, 0], [1, 0]], l=[-9, 2], **arrays)
    lines = found.explain().splitlines()
    assert sorted(line.split(" (")[0].strip() for line in lines[1:]) == [
        "cone 1, rows 3 to 5 of G",
        "the lower bound of row 1",
    ]
    assert "cone 1, rows 3 to 5" in pickle.loads(pickle.dumps(found)).explain()
    apart = pf.Solver(P, [0, 0], G=np.vstack([G, G]), h=[1, 3, 3, 1, 0, 0], cones=(3, 3)).solve().explain()
    assert "cone 0, rows 0 to 2" in apart
    assert "cone 1, rows 3 to 5" in apart


def test_a_long_conflict_still_names_its_cone():
    """Thirty rows of a small scale, and so of a large weight, put x beyond the unit ball."""
    found = pf.solve(
        None, np.zeros(30), np.eye(30) / 100, l=0.00184, G=np.eye(31, 30, -1), h=np.eye(31)[0], cones=[31]
    )
    assert found.explain().endswith("of less weight, among them the cone 0")


def test_a_file_has_cones_whatever_its_version_and_else_no_G(tmp_path):
    np.savez(path := tmp_path / "a.npz", P=P, q=-POINTS, G=G, h=H, cones=[[3.0]], format_version=1)
    assert_projects(pf.solve(pf.read(path)))
    np.savez(path, P=P, q=-POINTS, G=G, h=H)
    with pytest.warns(UserWarning, match="ignored the arrays G, h"):
        assert pf.read(path).G is None
    np.savez(path, P=P, q=-POINTS, G=G, h=H, cones=[2, 2])
    with pytest.raises(ValueError, match=r"a.npz: cones: the sizes \(2, 2\)"):
        pf.read(path)


BOX = np.vstack([np.eye(2), -np.eye(2)])


@pytest.mark.parametrize("inequalities", [BOX, np.tile(BOX, (3, 1, 1)), sp.csr_array(BOX)])
@pytest.mark.parametrize("equalities", [[1, -1], pf.SparseBatch(sp.coo_array([[1, 1]]), [[1, -1]] * 3)])
def test_inequalities_come_before_equalities(inequalities, equalities):
    found = pf.solve(pf.Problem.from_inequalities(P, -POINTS, inequalities, [1, 2, 1, 2], equalities, 0))
    assert_allclose(found.x, np.repeat(np.clip(POINTS.mean(axis=1), -1, 1), 2).reshape(3, 2), atol=1e-6)
    assert_allclose(found.y[0], [5, 0, 0, 0, -3], atol=1e-6)


def test_either_kind_of_row_may_be_absent():
    make = pf.Problem.from_inequalities
    assert_allclose(pf.solve(make(P, -POINTS, BOX, np.ones((3, 4)))).x, POINTS.clip(-1, 1), atol=1e-6)
    assert_allclose(pf.solve(make(P, -POINTS, A=sp.eye(2), b=[1, 2])).x, [[1, 2]] * 3, atol=1e-6)
    assert_allclose(pf.solve(make(P, -POINTS, BOX, 1, [], [])).x, POINTS.clip(-1, 1), atol=1e-6)
    assert_allclose(pf.solve(make(P, -POINTS, lb=0)).x, POINTS.clip(0), atol=1e-6)


@pytest.mark.parametrize(
    ("arrays", "message"),
    [
        ({"G": BOX}, "G: needs h"),
        ({"b": 1}, "b: needs A"),
        ({"G": BOX, "h": [1, 1]}, r"h: expected the shape \(4,\)"),
        ({"G": BOX, "h": 1, "A": [[1, 1, 1]], "b": 1}, "A: expected 2 columns"),
        ({"G": BOX, "h": np.ones((3, 4)), "A": P, "b": np.ones((2, 2))}, "h and b: expected one batch size"),
    ],
)
def test_bad_inequalities_are_named(arrays, message):
    with pytest.raises(ValueError, match=message):
        pf.Problem.from_inequalities(P, -POINTS, **arrays)


def test_the_projection_on_a_cone(device):
    vectors = np.array([[6.0, 3, 4], [-6, 3, 4], [1, 3, 4]])
    expected = [[6, 3, 4], [0, 0, 0], [3, 1.8, 2.4]]
    assert_allclose(pf.prox.cone(vectors, device=device), expected, atol=1e-14)
    assert_allclose(pf.prox.ppa(pf.prox.cone, vectors).x, expected, atol=1e-14)


DX, DW = np.random.default_rng(0).normal(size=(3, 2)), np.random.default_rng(1).normal(size=(3, 3))


def reference_gradients():
    result = pf.solve(P, -POINTS, **BALLS)
    return pf.gradients(P, -POINTS, **BALLS, result=result, dx=DX, dw=DW)


def test_gradients_match_the_closed_form():
    def loss(h):
        x, w = projected(h=h)
        return (DX * x).sum() + (DW * w).sum()

    found = reference_gradients()
    slopes = [(loss(H + step) - loss(H - step)) / 2e-6 for step in 1e-6 * np.eye(9).reshape(9, 3, 3)]
    assert_allclose(found.h.ravel(), slopes, atol=1e-4)
    assert isinstance(found, pf.Gradients)
    assert found._fields[-3:] == ("degenerate", "G", "h")
    assert_array_equal(pickle.loads(pickle.dumps(found)).G, found[8])
    sparse = BALLS | {"G": sp.coo_array(([1.0, 1.0], ([2, 1], [1, 0])))}
    result = pf.solve(P, -POINTS, **sparse)
    some = pf.gradients(P, -POINTS, **sparse, result=result, dx=DX, dw=DW, wanted="G")
    assert some.h is None
    assert_allclose(some.G, found.G[[2, 1], [1, 0]], atol=1e-4)


def test_the_torch_layer():
    torch = pytest.importorskip("torch")
    matrix, h = torch.tensor(G, requires_grad=True), torch.tensor(H, requires_grad=True)
    x, _, _, _, w = pf.torch.solve(P, -POINTS, G=matrix, h=h, cones=[3], full_output=True)
    ((x * torch.tensor(DX)).sum() + (w * torch.tensor(DW)).sum()).backward()
    expected = reference_gradients()
    assert_allclose(w.detach(), projected()[1], atol=1e-4)
    assert_allclose(matrix.grad, expected.G, atol=1e-6)
    assert_allclose(h.grad, expected.h, atol=1e-6)


def test_the_jax_layer_under_vmap():
    jax = pytest.importorskip("jax")

    def loss(matrix, h):
        def one(q, own):
            return pf.jax.solve(P, q, G=matrix, h=own, cones=[3], full_output=True)

        solution = jax.vmap(one)(-POINTS, h)
        return (DX * solution.x).sum() + (DW * solution.w).sum()

    with jax.enable_x64(True):
        found = jax.jit(jax.grad(loss, argnums=(0, 1)))(G, H)
    for gradient, expected in zip(found, reference_gradients()[8:], strict=True):
        assert_allclose(gradient, expected, atol=1e-6)
