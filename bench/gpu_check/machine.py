"""What this machine has: a GPU, and the tools to build for it."""

import ctypes
import importlib.util
import json
import os
import platform
import shutil
import subprocess
import sys
import sysconfig
from pathlib import Path
from typing import Any

ROOT = Path(__file__).parents[2]
_MAJOR, _MINOR = 75, 76  # The driver's attributes of a device's compute capability.


def cores() -> int:
    return len(os.sched_getaffinity(0))


def processor() -> str:
    lines = Path("/proc/cpuinfo").read_text().splitlines()
    return next((line.split(":")[1].strip() for line in lines if "model name" in line), platform.machine())


def first_gpu() -> dict[str, Any]:
    """Its name and architecture, or the `problem`. It asks the driver itself, and so needs no build."""
    try:
        driver = ctypes.CDLL("libcuda.so.1")
    except OSError:
        return {"problem": "NVIDIA's driver (libcuda.so.1) is not installed"}
    name, major, minor = ctypes.create_string_buffer(256), ctypes.c_int(), ctypes.c_int()
    if error := (
        driver.cuInit(0)
        or driver.cuDeviceGetName(name, len(name), 0)
        or driver.cuDeviceGetAttribute(ctypes.byref(major), _MAJOR, 0)
        or driver.cuDeviceGetAttribute(ctypes.byref(minor), _MINOR, 0)
    ):
        return {"problem": f"NVIDIA's driver finds no device (error {error})"}
    return {"name": name.value.decode(), "architecture": 10 * major.value + minor.value}


def nvcc() -> str | None:
    return shutil.which(os.environ.get("CUDACXX", "nvcc"))


def cuda_tool(name: str) -> str | None:
    """One that is on the path, or beside nvcc."""
    beside = Path(compiler).resolve().parent if (compiler := nvcc()) else None
    return shutil.which(name) or (shutil.which(name, path=beside) if beside else None)


def _finds(compiler: str, header: str) -> bool:
    command = [compiler, "-x", "c++", "-E", "-"]
    done = subprocess.run(command, input=f"#include <{header}>", capture_output=True, text=True, check=False)
    return done.returncode == 0


def missing_for_build(emulator: bool) -> list[str]:
    """The programs, packages and headers that a build would look for in vain."""
    compiler, cuda = os.environ.get("CXX", "c++"), nvcc()
    missing = [name for name in (compiler, "cmake", "ninja") if not shutil.which(name)]
    missing += [] if cuda else ["nvcc"]
    missing += [] if importlib.util.find_spec("nanobind") else ["nanobind"]
    missing += [] if Path(sysconfig.get_path("include"), "Python.h").exists() else ["Python.h"]
    missing += [name for name in ("cusolverDn.h", "cusparse.h") if cuda and not _finds(cuda, name)]
    if emulator and shutil.which(compiler) and not _finds(compiler, "boost/context/fiber.hpp"):
        missing.append("boost/context/fiber.hpp")
    return missing


if __name__ == "__main__":
    json.dump(first_gpu(), sys.stdout)
