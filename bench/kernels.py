"""What can be known of the CUDA kernels without a GPU, and the limits that they must keep.

Registers and spills are ptxas's own figures for sm_80 and sm_90. The rest is counted by the emulated plug-in,
which PROXFLOCK_CUDA_PLUGIN must name, in a repeated solve of each workload.
"""

import argparse
import itertools
import os
import re
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from concurrent.futures import Executor
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import numpy as np

import batches
import proxflock as pf
from emulator import Emulator
from gpu_check import cases
from stages import finishers

ROOT = Path(__file__).parents[1]
SHARED_KILOBYTES = {80: 164, 90: 228}  # By architecture.
MULTIPROCESSORS = 132
# Instances: tiny ones must fill their warps.
FEW, TINY_FEW, TINY = 3, 64, 64
REGISTERS = 65536  # Of a multiprocessor, as are the warps.
# Lone threads spill heavily with 16 warps, which on an H100 slows two of their three workloads.
WANTED_WARPS = {"blocks": 16, "threads": 8}

# Where a goal is not met, a ceiling keeps the figure from growing. docs/gpu.md gives the reasons.
SPILL_CEILINGS = {
    "solve_in_blocks": 2000,
    "solve_in_threads": 5500,
    "cones_in_blocks": 1000,
    "cones_in_threads": 500,
}
SCENARIO_TRAFFIC_CEILINGS = {80: 4.5}
# Without strict complementarity, rounding decides which stage settles x.
ENDS_BY_ROUNDING = "degenerate_cones"


@dataclass
class Resources:
    registers: int = 0
    stack: int = 0
    spills: int = 0  # Bytes stored and loaded, the functions that the kernel calls included.


def is_checked(name: str, architecture: int) -> bool:
    """Kernels and workloads with cones take one architecture, which halves their time."""
    return "cones" not in name or architecture == max(SHARED_KILOBYTES)


def compile_kernels(source: Path, architecture: int) -> dict[str, Resources]:
    with tempfile.TemporaryDirectory() as folder:
        command = [os.environ.get("CUDACXX", "nvcc"), "-std=c++20", "--expt-relaxed-constexpr", "-O3"]
        command += [f"-arch=sm_{architecture}", "-cubin", "-Xptxas=-v", f"-I{ROOT}", f"-I{ROOT / 'include'}"]
        done = subprocess.run(
            [*command, str(source), "-o", f"{folder}/out"], capture_output=True, text=True, check=False
        )
    if done.returncode != 0:
        sys.exit(done.stderr)
    kernels: dict[str, Resources] = {}
    for report in done.stderr.split("Compiling entry function")[1:]:
        name = re.search(r"_ZN9proxflock4cuda(\d+)(\w+)", report)
        registers = re.search(r"Used (\d+) registers", report)
        if not name or not registers:
            sys.exit(f"cannot read ptxas's report:\n{report}")
        kernels[name[2][: int(name[1])]] = Resources(
            int(registers[1]),
            max(map(int, re.findall(r"(\d+) bytes stack frame", report))),
            sum(map(int, re.findall(r"(\d+) bytes spill", report))),
        )
    return kernels


@dataclass
class Counts:
    launches: int
    waits: int
    # The distinct bytes of global memory that one more QP touches, over its inputs and answers; and the same
    # with one reading of the shared arrays added to both.
    traffic: float
    with_shared: float
    in_a_row: float  # For each QP: the global loads of its busiest thread between barriers, summed.
    requests: float  # For each QP: the loads and stores of a warp, in shared memory too.
    barriers: float  # In a step.
    at_work: float  # The threads in a request.
    steps: float  # Over the CPU's.
    as_on_cpu: bool  # The same stage finishes each instance.


def count(name: str, architecture: int) -> tuple[Counts, str]:
    """It also returns the kernels' variant."""
    emulator, batch = Emulator(), cases.ALL[name](FEW)
    batch = cases.ALL[name](TINY_FEW) if sum(batch.A.shape) <= TINY else batch

    def repeated_solve(size: int) -> pf.Result:
        emulator.reset(**device)
        solver = pf.Solver(**batches.arguments(batches.repeated(batch, size)), **options)
        solver.solve()
        emulator.reset(**device, sectors=1)
        return solver.solve()

    memory = SHARED_KILOBYTES[architecture] << 10
    device = {"architecture": architecture, "shared_memory": memory, "multiprocessors": MULTIPROCESSORS}
    options: dict[str, Any] = cases.ACCURACY | {"device": "cuda", "keep_previous": False}
    repeated_solve(2 * batch.size)
    twice = emulator["traffic"]
    result = repeated_solve(batch.size)
    inputs = [a.values if isinstance(a, pf.SparseBatch) else a for a in batches.varying(batch).values()]
    problem = batches.arguments(batch) | cases.ACCURACY
    own = sum(array.nbytes for array in (*inputs, *result.arrays())) / batch.size
    shared = 8 * sum(
        np.size(a) for k, a in batches.arguments(batch).items() if k not in batches.varying(batch)
    )
    traffic = (twice - emulator["traffic"]) / batch.size
    counts = Counts(
        emulator["launches"],
        emulator["synchronisations"],
        traffic / own,
        (traffic + shared) / (own + shared),
        emulator["loads_in_a_row"] / batch.size,
        emulator["all_requests"] / batch.size,
        emulator["barriers"] / result.iterations.sum(),
        emulator["requesting_threads"] / emulator["all_requests"],
        result.iterations.sum() / pf.Solver(**problem).solve().iterations.sum(),
        as_on_cpu=False,
    )
    emulator.reset(**device)
    stages = [finishers(**problem, reused=True, device=where) for where in ("cpu", "cuda")]
    counts.as_on_cpu = bool((stages[0] == stages[1]).all())
    return counts, result.info.instruction_set


