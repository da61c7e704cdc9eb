"""Arrays in the emulated GPU's memory, which the host cannot touch, offered through DLPack."""

import ctypes
import functools
import os

import numpy as np

_DLPACK_CUDA = 2
_TO_DEVICE, _TO_HOST = 1, 2
_capsule_pointer = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)(
    ("PyCapsule_GetPointer", ctypes.pythonapi)
)


class _TensorHead(ctypes.Structure):
    """The first fields of a DLTensor."""

    _fields_ = (("data", ctypes.c_void_p), ("device_type", ctypes.c_int32))


@functools.cache
def runtime():
    return ctypes.CDLL(os.environ["PROXFLOCK_CUDA_PLUGIN"])


class DeviceArray:
    def __init__(self, values):
        self._host = np.array(values, order="C")
        self.shape = self._host.shape
        self._pointer = ctypes.c_void_p()
        self._size = ctypes.c_size_t(self._host.nbytes)
        assert runtime().cudaMalloc(ctypes.byref(self._pointer), self._size) == 0
        self.write(values)

    @classmethod
    def empty(cls, shape, dtype):
        return cls(np.zeros(shape, dtype))

    def write(self, values):
        self._host[...] = values
        assert runtime().cudaMemcpy(self._pointer, self._host.ctypes, self._size, _TO_DEVICE) == 0

    def read(self):
        assert runtime().cudaMemcpy(self._host.ctypes, self._pointer, self._size, _TO_HOST) == 0
        return self._host.copy()

    def __del__(self):
        runtime().cudaFree(self._pointer)

    def __dlpack_device__(self):
        return _DLPACK_CUDA, 0

    def __dlpack__(self, *, stream=None):
        """NumPy's description of the host copy, pointed at the device."""
        capsule = self._host.__dlpack__()
        head = _TensorHead.from_address(_capsule_pointer(capsule, b"dltensor"))
        head.data, head.device_type = self._pointer.value, _DLPACK_CUDA
        return capsule
