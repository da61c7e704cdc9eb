"""ncu: where a few workloads spend their time, and the counters of the hottest kernel's longest launch."""

import csv
import re
import subprocess
import sys
from collections import Counter
from pathlib import Path

import proxflock as pf
from batches import arguments, repeated
from gpu_check import cases, machine
from gpu_check.job import Job

# One of each kind of kernel, with a batch that fills the card.
SIZES = {"masses_scenarios": 8192, "masses": 8192, "dense": 4096, "safety_filter": 65536}
TIME = "gpu__time_duration.sum"
COUNTERS = {
    "registers": "launch__registers_per_thread",
    "occupancy_%": "sm__warps_active.avg.pct_of_peak_sustained_active",
    "issue_slots_%": "smsp__issue_active.avg.pct_of_peak_sustained_active",
    "FP64_pipe_%": "sm__inst_executed_pipe_fp64.avg.pct_of_peak_sustained_active",
    "DRAM_%": "dram__throughput.avg.pct_of_peak_sustained_elapsed",
    "threads_at_work": "smsp__thread_inst_executed_per_inst_executed.ratio",
    "waits_on_memory_%": "smsp__warp_issue_stalled_long_scoreboard_per_warp_active.pct",
    "waits_at_barriers_%": "smsp__warp_issue_stalled_barrier_per_warp_active.pct",
}


def _bare(signature: str) -> str:
    """A kernel's name, without its type, namespaces and parameters."""
    words = re.findall(
        r"\w+", re.split("[<(]", re.sub(r"<unnamed>|\(anonymous namespace\)", "", signature))[0]
    )
    return str(words[-1]) if words else signature


def launches(text: str) -> list[dict[str, str]]:
    """The rows of ncu's raw page, with each kernel's bare name under "kernel"."""
    rows = csv.DictReader(line for line in text.splitlines() if line.startswith('"'))
    return [row | {"kernel": _bare(row["Kernel Name"])} for row in rows if row["ID"]]


def _number(text: str) -> float:
    return float(text.replace(",", ""))


def run(job: Job) -> None:
    if not (ncu := machine.cuda_tool("ncu")):
        return job.fail("ncu is not installed")

    def measure(name: str, metrics: list[str], *choice: str) -> list[dict[str, str]]:
        log = Path(job.file).with_suffix(".csv")
        command = [
            ncu,
            "--clock-control",
            "none",
            "--cache-control",
            "none",
            "--csv",
            "--page",
            "raw",
            "--print-units",
            "base",
        ]
        command += [
            "--log-file",
            str(log),
            "--metrics",
            ",".join(metrics),
            *choice,
            sys.executable,
            "-m",
            __name__,
            name,
        ]
        code = subprocess.run(command, check=False).returncode
        text = log.read_text() if log.exists() else ""
        if code != 0 or not (found := launches(text)):
            raise RuntimeError(f"ncu profiled nothing of {name} (exit code {code}): {text[-200:]}")
        return found

    for name in list(SIZES)[: 1 if job.short else None]:
        timed = measure(name, [TIME])
        totals: Counter[str] = Counter()
        for launch in timed:
            totals[launch["kernel"]] += round(_number(launch[TIME]))
        for kernel, nanoseconds in totals.most_common(4):
            count = sum(launch["kernel"] == kernel for launch in timed)
            job.add(
                "Kernel time of a first solve",
                workload=name,
                batch=SIZES[name],
                kernel=kernel,
                launches=count,
                ms=1e-6 * nanoseconds,
                share=nanoseconds / totals.total(),
            )
        hottest = totals.most_common(1)[0][0]
        times = [_number(launch[TIME]) for launch in timed if launch["kernel"] == hottest]
        choice = (
            "--kernel-name",
            hottest,
            "--launch-skip",
            str(times.index(max(times))),
            "--launch-count",
            "1",
        )
        longest = measure(name, list(COUNTERS.values()), *choice)[0]
        job.add(
            "The hottest kernels",
            workload=name,
            kernel=hottest,
            **{k: longest.get(v) for k, v in COUNTERS.items()},
        )
    job.say(
        "the hottest are "
        + ", ".join(f"{row['kernel']} ({row['workload']})" for row in job.tables["The hottest kernels"])
    )


if __name__ == "__main__":
    batch = repeated(cases.generate(sys.argv[1], False, 128), SIZES[sys.argv[1]])
    pf.solve(**arguments(batch), **cases.ACCURACY, device="cuda")
