"""Solving on a local Dask cluster, which listens on loopback alone."""

import pickle
import subprocess
import sys

import numpy as np
import pytest
import scipy.sparse as sp

import batches
import proxflock as pf
from checks import assert_same_bits, workload
from smooth_problems import nearby_batch, smooth_batch

distributed = pytest.importorskip("distributed")
dask = pytest.importorskip("dask")
da = pytest.importorskip("dask.array")


@pytest.fixture(scope="module")
def client():
    loopback = {
        "host": "127.0.0.1",
        "dashboard_address": "127.0.0.1:0",
        "scheduler_kwargs": {"dashboard": False},
    }
    with (
        # Dask tries to reach a dead worker for this long, 30 s by default.
        dask.config.set({"distributed.comm.timeouts.connect": "4s"}),
        distributed.LocalCluster(n_workers=2, threads_per_worker=1, **loopback) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
    ):
        yield client


def assert_as_local(client, arrays, **options):
    found, expected = pf.dask.solve(client, **arrays, chunk=4, **options), pf.solve(**arrays, **options)
    assert found.shape == expected.shape
    assert np.array_equal(found.status, expected.status)
    np.testing.assert_allclose(found.x, expected.x, atol=1e-6)
    np.testing.assert_allclose(found.objective, expected.objective, atol=1e-6)
    return found


def test_cones(client):
    h = np.c_[np.linspace(-1, 2, 10), np.zeros((10, 2))]
    arrays = {"P": np.eye(2), "q": [-3, -4], "G": np.eye(3, 2, -1), "h": h, "cones": [3]}
    found = assert_as_local(client, arrays)
    np.testing.assert_allclose(found.w[-1], [-3, 1.8, 2.4], atol=1e-6)
    assert "cone 0" in found.explain(0)
    again = pf.dask.solve(client, pf.Problem(**arrays), chunk=4, warm_start=found)
    assert again.iterations[-1] < found.iterations[-1]
    assert "cone 0" in again.explain(0)


def test_float32_keeps_its_precision(client):
    """As doubles, this P would be refused as asymmetric."""
    P = np.tile(np.float32([[2, 1], [1.0001, 2]]), (6, 1, 1))
    assert assert_as_local(client, {"P": P, "q": np.ones((6, 2))}).ok.all()
    assert pf.dask.solve(client, da.from_array(P, chunks=(2, 2, 2)), np.ones(2)).ok.all()


@pytest.mark.parametrize("name", ["safety_filter", "masses_scenarios"])
def test_under_one_plan_no_bit_differs(client, name):
    arrays = batches.arguments(workload(name, 30))
    assert_same_bits(pf.dask.solve(client, **arrays, chunk=8), pf.solve(**arrays))


def test_every_kind_of_argument(client):
    arrays = nearby_batch(9, ["q"])
    ramp = np.linspace(0.1, 1, 9)
    assert_as_local(client, arrays | {"P": sp.csr_array(arrays["P"]), "lb": -3, "c": ramp})
    assert_as_local(
        client, arrays, l1=np.outer(ramp, np.ones(6)), soft=pf.Soft(quadratic=np.outer(ramp, np.ones(6)))
    )
    assert_as_local(client, arrays | {"q": pf.Affine(np.ones(6), np.eye(6, 1))}, theta=ramp[:, None])
    assert_as_local(client, {"P": pf.Problem(P=-np.eye(6), q=arrays["q"], c=1.0, ub=1, maximize=True)})
    assert_as_local(client, nearby_batch(1, []))
    assert_as_local(client, arrays | {"q": np.zeros((0, 6))})
    assert not assert_as_local(
        client, arrays, warm_start=pf.solve(**arrays), method="interior"
    ).iterations.any()


def test_lazy_arrays(client):
    arrays = nearby_batch(10, ["q", "A"])
    lazy = {name: da.from_array(arrays[name], chunks=3) + 0 for name in ("P", "q")}
    pattern = sp.csr_array(np.ones((6, 6)))
    lazy["A"] = pf.SparseBatch(pattern, da.from_array(arrays["A"].reshape(10, 36), chunks=7))
    np.testing.assert_allclose(
        pf.dask.solve(client, **arrays | lazy, chunk=4).x, pf.solve(**arrays).x, atol=1e-7
    )


