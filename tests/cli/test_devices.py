"""`proxflock devices` and `proxflock selftest`."""

import os

import pytest

PLUGIN = os.environ.get("PROXFLOCK_CUDA_PLUGIN", "")
emulated = pytest.mark.skipif(
    "emulated" not in os.path.basename(PLUGIN), reason="it needs the emulated plug-in"
)


def test_without_a_plugin_both_say_why(cli):
    environment = os.environ | {"PROXFLOCK_CUDA_PLUGIN": "absent.so"}
    lines = cli("devices", env=environment).stdout.splitlines()
    assert lines[0].startswith("cpu ")
    assert "unavailable: cannot load the CUDA plug-in" in lines[1]
    assert "absent.so" in cli("selftest", code=2, env=environment).stderr


@emulated
def test_cuda_devices_are_listed(cli):
    text = cli("devices", env=os.environ | {"PROXFLOCK_EMULATOR": "devices=2"}).stdout
    assert "cuda:0   emulated" in text and "cuda:1   emulated" in text


@pytest.mark.skipif(not PLUGIN, reason="PROXFLOCK_CUDA_PLUGIN is not set")
def test_the_cuda_selftest_reaches_every_variant(cli):
    text = cli("selftest", env=os.environ | {"PROXFLOCK_EMULATOR": "checks=1"}).stdout
    assert "FAILED" not in text
    for variant in ("lone threads", "blocks of", "cuSOLVER", "cuSPARSE"):
        assert variant in text


@emulated
def test_the_cuda_selftest_sees_wrong_numbers(cli):
    text = cli("selftest", code=1, env=os.environ | {"PROXFLOCK_EMULATOR": "corrupt_download=1"}).stdout
    assert "\n0 of " in text
