"""Builds the Python module and the plug-ins, from a compiler and the kit's wheels alone."""

import subprocess
import sys
import sysconfig
import zipfile
from pathlib import Path

from gpu_check import machine

FOLDER = machine.ROOT / "build" / "gpu-check"
MODULE = "_core" + sysconfig.get_config_var("EXT_SUFFIX")
PLUGINS = {False: "libproxflock_cuda.so", True: "libproxflock_cuda_emulated.so"}  # By whether it is emulated.


class BuildError(Exception):
    """Its text is one line for the report."""


def unpack(kit: Path, site: Path) -> None:
    for wheel in (kit / "wheels").glob("*.whl"):
        with zipfile.ZipFile(wheel) as archive:
            archive.extractall(site)


def compile_binaries(kit: Path, architectures: str | None, emulator: bool) -> list[Path]:
    """Returns the module and the plug-ins. Without `architectures` it leaves out nvcc's."""
    if missing := machine.missing_for_build(emulator):
        raise BuildError(f"cannot build without {', '.join(missing)}")
    eigen = FOLDER / "eigen"
    if not eigen.exists():  # Unpacking it again would make its headers new.
        unpack(kit, eigen)
    settings = {
        "CMAKE_BUILD_TYPE": "Release",
        "PROXFLOCK_BUILD_CLI": False,
        "PROXFLOCK_BUILD_PYTHON": True,
        "PROXFLOCK_CUDA": architectures is not None,
        "PROXFLOCK_CUDA_EMULATED": emulator,
        "Python_EXECUTABLE": sys.executable,
        "Eigen3_DIR": eigen / "cmeel.prefix/share/eigen3/cmake",
    } | ({"CMAKE_CUDA_ARCHITECTURES": architectures} if architectures else {})
    configure = ["-S", str(machine.ROOT), "-B", str(FOLDER), "-GNinja", "-Unanobind_DIR"]
    configure += [f"-D{name}={value}" for name, value in settings.items()]
    for what, arguments in (
        ("configuring", configure),
        ("compiling", ["--build", str(FOLDER), f"-j{machine.cores()}"]),
    ):
        if subprocess.run(["cmake", *arguments], check=False).returncode != 0:
            raise BuildError(f"{what} failed; the log has CMake's messages")
    wanted = {False: architectures is not None, True: emulator}
    return [FOLDER / "python/proxflock" / MODULE, *(FOLDER / PLUGINS[k] for k in wanted if wanted[k])]
