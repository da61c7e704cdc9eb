"""Which stage finishes an instance."""

import numpy as np
import pytest
import scipy.sparse as sp

import proxflock as pf
from batches import arguments
from checks import workload
from stages import finishers, finishing_stages


@pytest.mark.parametrize(
    ("name", "stage"),
    [
        ("masses", "reduction"),
        ("masses_scenarios", "full_steps"),
        ("dense", "pivoting"),
        ("safety_filter", "pivoting"),
    ],
)
def test_auto_finishes_in_its_shortcut(device, name, stage):
    found = finishers(**arguments(workload(name, 9)), reused=True, device=device)
    assert set(found) == {stage}


def test_bounds_that_are_rows_for_a_relaxation_keep_the_shortcut(device):
    given = arguments(workload("masses_scenarios", 9))
    A, bounded = given["A"], np.isfinite(given["ub"])
    stacked = sp.vstack([A.pattern.tocoo(), sp.eye(len(bounded), format="csr")[bounded].tocoo()], "coo")
    given["A"] = pf.SparseBatch(stacked, np.c_[A.values, np.ones((9, bounded.sum()))])
    for row, bound in (("l", "lb"), ("u", "ub")):
        given[row] = np.c_[given[row], np.tile(given.pop(bound)[bounded], (9, 1))]
    assert set(finishers(**given, on_infeasible="relax", reused=True, device=device)) == {"full_steps"}


@pytest.mark.parametrize("method", ["interior", "newton", "pvm"])
def test_a_chosen_method_finishes_in_its_own_stages(device, method):
    found = finishers(**arguments(workload("dense", 3)), method=method, polish=False, device=device)
    assert set(found) == {method}


def test_stages_of_one_method_are_told_apart(device):
    """A later stage completes the proof that a ray began."""
    q = [[1.0, 1.0], [1.0, -1.0]]
    solved, unbounded = finishing_stages(P=np.diag([1.0, 0.0]), q=q, lb=0.0, method="interior", device=device)
    assert solved == (1, "interior")
    assert unbounded[0] > 1
