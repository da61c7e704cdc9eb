"""A Solver owns its data, takes updates, and starts warm."""

import numpy as np
import pytest
import scipy.sparse as sp

import proxflock as pf
from batches import arguments, take, varying
from checks import assert_same_bits, statuses, workload
from families import generate

I2 = np.eye(2)


def test_it_owns_a_copy(device):
    q, ub = np.array([-1.0, -2.0]), np.array([9.0, 9.0])
    solver = pf.Solver(I2, q, device=device)
    solver.update(ub=ub)
    q[:] = ub[:] = 0
    assert solver.solve().x == pytest.approx([1, 2])


@pytest.mark.parametrize("shared", [False, True])
def test_each_array_updates_alone(shared, device):
    rng = np.random.default_rng(0)
    axis = () if shared else (3,)

    def draw():
        given = {"P": rng.uniform(1, 2, (*axis, 1, 1)) * I2, "A": rng.uniform(1, 2, (*axis, 2, 2))}
        given |= {name: -rng.uniform(0.1, 1, (3, 2)) for name in ("l", "lb")}
        given |= {name: rng.uniform(0.1, 1, (3, 2)) for name in ("u", "ub")}
        return given | {"q": 3 * rng.normal(size=(3, 2)), "c": rng.normal(size=3)}

    current = draw()
    solver = pf.Solver(**current, device=device)
    solver.solve()
    for name, array in draw().items():
        solver.update(**{name: array})
        current[name] = array
        found, expected = solver.solve(warm_start="previous"), pf.solve(**current)
        np.testing.assert_allclose(found.x, expected.x, atol=1e-6, err_msg=name)
        np.testing.assert_allclose(found.objective, expected.objective, atol=1e-7, err_msg=name)


def test_the_batch_size_and_what_is_shared_may_change(device):
    solver = pf.Solver(I2, [-1, -2], device=device)
    for q in (-np.ones((3, 2)), -np.arange(10.0).reshape(5, 2), np.zeros((0, 2)), np.array([-4.0, 4.0])):
        solver.update(q=q)
        np.testing.assert_allclose(solver.solve(warm_start="previous").x, -q, atol=1e-7)
    solver.update(P=np.array([I2, 2 * I2]))
    np.testing.assert_allclose(solver.solve().x, [[4, -4], [2, -2]], atol=1e-7)


def test_bounds_come_and_go(device):
    solver = pf.Solver(I2, [[-3, -3]] * 2, [[1, 1]], device=device)
    for changes, x in [
        ({}, 3),
        ({"ub": 2}, 2),
        ({"u": 2}, 1),
        ({"l": -4, "u": -4}, -2),
        ({"u": None}, 2),
        ({"ub": None}, 3),
    ]:
        solver.update(**changes)
        np.testing.assert_allclose(solver.solve(warm_start="previous").x, x, atol=1e-7)


def test_a_pattern_is_the_same_in_any_format():
    A = np.array([[1.0, 0.0], [1.0, 2.0]])
    solver = pf.Solver(I2, [-9, -9], sp.csc_matrix(A), None, [2, 4])
    solver.update(A=sp.csr_matrix(2 * A))
    assert solver.solve().x == pytest.approx([1, 0.5])


@pytest.mark.parametrize(
    ("name", "bad"),
    [
        ("q", np.ones(3)),
        ("u", np.ones((5, 1))),
        ("P", sp.csc_matrix([[0, 1], [1, 0]])),
        ("A", np.ones((2, 2))),
        ("lb", "low"),
        ("Q", I2),
    ],
)
def test_a_refused_update_changes_nothing(name, bad, device):
    solver = pf.Solver(sp.eye(2), -np.ones((3, 2)), [[1, 1]], None, 1, device=device)
    before = solver.solve()
    with pytest.raises(ValueError, match=rf"\b{name}\b"):
        solver.update(**{"ub": np.zeros(2), name: bad})
    with pytest.raises(ValueError, match="eps_abs"):
        solver.set_options(max_iterations=1, eps_abs=-1)
    assert_same_bits(solver.solve(), before)


