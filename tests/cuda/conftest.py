"""These tests steer the emulator. tests/python holds the behaviour that every device shares."""

import gc

import pytest

from emulator import Emulator


@pytest.fixture
def emulator():
    """With its checks on. The test must give back all memory and handles."""
    if not Emulator.is_chosen():
        pytest.skip("it needs the emulated plug-in")
    gc.collect()
    emulator = Emulator()
    emulator.reset(checks=1)
    held = emulator["live_allocations"], emulator["live_handles"]
    yield emulator
    gc.collect()
    emulator.reset()
    assert emulator["live_allocations"] <= held[0] and emulator["live_handles"] <= held[1]
