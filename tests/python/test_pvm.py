"""The proximal value method, `find_feasible`, and the trace."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import proxflock as pf
from batch_judge import accepted
from batches import arguments, take
from checks import METHODS, PLANS, assert_same_bits, statuses, workload
from families import generate
from nonsmooth_reference import solve_plain
from paper_problems import infeasible_grid
from workloads import WORKLOADS

POLISH = pytest.mark.parametrize("polish", [True, False])
# The paper's two-step form passes this problem's optimum.
OVERSHOOT = {"P": np.diag([1.0, 10.0]), "q": np.zeros(2), "A": [[1.0, 1.0]], "l": [1.0]}
OPTIMUM = 5 / 11


def peers_solutions(batch):
    def one(P, q, A, l, u, lb, ub):
        return solve_plain(P, q, np.vstack([A.toarray(), np.eye(len(q))]), np.r_[l, lb], np.r_[u, ub])[0]

    return np.array([one(*batch.instance(i)) for i in range(batch.size)])


@POLISH
@pytest.mark.parametrize("name", WORKLOADS)
def test_every_workload(name, polish, device, emulated):
    batch = workload(name, 1 if emulated else 24)
    r = pf.solve(**arguments(batch), method="pvm", polish=polish, eps_abs=1e-6, eps_rel=0, device=device)
    assert accepted(batch, r, 1e-6).all(), r
    # A proof of infeasibility comes from a later stage for one instance in thirty. Rounding decides which,
    # and a GPU's is not the CPU's.
    others = r.method != "pvm"
    assert polish or not others.any() or (device != "cpu" and others.sum() == 1 and not r.ok[others].any())


@POLISH
def test_the_papers_mpc_to_eight_digits(polish, device, emulated):
    batch = workload("laplacian_mpc", 1 if emulated else 8)
    r = pf.solve(**arguments(batch), method="pvm", polish=polish, eps_abs=1e-9, eps_rel=0, device=device)
    assert r.ok.all()
    assert_allclose(r.x, peers_solutions(batch), rtol=0, atol=1e-8)


@POLISH
def test_the_papers_infeasible_grid(polish, device, emulated):
    batch = take(infeasible_grid(), np.arange(0, 81, 40 if emulated else 1))
    r = pf.solve(**arguments(batch), method="pvm", polish=polish, device=device)
    assert set(statuses(r)) == {"INFEASIBLE"}
    assert accepted(batch, r, 1e-6).all()


def test_an_infeasible_instance_on_which_w_collapses_is_still_proved():
    batch = take(workload("masses_infeasible", 4096), np.array([3595, 3929]))
    r = pf.solve(**arguments(batch), method="pvm", polish=False, eps_abs=1e-6, eps_rel=0)
    assert accepted(batch, r, 1e-6).all(), r


@POLISH
@pytest.mark.parametrize("start", [None, pf.Start([5.0, 5.0])])
def test_any_level_gives_the_optimum(start, polish, device):
    levels = np.array([np.nan, -np.inf, -100, 0, 0.45, OPTIMUM, 0.46, 100, np.inf])
    r = pf.solve(**OVERSHOOT, method="pvm", polish=polish, level=levels, warm_start=start, device=device)
    assert r.ok.all()
    assert_allclose(r.x, np.tile([10 / 11, 1 / 11], (len(levels), 1)), atol=1e-8)
    assert_allclose(r.y, -10 / 11, atol=1e-7)


def test_the_level_rises_to_the_optimum_and_a_confirmed_hint_is_taken(device):
    def levels(**hint):
        r = pf.solve(**OVERSHOOT, method="pvm", polish=False, trace=0, device=device, **hint)
        return np.array([entry.level for entry in r.info.trace if np.isfinite(entry.level)])

    plain = levels()
    assert (np.diff(plain) >= -1e-14).all()
    assert OPTIMUM - 1e-4 < plain[-1] <= OPTIMUM
    assert np.isclose(levels(level=0.0), 0, atol=1e-12).any()
    assert not np.isclose(plain, 0, atol=1e-12).any()
    assert_allclose(levels(level=0.46), plain)


@POLISH
@pytest.mark.parametrize(("noise", "most"), [(0, 1), (1e-6, 1), (1e-4, 3)])
def test_a_good_x_alone_needs_few_steps(noise, most, polish, device, emulated):
    batch = workload("laplacian_mpc", 2 if emulated else 16)
    x = peers_solutions(batch)
    start = pf.Start(x + np.random.default_rng(0).uniform(-noise, noise, x.shape))
    r = pf.solve(
        **arguments(batch), method="pvm", polish=polish, eps_abs=1e-6, warm_start=start, device=device
    )
    assert accepted(batch, r, 1e-6).all()
    assert r.iterations.max() <= most


@POLISH
def test_an_unbounded_problem_is_proved_so_at_any_level(polish, device, emulated):
    known = generate("unbounded", 3 if emulated else 500, 1)
    r = pf.solve(**arguments(known.batch), method="pvm", polish=polish, level=0.0, device=device)
    assert set(statuses(r)) == {"UNBOUNDED"}
    assert not known.wrong(r).any()


@pytest.mark.parametrize(("method", "kkt"), PLANS)
def test_find_feasible_meets_the_level_or_says_that_it_is_too_low(method, kkt, device, emulated):
    margins = np.tile([np.inf, 10, 1e-3, 0, -1e-3, -10, -np.inf], 1 if emulated else 20)
    known = generate("regular", len(margins), shared=kkt == "shared")
    level = known.objective + margins + 7
    r = pf.find_feasible(**arguments(known.batch), c=7, level=level, method=method, kkt=kkt, device=device)
    assert statuses(r) == ["FEASIBLE" if margin >= 0 else "LEVEL_TOO_LOW" for margin in margins]
    assert (r.objective <= level)[margins > 0].all()
    assert_allclose(r.objective[margins <= 0], known.objective[margins <= 0] + 7, atol=1e-6)
    for i, x in enumerate(r.x):
        P, q, A, l, u, lb, ub = known.batch.instance(i)
        assert np.r_[l - A @ x, A @ x - u, lb - x, x - ub].max() <= 1e-7
        assert_allclose(r.objective[i], x @ P @ x / 2 + q @ x + 7, atol=1e-9)


def test_find_feasible_stops_early(device, emulated):
    problem = arguments(workload("laplacian_mpc", 1 if emulated else 8)) | {"device": device}
    best = pf.solve(**problem, method="pvm")
    r = pf.find_feasible(**problem, level=2 * best.objective, method="pvm")
    assert set(statuses(r)) == {"FEASIBLE"}
    assert r.iterations.sum() < best.iterations.sum()
    assert not pf.find_feasible(**problem, level=3 * best.objective, warm_start=r).iterations.any()


@pytest.mark.parametrize("method", METHODS)
def test_find_feasible_on_unbounded_infeasible_and_invalid_instances(method, device, emulated):
    def find(family, level):
        batch = generate(family, 2 if emulated else 100).batch
        return pf.find_feasible(**arguments(batch), level=level, method=method, device=device)

    r = find("unbounded", -1e3)
    assert set(statuses(r)) == {"FEASIBLE"}
    assert r.objective.max() <= -1e3
    assert r.primal_residual.max() <= 1e-5
    assert set(statuses(find("infeasible", 1e3))) == {"INFEASIBLE"}
    assert set(statuses(find("regular", np.nan))) == {"INVALID_DATA"}


def test_find_feasible_needs_a_level():
    with pytest.raises(ValueError, match="level: find_feasible needs one"):
        pf.find_feasible(**OVERSHOOT)


@pytest.mark.parametrize(("method", "kkt"), PLANS)
def test_the_trace_ends_at_the_answer_and_changes_no_bit(method, kkt, device, emulated):
    known = generate("regular", 5 if emulated else 70, shared=kkt == "shared")
    problem = arguments(known.batch) | {"method": method, "kkt": kkt, "device": device}
    plain, i = pf.solve(**problem), known.batch.size - 2
    r = pf.solve(**problem, trace=i)
    assert_same_bits(r, plain)
    assert plain.info.trace == []
    figures = (r.iterations[i], r.method[i], r.primal_residual[i], r.dual_residual[i], r.duality_gap[i])
    assert tuple(r.info.trace[-1][:5]) == figures
    assert_allclose(r.info.trace[-1].level, r.objective[i], atol=1e-3)
    assert all(0 <= entry.step <= 1 for entry in r.info.trace)
    if method != "auto" and kkt != "shared":  # The active-set shortcuts report several steps at once.
        assert [entry.iteration for entry in r.info.trace] == list(range(1, r.iterations[i] + 1))
