"""`smoothing`, against closed forms and differences of a central point that is found independently."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import proxflock as pf
from central_path import central_point
from shortest_path import Task, grid
from smooth_problems import direction, flat_gradients, keywords_of, nonsmooth_batch, seeds_for


def roomy_problem(kind, seed=0):
    """A problem, and a point well inside it. Row 0 is an equality, row 1 has one side, and x[0] is fixed."""
    rng, n, m = np.random.default_rng(seed), 6, 5
    inside, root, A = rng.normal(size=n), rng.normal(size=(n, 3)), rng.normal(size=(m, n))
    l, u = (A @ inside + sign * rng.uniform(0.3, 1, m) for sign in (-1, 1))
    lb, ub = (inside + sign * rng.uniform(0.3, 1, n) for sign in (-1, 1))
    l[0] = u[0] = A[0] @ inside
    lb[0] = ub[0] = inside[0]
    l[1], ub[1] = -np.inf, np.inf
    P = root @ root.T + 0.1 * np.eye(n)
    arrays = {
        "P": P * (kind != "lp"),
        "q": 3 * rng.normal(size=n),
        "A": A,
        "l": l,
        "u": u,
        "lb": lb,
        "ub": ub,
    }
    if "soft" in kind:
        l[4] = u[4]
        arrays |= {"linear": np.array([np.inf, np.inf, 0.4, 0, 2]), "quadratic": np.array([0, 0, 0, 3, 0.5])}
        arrays |= {"l1": rng.uniform(0.5, 2, n), "l1_center": inside + 0.2 * rng.normal(size=n)}
    if "cones" in kind:
        G = rng.normal(size=(8, n))
        arrays |= {"G": G, "h": np.array([0.5, 0.1, 0, 0.7, 0, 0.1, -0.1, 0.4]) - G @ inside}
    return arrays, inside


@pytest.mark.parametrize("k", [1e-3, 0.3])
@pytest.mark.parametrize("kind", ["qp", "lp", "soft", "cones", "soft cones"])
def test_every_array_matches_differences_of_the_central_point(device, kind, k):
    (arrays, inside), rng = roomy_problem(kind), np.random.default_rng(1)
    cones = {"cones": (3, 4, 1)} if "cones" in kind else {}
    r = pf.solve(**keywords_of(arrays), **cones)
    seeds = seeds_for(r) | ({"dw": rng.normal(size=8)} if cones else {})
    common = keywords_of(arrays) | cones | seeds | {"result": r, "smoothing": k, "device": device}
    both = [pf.gradients(**common, kkt=kkt) for kkt in ("dense", "sparse")]
    assert not any(found.degenerate for found in both)

    near = central_point(k, inside, **arrays, **cones)

    def loss(changes, step):
        moved = {name: array + step * changes.get(name, 0) for name, array in arrays.items()}
        point = central_point(k, near.x, t=near.t, **moved, **cones)
        return sum(seed @ getattr(point, name[1]) for name, seed in seeds.items())

    for name in arrays:
        changes = direction(name, arrays, rng)
        if name in ("lb", "ub"):
            changes = dict.fromkeys(("lb", "ub"), changes[name] * (np.arange(6) == 0)) | changes
        elif name in ("linear", "quadratic"):
            changes[name] *= arrays[name] > 0
        expected = (loss(changes, 1e-6) - loss(changes, -1e-6)) / 2e-6
        for found in map(flat_gradients, both):
            slope = sum((found[part] * change).sum() for part, change in changes.items())
            assert slope == pytest.approx(expected, rel=1e-4, abs=1e-5), name


@pytest.mark.parametrize("length", [1e-6, 1, 1e7])
@pytest.mark.parametrize("cost", [1e-5, 1, 1e6])
def test_an_lp_over_a_box_in_any_units(device, length, cost):
    """With |x| <= 1, q = k / (1 + x) - k / (1 - x)."""
    q, k = np.array([-3, -0.01, 0.2, 50]), 0.05
    x = (k - np.hypot(k, q)) / q
    problem = {"P": None, "q": q * cost / length, "lb": -length, "ub": length}
    found = pf.gradients(**problem, result=pf.solve(**problem), dx=1.0, smoothing=k * cost, device=device)
    assert_allclose(found.q * cost / length**2, -1 / (k / (1 + x) ** 2 + k / (1 - x) ** 2), rtol=1e-6)
    assert not found.degenerate


def test_a_small_smoothing_gives_the_exact_gradient(device):
    arrays = keywords_of(nonsmooth_batch(2))
    r = pf.solve(**arrays)
    exact, smooth = (pf.gradients(**arrays, result=r, dx=r.x, smoothing=k, device=device) for k in (0, 1e-8))
    for name, gradient in flat_gradients(smooth).items():
        assert_allclose(gradient, flat_gradients(exact)[name], atol=1e-4, err_msg=name)


@pytest.mark.parametrize("k", [1e-4, 1])
def test_a_degenerate_vertex_with_dependent_rows(device, emulated, k):
    A, b = grid(4)
    costs, dx = np.random.default_rng(2).uniform(0.5, 2, (2, 1 if emulated else 5, A.shape[1]))
    problem = {"P": None, "q": costs, "A": A, "l": b, "u": b, "lb": 0}
    found = pf.gradients(**problem, result=pf.solve(**problem), dx=dx, smoothing=k, wanted="q", device=device)
    assert not found.degenerate.any()
    n = A.shape[1]
    others = A.toarray(), b, b, np.zeros(n), np.full(n, np.inf)
    inside = pf.solve(np.eye(n), np.zeros(n), A, b, b, lb=0.01).x
    change = np.random.default_rng(3).normal(size=n)
    up, down = (
        central_point(k, inside, np.zeros((n, n)), costs[0] + t * change, *others) for t in (1e-5, -1e-5)
    )
    assert found.q[0] @ change == pytest.approx(dx[0] @ (up.x - down.x) / 2e-5, rel=1e-4)


def test_without_a_strict_interior_x_still_has_its_gradient(device):
    """The row and the bounds leave x[0] = x[1] = 0, and the last variable is alone in its box."""
    problem = {"P": None, "q": [1.0, -2, 0], "A": [[1.0, 1, 0]], "u": 0, "lb": 0, "ub": 1}
    common = problem | {"result": pf.solve(**problem), "dx": 1.0, "smoothing": 0.1, "device": device}
    found = pf.gradients(**common, wanted="q")
    assert_allclose(found.q, [0, 0, -1 / (8 * 0.1)], atol=1e-5)
    assert not found.degenerate
    assert pf.gradients(**common).degenerate


@pytest.mark.parametrize("kkt", ["dense", "sparse"])
@pytest.mark.parametrize("k", [1e-5, 1e-2, 1])
def test_two_rows_that_make_an_equality_act_as_one(device, kkt, k):
    arrays, _ = roomy_problem("qp")
    split = arrays | {"A": arrays["A"][[0, 1, 2, 3, 4, 0]], "l": np.r_[arrays["l"], -np.inf]}
    split["u"] = np.r_[np.inf, arrays["u"][1:], arrays["u"][0]]
    common = {"dx": np.arange(6.0), "smoothing": k, "wanted": "q", "kkt": kkt, "device": device}
    expected, found = (pf.gradients(**one, result=pf.solve(**one), **common) for one in (arrays, split))
    assert_allclose(found.q, expected.q, atol=1e-4)
    assert not found.degenerate


@pytest.mark.parametrize("k", [1e-4, 1e-1])
def test_a_heavy_l1_term(device, k):
    """Each side's excess is about 2k / weight, so x follows q by 4k / weight^2."""
    problem = {"P": np.eye(2), "q": [1.0, -2], "l1": [1e3, 1e5]}
    found = pf.gradients(**problem, result=pf.solve(**problem), dx=1.0, smoothing=k, device=device)
    assert_allclose(found.q, -4 * k / np.square(problem["l1"]), rtol=1e-3)
    assert not found.degenerate


def test_a_grid_learns_its_costs():
    task = Task(4, "linear", 0)
    regret, right = task.score(task.learn("smoothing", 0.1, 0.1, 80), task.test)
    assert regret < 0.005
    assert right > 0.8


def test_a_path_that_runs_off_is_flagged_and_finite(device):
    problem = {"P": None, "q": [1.0, 0], "lb": 0}
    found = pf.gradients(**problem, result=pf.solve(**problem), dx=1.0, smoothing=0.1, device=device)
    assert found.degenerate
    assert np.isfinite(found.q).all()


def test_neighbours_change_no_bit():
    arrays = nonsmooth_batch(6)
    arrays["q"][1] *= 1e3
    arrays["q"][2] = np.nan

    def gradients_in(order):
        chosen = keywords_of({name: array[order] for name, array in arrays.items()})
        return flat_gradients(pf.gradients(**chosen, result=pf.solve(**chosen), dx=1.0, smoothing=0.01))

    order = np.array([5, 0, 3, 4, 1, 2])
    usual, other = gradients_in(np.arange(6)), gradients_in(order)
    for name, gradient in usual.items():
        assert not gradient[2].any()
        assert gradient[order].tobytes() == other[name].tobytes()
