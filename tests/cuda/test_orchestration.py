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


# The most launches and synchronisations of a whole solve, a quarter above what they were when set.
BUDGETS = {
    "safety_filter": (33, 10),
    "dense": (48, 12),
    "laplacian_mpc": (99, 18),
    "masses": (38, 10),
    "masses_scenarios": (34, 10),
    "masses_infeasible": (129, 20),
    "portfolio": (53, 12),
}


@pytest.mark.parametrize("name", workloads.WORKLOADS)
def test_a_workload_has_no_race_and_keeps_its_budget(emulator, name):
    batch = workloads.WORKLOADS[name](5)
    emulator.set(seed=len(name))
    result = solved(batch)
    launches, synchronisations = BUDGETS[name]
    assert emulator["launches"] <= launches
    assert emulator["synchronisations"] <= synchronisations
    assert emulator["bytes_to_host"] == answer_bytes(result)
    assert emulator["cusparse_calls"] == emulator["cusolver_calls"] == 0


@pytest.mark.parametrize("architecture", [(75, 48), (90, 228)])
def test_the_variant_follows_the_device(emulator, architecture):
    emulator.set(architecture=architecture[0], shared_memory=architecture[1] << 10, checks=0)
    tiny = solved(workloads.safety_filter(9)).info.instruction_set
    assert ("shared memory" in tiny) == (architecture[0] == 90)
    variant = solved(workloads.dense(1, n=80), method="interior").info.instruction_set
    assert variant.startswith(f"sm_{architecture[0]}")
    assert ("cuSOLVER" in variant) == (architecture[0] == 75)


def test_cusolver_takes_large_dense_problems(emulator):
    emulator.set(checks=0)
    result = solved(workloads.dense(1, n=200))
    assert result.info.kkt == "dense"
    assert emulator["cusolver_calls"] > 0


def test_stragglers_are_packed(emulator):
    result = solved(workloads.safety_filter(100), method="newton")
    assert result.iterations.max() > np.median(result.iterations)
    assert emulator["launches:pack"] > 0


def test_packing_into_a_tile_that_has_finished_wakes_no_lane(emulator):
    arguments = batches.arguments(workloads.safety_filter(27)) | {"method": "newton", "eps_abs": 1e-10}
    arguments["q"][:24] = np.nan
    result, expected = pf.solve(**arguments, device="cuda"), pf.solve(**arguments)
    assert emulator["launches:pack"] > 0
    assert_array_equal(result.status, expected.status)
    assert_array_equal(result.iterations, expected.iterations)
    assert_allclose(result.x, expected.x, atol=1e-8)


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
        assert result.info.instruction_set == expected.info.instruction_set.replace("in chunks", "streamed")
        assert result.info.instruction_set.endswith(", streamed")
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
