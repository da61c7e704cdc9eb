"""What a result holds, and how it explains itself."""

import copy
import pickle
import re

import numpy as np
import pytest
import scipy.sparse as sp

import judge
import proxflock as pf
from batches import arguments
from checks import assert_same_bits, statuses, workload
from families import generate

I2 = np.eye(2)
NO_BOUND = {"l": -np.inf, "u": np.inf, "lb": -np.inf, "ub": np.inf}
NAMED = {"row_names": ["demand", "budget"], "variable_names": ["wheat", "rye"]}


def test_a_single_problem_has_no_batch_axis(device):
    r = pf.solve(I2, [-3, 3], [[1, 0]], None, 1, lb=[-9, -2], device=device)
    assert r.status is pf.Status.SOLVED
    assert [*r.x, *r.y, *r.z] == pytest.approx([1, -2, 2, 0, -1], abs=1e-7)
    for name in (
        "objective",
        "ok",
        "iterations",
        "method",
        "primal_residual",
        "dual_residual",
        "duality_gap",
    ):
        assert np.ndim(getattr(r, name)) == 0
    assert "solved, objective -6.5" in str(r) or "solved, objective -6.49999" in str(r)


def test_the_reported_figures_are_the_judges(device):
    batch = workload("safety_filter", 5)
    r = pf.solve(**arguments(batch), eps_abs=1e-3, method="interior", device=device)
    for i in range(batch.size):
        qp, x = batch.instance(i), r.x[i]
        reported = r.primal_residual[i], r.dual_residual[i], r.duality_gap[i]
        assert reported == pytest.approx(judge.residuals(qp, x, r.y[i], r.z[i]), abs=1e-12)
        assert r.objective[i] == pytest.approx(x @ qp[0] @ x / 2 + qp[1] @ x)


def test_the_summary_counts_statuses():
    text = str(pf.solve(I2, [0, 0], lb=[[0, 0]] * 300 + [[2, 0]], ub=1))
    assert "301 QPs" in text
    assert "300 solved, 1 infeasible" in text
    assert len(text.splitlines()) <= 5


def test_one_instance_of_a_result():
    r = pf.solve(I2, [[1, 2], [3, np.nan]])
    assert r[0].x == pytest.approx([-1, -2])
    assert r[-1].explain() == r.explain(1)
    with pytest.raises(IndexError):
        r[2]
    with pytest.raises(ValueError, match="is solved, not unbounded"):
        r.ray(0)
    with pytest.raises(ValueError, match="instance"):
        r.explain()


@pytest.mark.parametrize("clone", [lambda x: pickle.loads(pickle.dumps(x)), copy.deepcopy])
def test_inputs_and_results_pickle(clone):
    problem = pf.Problem(
        pf.SparseBatch(sp.eye(2, format="csc"), [[1, 2], [1, np.nan]]), pf.Affine([1, 1], I2), I2, 0, 1,
        theta=I2, soft=pf.Soft(quadratic=3), **NAMED,
    )  # fmt: skip
    start = pf.Start(np.zeros((2, 2)))
    r = pf.solve(problem, warm_start=start)
    assert_same_bits(pf.solve(clone(problem), warm_start=clone(start)), r)
    twin = clone(r)
    assert_same_bits(twin, r)
    assert (twin.info, twin.explain(1)) == (r.info, r.explain(1))
    assert pf.solve(problem, out=twin).ok[0]


def test_a_conflict_is_explained_by_name(device):
    problem = pf.Problem(I2, [0, 0], [[1, 0], [0, 1]], [3, -1], [9, 1], ub=[2, 5], **NAMED)
    text = pf.solve(problem, device=device).explain()
    assert "the lower bound of row 'demand'" in text
    assert "the upper bound of variable 'wheat'" in text
    assert "budget" not in text
    assert "rye" not in text


def test_a_ray_is_explained():
    text = pf.solve(np.diag([1, 0]), [0, 1]).explain()
    assert "variable 1 falls" in text
    assert "variable 0" not in text


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"q": [0, np.nan]}, "q[1] is nan (variable 'rye')"),
        ({"A": [[1, np.inf], [0, 1]]}, "A[0, 1] is inf (row 'demand', variable 'rye')"),
        ({"A": sp.csr_matrix([[1, 0], [np.nan, 1]])}, "A[1, 0] is nan (row 'budget', variable 'wheat')"),
        ({"u": np.nan}, "u[0] is nan"),
        ({"c": np.inf}, "c is inf"),
        ({"P": [[2, 1], [0.5, 2]]}, "P[0, 1] is 1.0 and P[1, 0] is 0.5"),
        ({"l": [0, 4], "u": 3}, "the lower bound of row 'budget', 4.0, is above its upper bound, 3.0"),
        (
            {"lb": 1, "ub": pf.Affine([1, 1], [[0], [-1]]), "theta": [2]},
            "'rye', 1.0, is above its upper bound, -1.0",
        ),
        ({"q": pf.Affine([1, 1], I2), "theta": [0, np.nan]}, "theta[1] is nan"),
        ({"P": -I2}, "eigenvalue"),
    ],
)
def test_a_bad_value_is_located(changes, words):
    assert words in pf.solve(pf.Problem(**{"P": I2, "q": [0, 0], "A": I2, **NAMED, **changes})).explain()