@pytest.mark.parametrize("sign", [1, -1])
def test_a_problems_lazy_arrays_are_never_gathered(client, monkeypatch, sign):
    monkeypatch.setattr(da.Array, "__array__", lambda *_, **__: pytest.fail("the client computed an array"))
    ramp = da.arange(6.0, chunks=4)[:, None]
    top = pf.Affine(da.ones(1), da.full((1, 1), 0.5))
    arrays = {"P": sign * da.eye(1), "q": -sign * ramp, "lb": 1.2, "ub": top, "theta": ramp}
    found = pf.dask.solve(client, pf.Problem(**arrays, maximize=sign < 0, variable_names=["oil"]), chunk=4)
    np.testing.assert_allclose(found.x[1:, 0], [1.2, 2, 2.5, 3, 3.5], atol=1e-6)
    assert found.objective[-1] == pytest.approx(sign * (3.5**2 / 2 - 5 * 3.5))
    assert "'oil'" in found.explain(0)


def test_a_bad_value_is_explained_in_its_own_place(client):
    arrays = smooth_batch(10)
    arrays["q"][9, 2] = np.nan
    assert assert_as_local(client, arrays).explain(9) == pf.solve(**arrays).explain(9)


def test_the_time_limit_is_for_the_whole_call(client):
    found = pf.dask.solve(client, **smooth_batch(10), chunk=4, time_limit=1e-6)
    assert (found.status == pf.Status.TIME_LIMIT).all()


def test_shared_matrices_are_sent_once(client):
    class Counted(sp.csc_array):
        def __reduce__(self):
            sent.append(self)
            return sp.csc_array, (self.toarray(),)

    times = []
    for chunk in (40, 2):
        sent = []
        assert pf.dask.solve(client, Counted(np.eye(3)), np.ones((40, 3)), chunk=chunk).ok.all()
        times.append(len(sent))
    assert 0 < times[0] == times[1]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"chunk": 0}, "chunk: "),
        ({"u": np.ones((3, 6))}, "u: expected 10 instances"),
        ({"u": np.ones(5)}, "u: expected 6"),
        ({"thread": 1}, "threads"),
        ({"eps_abs": -1}, "eps_abs"),
        ({"time_limit": -1}, "time_limit"),
    ],
)
def test_bad_arguments_are_named(client, change, message):
    with pytest.raises(ValueError, match=message):
        pf.dask.solve(client, **smooth_batch(10) | {"chunk": 4} | change)


def test_workers_solve_on_the_device(client, device):
    found = pf.dask.solve(client, np.eye(2), -np.ones((3, 2)), chunk=2, device=device)
    assert found.info.device.startswith(device)
    np.testing.assert_allclose(found.x, 1)


def test_the_workers_of_a_host_take_its_gpus_in_turn():
    from proxflock.dask._worker import choose_device, ranks_of

    ranks = ranks_of(
        {f"tcp://{name}": {"name": name, "host": name[0]} for name in ("a0", "b0", "a1", "a2", "b1")}
    )
    gpus = ["cuda:0", "cuda:1"]
    assert [choose_device("auto", gpus, name, ranks)[-1] for name in sorted(ranks)] == list("01001")
    assert choose_device("cuda", gpus, "late", ranks) in gpus
    assert [choose_device(wanted, [], "a0", ranks) for wanted in ("auto", "cuda")] == ["auto", "cuda"]


def test_inputs_and_results_pickle():
    arrays = batches.arguments(workload("masses_scenarios", 2)) | {
        "soft": pf.Soft(1e3),
        "theta": np.ones((2, 1)),
    }
    arrays["q"] = pf.Affine(arrays["q"], np.ones((len(arrays["q"]), 1)))
    problem = pf.Problem(**arrays)
    assert_same_bits(
        pickle.loads(pickle.dumps(pf.solve(pickle.loads(pickle.dumps(problem))))), pf.solve(problem)
    )


@pytest.fixture
def victim(client):
    """One more worker, which nothing restarts."""
    command = [sys.executable, "-m", "distributed.cli.dask_worker", client.scheduler.address, "--nthreads=1"]
    command += ["--no-nanny", "--no-dashboard", "--host=127.0.0.1", "--dashboard-address=127.0.0.1:0"]
    with subprocess.Popen(command) as process:
        try:
            client.wait_for_workers(3, timeout=120)
            yield process
        finally:
            process.kill()


@pytest.mark.parametrize("lazy", [False, True])
def test_a_worker_killed_half_way_changes_nothing(client, victim, lazy):
    arrays = nearby_batch(4000, ["q", "A"])

    def kill_half_way(finished, total):
        if finished == total // 2:
            victim.kill()

    given = arrays | {"q": da.from_array(arrays["q"], chunks=(300, 6))} if lazy else arrays
    found = pf.dask.solve(client, **given, chunk=40, progress=kill_half_way)
    assert victim.wait(timeout=60) < 0
    assert_same_bits(found, pf.solve(**arrays))
