"""Arrays and clocks on the GPU, through CuPy, or their stand-ins on the emulator."""

import statistics
import time
from collections.abc import Callable
from typing import Any

import numpy as np

from device_arrays import DeviceArray
from workloads import Array

_LEAST_RUNS, _MOST_RUNS = 3, 15
_ENOUGH_SECONDS, _MOST_SECONDS = 0.2, 1.5


def wall_seconds(work: Callable[[], object]) -> float:
    began = time.perf_counter()
    work()
    return time.perf_counter() - began


def median_seconds(work: Callable[[], object], clock: Callable[[Callable[[], object]], float]) -> float:
    """Of three runs or more, unless they are very slow. The caller has warmed it up."""
    times = [clock(work)]
    while len(times) < _MOST_RUNS and sum(times) < (
        _MOST_SECONDS if len(times) < _LEAST_RUNS else _ENOUGH_SECONDS
    ):
        times.append(clock(work))
    return statistics.median(times)


class Card:
    def __init__(self) -> None:
        import cupy

        self.module: Any = cupy

    def repeated(self, array: Array, times: int) -> Any:
        return self.module.tile(self.module.asarray(array), (times, 1))

    def empty(self, shape: Any, dtype: Any) -> Any:
        return self.module.empty(shape, dtype)

    def read(self, array: Any, count: int) -> Array:
        """The first instances."""
        return np.asarray(array[:count].get())

    def repeats(self, array: Any, period: int) -> bool:
        """Whether every instance has the bits of the one `period` before it."""
        bits = array.view(f"i{array.itemsize}")
        return bool((bits[period:] == bits[:-period]).all())

    def release(self) -> None:
        self.module.get_default_memory_pool().free_all_blocks()

    def seconds(self, work: Callable[[], object]) -> float:
        """Between two events on the default stream, which the work follows and waits for."""
        start, end = self.module.cuda.Event(), self.module.cuda.Event()
        start.record()
        work()
        end.record()
        end.synchronize()
        return float(1e-3 * self.module.cuda.get_elapsed_time(start, end))

    def rates(self) -> dict[str, float]:
        """Of a copy, counting bytes read and written; of a matrix product; and of plain multiply-adds."""
        cupy, order, steps = self.module, 8192, 4096
        source = cupy.random.default_rng(0).standard_normal(4 * order * order)
        target = cupy.empty_like(source)
        a, b, c = source.reshape(4, order, order)[:3]
        chains = cupy.ElementwiseKernel(
            "float64 x",
            "float64 y",
            "double a = x, b = x + 1, c = x + 2, d = x + 3; const double h = 1e-3 * x;"
            f"for (int k = 0; k < {steps}; ++k) {{"
            "a = fma(a, h, x); b = fma(b, h, x); c = fma(c, h, x); d = fma(d, h, x); }"
            "y = a + b + c + d;",
        )
        few = order * order // 8
        works: dict[str, tuple[float, Callable[[], object]]] = {
            "copy_GB_per_s": (2e-9 * source.nbytes, lambda: cupy.copyto(target, source)),
            "FP64_product_Gflop_per_s": (2e-9 * order**3, lambda: cupy.matmul(a, b, out=c)),
            "FP64_fma_Gflop_per_s": (8e-9 * steps * few, lambda: chains(source[:few], target[:few])),
        }
        for _, work in works.values():
            work()
        return {name: amount / median_seconds(work, self.seconds) for name, (amount, work) in works.items()}


class EmulatedCard(Card):
    def __init__(self) -> None:
        pass

    def repeated(self, array: Array, times: int) -> Any:
        return DeviceArray(np.tile(array, (times, 1)))

    def empty(self, shape: Any, dtype: Any) -> Any:
        return DeviceArray.empty(shape, dtype)

    def read(self, array: Any, count: int) -> Array:
        return np.asarray(array.read()[:count])

    def repeats(self, array: Any, period: int) -> bool:
        return super().repeats(array.read(), period)

    def release(self) -> None:
        pass

    def seconds(self, work: Callable[[], object]) -> float:
        return wall_seconds(work)

    def rates(self) -> dict[str, float]:
        return {}
