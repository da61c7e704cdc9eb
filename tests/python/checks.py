"""What the solver's tests have in common."""

import functools
import os
import subprocess
import sys
from pathlib import Path

import numpy as np

import proxflock as pf
from workloads import WORKLOADS

ROOT = Path(__file__).parents[2]
METHODS = ["auto", "interior", "newton", "pvm"]
# Every valid pair of a method and a KKT solver.
PLANS = [
    ("auto", "auto"),
    *((method, kkt) for method in METHODS for kkt in ("sparse", "dense")),
    ("auto", "shared"),
    ("newton", "shared"),
]
CONE_PLANS = [plan for plan in PLANS if plan[1] in ("sparse", "dense")]


@functools.cache
def workload(name, size):
    """Shared between tests: do not write to it."""
    return WORKLOADS[name](size)


def assert_same_bits(found, expected, chosen=..., expected_chosen=...):
    for left, right in zip(found.arrays(), expected.arrays(), strict=True):
        assert left[chosen].tobytes() == right[expected_chosen].tobytes()


def statuses(result):
    return [pf.Status(code).name for code in np.atleast_1d(result.status)]


def run_python(*arguments, cwd=None, timeout=300, **environment):
    """Runs a new interpreter that can import what this one can, and returns its output."""
    path = os.pathsep.join(str(Path(entry).resolve()) for entry in sys.path if entry)
    environment = {**os.environ, "PYTHONPATH": path, **environment}
    command = [sys.executable, *map(str, arguments)]
    done = subprocess.run(command, env=environment, cwd=cwd, capture_output=True, text=True, timeout=timeout)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout
