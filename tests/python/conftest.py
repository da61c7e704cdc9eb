"""A test that takes `device` runs on the CPU, and on a GPU or the emulator where there is one."""

import functools
import os
from pathlib import Path

import pytest

import proxflock as pf


@functools.cache
def _no_cuda_reason():
    if os.environ.get("PROXFLOCK_CUDA_PLUGIN"):
        return None  # A plug-in that was asked for must work.
    try:
        pf.solve([[1.0]], [1.0], device="cuda")
    except pf.DeviceError as error:
        return str(error)
    return None


@pytest.fixture(params=["cpu", "cuda"])
def device(request):
    if request.param == "cuda" and (reason := _no_cuda_reason()):
        pytest.skip(reason)
    return request.param


@pytest.fixture
def emulated(device):
    """Whether the device is the emulator, which is about 100 times slower and wants small batches."""
    return device == "cuda" and "emulated" in Path(os.environ.get("PROXFLOCK_CUDA_PLUGIN", "")).name
