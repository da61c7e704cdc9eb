"""The self-test and the list of devices, from Python."""

import pytest

import proxflock as pf


def test_the_cpu_is_listed():
    devices = pf.list_devices()
    assert devices.instruction_set == pf.solve([[1.0]], [1.0]).info.instruction_set
    assert bool(devices.gpus) != bool(devices.problem)


def test_the_self_test_reaches_every_variant(device):
    if device == "cpu":
        with pytest.raises(ValueError, match="device: "):
            pf.self_test(device)
        return
    reported = []
    cases = pf.self_test(device, reported.append)
    assert cases == reported and not [case for case in cases if case.failure]
    for variant in ("lone threads", "blocks of", "cuSOLVER", "cuSPARSE", "in chunks"):
        assert any(variant in case.variant for case in cases), variant
