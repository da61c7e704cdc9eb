"""What all the pytest suites share."""

import os
from pathlib import Path

import pytest


@pytest.fixture
def data():
    """The folder of public test problems."""
    if not (folder := os.environ.get("PROXFLOCK_TEST_DATA")):
        pytest.skip("PROXFLOCK_TEST_DATA is not set")
    return Path(folder)
