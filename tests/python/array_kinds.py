"""One way to make, read and write the device arrays of each framework, and the emulator's."""

import contextlib
import ctypes
import os

import numpy as np
import pytest

from device_arrays import DeviceArray, runtime
from emulator import Emulator

DELAY_CYCLES = 100_000_000  # Of the GPU's clock: far longer than a small solve.
PROBES = {
    "cupy": lambda cupy: cupy.cuda.runtime.getDeviceCount(),
    "jax": lambda jax: jax.devices("gpu"),
    "torch": lambda torch: torch.cuda.init(),
}


def without_gpu(framework):
    """PROXFLOCK_FRAMEWORKS=required makes this a failure."""
    required = os.environ.get("PROXFLOCK_FRAMEWORKS") == "required"
    (pytest.fail if required else pytest.skip)(f"{framework} has no GPU")


def framework(name):
    """The module, where it and the solver can both use a real GPU."""
    if Emulator.is_chosen():
        pytest.skip(f"{name} cannot use the emulator")
    try:
        module = __import__(name)
        PROBES[name](module)
    except (ImportError, RuntimeError, AssertionError):
        without_gpu(name)
    return module


class Emulated:
    array, empty = DeviceArray, DeviceArray.empty

    def __init__(self):
        if not Emulator.is_chosen():
            pytest.skip("these arrays live in the emulator")

    def by_columns(self, values):
        return DeviceArray(values, "F")

    def read(self, array):
        return array.read()

    def write(self, array, values):
        array.write(values)

    @contextlib.contextmanager
    def writing_late(self, array, values):
        array.write_later(values)
        yield

    @contextlib.contextmanager
    def side_stream(self):
        """Gives its handle, and record(work), which captures a graph and returns what replays it."""
        cuda, stream, graphs = runtime(), ctypes.c_void_p(), []

        def record(work):
            graph, ready = ctypes.c_void_p(), ctypes.c_void_p()
            assert cuda.cudaStreamBeginCapture(stream, 0) == 0
            try:
                work()
            finally:
                assert cuda.cudaStreamEndCapture(stream, ctypes.byref(graph)) == 0
            assert cuda.cudaGraphInstantiate(ctypes.byref(ready), graph, ctypes.c_uint64()) == 0
            graphs.extend((graph, ready))
            return lambda: cuda.cudaGraphLaunch(ready, stream)

        assert cuda.cudaStreamCreateWithFlags(ctypes.byref(stream), 0) == 0
        yield stream.value, record
        assert cuda.cudaStreamDestroy(stream) == 0 and not any(map(cuda.cudaGraphDestroy, graphs))


class Cupy:
    def __init__(self):
        self.cupy = framework("cupy")
        self.array, self.empty = self.cupy.asarray, self.cupy.empty

    def by_columns(self, values):
        return self.cupy.asfortranarray(self.array(values))

    def read(self, array):
        return array.get()

    def write(self, array, values):
        array[...] = self.array(values)

    @contextlib.contextmanager
    def writing_late(self, array, values):
        later = self.array(values)
        spin = f"for (long long start = clock64(); clock64() - start < {DELAY_CYCLES};) {{}} y = x"
        slow_copy = self.cupy.ElementwiseKernel("T x", "T y", spin)
        self.cupy.cuda.runtime.deviceSynchronize()
        with self.cupy.cuda.Stream(non_blocking=True):
            slow_copy(later, array)
            yield

    @contextlib.contextmanager
    def side_stream(self):
        def record(work):
            stream.begin_capture()
            try:
                work()
            finally:
                graph = stream.end_capture()
            return graph.launch

        with self.cupy.cuda.Stream(non_blocking=True) as stream:
            yield stream.ptr, record


class Torch:
    def __init__(self):
        self.torch = framework("torch")

    def array(self, values):
        return self.torch.tensor(np.asarray(values), device="cuda")

    def empty(self, shape, dtype):
        return self.array(np.zeros(shape, dtype))

    def by_columns(self, values):
        return self.array(np.ascontiguousarray(values.T)).T

    def read(self, array):
        return array.cpu().numpy()

    def write(self, array, values):
        array.copy_(self.array(values))

    @contextlib.contextmanager
    def writing_late(self, array, values):
        later = self.array(values)
        self.torch.cuda.synchronize()
        with self.torch.cuda.stream(self.torch.cuda.Stream()):
            self.torch.cuda._sleep(DELAY_CYCLES)
            array.detach().copy_(later)
            yield

    @contextlib.contextmanager
    def side_stream(self):
        def record(work):
            with self.torch.cuda.graph(graph := self.torch.cuda.CUDAGraph(), stream=stream):
                work()
            return graph.replay

        with self.torch.cuda.stream(stream := self.torch.cuda.Stream()):
            yield stream.cuda_stream, record


KINDS = {"emulated": Emulated, "cupy": Cupy, "torch": Torch}
