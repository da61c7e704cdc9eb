"""Work that the planner or a kernel spares must change no answer."""

import dataclasses

import numpy as np
import pytest
import scipy.sparse as sp

import proxflock as pf
from batch_judge import accepted, solved_as_promised
from batches import arguments, take, varying
from checks import assert_same_bits, workload
from stages import finishers


def assert_solved(batch, result):
    assert (result.status == pf.Status.SOLVED).all()
    assert solved_as_promised(batch, result).all()


def test_the_shared_reduction_with_few_inputs_beside_many(device, emulated):
    """Some instances have an initial state alone, some a few costs too, and some a cost on every variable."""
    batch = workload("masses", 9 if emulated else 45)
    rng = np.random.default_rng(0)
    shares = np.resize([0, 0.02, 1], batch.size)[:, None]
    q = 0.1 * rng.normal(size=(batch.size, 300)) * (rng.random((batch.size, 300)) < shares)
    batch = dataclasses.replace(batch, q=q, l=batch.l / 2, u=batch.u / 2)
    solver = pf.Solver(**arguments(batch), threads=1, device=device)
    result = solver.solve()
    assert_solved(batch, result)
    assert set(finishers(**arguments(batch), reused=True, device=device)) == {"reduction"}
    by_interior = pf.solve(**arguments(batch), method="interior", eps_abs=1e-9, eps_rel=0)
    np.testing.assert_allclose(result.x, by_interior.x, atol=1e-5)
    order = np.argsort(shares[:, 0], kind="stable")
    solver.update(**varying(take(batch, order)))
    assert_same_bits(solver.solve(), result, ..., order)


def test_the_shared_reduction_with_a_fixed_variable(device, emulated):
    batch = workload("masses", 6 if emulated else 24)
    lb, ub = batch.lb.copy(), batch.ub.copy()
    lb[1] = ub[1] = 0.25
    batch = dataclasses.replace(batch, lb=lb, ub=ub, l=batch.l / 2, u=batch.u / 2)
    result = pf.Solver(**arguments(batch), device=device).solve()
    assert_solved(batch, result)
    assert set(finishers(**arguments(batch), reused=True, device=device)) == {"reduction"}


@pytest.mark.parametrize(
    ("name", "value", "status"),
    [("q", np.inf, "INVALID_DATA"), ("lb", np.nan, "INVALID_DATA"), ("lb", 1.0, "INFEASIBLE")],
)
def test_a_fault_in_a_shared_vector_reaches_every_tile(name, value, status):
    batch = workload("masses", 45)
    solver = pf.Solver(**arguments(batch), threads=1)
    expected = solver.solve()
    faulty = getattr(batch, name).copy()
    faulty[2] = value
    solver.update(**{name: faulty})
    assert (solver.solve().status == pf.Status[status]).all()
    solver.update(**{name: getattr(batch, name)})
    assert_same_bits(solver.solve(), expected)


@pytest.mark.parametrize("own", [False, True])
def test_a_few_rows_that_couple_many_variables(own):
    """Such an A is padded with zeros. Here it also stores every entry as two halves."""
    batch = workload("portfolio", 11)
    A = batch.A
    halves = sp.csc_matrix((np.repeat(A.data / 2, 2), np.repeat(A.indices, 2), 2 * A.indptr), shape=A.shape)
    given = pf.SparseBatch(halves, np.tile(halves.data, (batch.size, 1))) if own else halves
    result = pf.solve(**arguments(batch) | {"A": given}, kkt="sparse")
    assert_solved(batch, result)
    np.testing.assert_allclose(
        result.objective, pf.solve(**arguments(batch), kkt="dense").objective, atol=1e-7
    )


def test_full_steps_look_ahead():
    """Without it these take 3.9 steps."""
    batch = workload("masses_scenarios", 64)
    result = pf.solve(**arguments(batch))
    assert accepted(batch, result, 1e-6).all()
    assert result.iterations.mean() < 3.4


def test_full_steps_on_inequality_rows():
    batch = workload("masses_scenarios", 11)
    expected = pf.solve(**arguments(batch))
    rows = sp.eye(60, 300, format="csc")
    stacked = [sp.vstack([batch.instance(i)[2], rows], format="csc") for i in range(batch.size)]
    limits = np.full((batch.size, 60), 0.5)
    ub = np.r_[np.full(60, np.inf), batch.ub[60:]]
    batch = dataclasses.replace(
        batch,
        A=stacked[0],
        A_values=np.stack([A.data for A in stacked]),
        l=np.c_[batch.l, -limits],
        u=np.c_[batch.u, limits],
        lb=-ub,
        ub=ub,
    )
    result = pf.solve(**arguments(batch))
    assert_solved(batch, result)
    assert set(finishers(**arguments(batch))) == {"full_steps"}
    assert result.iterations.mean() < expected.iterations.mean() + 0.5
    np.testing.assert_allclose(result.x, expected.x, atol=1e-6)
