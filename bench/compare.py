"""Measures proxflock beside DAQP, PIQP, ProxQP, OSQP, Clarabel, Moreau, HPIPM, HiGHS, QOCO and ECOS.

All solve to eps_abs = 1e-6 and eps_rel = 0, on one thread. Our time is the wall time of the Python call,
planning included. A peer gets the best of its forms (sparse, dense, condensed, by stage), keeps its setup,
solves a sample of each batch, and is charged only the time inside its library. The run fails where the judge
rejects an answer of ours. Build DAQP for this processor:

    CFLAGS="-O3 -march=native" pip install --no-binary daqp daqp
    pip install piqp proxsuite osqp clarabel moreau casadi highspy qoco ecos matplotlib
"""

from __future__ import annotations

import os

# These are read when the libraries load. proxflock takes its threads as an option.
os.environ.update(OPENBLAS_NUM_THREADS="1", MKL_NUM_THREADS="1", RAYON_NUM_THREADS="1")

import argparse
import sys
from collections.abc import Callable
from pathlib import Path

import cone_workloads
import proxflock as pf
from comparison import (
    changing,
    closed_loop,
    cones,
    latency,
    memory,
    peers,
    report,
    scaling,
    simulate,
    single,
    spellings,
    throughput,
)
from comparison.session import BATCHED, Settings

METHODS = ["interior", "newton", "pvm"]
LATER_SECTIONS: dict[str, Callable[[Settings], list[report.Table]]] = {
    "cones": cones.measure,
    "spellings": spellings.measure,
    "single": single.measure,
    "closed_loop": closed_loop.measure,
    "simulate": simulate.measure,
    "changing": changing.measure,
    "latency": latency.measure,
    "batch": scaling.with_batch,
    "horizon": scaling.with_horizon,
    "threads": scaling.with_threads,
    "memory": memory.of_workloads,
    "sweep": memory.of_sweep,
}
SECTIONS = ["throughput", "avx2", *LATER_SECTIONS]
CPU_SECTIONS = ("avx2", "threads", "memory", "sweep")


def _add_list(parser: argparse.ArgumentParser, flag: str, valid: list[str]) -> None:
    spellings = {name.lower(): name for name in valid}

    def parse(text: str) -> list[str]:
        names = [] if text == "none" else text.lower().split(",")
        if unknown := [name for name in names if name not in spellings]:
            raise argparse.ArgumentTypeError(f"expected none, or some of {','.join(valid)}; got {unknown[0]}")
        return [spellings[name] for name in names]

    parser.add_argument(
        flag, type=parse, default=valid, metavar="A,B", help=f"of {', '.join(valid)}; or none"
    )


def parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    _add_list(parser, "--sections", SECTIONS)
    _add_list(parser, "--workloads", list(BATCHED))
    _add_list(parser, "--cone-workloads", list(cone_workloads.WORKLOADS))
    _add_list(parser, "--peers", list(peers.MODULES))
    _add_list(parser, "--methods", METHODS)
    parser.add_argument("--device", default="cpu", help="cpu, cuda or cuda:N; a GPU shows transfers apart")
    parser.add_argument("--rounds", type=int, default=3, help="each time is the best of this many")
    parser.add_argument("--scale", type=float, default=1.0, help="multiplies the size of every batch")
    parser.add_argument("--json", type=Path, help="writes all tables here")
    parser.add_argument("--plot", type=Path, help="draws the throughput table here")
    given = parser.parse_args()
    if given.rounds < 1 or given.scale <= 0:
        parser.error("--rounds and --scale must be positive")
    if given.plot and "throughput" not in given.sections:
        parser.error("--plot needs the section throughput")
    return given


def main() -> int:
    given = parse_arguments()
    present = [name for name in given.peers if peers.is_installed(name)]
    if absent := [name for name in given.peers if name not in present]:
        print(f"not installed, and left out: {', '.join(absent)}", file=sys.stderr)
    try:
        info = pf.solve([[1.0]], [1.0], device=given.device).info
    except (pf.DeviceError, ValueError) as error:
        print(error, file=sys.stderr)
        return 2
    header = report.machine(peers.MODULES[name] for name in present)
    header |= {"device": info.device, "instruction_set": info.instruction_set}
    print(", ".join(f"{key} {value}" for key, value in header.items()), end="\n\n")
    if "emulated" in info.device + info.instruction_set + os.environ.get("PROXFLOCK_CUDA_PLUGIN", ""):
        print("This device is emulated: its times say nothing of a GPU.\n")

    settings = Settings(
        given.workloads, present, given.methods, given.device, given.rounds, given.scale, given.cone_workloads
    )
    sections = [name for name in given.sections if given.device == "cpu" or name not in CPU_SECTIONS]
    measurements = [LATER_SECTIONS[name] for name in sections if name in LATER_SECTIONS]
    if {"throughput", "avx2"} & set(sections):
        measurements.insert(0, lambda chosen: throughput.measure(chosen, with_avx2="avx2" in sections))
    tables = []
    for measure in measurements:
        for table in measure(settings):
            print(table, flush=True)
            tables.append(table)

    if given.json:
        report.write_json(given.json, {"machine": header, "failures": settings.failures}, tables)
    if given.plot:
        report.plot_throughput(given.plot, tables[0], [name for name in present if tables[0].column(name)])
    for failure in settings.failures:
        print(f"FAILED {failure}", file=sys.stderr)
    return 1 if settings.failures else 0


if __name__ == "__main__":
    sys.exit(main())
