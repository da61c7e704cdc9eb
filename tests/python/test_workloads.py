"""Every workload gets answers that the judge accepts."""

import numpy as np
import pytest

import judge
import proxflock as pf
from batch_judge import accepted
from batches import arguments
from checks import ROOT, run_python, workload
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
