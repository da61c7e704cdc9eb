"""What can be known of the CUDA kernels without a GPU: registers, spills, occupancy, and memory sectors.

Registers and spills are ptxas's own figures for sm_80 and sm_90; a kernel that each method has for itself
gets the worst. Occupancy follows from them and from the block.
Sectors are counted by the emulated plug-in, which PROXFLOCK_CUDA_PLUGIN must name.
"""

import argparse
import itertools
import os
import re
import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from dataclasses import astuple, dataclass
from pathlib import Path

import batches
import proxflock as pf
import workloads
from emulator import Emulator

ROOT = Path(__file__).parents[1]
ITERATION_KERNELS = ("factorise", "advance", "judge")
ARCHITECTURES = (80, 90)
LEAST_OCCUPANCY = 0.25
MOST_SECTORS = 1.25
# Parts of the mangled names of the passes that factor and solve.
PASSES = {"factorisation": ("6factorI", "8assembleI"), "solves": ("5solveI", "10substituteI")}
# It fills the widest tile.
BATCH = 32

# One multiprocessor of sm_80.
WARPS, BLOCKS, PARTITIONS, PARTITION_REGISTERS, REGISTER_UNIT = 64, 32, 4, 16384, 256
SHARED_BYTES, RESERVED_BYTES, SHARED_UNIT = 164 * 1024, 1024, 128


@dataclass
class Resources:
    registers: int = 0
    stack: int = 0
    spills: int = 0  # Bytes stored and loaded, the functions that the kernel calls included.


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
        found = (
            int(registers[1]),
            max(map(int, re.findall(r"(\d+) bytes stack frame", report))),
            sum(map(int, re.findall(r"(\d+) bytes spill", report))),
        )
        kernel = name[2][: int(name[1])]
        kernels[kernel] = Resources(*map(max, found, astuple(kernels.get(kernel, Resources()))))
    return kernels


def round_up(value: int, unit: int) -> int:
    return -(-value // unit) * unit


def occupancy(registers: int, threads: int, shared_bytes: int) -> float:
    warps = threads // 32
    by_registers = PARTITIONS * (PARTITION_REGISTERS // round_up(32 * registers, REGISTER_UNIT)) // warps
    by_memory = SHARED_BYTES // round_up(shared_bytes + RESERVED_BYTES, SHARED_UNIT)
    return min(BLOCKS, WARPS // warps, by_registers, by_memory) * warps / WARPS


def sectors(emulator: Emulator, *suffixes: str) -> tuple[float, float]:
    """Sectors for each warp request, and over the ideal. Zeros where global memory is not used."""
    found, requests, ideal = (
        sum(emulator[name + suffix] for suffix in suffixes)
        for name in ("sectors", "requests", "ideal_sectors")
    )
    return found / max(requests, 1), found / max(ideal, 1)


def report_workload(name: str, emulator: Emulator, kernels: dict[str, Resources]) -> list[str]:
    """Print the figures of one interior step, and return the limits that they break."""
    emulator.reset(sectors=1)
    arguments = batches.arguments(workloads.WORKLOADS[name](BATCH))
    result = pf.solve(**arguments, device="cuda", method="interior", max_iterations=1)
    print(f"\n{name}: {result.info.instruction_set}")
    broken = []
    for kernel, resources in kernels.items():
        if launches := emulator[f"launches:{kernel}"]:
            threads, shared = (
                emulator[f"{what}:{kernel}"] // launches for what in ("threads", "shared_bytes")
            )
            share = occupancy(resources.registers, threads, shared)
            each, ratio = sectors(emulator, f":{kernel}")
            print(f"  {kernel:<18}{threads:>8}{shared:>8}{share:>11.0%}{each:>10.1f}{ratio:>8.2f}")
            if kernel in ITERATION_KERNELS and share < LEAST_OCCUPANCY:
                broken.append(f"{name}: {kernel} has an occupancy of {share:.0%}")
    for part, names in PASSES.items():
        each, ratio = sectors(emulator, *(f"@{text}" for text in names))
        print(f"    {part:<43}{each:>10.1f}{ratio:>8.2f}")
        if ratio > MOST_SECTORS or (ratio == 0 and "global" in result.info.instruction_set):
            broken.append(f"{name}: {ratio:.2f} times the ideal sectors in the {part}")
    return broken


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="compile the iteration kernels alone")
    quick = parser.parse_args().quick
    if not Emulator.is_chosen():
        parser.error("set PROXFLOCK_CUDA_PLUGIN to libproxflock_cuda_emulated.so")
    sources = sorted((ROOT / "kernels" / "cuda").glob("*.cu"))
    wanted = [source for source in sources if not quick or source.stem in ITERATION_KERNELS]
    kernels: dict[int, dict[str, Resources]] = {architecture: {} for architecture in ARCHITECTURES}
    jobs = list(itertools.product(wanted, ARCHITECTURES))
    with ThreadPoolExecutor(os.cpu_count()) as pool:
        for (_, architecture), found in zip(
            jobs, pool.map(lambda job: compile_kernels(*job), jobs), strict=True
        ):
            kernels[architecture] |= found
    broken = []
    for architecture, found in kernels.items():
        print(f"{f'sm_{architecture}':<20}{'registers':>10}{'stack bytes':>13}{'spill bytes':>13}")
        for name, resources in found.items():
            print(f"  {name:<18}{resources.registers:>10}{resources.stack:>13}{resources.spills:>13}")
        broken += [f"{name} spills on sm_{architecture}" for name in ITERATION_KERNELS if found[name].spills]

    print(f"\n{'':<20}{'threads':>8}{'shared':>8}{'occupancy':>11}{'sectors':>10}{'/ ideal':>8}")
    emulator = Emulator()
    for name in workloads.WORKLOADS:
        broken += report_workload(name, emulator, kernels[ARCHITECTURES[0]])
    print("\n" + "\n".join(f"FAILED: {text}" for text in broken) if broken else "\nAll limits hold.")
    return 1 if broken else 0


if __name__ == "__main__":
    sys.exit(main())
