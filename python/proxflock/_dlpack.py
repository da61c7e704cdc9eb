"""Arrays on a CUDA device, as the extension takes them from PyTorch, JAX, CuPy and the like."""

import sys
from typing import Any

_DLPACK_CUDA = 2
_LEGACY_STREAM, _PER_THREAD_STREAM = 1, 2


def is_on_device(array: Any) -> bool:
    """Whether an array lies on a CUDA device."""
    return hasattr(array, "__dlpack_device__") and array.__dlpack_device__()[0] == _DLPACK_CUDA


def _is_of(array: Any, module: str, name: str) -> bool:
    """It imports nothing."""
    return isinstance(array, getattr(sys.modules.get(module), name, ()))


def _capsule(array: Any, stream: int) -> Any:
    try:
        return array.__dlpack__(stream=stream, max_version=(1, 0))
    except TypeError:  # The protocol's way with a producer from before versions.
        return array.__dlpack__(stream=stream)


def export_on(name: str, array: Any, stream: int) -> Any:
    """A capsule whose values are ready for what is queued next on `stream`; None for an array on the host."""
    if not is_on_device(array):
        return None
    # DLPack has no stream 0, and PyTorch no 2. Work on either follows the legacy default stream's.
    stream = stream if stream > _PER_THREAD_STREAM else _LEGACY_STREAM
    try:
        if _is_of(array, "torch", "Tensor"):  # It exports only from the current device, and without a graph.
            with sys.modules["torch"].cuda.device(array.device):
                return _capsule(array.detach(), stream)
        return _capsule(array, stream)
    except BufferError as error:
        raise ValueError(f"{name}: expected an array that DLPack can export: {error}") from error


def as_doubles(name: str, array: Any) -> Any:
    """A C-contiguous float64 copy on the same device, made by the array's own framework."""
    if _is_of(array, "torch", "Tensor"):
        return array.detach().double().contiguous()
    if _is_of(array, "jax", "Array"):
        with sys.modules["jax"].enable_x64(True):
            return array.astype("float64")
    if not hasattr(array, "astype"):
        raise ValueError(f"{name}: expected a C-contiguous float64 array, or one with `astype`")
    return array.astype("float64", "C")
