"""With `wait=False` a call only queues its work, which a CUDA graph can capture."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import proxflock as pf
from array_kinds import KINDS
from proxflock.mpc import Controller

TARGETS = np.array([[3.0, 1.0], [-2.0, 0.5], [0.25, 4.0]])
BOX = {"lb": 0, "ub": 2}
CART = {
    "A": [[1.0, 0.3], [0.0, 1.0]],
    "B": [[0.045], [0.3]],
    "Q": 1,
    "R": 0.1,
    "horizon": 4,
    "u_min": -1,
    "u_max": 1,
}
STARTS = np.array([[1.0, 0.0], [-3.0, 0.5], [0.1, 0.1]])


@pytest.fixture(params=KINDS, ids=lambda name: f"cuda-{name}")
def kind(request):
    return KINDS[request.param]()


def test_queued_solves_follow_each_other(kind):
    with kind.side_stream() as (stream, _):
        options = {**BOX, "stream": stream, "wait": False}
        first, second = (pf.Result.empty((3, 2, 0, True), kind.empty) for _ in range(2))
        pf.solve(np.eye(2), kind.array(-TARGETS), **options, out=first)
        pf.solve(np.eye(2), first.x, **options | {"lb": -1}, out=second)
        assert_allclose(kind.read(second.x), -np.clip(TARGETS, 0, 1), atol=1e-6)
        assert (kind.read(second.status) == pf.Status.SOLVED).all()


@pytest.mark.parametrize("one_off", [False, True])
def test_a_graph_solves_what_the_arrays_hold_when_it_is_launched(kind, one_off):
    with kind.side_stream() as (stream, record):
        P, q = kind.array(np.eye(2)), kind.array(TARGETS)
        problem = {
            "P": P,
            "q": q,
            "lb": 0,
            "ub": kind.array(np.full((3, 2), 2.0)),
            "stream": stream,
            "wait": False,
        }
        solver, r = pf.Solver(**problem), pf.Result.empty((3, 2, 0, True), kind.empty)

        def solve():
            return pf.solve(**problem, out=r) if one_off else solver.solve(out=r)

        solve()
        replay = record(solve)
        pf.clear_cache()
        for curvature in (1, 4):
            kind.write(P, curvature * np.eye(2))
            kind.write(q, -TARGETS)
            replay()
            assert_allclose(kind.read(r.x), np.clip(TARGETS / curvature, 0, 2), atol=1e-6)


def test_a_graph_holds_a_backward_pass(kind):
    with kind.side_stream() as (stream, record):
        problem = {
            "P": kind.array(np.eye(2)),
            "q": kind.array(TARGETS),
            **BOX,
            "stream": stream,
            "wait": False,
        }
        r, seed = pf.Result.empty((3, 2, 0, True), kind.empty), kind.array(np.ones((3, 2)))
        room = {2: kind.empty((3, 2), np.float64), 1: kind.empty((3,), np.int8)}

        def both_ways():
            pf.solve(**problem, out=r)
            pf.gradients(**problem, result=r, dx=seed, wanted="q", empty=lambda shape, _: room[len(shape)])

        both_ways()
        replay = record(both_ways)
        kind.write(problem["q"], -TARGETS)
        replay()
        assert_allclose(kind.read(room[2]), -1.0 * (abs(TARGETS - 1) < 1), atol=1e-6)


def test_a_graph_holds_a_controllers_step(kind):
    on_cpu = Controller(**CART, du_max=0.3)
    with kind.side_stream() as (stream, record):
        controller = Controller(**CART, du_max=0.3, stream=stream)
        x0, step = kind.array(STARTS), controller.empty_step(3, kind.empty)
        controller.step(x0, out=step, wait=False)
        replay = record(lambda: controller.step(x0, out=step, wait=False))
        expected = on_cpu.step(STARTS)
        for _ in range(3):
            kind.write(x0, expected.states[:, 1])
            expected = on_cpu.step(expected.states[:, 1])
            replay()
            for name in ("u", "inputs", "states"):
                assert_allclose(kind.read(getattr(step, name)), getattr(expected, name), atol=1e-5)
            assert_allclose(kind.read(step.result.objective), expected.result.objective, atol=1e-5)


def test_a_capture_refuses_a_call_that_would_wait(kind):
    with kind.side_stream() as (stream, record):
        solver = pf.Solver(np.eye(2), kind.array(-TARGETS), **BOX, stream=stream)
        r = solver.solve(out=pf.Result.empty(solver.shape, kind.empty))
        with pytest.raises(ValueError, match="wait=False"):
            record(lambda: solver.solve(out=r))
        assert_allclose(solver.solve().x, np.clip(TARGETS, 0, 2), atol=1e-6)


def test_answers_on_the_host_are_waited_for(device):
    r = pf.solve(np.eye(2), -TARGETS, **BOX, wait=False, device=device)
    assert_allclose(r.x, np.clip(TARGETS, 0, 2), atol=1e-6)


def test_a_step_into_given_arrays_is_the_same_step(device):
    fresh, reusing = (Controller(**CART, du_max=0.3, device=device) for _ in range(2))
    step = reusing.empty_step(3)
    for changes in ({}, {"x_ref": [1.0, 0]}, {}, {"u_prev": [0.5]}, {"c": 0.1 * STARTS}):
        expected = fresh.step(STARTS, **changes)
        assert reusing.step(STARTS, **changes, out=step) is step
        for name in ("u", "inputs", "states"):
            assert_allclose(getattr(step, name), getattr(expected, name), atol=1e-12)
        assert_allclose(step.result.objective, expected.result.objective, atol=1e-10)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: pf.solve([[1.0]], [1.0], wait=False, time_limit=1), "wait: .* no time_limit"),
        (lambda: Controller(**CART, wait=False), "argument of `step`"),
        (lambda: Controller(**CART).step(STARTS, wait=False), "out: expected a Step"),
        (lambda: (c := Controller(**CART)).step(STARTS, out=c.empty_step(2)), "out"),
    ],
)
def test_what_cannot_work_is_refused(call, message):
    with pytest.raises(ValueError, match=message):
        call()
