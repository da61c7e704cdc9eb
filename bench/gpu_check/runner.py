"""Runs the steps, each in its own process and within its own time."""

import contextlib
import datetime
import json
import os
import signal
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import IO, Any

from gpu_check import build, kit, machine
from gpu_check.job import Job
from gpu_check.report import Report

# Seconds. The most telling come first, since all of them share the whole.
STEPS = {
    "build": 240,
    "main": 90,
    "selftest": 45,
    "tests": 150,
    "timings": 180,
    "cones": 120,
    "peers": 280,
    "sanitizer": 150,
    "profile": 60,
    "sweep": 120,
}
ON_REQUEST = ("sweep",)
WHOLE = 570
EMULATED_ALLOWANCE = 12
NEEDS_HARDWARE = ("sanitizer", "profile")
PASSED, FAILED, NO_GPU = 0, 1, 2


def supervise(command: list[str], seconds: float, log: IO[str], environment: dict[str, str]) -> str:
    """Returns what went wrong, or nothing. No process that it started lives on."""
    process = subprocess.Popen(
        command,
        stdin=subprocess.DEVNULL,
        stdout=log,
        stderr=log,
        env=environment,
        cwd=machine.ROOT,
        process_group=0,
    )
    try:
        code = process.wait(seconds)
    except subprocess.TimeoutExpired:
        return f"stopped at its time limit of {seconds:.0f} s"
    finally:
        with contextlib.suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGKILL)
        with contextlib.suppress(subprocess.TimeoutExpired):  # One that hangs in the driver cannot be killed.
            process.wait(2)
    if code < 0:
        return f"crashed: {signal.strsignal(-code)}"
    return f"ended with exit code {code}" if code else ""


def _find_gpu() -> dict[str, Any]:
    command = [sys.executable, "-m", "gpu_check.machine"]
    try:
        found: dict[str, Any] = json.loads(subprocess.check_output(command, timeout=30))
    except subprocess.SubprocessError:
        return {"problem": "NVIDIA's driver crashed, or did not answer"}
    return found


def _environment(job: Job) -> dict[str, str]:
    """The kit's packages come before the machine's, which may be other versions."""
    return (
        os.environ
        | {
            "PYTHONPATH": os.pathsep.join([job.site, str(machine.ROOT / "bench")]),
            "PROXFLOCK_CUDA_PLUGIN": str(Path(job.site, "proxflock", build.PLUGINS[job.emulated])),
            "PYTHONUNBUFFERED": "1",
            "PYTHONFAULTHANDLER": "1",
            "XLA_PYTHON_CLIENT_PREALLOCATE": "false",
            "OPENBLAS_NUM_THREADS": "1",
        }
        | ({"JAX_PLATFORMS": "cpu"} if job.emulated else {})
    )


def run_step(job: Job, seconds: float, log: IO[str]) -> dict[str, Any]:
    """Its entry in the report."""
    began = time.monotonic()
    job.save()
    print(f"==== {job.step}", file=log, flush=True)
    trouble = supervise([sys.executable, "-m", "gpu_check.job", job.file], seconds, log, _environment(job))
    found = Job.load(job.file)
    # A step that raised has said why.
    failures = (
        found.failures if found.failures and trouble.startswith("ended") else [trouble, *found.failures]
    )
    failures = [reason for reason in failures if reason]
    return {
        "outcome": "failed" if failures else "passed",
        "seconds": round(time.monotonic() - began, 1),
        "summary": found.summary,
        "failures": failures,
        "tables": found.tables,
    }


def run(kit_folder: Path, out: Path, chosen: list[str], emulated: bool, short: bool) -> int:
    allowance = EMULATED_ALLOWANCE if emulated else 1
    deadline = time.monotonic() + allowance * WHOLE
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(FAILED))  # It unwinds, and so ends the step.
    try:
        manifest = kit.read(kit_folder)
        commit = kit.commit(manifest)
    except (OSError, ValueError, KeyError):
        sys.exit(f"gpu-check: {kit_folder} is not a whole kit; make one with `scripts/gpu-check prepare`")
    gpu: dict[str, Any] = {"name": "the emulator (not a GPU)", "architecture": 0} if emulated else _find_gpu()
    facts = {
        "commit": commit,
        "date": str(datetime.date.today()),
        "emulated": emulated,
        "gpu": gpu.get("name"),
    }
    facts |= {"cpu": machine.processor(), "cores": machine.cores(), "python": sys.version.split()[0]}
    chosen = chosen or [step for step in STEPS if step not in ON_REQUEST]
    steps = [step for step in STEPS if step == "build" or step in chosen]
    try:
        report = Report(out, facts, steps)
    except OSError as error:
        sys.exit(f"gpu-check: cannot write the reports: {error}")
    obstacle = f"no GPU: {gpu['problem']}" if "problem" in gpu else ""
    with tempfile.TemporaryDirectory() as scratch, (out / "log.txt").open("w") as log:
        for step in steps:
            seconds = min(allowance * STEPS[step], deadline - time.monotonic())
            if obstacle or seconds < 1:
                report.skip(step, "not run", obstacle or "no time was left")
            elif emulated and step in NEEDS_HARDWARE:
                report.skip(step, "skipped", "it needs hardware")
            else:
                job = Job(
                    step,
                    f"{scratch}/{step}.json",
                    str(kit_folder),
                    f"{scratch}/site",
                    emulated,
                    short,
                    gpu["architecture"],
                )
                report.enter(step, entry := run_step(job, seconds, log))
                obstacle = "there is no build" if step == "build" and entry["failures"] else ""
    print(report.overview())
    return NO_GPU if "problem" in gpu else PASSED if report.passed() else FAILED
