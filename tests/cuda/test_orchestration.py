"""The host loop under the emulator's checks: variants, chunks, streams, and counts."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import batch_judge
import batches
import proxflock as pf
import workloads
from device_arrays import DeviceArray

ACCURACY = {"eps_abs": 1e-6, "eps_rel": 0, "device": "cuda"}


def solved(batch, **options):
    result = pf.solve(**batches.arguments(batch), **ACCURACY, **options)
    assert batch_judge.accepted(batch, result, 1e-6).all()
    return result


def answer_bytes(result):
    return sum(np.asarray(array).nbytes for array in result.arrays())


@pytest.mark.parametrize("name", workloads.WORKLOADS)
def test_a_workload_has_no_race(emulator, name):
    batch = workloads.WORKLOADS[name](5)
    emulator.set(seed=len(name))
    result = solved(batch)
    assert emulator["bytes_to_host"] == answer_bytes(result)
    assert emulator["cusparse_calls"] == emulator["cusolver_calls"] == 0


@pytest.mark.parametrize("architecture", [(75, 48), (90, 228)])
def test_the_variant_follows_the_device(emulator, architecture):
    emulator.set(architecture=architecture[0], shared_memory=architecture[1] << 10, checks=0)
    assert "lone threads" in solved(workloads.safety_filter(9)).info.instruction_set
    variant = solved(workloads.dense(1, n=80), method="interior").info.instruction_set
    assert variant.startswith(f"sm_{architecture[0]}")
    assert ("cuSOLVER" in variant) == (architecture[0] == 75)


def test_cusolver_takes_large_dense_problems(emulator):
    emulator.set(checks=0)
    result = solved(workloads.dense(1, n=200), method="interior")
    assert result.info.kkt == "dense"
    assert emulator["cusolver_calls"] > 0


def test_a_straggler_costs_no_launch_and_no_wait(emulator):
    def counts(batch):
        solver = pf.Solver(**batches.arguments(batch), **ACCURACY, method="newton")
        solver.solve()
        emulator.reset()
        return solver.solve().iterations, (emulator["launches"], emulator["synchronisations"])

    batch = workloads.safety_filter(100)
    steps, with_straggler = counts(batch)
    assert steps.max() > 2 * steps.min()
    assert counts(batches.take(batch, np.full(100, steps.argmin())))[1] == with_straggler


def test_threads_of_a_warp_may_finish_in_different_stages(emulator):
    arguments = batches.arguments(workloads.safety_filter(45)) | {"eps_abs": 1e-10}
    arguments["q"][:24:3] = np.nan
    arguments["l"] = np.broadcast_to(arguments["l"], (45, 10)).copy()
    arguments["l"][1::4] = 1e3
    result, expected = pf.solve(**arguments, device="cuda"), pf.solve(**arguments)
    assert len(set(expected.status)) == 3
    assert_array_equal(result.status, expected.status)
    assert_allclose(result.x[result.ok], expected.x[result.ok], atol=1e-8)


@pytest.mark.parametrize("blocks", ["32 16 0 0", "96 2 0 0", "512 1 1 0"])
@pytest.mark.parametrize("name", ["dense", "masses", "masses_scenarios"])
def test_any_block_will_do(emulator, monkeypatch, name, blocks):
    monkeypatch.setenv("PROXFLOCK_CUDA_BLOCKS", blocks)
    assert f"blocks of {blocks.split()[0]} " in solved(workloads.WORKLOADS[name](2)).info.instruction_set


def test_a_shorter_queue_changes_no_bit(emulator, monkeypatch):
    batch = workloads.dense(5)
    whole = solved(batch)
    pf.clear_cache()
    monkeypatch.setenv("PROXFLOCK_CUDA_BLOCKS", "0 0 0 2")
    in_chunks = solved(batch)
    assert "in chunks" in in_chunks.info.instruction_set and "in chunks" not in whole.info.instruction_set
    assert in_chunks.x.tobytes() == whole.x.tobytes()


@pytest.mark.parametrize("blocks", ["many", "32", "48 1 0 0", "1024 1 0 0", "32 -1 0 0", "0 0 0 -1"])
def test_a_block_that_cannot_be_is_refused(emulator, monkeypatch, blocks):
    monkeypatch.setenv("PROXFLOCK_CUDA_BLOCKS", blocks)
    with pytest.raises(ValueError, match="PROXFLOCK_CUDA_BLOCKS: expected four numbers"):
        pf.solve([[1.0]], [1.0], device="cuda")


def test_without_waiting_the_host_only_launches(emulator):
    batch = workloads.laplacian_mpc(3)
    arrays = batches.arguments(batch) | {name: DeviceArray(a) for name, a in batches.varying(batch).items()}
    solver = pf.Solver(**arrays, **ACCURACY, wait=False)
    r = pf.Result.empty(solver.shape, DeviceArray.empty)
    controller = pf.mpc.Controller(1.1 * np.eye(2), np.eye(2), 1, 1, horizon=3, u_max=0.1)
    x0, step = DeviceArray(-np.ones((4, 2))), controller.empty_step(4, DeviceArray.empty)
    tiny = {"P": DeviceArray(np.eye(2)), "q": x0, "ub": 0.5, "wait": False}
    answers, room = (
        pf.Result.empty((4, 2, 0, True), DeviceArray.empty),
        [DeviceArray.empty(4, np.int8), step.u],
    )

    def work():
        solver.solve(warm_start="previous", out=r)
        controller.step(x0, out=step, wait=False)
        pf.solve(**tiny, out=answers)
        pf.gradients(**tiny, result=answers, dx=x0, wanted="q", empty=lambda shape, _: room[len(shape) - 1])
        return [emulator[k] for k in ("synchronisations", "allocations", "bytes_to_device", "bytes_to_host")]

    assert work() == work() == work()
    assert (r.arrays()[4].read() == pf.Status.SOLVED).all()


def test_a_simulation_waits_as_often_however_long_it_is(emulator):
    def waits(steps):
        emulator.reset(checks=1)
        controller = pf.mpc.Controller(np.eye(2), np.eye(2), 1, 1, horizon=3, u_max=0.1, device="cuda")
        assert controller.simulate(-np.ones((4, 2)), steps).ok.all()
        return emulator["synchronisations"]

    assert waits(3) == waits(9)


@pytest.mark.parametrize("eager_copies", [0, 1])
def test_a_batch_larger_than_memory_gives_the_same_bits(emulator, eager_copies):
    arguments = batches.arguments(workloads.safety_filter(203))

    def cold_and_warm():
        solver = pf.Solver(**arguments, **ACCURACY)
        cold = solver.solve()
        solver.update(q=1.1 * arguments["q"])
        return cold, solver.solve(warm_start="previous")

    emulator.set(eager_copies=eager_copies)
    whole = cold_and_warm()
    emulator.set(memory=emulator["live_bytes"] + 250_000)
    for expected, result in zip(whole, cold_and_warm(), strict=True):
        assert result.info.instruction_set == expected.info.instruction_set + ", streamed"
        assert result.ok.all()
        assert_array_equal(result.x, expected.x)
        assert_array_equal(result.iterations, expected.iterations)


def test_data_and_warm_starts_stay_on_the_device(emulator):
    batch = workloads.laplacian_mpc(3)
    solver = pf.Solver(**batches.arguments(batch), **ACCURACY)
    first = solver.solve()
    solver.solve(warm_start="previous")
    emulator.reset(checks=1)
    again = solver.solve(warm_start="previous")
    assert again.ok.all() and again.iterations.sum() < first.iterations.sum()
    assert emulator["bytes_to_device"] == emulator["allocations"] == 0
    solver.update(l=0.9 * batch.l, u=0.9 * batch.u)
    assert solver.solve(warm_start="previous").ok.all()
    assert emulator["bytes_to_device"] == batch.l.nbytes + batch.u.nbytes
    assert emulator["allocations"] == 0


def test_a_sweep_uploads_only_its_parameters(emulator):
    slope = np.random.default_rng(0).normal(size=(6, 2))

    def uploaded(count):
        emulator.reset(checks=1)
        theta = np.random.default_rng(1).normal(size=(count, 2))
        result = pf.solve(
            np.eye(6), pf.Affine(np.ones(6), slope), theta=theta, method="newton", device="cuda"
        )
        assert_allclose(result.x, -1 - theta @ slope.T, atol=1e-7)
        assert emulator["cusparse_calls"] > 0
        return emulator["bytes_to_device"] - theta.nbytes

    assert uploaded(40) == uploaded(300)


def test_a_shared_matrix_that_changes_in_place_is_seen(emulator):
    P = DeviceArray(np.eye(2))
    solver = pf.Solver(P, [[-2.0, -2.0]] * 2)
    assert_allclose(solver.solve().x, 2)
    P.write(2 * np.eye(2))
    assert_allclose(solver.solve().x, 1)


def test_a_solve_waits_for_the_callers_stream(emulator):
    q = DeviceArray(np.zeros((3, 1)))
    q.write_later(np.full((3, 1), -5.0))
    q._order_before = lambda stream: None  # Like a caller in C++, who has only the option.
    assert_allclose(pf.solve([[1.0]], q).x, 0, atol=1e-9)
    assert_allclose(pf.solve([[1.0]], q, stream=q._stream.value).x, 5)


def test_transfer_and_kernel_times_are_apart(emulator):
    info = solved(workloads.safety_filter(20)).info
    assert 0 < info.transfer_time < info.kernel_time < info.solve_time


def test_arrays_longer_than_a_piece_of_a_transfer_arrive_whole(emulator):
    """In each direction 19 MB, which is two pieces. Without a step it is quick."""
    emulator.set(checks=0, multiprocessors=132)
    x = np.random.default_rng(0).normal(size=(119, 9973))
    start = pf.Start(x=x)
    result = pf.solve(None, np.zeros_like(x), warm_start=start, max_iterations=0, device="cuda")
    assert_array_equal(result.x, x)
