"""Checks and times proxflock on a GPU, on a machine that has no network."""

import argparse
import sys
from pathlib import Path

from gpu_check import kit, runner


def main() -> int:
    parser = argparse.ArgumentParser("scripts/gpu-check", description=__doc__)
    commands = parser.add_subparsers(dest="command", required=True)
    prepare = commands.add_parser("prepare", help="with a network: gather what the GPU's machine lacks")
    prepare.add_argument("kit", type=Path, help="the folder to fill")
    prepare.add_argument("--binaries", action="store_true", help="also build, so that `run` need not")
    run = commands.add_parser("run", help="without a network: run the steps, and write the reports")
    run.add_argument("kit", type=Path, help="the folder that `prepare` filled")
    run.add_argument("out", type=Path, help="the folder for report.md, report.json and log.txt")
    run.add_argument(
        "steps", nargs="*", metavar="step", help=f"of {', '.join(runner.STEPS)}; by default all but the last"
    )
    run.add_argument("--emulated", action="store_true", help="rehearse on the emulator, with tiny batches")
    run.add_argument(
        "--short", action="store_true", help="three workloads, and only the tests of device arrays"
    )
    if sys.argv[1:2] == ["run"]:  # Flags may then stand among the steps.
        given = run.parse_intermixed_args(sys.argv[2:])
        if unknown := set(given.steps) - set(runner.STEPS):
            run.error(f"no step is called {min(unknown)!r}; there are {', '.join(runner.STEPS)}")
        return runner.run(
            given.kit.absolute(), given.out.absolute(), given.steps, given.emulated, given.short
        )
    given = parser.parse_args()
    return kit.prepare(given.kit.absolute(), given.binaries)


if __name__ == "__main__":
    sys.exit(main())
