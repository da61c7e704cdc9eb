"""Solvers and controllers copy and pickle with their state."""

import copy
import pickle

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose, assert_array_equal

import field_workloads as field
import proxflock as pf
from device_arrays import DeviceArray
from mpc_models import BOXED, FEATURES, X0
from proxflock.mpc import Controller, NonlinearController

WAYS = pytest.mark.parametrize(
    "twin_of",
    [copy.copy, copy.deepcopy, lambda one: pickle.loads(pickle.dumps(one))],
    ids=["copy", "deep", "pickle"],
)
rng = np.random.default_rng(5)
P, ROWS, COSTS = np.diag([1.0, 2, 3]) + 0.2, np.array([[1.0, 1, 0], [0, 1, -1]]), rng.normal(size=(4, 3))
SCATTERED = sp.coo_matrix(([0.5, 1, 1, -1, 0.5], ([0, 1, 0, 1, 0], [1, 1, 0, 2, 1])))
PROBLEMS = {
    "dense": {"P": P * rng.uniform(1, 2, (4, 1, 1)), "q": COSTS, "A": ROWS, "l": 0.1, "ub": [1, 0, 1],
              "c": COSTS[:, 0]},
    "sparse": {"P": sp.triu(P), "q": COSTS, "A": pf.SparseBatch(SCATTERED, rng.uniform(1, 2, (4, 5))),
               "u": -0.2},
    "terms": {"P": P, "q": COSTS, "A": ROWS, "l": 1.0, "soft": pf.Soft(0.1, 1), "l1": 0.3,
              "l1_center": [0, 1, 0]},
    "affine": {
        "P": pf.Affine(P, np.eye(3)[..., None] * [0.1, 0]), "q": pf.Affine(COSTS[0], sp.eye(3, 2)),
        "A": pf.Affine(SCATTERED, np.ones((5, 2))), "u": -0.2, "theta": rng.uniform(size=(4, 2)),
    },
    "float32": {"P": P.astype(np.float32), "q": COSTS[0].astype(np.float32), "lb": 0.0, "c": 2.0},
    "maximum": {"P": pf.Problem(-P, COSTS, ROWS, l=0.1, maximize=True)},
}  # fmt: skip


def assert_same(one, other):
    for mine, theirs in zip(one.arrays(), other.arrays(), strict=True):
        assert_array_equal(mine, theirs)


@WAYS
@pytest.mark.parametrize("name", PROBLEMS)
def test_a_solver_keeps_its_data_options_and_previous_answers(name, twin_of, device):
    solver = pf.Solver(**PROBLEMS[name], method="interior", device=device)
    assert_same(twin_of(solver).solve("previous"), cold := solver.solve())
    solver.label = "mine"
    twin = twin_of(twin_of(solver))
    assert twin.label == "mine"
    assert_same(twin.solve("previous"), warm := solver.solve("previous"))
    assert warm.iterations.sum() < cold.iterations.sum()
    twin.update(lb=-0.01, ub=0.01)
    twin.set_options(max_iterations=1)
    assert_same(solver.solve(), cold)


def test_a_copy_reads_the_same_device_arrays_and_a_pickle_has_their_values(emulated):
    if not emulated:
        pytest.skip("it needs the emulated plug-in")
    solver = pf.Solver(P, q := DeviceArray(COSTS))
    twin, stored = copy.copy(solver), pickle.loads(pickle.dumps(solver))
    q.write(2 * COSTS)
    assert_allclose(twin.solve().x, -2 * COSTS @ np.linalg.inv(P), atol=1e-7)
    assert_allclose(stored.solve().x, -COSTS @ np.linalg.inv(P), atol=1e-7)


@WAYS
@pytest.mark.parametrize(
    "feature", ["rate bounds", "dynamics by both", "mixed rows that vary", "prices that vary"]
)
def test_a_controller_keeps_its_model_and_its_memory(feature, twin_of, device):
    controller = twin_of(Controller(**BOXED, x_max=9, R_rate=0.3, method="interior", device=device))
    controller.step(X0, x_ref=0.1)
    controller.update(**FEATURES[feature], x_max=None)
    twin = twin_of(controller)
    assert (twin.form, twin.horizon) == (controller.form, controller.horizon)
    x0 = X0 * [[1], [np.nan], [0.9]]
    step = twin.step(x0)
    twin.update(u_max=-0.5)
    twin.reset()
    assert_same(step.result, (own := controller.step(x0)).result)
    assert_array_equal(step.u, own.u)
    assert step.u[1].any()


@WAYS
def test_a_nonlinear_controller_keeps_its_plans(twin_of, device):
    model = field.POLE_CONTROLLER | {"horizon": 6, "iterations": 2, "device": device}
    controller, x0 = twin_of(NonlinearController(field.pole_dynamics, **model)), field.pole_starts(3)
    x0 = controller.step(x0).states[:, 1]
    step = twin_of(controller).step(x0)
    assert_same(step.result, controller.step(x0).result)


def test_a_pickle_from_a_later_release_says_so():
    solver = pf.Solver(P, COSTS)
    with pytest.raises(ValueError, match="newer proxflock"):
        solver.__setstate__(solver.__getstate__() | {"version": 3})
