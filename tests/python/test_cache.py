"""One-off calls reuse their plans, and no answer shows it."""

import os
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose

import proxflock as pf
from checks import assert_same_bits
from smooth_problems import nearby_batch


@pytest.fixture(autouse=True)
def _empty():
    pf.clear_cache()


def projection(seed, count=4, n=12):
    """Shared P and A, and the closed form of x."""
    rng = np.random.default_rng(seed)
    weights, row, targets = rng.uniform(1, 2, n), rng.normal(size=n), rng.normal(size=(count, n))
    x = targets - np.outer(targets @ row - 1, row / weights) / (row @ (row / weights))
    return {
        "P": sp.diags(weights, format="csc"),
        "q": -weights * targets,
        "A": row[None],
        "l": 1.0,
        "u": 1.0,
    }, x


@pytest.mark.parametrize("options", [{}, {"kkt": "shared"}, {"method": "interior"}, {"method": "pvm"}])
def test_new_values_on_the_same_pattern_reuse_the_plan(device, options):
    for seed in range(3):
        arrays, x = projection(seed)
        r = pf.solve(**arrays, **options, device=device)
        assert_allclose(r.x, x, atol=1e-6)
    info = pf.cache_info()
    assert (info.plans, info.hits, info.misses) == (1, 2, 1)
    assert info.host_bytes > 0 and (info.device_bytes > 0) == (device == "cuda")
    pf.clear_cache()
    assert pf.cache_info() == (0, 0, 0, 0, 0)
    assert_same_bits(pf.solve(**arrays, **options, device=device), r)


CHANGES = {
    "pattern": lambda a: {"P": a["P"] + sp.eye(12, k=1) / 4},
    "size": lambda a: {"q": a["q"][:3]},
    "sharing": lambda a: {"A": np.tile(a["A"], (4, 1, 1))},
    "an equality becomes an interval": lambda a: {"l": -1.0},
    "bounds": lambda a: {"lb": -0.1},
    "l1": lambda a: {"l1": 0.3},
    "soft": lambda a: {"soft": pf.Soft(linear=0.1)},
    "affine": lambda a: {"q": pf.Affine(np.ones(12), a["q"].T), "theta": np.eye(4)},
    "method": lambda a: {"method": "newton"},
    "kkt": lambda a: {"kkt": "dense"},
    "relax": lambda a: {"on_infeasible": "relax", "lb": 0.0, "ub": 0.0},
    "tolerance": lambda a: {"eps_abs": 1e-3, "max_iterations": 1},
    "start": lambda a: {"warm_start": pf.Start(np.ones((4, 12)))},
    "not convex": lambda a: {"P": -a["P"]},
}


@pytest.mark.parametrize("change", CHANGES)
def test_an_earlier_call_changes_no_bit(device, change):
    first = projection(0)[0] | {"device": device}
    second = first | CHANGES[change](first)
    alone = pf.solve(**second)
    pf.clear_cache()
    before = pf.solve(**first)
    assert_same_bits(pf.solve(**second), alone)
    assert_same_bits(pf.solve(**first), before)


@pytest.mark.parametrize("name", ["P", "A", "q"])
def test_a_kept_reduction_follows_an_entry_that_changes_in_place(device, name):
    arrays = projection(0)[0] | {"lb": -0.1, "kkt": "shared", "device": device}
    before = pf.solve(**arrays)
    (arrays["P"].data if name == "P" else arrays[name][0])[-1] += 0.5
    after = pf.solve(**arrays)
    assert pf.cache_info().hits == 1
    assert abs(after.x - before.x).max() + abs(after.z - before.z).max() > 1e-3
    pf.clear_cache()
    assert_same_bits(pf.solve(**arrays), after)


def test_a_backward_pass_reuses_its_plan(device):
    arrays = nearby_batch(3, ["q"])
    r = pf.solve(**arrays)
    once, twice = (pf.gradients(**arrays, result=r, dx=k * r.x, device=device) for k in (1, 2))
    assert pf.cache_info().hits == 1
    assert_allclose(twice.q, 2 * once.q, atol=1e-9)


def test_the_least_recently_used_go_first():
    for count in range(1, 100):
        pf.solve([[1.0]], np.ones((count, 1)))
        pf.solve([[1.0]], [1.0])
    info = pf.cache_info()
    assert (info.plans, info.hits) == (32, 98)


def test_a_solver_takes_nothing_from_it():
    arrays, x = projection(0)
    solver = pf.Solver(**arrays)
    solver.solve()
    assert pf.cache_info() == (0, 0, 0, 0, 0)
    pf.clear_cache()
    assert_allclose(solver.solve().x, x, atol=1e-6)


def test_threads_never_share_a_plan(device):
    def error(seed):
        arrays, x = projection(seed)
        if seed % 7 == 0:
            pf.clear_cache()
        return abs(pf.solve(**arrays, device=device).x - x).max()

    with ThreadPoolExecutor(4) as threads:
        assert max(threads.map(error, range(24))) < 1e-6


@pytest.mark.filterwarnings("ignore:.*fork")
def test_a_forked_child_starts_with_none():
    pf.solve([[1.0]], [1.0])
    if (child := os.fork()) == 0:
        os._exit(pf.cache_info().plans)
    assert os.waitpid(child, 0)[1] == 0
    assert pf.cache_info().plans == 1


def test_a_backward_pass_does_not_vouch_for_convexity(device):
    q = np.ones((3, 2))
    r = pf.solve(np.eye(2), q, method="interior", device=device)
    pf.gradients(-np.eye(2), q, result=r, dx=r.x, device=device)
    assert (pf.solve(-np.eye(2), q, method="interior", device=device).status == pf.Status.NONCONVEX).all()
