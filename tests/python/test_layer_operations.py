"""What the layers' operators run on a GPU, on the emulator's memory and streams."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import proxflock as pf
from array_kinds import Emulated
from proxflock._layer import UnsolvedWarning
from proxflock._layer.call import Call, Native, Settings

TARGETS = np.array([[3.0, 0.5], [-2.0, 4.0], [0.25, 4.0]])


class Passes:
    """x = min(-q, ub), and the gradients of its sum."""

    def __init__(self, q, *, warn, lb=-9.0):
        self.kind = Emulated()
        given = {"P": np.eye(2), "q": q, "lb": np.broadcast_to(lb, q.shape), "ub": np.ones(2)}
        self.arrays = {name: self.kind.array(array) for name, array in (given | {"dx": 0 * q + 1}).items()}
        solve = Call.solve(given, Settings.of((), (), {}, warn, 0))
        self.calls = [self.prepared(call) for call in (solve, solve.derivative(["x"], ["q", "ub"]))]

    def prepared(self, call):
        native = Native.of(call, {name: self.arrays[name].shape for name in call.inputs}, {}, {})
        for name, shape in native.outputs.items():
            self.arrays[name] = self.kind.array(np.full(shape, 7, np.int8 if name == "status" else float))
        return native, [self.arrays[name].address for name in (*call.inputs, *native.outputs)]

    def run(self, stream):
        for native, addresses in self.calls:
            native.run(addresses, stream)

    def assert_right(self, targets):
        assert_allclose(self.arrays["x"].read(), np.minimum(targets, 1), atol=1e-6)
        assert_allclose(self.arrays["dq"].read(), -1.0 * (targets < 1), atol=1e-6)
        assert_allclose(self.arrays["dub"].read(), (targets > 1).sum(axis=0), atol=1e-6)


def test_without_a_warning_nothing_waits_so_a_graph_holds_both_passes():
    passes = Passes(-TARGETS, warn=False)
    with passes.kind.side_stream() as (stream, record):
        passes.run(stream)
        passes.assert_right(TARGETS)
        replay = record(lambda: passes.run(stream))
        passes.arrays["q"].write(TARGETS)
        replay()
        passes.assert_right(-TARGETS)


def test_the_warning_reads_the_statuses_from_the_device():
    passes = Passes(-TARGETS, warn=True, lb=[[0.0], [2.0], [0.0]])
    with pytest.warns(UnsolvedWarning, match="1 of 3 .* the first is 1"):
        passes.run(0)
    assert (passes.arrays["status"].read() == pf.Status.SOLVED).tolist() == [True, False, True]


@pytest.mark.parametrize("warn", [False, True])
def test_an_empty_batch_gives_a_shared_array_zeros(warn):
    passes = Passes(TARGETS[:0], warn=warn)
    passes.run(0)
    passes.assert_right(TARGETS[:0])
