"""The Python tests that run on a GPU, with PyTorch's, JAX's and CuPy's own arrays where it is a real one."""

import os
import subprocess
import sys
from collections import Counter
from pathlib import Path
from xml.etree import ElementTree

from gpu_check import machine
from gpu_check.job import Job

_MOST_WORKERS = 8  # They take turns on the GPU, so more would gain nothing.


def run(job: Job) -> None:
    results = Path(job.file).with_suffix(".xml")
    command = [
        sys.executable,
        "-m",
        "pytest",
        "tests/python/test_device_arrays.py" if job.short else "tests/python",
    ]
    command += [
        "-q",
        "-k",
        "cuda",
        "-p",
        "no:cacheprovider",
        "-p",
        "xdist.plugin",
        "--tb=short",
        "--durations=10",
    ]
    command += [f"--numprocesses={min(machine.cores(), _MOST_WORKERS)}", f"--junitxml={results}"]
    settings = {"PYTEST_DISABLE_PLUGIN_AUTOLOAD": "1", "OMP_WAIT_POLICY": "passive", "OMP_NUM_THREADS": "2"}
    settings |= {} if job.emulated else {"PROXFLOCK_FRAMEWORKS": "required"}
    code = subprocess.run(command, env=os.environ | settings, check=False).returncode
    counts: Counter[str] = Counter()
    skips: Counter[str] = Counter()
    for case in ElementTree.parse(results).iter("testcase") if results.exists() else ():
        verdict = next((part for part in case if part.tag in ("failure", "error", "skipped")), None)
        if verdict is None:
            counts["passed"] += 1
        elif verdict.tag == "skipped":
            counts["skipped"] += 1
            skips[verdict.get("message", "")] += 1
        else:
            counts["failed"] += 1
            message = " ".join(verdict.get("message", "").split())[:200]
            job.fail(f"{case.get('classname')}.{case.get('name')}: {message}")
    for reason, count in skips.items():
        job.add("Skipped tests", tests=count, reason=reason)
    job.say(", ".join(f"{count} {outcome}" for outcome, count in counts.items()))
    if code != 0 and not job.failures:
        job.fail(f"pytest ended with exit code {code}; see the log")