def keeps_warps_resident(
    name: str, variant: str, architecture: int, kernels: dict[tuple[str, int], Resources]
) -> bool:
    """Whether registers allow the wanted warps on a multiprocessor, or as many as its shared memory does."""
    found = re.search(r"(?:blocks of (\d+)|lone) threads with (\d+) kB", variant)
    assert found, variant
    warps = int(found[1] or 32) // 32 * (SHARED_KILOBYTES[architecture] // (int(found[2]) + 1))
    kind = "cones" if name in cases.CONES else "solve"
    team = "blocks" if found[1] else "threads"
    registers = kernels[f"{kind}_in_{team}", architecture].registers
    return REGISTERS // (32 * registers) >= min(warps, WANTED_WARPS[team])


def broken_limits(name: str, architecture: int, counts: Counts, variant: str) -> Iterator[str]:
    limits = {
        "at most 16 launches": counts.launches <= 16,
        "at most 3 waits": counts.waits <= 3,
        "traffic under 3 where it fits the chip": counts.with_shared < 3 or "off it" in variant,
        "half of a warp at work": counts.at_work >= 16,
        "the CPU's stages": counts.as_on_cpu or name == ENDS_BY_ROUNDING,
        "at most 1.25 times the CPU's steps": counts.steps <= 1.25,
    }
    if name == "masses_scenarios":
        most = SCENARIO_TRAFFIC_CEILINGS.get(architecture, 3)
        limits |= {
            f"traffic under {most}": counts.traffic < most,
            "under 5,000 loads in a row": counts.in_a_row < 5000,
            "under 100,000 requests": counts.requests < 100_000,
            "under 150 barriers in a step": counts.barriers < 150,
        }
    return (limit for limit, holds in limits.items() if not holds)


def report_workloads(
    names: list[str], architecture: int, kernels: dict[tuple[str, int], Resources], pool: Executor
) -> Iterator[str]:
    """Prints their counts, and yields the limits that they break."""
    print(f"\n{f'sm_{architecture}':<32}" + "".join(f"{title:>12}" for title in Counts.__annotations__))
    for name, (counts, variant) in zip(
        names, pool.map(count, names, itertools.repeat(architecture)), strict=True
    ):
        figures = "".join(
            f"{value:>12.{0 if value >= 100 or value == int(value) else 2}f}"
            for value in asdict(counts).values()
        )
        print(f"  {name:<30}{figures}  {variant.split(', ', 1)[1]}", flush=True)
        broken = list(broken_limits(name, architecture, counts, variant))
        if kernels and not keeps_warps_resident(name, variant, architecture, kernels):
            broken.append("the wanted resident warps, where shared memory allows")
        yield from (f"{name} on sm_{architecture}: {limit}" for limit in broken)


def report_kernels(pool: Executor) -> dict[tuple[str, int], Resources]:
    """Prints their resources, and returns them by name and architecture."""
    jobs = [(name, sm) for name in SPILL_CEILINGS for sm in SHARED_KILOBYTES if is_checked(name, sm)]
    futures = [pool.submit(compile_kernels, ROOT / f"kernels/cuda/{name}.cu", sm) for name, sm in jobs]
    kernels = {job: future.result()[job[0]] for job, future in zip(jobs, futures, strict=True)}
    print(f"\n{'':<28}{'registers':>10}{'stack bytes':>13}{'spill bytes':>13}")
    for (name, architecture), used in kernels.items():
        print(f"  {f'{name}, sm_{architecture}':<26}{used.registers:>10}{used.stack:>13}{used.spills:>13}")
    return kernels


def main() -> int:
    known = [name for name in cases.ALL if name != cases.SINGLE]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("workloads", nargs="*", help="count these alone, and compile nothing")
    chosen = parser.parse_args().workloads
    if unknown := set(chosen) - set(known):
        parser.error(f"no workload is called {min(unknown)!r}; there are {', '.join(known)}")
    if not Emulator.is_chosen():
        parser.error("set PROXFLOCK_CUDA_PLUGIN to libproxflock_cuda_emulated.so")
    with cases.processes(len(known)) as pool:
        kernels = {} if chosen else report_kernels(pool)
        broken = [
            f"{name} on sm_{architecture}: at most {SPILL_CEILINGS[name]} bytes of spills"
            for (name, architecture), used in kernels.items()
            if used.spills > SPILL_CEILINGS[name]
        ]
        for architecture in SHARED_KILOBYTES:
            names = [name for name in chosen or known if is_checked(name, architecture)]
            broken += report_workloads(names, architecture, kernels, pool)
    print("\n" + "\n".join(f"FAILED: {text}" for text in broken) if broken else "\nAll limits hold.")
    return 1 if broken else 0


if __name__ == "__main__":
    sys.exit(main())
