"""The devices, a check of a GPU against the CPU, and the cache of plans."""

from collections.abc import Callable
from typing import Any, NamedTuple

from proxflock import _core


class GpuDescription(NamedTuple):
    device: str
    """As the option `device` names it: "cuda:0"."""
    name: str
    architecture: int
    """90 for sm_90."""
    multiprocessors: int
    memory: int
    """Bytes."""
    shared_memory: int
    """Bytes for each multiprocessor."""
    driver_version: str
    """The newest CUDA that the driver supports: "13.0"."""
    runtime_version: str


class Devices(NamedTuple):
    instruction_set: str
    """The CPU's."""
    threads: int
    plugin: str
    """The path of the CUDA plug-in, where one is loaded."""
    gpus: list[GpuDescription]
    problem: str
    """Why there is no GPU, or why one is left out."""


class SelfTestCase(NamedTuple):
    """One built-in batch, solved on a GPU and on the CPU."""

    name: str
    variant: str
    """The kernels that ran."""
    difference: float
    """The largest in x."""
    failure: str
    """Empty where the case passed."""
    instances: int


class CacheInfo(NamedTuple):
    plans: int
    host_bytes: int
    device_bytes: int
    hits: int
    """Since it was last emptied, like the misses."""
    misses: int


def list_devices() -> Devices:
    """The CPU and the GPUs, or why there is no GPU."""
    instruction_set, threads, plugin, gpus, problem = _core.list_devices()
    return Devices(instruction_set, threads, plugin, [GpuDescription(*gpu) for gpu in gpus], problem)


def self_test(
    device: str = "cuda", report: Callable[[SelfTestCase], object] | None = None, *, chunks: bool = True
) -> list[SelfTestCase]:
    """Compares a GPU with the CPU, on batches that reach every kernel variant and the widest tiles.

    `report` gets each case as it ends. Without `chunks` the one very large batch is left out, for a run under
    a slow checker. Raises `DeviceError` where the device is absent.
    """
    cases: list[SelfTestCase] = []

    def add(*fields: Any) -> None:
        cases.append(SelfTestCase(*fields))
        if report is not None:
            report(cases[-1])

    _core.self_test(str(device), add, bool(chunks))
    return cases


def cache_info() -> CacheInfo:
    """What one-off solves, layers and backward passes have kept for their next call."""
    return CacheInfo(*_core.cache_info())


def clear_cache() -> None:
    """Frees the kept plans, with their memory on the host and on each GPU. A `Solver` keeps its own."""
    _core.clear_cache()
