"""The kit: the wheels that the GPU's machine lacks, perhaps binaries, and which source they belong to."""

import hashlib
import json
import os
import shutil
import subprocess
import sys
from pathlib import Path
from typing import Any

from gpu_check import build
from gpu_check.machine import ROOT

MOST_BYTES = 40_000_000
PYTHON = "3.12"
# Each without its dependencies, which the list names itself unless the machine has them or the tests do
# without. A later CVXPY would need 12 MB more.
WHEELS = (
    *("cmeel-eigen==3.4.1", "clarabel", "cffi", "pycparser", "pytest-xdist", "execnet", "tqdm"),
    *("qpax==0.1.4", "mpax==0.2.4", "jaxopt==0.8.5", "chex", "absl-py", "toolz", "typing-extensions"),
    *("cvxpy==1.9.0", "qdldl"),
)
COMPILED = ("CMakeLists.txt", "cmake", "include", "kernels", "host", "python/bindings", "tests/cuda/emulator")
CHECKED = (
    *COMPILED,
    "python",
    "bench/*.py",
    "bench/gpu_check",
    "bench/comparison",
    "tests/python",
    "examples",
)


def digest(parts: tuple[str, ...]) -> str:
    """Of source files. The GPU's machine may have a copy of the tree without git."""
    roots = [path for part in parts for path in ROOT.glob(part)]
    files = {file for root in roots for file in (root, *root.rglob("*")) if file.is_file()}
    found = hashlib.sha256()
    for file in sorted(file for file in files if "__pycache__" not in file.parts):
        found.update(f"{file.relative_to(ROOT)}\0".encode() + file.read_bytes())
    return found.hexdigest()


def _git(*arguments: str) -> str:
    if not shutil.which("git"):
        return ""
    return subprocess.run(
        ["git", *arguments], cwd=ROOT, capture_output=True, text=True, check=False
    ).stdout.strip()


def _head() -> str:
    commit = _git("rev-parse", "--short", "HEAD")
    return commit and commit + (" with changes" if _git("status", "--porcelain", "--", *CHECKED) else "")


def read(kit: Path) -> dict[str, Any]:
    manifest: dict[str, Any] = json.loads((kit / "kit.json").read_text())
    return manifest


def commit(manifest: dict[str, Any]) -> str:
    """That of the tree which is being checked."""
    if manifest["commit"] and manifest["checked"] == digest(CHECKED):
        return str(manifest["commit"])
    return _head() or f"{manifest['commit'] or 'unknown'}, changed since the kit was made"


def prepare(kit: Path, binaries: bool) -> int:
    if kit.exists() and not (kit.is_dir() and ((kit / "kit.json").exists() or not any(kit.iterdir()))):
        sys.exit(f"gpu-check: {kit} exists and is not a kit; name a new or empty folder")
    for old in ("wheels", "binaries"):
        shutil.rmtree(kit / old, ignore_errors=True)
    kit.mkdir(parents=True, exist_ok=True)
    (kit / "kit.json").write_text("{}")  # A kit, but not yet a whole one.
    download = [
        sys.executable,
        "-m",
        "pip",
        "download",
        "--quiet",
        "--disable-pip-version-check",
        "--no-deps",
    ]
    download += ["--only-binary=:all:", f"--python-version={PYTHON}", f"--dest={kit / 'wheels'}", *WHEELS]
    if subprocess.run(download, check=False).returncode != 0:
        sys.exit("gpu-check: could not download the wheels; `prepare` needs a network")
    manifest = {
        "commit": _head(),
        "checked": digest(CHECKED),
        "compiled": digest(COMPILED),
        "architectures": "",
    }
    if binaries:
        manifest["architectures"] = os.environ.get("CUDAARCHS", "90-real")
        try:
            files = build.compile_binaries(kit, manifest["architectures"], emulator=True)
        except build.BuildError as error:
            sys.exit(f"gpu-check: {error}")
        (kit / "binaries").mkdir()
        for file in files:
            shutil.copy(file, kit / "binaries")
    size = sum(file.stat().st_size for file in kit.rglob("*") if file.is_file())
    if size > MOST_BYTES:
        sys.exit(f"gpu-check: the kit has {size / 1e6:.0f} MB, which is too much; name fewer CUDAARCHS")
    (kit / "kit.json").write_text(json.dumps(manifest, indent=1) + "\n")
    print(f"The kit in {kit} has {size / 1e6:.0f} MB.")
    return 0
