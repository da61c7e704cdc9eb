"""Threads, forks, interrupts and time limits."""

import _thread
import itertools
import signal
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import proxflock as pf
from batch_judge import accepted
from batches import arguments, repeated, take
from checks import assert_same_bits, run_python, workload


@pytest.fixture
def answers_ctrl_c():
    """A process that a shell started in the background ignores SIGINT, and Python then sets no handler."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, before)


SLOW = {"method": "interior", "threads": 1}


class StopError(Exception):
    pass


@pytest.fixture
def long_batch(device, emulated):
    """Seconds of work, of which each test does a small part."""
    if emulated:
        return repeated(workload("safety_filter", 43), 20_000)
    return repeated(workload("masses", 43), 20_000 if device == "cpu" else 200_000)


def test_separate_solvers_in_concurrent_threads(device, emulated):
    names = ["safety_filter"] * 2 if emulated else ["safety_filter", "masses", "portfolio", "masses"]
    batches = [workload(name, 3 if emulated else 43) for name in names]

    def work(batch):
        solver = pf.Solver(**arguments(batch), device=device)
        return [solver.solve() for _ in range(3)]

    with ThreadPoolExecutor(len(batches)) as pool:
        outcomes = list(pool.map(work, batches))
    for batch, results in zip(batches, outcomes, strict=True):
        for found, expected in zip(results, work(batch), strict=True):
            assert_same_bits(found, expected)


def test_a_second_thread_on_one_solver_gets_an_error(long_batch, device):
    refusals = []

    def intrude(finished, total):
        with ThreadPoolExecutor(1) as pool:
            for call in (solver.solve, lambda: solver.update(ub=1), lambda: solver.set_options(eps_abs=1)):
                refusals.append(type(pool.submit(call).exception()))
        raise StopError

    solver = pf.Solver(**arguments(long_batch), **SLOW, progress=intrude, device=device)
    with pytest.raises(StopError):
        solver.solve()
    assert refusals == [pf.BusyError] * 3


def test_racing_on_one_solver_gives_right_answers_or_errors():
    solver = pf.Solver(np.eye(2), np.ones((1, 2)), threads=1)

    def work(size):
        for _ in range(200):
            try:
                solver.update(q=np.full((size, 2), float(size)))
                r = solver.solve()
            except (pf.BusyError, ValueError):
                continue
            np.testing.assert_allclose(r.x, -len(r.x))

    with ThreadPoolExecutor(3) as pool:
        list(pool.map(work, [1, 50, 300]))


def test_other_threads_run_during_a_solve(long_batch, device):
    ticks, done = [], threading.Event()

    def tick():
        while not done.wait(0.002):
            ticks.append(None)

    thread = threading.Thread(target=tick)
    thread.start()
    pf.solve(**arguments(long_batch), **SLOW, time_limit=0.3, device=device)
    done.set()
    thread.join()
    assert len(ticks) > 20


@pytest.mark.parametrize("threads", [1, 2])
@pytest.mark.usefixtures("answers_ctrl_c")
def test_ctrl_c_stops_a_solve_and_leaves_the_solver_usable(long_batch, threads, device):
    solver = pf.Solver(**arguments(long_batch), method="interior", threads=threads, device=device)
    out = pf.Result.empty(solver.shape, np.zeros)
    threading.Timer(0.05, _thread.interrupt_main).start()
    with pytest.raises(KeyboardInterrupt):
        solver.solve(out=out)
    assert not out.ok.all()
    solver.update(**arguments(take(long_batch, np.arange(3))))
    assert solver.solve(warm_start="previous").ok.all()


def test_progress_rises(long_batch, device):
    seen = []

    def record(finished, total):
        seen.append(finished)
        assert total == long_batch.size
        if len(seen) == 4:
            raise StopError

    with pytest.raises(StopError):
        pf.solve(**arguments(long_batch), **SLOW, progress=record, device=device)
    assert all(a <= b <= long_batch.size for a, b in itertools.pairwise(seen))


def test_a_time_limit_keeps_the_finished_instances(long_batch, device):
    began = time.monotonic()
    r = pf.solve(**arguments(long_batch), **SLOW, time_limit=0.1, device=device)
    assert time.monotonic() - began < 5, "far past the limit, even for a busy machine"
    assert set(r.status[~r.ok]) == {pf.Status.TIME_LIMIT}
    assert r.ok.any() or device != "cpu"
    assert accepted(long_batch, r, 1e-6)[r.ok].all()


def test_a_forked_child_solves_after_its_parent():
    code = """
import os, signal, numpy as np, proxflock as pf
q = np.ones((5000, 2))
solver = pf.Solver(np.eye(2), q, lb=-0.5, threads=2)
solver.solve()
if (child := os.fork()) == 0:
    signal.alarm(30)
    os._exit(0 if solver.solve().ok.all() and pf.solve(np.eye(2), q, threads=2).ok.all() else 1)
print(os.waitpid(child, 0)[1], solver.solve().ok.all())
"""
    assert run_python("-c", code).split() == ["0", "True"]


def test_a_process_that_pins_itself_after_the_import_starts_no_more_threads():
    code = """
import os
import numpy as np
import proxflock as pf
os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})
before = len(os.listdir("/proc/self/task"))
assert pf.solve(np.eye(30), np.ones((4096, 30)), lb=0).ok.all()
print(len(os.listdir("/proc/self/task")) - before)
"""
    assert run_python("-c", code).split() == ["0"]
