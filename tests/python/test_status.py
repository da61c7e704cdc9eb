"""A status compares with its name, and refuses any other string."""

import copy
import pickle

import numpy as np
import pytest

import proxflock as pf

NAMES = ["solved", "infeasible", "invalid_data"]


@pytest.fixture
def result():
    return pf.solve([[1.0]], [[1], [1], [np.nan]], lb=0, ub=[[1], [-1], [1]])


def test_one_status(result):
    for status in (result[1].status, result.status[1], list(result.status)[1], result.status[:2].max()):
        assert (status == "infeasible", status == "INFEASIBLE", status == b"infeasible") == (True,) * 3
        assert (status != "infeasible", status == "solved", status != "solved") == (False, False, True)
        assert status in ("unbounded", "infeasible")
        assert status == pf.Status.INFEASIBLE == 2
        assert {pf.Status.INFEASIBLE: "found"}[status] == "found"
        with pytest.raises(ValueError, match=r"solved, infeasible.*'optimal'"):
            _ = status == "optimal"


def test_an_array_of_statuses(result):
    for statuses in (result.status, copy.deepcopy(result).status, np.concatenate([result.status])):
        assert (statuses == "solved").tolist() == [True, False, False]
        assert (statuses[::-1] != "solved").tolist() == [True, True, False]
        assert (statuses == NAMES).all()
        assert (np.array(NAMES) == statuses).all()
        assert np.array_equal(statuses, NAMES)
        assert np.isin(statuses, ["solved", "invalid_data"]).tolist() == [True, False, True]
        assert np.isin(statuses, test_elements="solved", invert=True).tolist() == [False, True, True]
        assert "infeasible" in statuses
        assert "relaxed" not in statuses
        with pytest.raises(ValueError, match="'optimal'"):
            _ = statuses != "optimal"


def test_the_array_is_still_the_results_int8(result):
    statuses = result.status
    assert statuses.dtype == np.int8
    assert statuses[0].item() == 1
    assert type(statuses == pf.Status.SOLVED) is type(statuses + 1) is np.ndarray
    assert repr(statuses) == "array([1, 2, 9], dtype=int8)"
    assert np.bincount(statuses)[9] == 1
    statuses += 1
    assert result.arrays()[4].tolist() == [2, 3, 10]


def test_an_array_of_texts_that_is_made_from_it_compares_as_any_other(result):
    for labels in (np.full_like(result.status, "1", dtype=object), result.status.astype(str)):
        labels[1:] = "mine"
        assert (labels == "mine").tolist() == np.isin(labels, ["mine"]).tolist() == [False, True, True]


def test_a_controllers_statuses(device):
    controller = pf.mpc.Controller([[1.0]], [[1.0]], 1, 1, 2, u_min=-1, u_max=1, x_max=2, device=device)
    starts = [[0.5], [7.0]]
    assert (controller.step(starts).status == ["solved", "relaxed"]).all()
    assert controller.step(starts[1]).status == "relaxed"
    assert pf.mpc.robust_step(controller, [[0.5], [0.2]]).status == "solved"
    run = controller.simulate(starts, 2)
    for statuses in (run.status, pickle.loads(pickle.dumps(run)).status):
        assert (statuses == "relaxed").tolist() == [[False, False], [True, True]]
        assert statuses[0, 1] == statuses[0][1] == "solved"