@pytest.mark.parametrize(("bad", "status"), [(np.nan, "INVALID_DATA"), (-1.0, "NONCONVEX")])
def test_a_bad_shared_matrix_leaves_no_stale_answer_and_no_trace(bad, status, device):
    solver = pf.Solver(I2, -np.ones((9, 2)), ub=0.5, device=device)
    r = solver.solve()
    solver.update(P=np.diag([1, bad]))
    assert statuses(solver.solve(warm_start="previous", out=r)) == [status] * 9
    assert np.isnan(r.x).all()
    solver.update(P=4 * I2)
    np.testing.assert_allclose(solver.solve(warm_start="previous").x, 0.25, atol=1e-7)


@pytest.mark.parametrize("method", ["auto", "interior", "newton"])
def test_a_warm_start_saves_steps(method, device, emulated):
    solver = pf.Solver(
        **arguments(workload("laplacian_mpc", 2 if emulated else 43)), method=method, device=device
    )
    cold = solver.solve(warm_start="previous")
    for start in ("previous", cold, pf.Start(cold.x, cold.y, cold.z)):
        warm = solver.solve(warm_start=start)
        assert warm.ok.all()
        assert warm.iterations.sum() <= cold.iterations.sum() / 2


@pytest.mark.parametrize("family", ["infeasible", "unbounded"])
def test_a_start_from_no_solution_is_cold(family, device):
    before, after = (generate(name, 5, variables=3, rows=4).batch for name in (family, "regular"))
    solver = pf.Solver(**dense(before), device=device)
    failed = solver.solve()
    assert not failed.ok.any()
    solver.update(**dense(after))
    from_previous = solver.solve(warm_start="previous")
    assert_same_bits(from_previous, solver.solve())
    assert_same_bits(solver.solve(warm_start=failed), from_previous)


def dense(batch):
    P, A = (np.array([batch.instance(i)[k].toarray() for i in range(batch.size)]) for k in (0, 2))
    return arguments(batch) | {"P": P, "A": A}


def test_only_out_changes_an_earlier_result(device):
    batch = workload("safety_filter", 5)
    solver = pf.Solver(**arguments(batch), device=device)
    first, reused = solver.solve(), solver.solve()
    kept, address = first.x.copy(), reused.x.ctypes.data
    solver.update(**varying(take(batch, np.arange(5)[::-1])))
    assert solver.solve(warm_start=reused, out=reused) is reused
    assert reused.x.ctypes.data == address
    np.testing.assert_allclose(reused.x, kept[::-1], atol=1e-6)
    np.testing.assert_array_equal(first.x, kept)


def test_out_must_fit():
    solver = pf.Solver(I2, np.ones((3, 2)))
    with pytest.raises(ValueError, match="out: expected"):
        solver.solve(out=pf.solve(I2, np.ones((2, 2))))
    frozen = solver.solve()
    frozen.x.flags.writeable = False
    with pytest.raises(ValueError, match=r"out\.x: expected a writable"):
        solver.solve(out=frozen)


def test_options_for_one_call_and_for_all():
    solver = pf.Solver(**arguments(workload("safety_filter", 3)), method="interior")
    assert set(solver.solve(method="newton").method) == {"newton"}
    assert set(solver.solve().method) == {"interior"}
    solver.set_options(max_iterations=1)
    assert not solver.solve().ok.all()


def test_a_maximisation_keeps_its_sense_through_updates():
    solver = pf.Solver(pf.Problem(-I2, [1, 1], maximize=True))
    solver.update(P=-2 * I2, q=[4, 0], c=1)
    r = solver.solve()
    assert [*r.x, r.objective] == pytest.approx([2, 0, 5], abs=1e-7)
