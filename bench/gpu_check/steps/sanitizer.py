"""compute-sanitizer's three checks, on the self-test, a backward pass and a closed loop."""

import re
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np

import proxflock as pf
import workloads
from batches import arguments
from gpu_check import machine
from gpu_check.job import Job

TOOLS = ("memcheck", "racecheck", "synccheck")


def exercise(chunks: bool) -> None:
    failures = [case for case in pf.self_test(report=print, chunks=chunks) if case.failure]
    for batch in (workloads.safety_filter(37), workloads.laplacian_mpc(5)):
        result = pf.solve(**arguments(batch), device="cuda")
        pf.gradients(**arguments(batch), result=result, dx=result.x, device="cuda")
    controller = pf.mpc.Controller(
        np.eye(2) + np.eye(2, k=1), np.eye(2), 1, 1, horizon=4, u_max=0.1, device="cuda"
    )
    closed_loop = controller.simulate(-np.ones((5, 2)), 3)
    sys.exit(f"wrong answers: {failures}" if failures or not closed_loop.ok.all() else None)


def run(job: Job) -> None:
    if not (sanitizer := machine.cuda_tool("compute-sanitizer")):
        return job.fail("compute-sanitizer is not installed")

    def check(tool: str) -> subprocess.CompletedProcess[str]:
        # Races are looked for in our own kernels, which the one very large batch would only repeat.
        ours = ["--kernel-name", "kns=proxflock"] if tool == "racecheck" else []
        command = [sanitizer, "--tool", tool, "--error-exitcode", "1", "--print-limit", "10", *ours]
        command += [sys.executable, "-m", __name__, *(["chunks"] if tool == "memcheck" else [])]
        return subprocess.run(
            command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True, check=False
        )

    with ThreadPoolExecutor() as threads:
        for tool, done in zip(TOOLS, threads.map(check, TOOLS), strict=True):
            print(done.stdout)
            verdict = re.search(r"(?:ERROR|RACECHECK) SUMMARY: (.*)", done.stdout)
            job.add("compute-sanitizer", tool=tool, found=(found := verdict[1] if verdict else "no summary"))
            if done.returncode != 0 or not found.startswith("0 "):
                job.fail(f"{tool}: {found}, and exit code {done.returncode}; see the log")
    job.say(f"{', '.join(TOOLS)} found nothing")


if __name__ == "__main__":
    exercise("chunks" in sys.argv)