SOUND = {"P": [[1.0]], "q": [1.0], "A": [[1.0]], "l": [-1.0], "u": [1.0], "lb": [-2.0], "ub": [2.0], "c": 0.0}
SOUND |= {"l1": [1.0], "l1_center": [0.0], "soft.linear": [np.inf], "soft.quadratic": [1.0]}


@pytest.mark.parametrize("name", SOUND)
@pytest.mark.parametrize("value", [np.nan, np.inf, -np.inf, -1.0, 1e20])
def test_a_value_is_blamed_exactly_where_it_is_refused(device, name, value):
    def solve(arrays):
        soft = pf.Soft(arrays.pop("soft.linear"), arrays.pop("soft.quadratic"))
        return pf.solve(**arrays, soft=soft, device=device, max_iterations=1)

    arrays = SOUND | {name: np.full_like(SOUND[name], value)}
    refused = solve(dict(arrays)).status == pf.Status.INVALID_DATA
    last = "c"  # Of the arrays that a solve checks; it is blamed only where no other is.
    blamed = solve(arrays if name == last and refused else arrays | {last: np.nan}).explain()
    assert re.match(rf"invalid_data: {name if refused else last}[\[ ]", blamed)


def test_a_level_that_is_no_hint_is_not_blamed():
    assert "P is not symmetric" in pf.solve([[2, 1], [0.5, 2]], [0, 0], level=np.nan, method="pvm").explain()


def test_an_explanation_outlives_the_data():
    solver = pf.Solver(I2, [[0, 0], [np.nan, 0]])
    r = solver.solve()
    solver.update(q=np.zeros((2, 2)))
    assert r.explain(1) == "invalid_data: q[0] is nan (variable 0)."
    assert solver.solve(out=r).explain(1).startswith("solved")


@pytest.mark.parametrize("method", ["interior", "newton"])
@pytest.mark.parametrize("family", ["infeasible", "barely_infeasible", "infeasible_and_unbounded"])
@pytest.mark.parametrize("simplex", [True, False])
def test_an_explained_conflict_is_one_and_is_minimal(family, method, simplex, monkeypatch):
    if not simplex:
        monkeypatch.setattr("proxflock._vertex._by_simplex", lambda *_: None)
    problem = pf.Problem(**arguments(generate(family, 12).batch))
    r = pf.solve(problem, method=method)
    assert np.count_nonzero(r.status == pf.Status.INFEASIBLE) > 6
    for i in np.flatnonzero(r.status == pf.Status.INFEASIBLE):
        one = problem.instance(i)
        named = re.findall(r"the (\w+) bound of (\w+) (\d+)", r.explain(i))
        # Instance k drops bound k of those named, and the last drops none.
        bounds = {
            name: np.tile(NO_BOUND[name], (len(named) + 1, len(getattr(one, name)))) for name in NO_BOUND
        }
        for k, (side, kind, index) in enumerate(named):
            name = side[0] + ("b" if kind == "variable" else "")
            bounds[name][np.arange(len(named) + 1) != k, int(index)] = getattr(one, name)[int(index)]
        subsets = pf.solve(np.eye(len(one.q)), one.q, one.A, **bounds)
        assert statuses(subsets) == ["SOLVED"] * len(named) + ["INFEASIBLE"]


def test_a_large_dense_conflict_is_reduced():
    """Rows in general position conflict only where there is one more of them than of variables."""
    A = np.random.default_rng(7).normal(size=(400, 90))
    assert pf.solve(np.eye(90), np.zeros(90), A, u=-0.5).explain().endswith("and 71 more, of less weight")
    A[311] = -A[17] - 2 * A[203]
    u = np.full(400, 50.0)
    u[[17, 203, 311]] = -1
    found = pf.solve(np.eye(90), np.zeros(90), A, u=u, method="interior").explain()
    assert sorted(map(int, re.findall(r"row (\d+)", found))) == [17, 203, 311]


def test_a_conflict_is_not_taken_from_changed_data():
    solver = pf.Solver(pf.Problem(I2, [0, 0], I2, [3, -1], [9, 1], ub=[2, 5], **NAMED))
    r = solver.solve()
    solver.update(ub=[5, -2])
    for result in (r, pickle.loads(pickle.dumps(r))):
        heaviest = " ".join(result.explain().splitlines()[1:3])
        assert "'demand'" in heaviest
        assert "'wheat'" in heaviest
