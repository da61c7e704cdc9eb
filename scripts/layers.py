"""Fails on an include that points up the layers, and on a cycle of imports in the Python package.

Usage: layers.py ROOT. docs/architecture.md describes the layers.
"""

import ast
import graphlib
import re
import sys
from collections.abc import Iterator
from pathlib import Path

# From the top. A folder includes its own files and those of later rows, and none of its row's other folders.
LAYERS = [
    "python/bindings host/cli host/c",
    "host/io",
    "host/mpc host/adjoint host/prox",
    "host/solve",
    "host/cuda",
    "host/cpu",
    "host/device",
    "host/plan",
    "host/batch",
    "host/support",
    "kernels/cpu kernels/cuda",
    "kernels/stage kernels/adjoint",
    "kernels/methods",
    "kernels/active",
    "kernels/verdict kernels/presolve",
    "kernels/search",
    "kernels/load",
    "kernels/terms",
    "kernels/kkt kernels/batch",
    "kernels/core",
]
DEPTH = {folder: depth for depth, row in enumerate(LAYERS) for folder in row.split()}
INCLUDE = re.compile(r'^\s*#\s*include\s*["<]((?:\.\.|kernels|host|python)/[^">]*)', re.MULTILINE)


def folder_of(path: str) -> str:
    return "/".join(path.split("/")[:2])


def upward_includes(root: Path) -> Iterator[str]:
    for top in ("include", "kernels", "host", "python"):
        for path in sorted((root / top).rglob("*")):
            if path.suffix not in (".cpp", ".hpp", ".h", ".cu", ".cuh"):
                continue
            name = path.relative_to(root).as_posix()
            own = folder_of(name)
            if top != "include" and own not in DEPTH:
                yield f"{name}: it lies in no layer"
                continue
            for included in INCLUDE.findall(path.read_text()):
                other = folder_of(included)
                if other != own and DEPTH.get(other, -1) <= DEPTH.get(own, len(LAYERS)):
                    yield f"{name}: {included} is in no layer below {own}"


def imports(path: Path, module: str, modules: set[str]) -> Iterator[str]:
    """The package's modules that one of them names, in a function or for type checking too."""
    package = module if path.stem == "__init__" else module.rpartition(".")[0]
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            parents = package.rsplit(".", node.level - 1)[:1] if node.level else []
            source = ".".join([*parents, *filter(None, [node.module])])
            for alias in node.names:
                yield inner if (inner := f"{source}.{alias.name}") in modules else source


def import_cycles(root: Path) -> Iterator[str]:
    paths = {
        ".".join(path.relative_to(root / "python").with_suffix("").parts).removesuffix(".__init__"): path
        for path in sorted((root / "python").rglob("*.py*"))
        if path.suffix in (".py", ".pyi")
    }
    try:
        graphlib.TopologicalSorter(
            {module: set(imports(path, module, set(paths))) for module, path in paths.items()}
        ).prepare()
    except graphlib.CycleError as error:
        yield f"a cycle of imports: {' <- '.join(error.args[1])}"


if __name__ == "__main__":
    faults = [fault for check in (upward_includes, import_cycles) for fault in check(Path(sys.argv[1]))]
    sys.exit("\n".join(faults) or None)
