"""Arrays in the emulated GPU's memory, which the host cannot touch, offered through DLPack."""

from __future__ import annotations

import ctypes
import functools
import os
from typing import Any

import numpy as np

_DLPACK_CUDA = 2
_TO_DEVICE, _TO_HOST, _WITHIN = 1, 2, 3
_NON_BLOCKING = 1
_VERSIONED_HEAD_BYTES = 32
_capsule_pointer = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)(
    ("PyCapsule_GetPointer", ctypes.pythonapi)
)


class _TensorHead(ctypes.Structure):
    """The first fields of a DLTensor."""

    _fields_ = (("data", ctypes.c_void_p), ("device_type", ctypes.c_int32))


@functools.cache
def runtime() -> ctypes.CDLL:
    return ctypes.CDLL(os.environ["PROXFLOCK_CUDA_PLUGIN"])


def _check(error: int) -> None:
    if error != 0:
        raise RuntimeError(f"the emulator gave error {error}")


class DeviceArray:
    """Like PyTorch's tensors, it orders its own work only before a stream that `__dlpack__` is told."""

    def __init__(self, values: Any, order: Any = "C", *, read_only: bool = False, offset: int = 0) -> None:
        """It starts `offset` bytes into an allocation."""
        self._host = np.array(values, order=order)
        self.shape, self.dtype, self._read_only = self._host.shape, self._host.dtype, read_only
        self._size = ctypes.c_size_t(self._host.nbytes)
        self._block, self._stream = ctypes.c_void_p(), ctypes.c_void_p()
        self._queued: DeviceArray | None = None
        _check(runtime().cudaMalloc(ctypes.byref(self._block), ctypes.c_size_t(self._host.nbytes + offset)))
        self._pointer = ctypes.c_void_p((self._block.value or 0) + offset)
        self.write(values)

    @classmethod
    def empty(cls, shape: Any, dtype: Any) -> DeviceArray:
        return cls(np.zeros(shape, dtype))

    @property
    def address(self) -> int:
        return self._pointer.value or 0

    def write(self, values: Any) -> None:
        self._host[...] = values
        _check(runtime().cudaMemcpy(self._pointer, self._host.ctypes, self._size, _TO_DEVICE))

    def write_later(self, values: Any) -> None:
        """Queues the write on a stream of its own, which the default stream does not wait for."""
        self._queued = DeviceArray(values)
        if not self._stream:
            _check(runtime().cudaStreamCreateWithFlags(ctypes.byref(self._stream), _NON_BLOCKING))
        _check(
            runtime().cudaMemcpyAsync(self._pointer, self._queued._pointer, self._size, _WITHIN, self._stream)
        )

    def read(self) -> Any:
        _check(runtime().cudaMemcpy(self._host.ctypes, self._pointer, self._size, _TO_HOST))
        return self._host.copy()

    def astype(self, dtype: Any, order: Any) -> DeviceArray:
        return DeviceArray(self.read().astype(dtype), order)

    def __getitem__(self, index: Any) -> DeviceArray:
        return DeviceArray(self.read()[index])

    def __neg__(self) -> DeviceArray:
        return DeviceArray(-self.read())

    def __del__(self) -> None:
        if self._stream:
            runtime().cudaStreamDestroy(self._stream)
        runtime().cudaFree(self._block)

    def __dlpack_device__(self) -> tuple[int, int]:
        return _DLPACK_CUDA, 0

    def _order_before(self, stream: int) -> None:
        event = ctypes.c_void_p()
        _check(runtime().cudaEventCreateWithFlags(ctypes.byref(event), 0))
        _check(runtime().cudaEventRecord(event, self._stream))
        _check(runtime().cudaStreamWaitEvent(ctypes.c_void_p(stream), event, 0))
        _check(runtime().cudaEventDestroy(event))

    def __dlpack__(self, *, stream: int | None = None, max_version: tuple[int, int] | None = None) -> Any:
        """NumPy's description of the host copy, pointed at the device."""
        if stream == 0:
            raise ValueError("DLPack calls the default stream 1")
        if self._stream and stream not in (None, -1):
            self._order_before(stream or 0)
        view = np.asarray(_Owner(self))
        capsule = view.__dlpack__(max_version=max_version)
        address = _capsule_pointer(capsule, b"dltensor_versioned" if max_version else b"dltensor")
        head = _TensorHead.from_address(address + (_VERSIONED_HEAD_BYTES if max_version else 0))
        head.data, head.device_type = self._pointer.value, _DLPACK_CUDA
        return capsule


class _Owner:
    """Makes a capsule keep its array alive."""

    def __init__(self, array: DeviceArray) -> None:
        self.array = array
        self.__array_interface__ = array._host.__array_interface__ | {
            "data": (array._host.ctypes.data, array._read_only)
        }
