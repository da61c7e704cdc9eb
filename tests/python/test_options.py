"""Options take effect, and a bad one is named."""

import subprocess
import sys

import numpy as np
import pytest

import proxflock as pf
from batch_judge import worst_residuals
from batches import arguments
from checks import workload


@pytest.mark.parametrize(
    ("name", "bad"),
    [
        ("method", "simplex"),
        ("method", 1),
        ("kkt", "qr"),
        ("device", "tpu"),
        ("device", "cuda:x"),
        ("on_infeasible", "ignore"),
        ("eps_abs", -1),
        ("eps_abs", np.nan),
        ("eps_abs", "1e-6"),
        ("eps_rel", -1),
        ("max_iterations", -1),
        ("max_iterations", 2.5),
        ("max_iterations", 2**40),
        ("time_limit", -1),
        ("time_limit", np.nan),
        ("threads", -1),
        ("threads", True),
        ("polish", "no"),
        ("trace", 2),
        ("trace", -1),
        ("progress", "yes"),
        ("warm_start", "previous"),
        ("warm_start", np.zeros(2)),
        ("warm_start", pf.Start(np.zeros(3))),
        ("warm_start", pf.Start(np.zeros((3, 2)))),
        ("out", np.zeros(2)),
    ],
)
def test_a_bad_option_is_named(name, bad):
    with pytest.raises(ValueError, match=name.removeprefix("warm_")):
        pf.solve(np.eye(2), np.ones((2, 2)), **{name: bad})


def test_an_unknown_option_gets_a_suggestion():
    with pytest.raises(ValueError, match=r"max_iter: .*'max_iterations'"):
        pf.solve([[1]], [1], max_iter=3)


@pytest.mark.parametrize(
    ("name", "method"), [("safety_filter", "auto"), ("masses", "interior"), ("masses", "pvm")]
)
def test_the_shared_reduction_says_what_it_needs(name, method):
    with pytest.raises(ValueError, match="kkt"):
        pf.solve(**arguments(workload(name, 3)), kkt="shared", method=method)


def test_an_absent_device_says_why():
    with pytest.raises(pf.DeviceError, match=r"\w+ \w+"):
        pf.solve([[1]], [1], device="cuda:99")


@pytest.mark.parametrize("kkt", ["sparse", "dense"])
@pytest.mark.parametrize("method", ["interior", "newton"])
def test_the_result_names_what_ran(method, kkt, device):
    r = pf.solve(**arguments(workload("safety_filter", 3)), method=method, kkt=kkt, device=device)
    assert list(r.method) == [method] * 3
    assert r.info.kkt == r.info["kkt"] == kkt
    assert r.info.device.startswith(device)
    assert min(r.info.setup_time, r.info.solve_time) > 0


def test_the_iteration_limit_returns_an_iterate_with_its_residuals(device):
    batch = workload("laplacian_mpc", 2)
    r = pf.solve(**arguments(batch), method="interior", max_iterations=2, device=device)
    assert (r.status == pf.Status.ITERATION_LIMIT).all()
    assert (r.iterations <= 2).all()
    reported = np.max([r.primal_residual, r.dual_residual, r.duality_gap], axis=0)
    judged = worst_residuals(batch, np.full(2, pf.Status.SOLVED), r.x, r.y, r.z)
    np.testing.assert_allclose(reported, judged, rtol=1e-6)


def test_a_loose_tolerance_takes_fewer_steps():
    given = arguments(workload("portfolio", 3))
    loose, tight = (pf.solve(**given, method="interior", eps_abs=eps).iterations for eps in (1e-2, 1e-9))
    assert loose.sum() < tight.sum()


def test_importing_the_package_does_not_import_tqdm():
    code = "import sys, proxflock; assert 'tqdm' not in sys.modules"
    subprocess.run([sys.executable, "-c", code], check=True)


def test_the_progress_bar_ends_full_on_standard_error(capsys):
    solver = pf.Solver([[1]], np.ones((12, 1)), progress=True)
    for solve in (solver.solve, solver.solve, lambda: pf.solve([[1]], np.ones((12, 1)), progress=True)):
        solve()
        printed = capsys.readouterr()
        assert "12/12" in printed.err
        assert not printed.out
