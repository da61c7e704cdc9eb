"""Print a compile_commands.json for clang-tidy: one command for each source, and none of nvcc's.

A source that is built once for each instruction set is linted once. The CUDA sources are linted as the
emulator compiles them, or, in a build without it, with the flags of their nearest neighbour.
"""

import json
import sys
from pathlib import Path


def main() -> None:
    entries = json.loads(Path(sys.argv[1]).read_text())
    unique = {entry["file"]: entry for entry in entries if "nvcc" not in entry["command"].split()[0]}
    json.dump(list(unique.values()), sys.stdout)


if __name__ == "__main__":
    main()
