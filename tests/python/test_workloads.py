"""Every workload gets answers that the judge accepts."""

import numpy as np
import pytest

import cone_judge
import cone_workloads
import judge
import proxflock as pf
from batch_judge import accepted, accepted_alone, worst_residuals
from batches import arguments, points
from checks import ROOT, run_python, workload
from comparison import peers
from comparison.entrants import enter
from comparison.session import fresh_process, instruction_set
from workloads import WORKLOADS, advance, shifted


@pytest.mark.parametrize("tolerance", [1e-6, 1e-9])
@pytest.mark.parametrize("name", WORKLOADS)
def test_default_method(name, tolerance, device, emulated):
    batch = workload(name, 3 if emulated else 43)
    r = pf.solve(**arguments(batch), eps_abs=tolerance, eps_rel=0, device=device)
    for i in range(batch.size):
        qp = batch.instance(i)
        if r.status[i] == pf.Status.INFEASIBLE:
            assert judge.proves_infeasible(qp, r.y[i], r.z[i]), i
        else:
            assert r.ok[i], r.explain(i)
            assert judge.is_solution(qp, r.x[i], r.y[i], r.z[i], tolerance), i


@pytest.mark.parametrize("method", ["interior", "newton", "pvm"])
@pytest.mark.parametrize("name", WORKLOADS)
def test_each_method(name, method, device, emulated):
    batch = workload(name, 3 if emulated else 43)
    r = pf.solve(**arguments(batch), eps_abs=1e-6, eps_rel=0, method=method, device=device)
    assert accepted(batch, r, 1e-6).all(), r


@pytest.mark.parametrize("name", cone_workloads.WORKLOADS)
def test_cones_cold_and_from_a_nearby_answer(name, device, emulated):
    first, start = cone_workloads.WORKLOADS[name](2 if emulated else 43), None
    for batch in (first, cone_workloads.nearby(first)):
        r = pf.solve(**arguments(batch), eps_abs=1e-6, eps_rel=0, warm_start=start, device=device)
        for i in range(batch.size):
            assert accepted_alone(batch, r, i, 1e-6), r.explain(i)
        start = pf.Start(*points(batch, r))


@pytest.mark.parametrize("name", ["robust_filter", "terminal_set_infeasible", "long_short_unbounded"])
def test_the_batched_judge_agrees_with_the_plain_one_on_damaged_answers(name):
    batch, rng = cone_workloads.WORKLOADS[name](60), np.random.default_rng(0)
    r = pf.solve(**arguments(batch), eps_abs=1e-6, eps_rel=0)
    noise = np.r_[np.zeros(10), np.geomspace(1e-13, 1, batch.size - 11), np.nan][:, None]
    for array in (arrays := points(batch, r)):
        array *= 1 + noise * rng.normal(size=array.shape)
    expected = np.array([accepted_alone(batch, r, i, 1e-6) for i in range(batch.size)])
    assert (accepted(batch, r, 1e-6) == expected).all()
    assert all(set(expected[r.status == status]) == {False, True} for status in set(r.status[expected]))
    worst = worst_residuals(batch, r.status, *arrays)
    for i in np.flatnonzero(r.ok):
        plain = cone_judge.residuals(batch.instance(i), *(array[i] for array in arrays))
        assert worst[i] == pytest.approx(max(plain), abs=1e-15)


@pytest.mark.parametrize("peer", peers.WITH_CONES)
@pytest.mark.parametrize("name", ["contact_forces", "degenerate"])
def test_a_peer_is_given_the_same_cones(name, peer):
    """ECOS, which has no P, leaves a large dual residual. A wrong sign or order would leave a far larger."""
    pytest.importorskip(peers.MODULES[peer])
    batch = cone_workloads.WORKLOADS[name](4)
    entrant = enter(peer, batch)
    entrant()
    for i, point in enumerate(entrant.answers.points):
        primal, dual, _ = cone_judge.residuals(entrant.batch.instance(i), *point)
        assert primal <= 1e-4
        assert dual <= 1e-3 * abs(batch.q).max()


@pytest.mark.parametrize("cap", ["baseline", "avx2", "avx512"])
def test_each_instruction_set(cap):
    with fresh_process(PROXFLOCK_ISA=cap) as process:
        used = process.submit(instruction_set).result()
    if used != cap:
        pytest.skip(f"this build or this processor has no {cap}")
    assert "met:" in run_python(ROOT / "bench" / "accuracy.py", "--scale", 1 / 16, PROXFLOCK_ISA=cap)


def test_closed_loop_from_the_shifted_start(device, emulated):
    batch = workload("masses", 2 if emulated else 43)
    solver = pf.Solver(**arguments(batch), eps_abs=1e-6, eps_rel=0, device=device)
    r = solver.solve()
    warm, cold = [], []
    for step in range(1 if emulated else 5):
        batch = advance(batch, r.x, step)
        solver.update(l=batch.l, u=batch.u)
        cold.append(solver.solve().iterations)
        solver.solve(warm_start=pf.Start(*shifted(r.x, r.y, r.z)), out=r)
        warm.append(r.iterations.copy())
        assert accepted(batch, r, 1e-6).all()
    assert np.sum(warm) <= np.sum(cold)
