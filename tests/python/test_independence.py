"""Under one plan, no bit of an answer depends on the other instances, on earlier solves or on the threads."""

import numpy as np
import pytest

import cone_families
import proxflock as pf
from batches import arguments, take, varying
from checks import assert_same_bits, workload
from families import generate

CASES = [
    ("safety_filter", "auto"),
    ("dense", "auto"),
    ("masses_infeasible", "auto"),
    ("masses_scenarios", "auto"),
    ("portfolio", "auto"),
    *(("degenerate", method) for method in ("auto", "interior", "newton", "pvm")),
    ("shared", "auto"),
    ("unbounded", "auto"),
    *(("degenerate_cones", method) for method in ("auto", "newton", "pvm")),
    ("infeasible_cones", "auto"),
    ("unbounded_along_cones", "auto"),
]


@pytest.fixture(params=CASES, ids="-".join)
def case(request, device, emulated):
    """A batch, a solver for it, and the answers."""
    name, method = request.param
    size = 7 if emulated else 77
    if name in ("degenerate", "unbounded", "shared"):
        batch = generate(name.replace("shared", "regular"), size, shared=name == "shared").batch
    elif name in cone_families.FAMILIES:
        batch = cone_families.generate(name, size).batch
    else:
        batch = workload(name, size)
    solver = pf.Solver(**arguments(batch), method=method, device=device, threads=1)
    return batch, solver, solver.solve()


def test_permuting_the_batch(case):
    batch, solver, expected = case
    order = np.random.default_rng(0).permutation(batch.size)
    solver.update(**varying(take(batch, order)))
    assert_same_bits(solver.solve(), expected, ..., order)


@pytest.mark.parametrize("poison", [np.nan, 1e300])
def test_corrupting_other_instances(case, poison):
    batch, solver, expected = case
    corrupt = take(batch, np.arange(batch.size))
    bad = np.arange(batch.size) % 3 == 1
    for array in varying(corrupt).values():
        getattr(array, "values", array)[bad, :1] = poison
    solver.update(**varying(corrupt))
    found = solver.solve()
    assert_same_bits(found, expected, ~bad, ~bad)
    if np.isnan(poison):
        assert (found.status[bad] == pf.Status.INVALID_DATA).all()

    solver.update(**varying(batch))
    assert_same_bits(solver.solve(), expected)


def test_changing_the_thread_count(case):
    _, solver, expected = case
    for threads in (2, 3):
        assert_same_bits(solver.solve(threads=threads), expected)
