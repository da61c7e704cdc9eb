"""Checks an installed package. The argument says whether the CUDA plug-in is "present" or "absent"."""

import importlib.metadata
import subprocess
import sys
from pathlib import Path

import numpy as np

import proxflock as pf

folder = Path(pf.__file__).parent
assert folder.is_relative_to(sys.prefix), folder
assert pf.__version__ == importlib.metadata.version("proxflock")
assert (folder / "py.typed").exists()
assert (folder / "_core.pyi").exists()
assert (folder / "libproxflock_cuda.so").exists() == (sys.argv[1] == "present")
if sys.argv[1] == "present":
    plugin = folder / "libproxflock_cuda.so"
    dynamic = subprocess.check_output(["readelf", "--dynamic", plugin], text=True)
    assert "$ORIGIN/../nvidia/cu13/lib" in dynamic and "libcu" not in dynamic, dynamic

targets = np.random.default_rng(0).normal(size=(1000, 3))
r = pf.solve(np.eye(3), -targets, np.ones((1, 3)), 0, 0, device="auto", progress=True)
assert r.ok.all()
np.testing.assert_allclose(r.x, targets - targets.mean(axis=1, keepdims=True), atol=1e-7)
print(r)
