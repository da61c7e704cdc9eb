"""Puts the kit's packages and proxflock where the other steps find them. It builds only where it must."""

import shutil
import subprocess
import sys
from pathlib import Path

from gpu_check import build, kit, machine
from gpu_check.job import Job


def _why_not_carried(job: Job, files: list[Path]) -> str:
    manifest = kit.read(Path(job.kit))
    if not manifest["architectures"]:
        return "the kit has no binaries"
    if manifest["compiled"] != kit.digest(kit.COMPILED):
        return "the kit's binaries are of other source"
    if not all(file.exists() for file in files):
        return "the kit's binaries are for another Python"
    if not job.emulated and str(job.architecture) not in manifest["architectures"].replace("-real", "").split(
        ";"
    ):
        return "the kit's binaries are for another GPU"
    return ""


def _install(job: Job, files: list[Path]) -> str:
    """Returns why they do not load, or nothing."""
    for file in files:
        shutil.copy(file, Path(job.site, "proxflock"))
    code = "import sys, proxflock as pf; d = pf.list_devices(); sys.exit(None if d.gpus else d.problem)"
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=False)
    return "" if done.returncode == 0 else (done.stderr.strip() or "it crashed").splitlines()[-1]


def run(job: Job) -> None:
    folder = Path(job.kit)
    build.unpack(folder, Path(job.site))
    shutil.copytree(machine.ROOT / "python/proxflock", Path(job.site, "proxflock"))
    carried = [folder / "binaries" / name for name in (build.MODULE, build.PLUGINS[job.emulated])]
    reason = _why_not_carried(job, carried)
    if not reason and (trouble := _install(job, carried)):
        reason = f"the kit's binaries do not load ({trouble})"
    job.say(f"built, since {reason}" if reason else "took the kit's binaries")
    if not reason:
        return
    try:
        files = build.compile_binaries(
            folder, None if job.emulated else f"{job.architecture}-real", job.emulated
        )
    except build.BuildError as error:
        return job.fail(f"{reason}, and {error}")
    if trouble := _install(job, files):
        job.fail(f"the build does not load: {trouble}")
