"""Prints the oldest versions that pyproject.toml allows, as pins for pip. Fails on a requirement without one.

Usage: floors.py GROUP...   A group is an extra, `dependencies` or `build`.
"""

import re
import sys
import tomllib
from pathlib import Path


def pin(requirement: str) -> str:
    found = re.fullmatch(r"([\w.-]+(?:\[.*\])?)>=([\d.]+)(,<[\d.]+)?", requirement.replace(" ", ""))
    if found is None:
        sys.exit(f"pyproject.toml: expected NAME>=VERSION, got {requirement}")
    return f"{found[1]}=={found[2]}"


if __name__ == "__main__":
    settings = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text())
    groups = settings["project"]["optional-dependencies"] | {
        "dependencies": settings["project"]["dependencies"],
        "build": settings["build-system"]["requires"],
    }
    print(*(pin(requirement) for name in sys.argv[1:] for requirement in groups[name]), sep="\n")
