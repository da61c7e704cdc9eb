"""Print a compile_commands.json for clang-tidy: one command for each source, and none of nvcc's.

A source that is built once for each instruction set is linted once. The CUDA sources are linted as the
emulator compiles them, or, in a build without it, with the flags of their nearest neighbour.
"""

import json
import re
import sys
from pathlib import Path

# Flags that only steer GCC's code generation, some of which Clang refuses.
CODE_GENERATION = re.compile(r" (-f(?!openmp)|--param[= ])\S+")


def main() -> None:
    entries = json.loads(Path(sys.argv[1]).read_text())
    unique = {entry["file"]: entry for entry in entries if "nvcc" not in entry["command"].split()[0]}
    for entry in unique.values():
        entry["command"] = CODE_GENERATION.sub("", entry["command"])
    json.dump(list(unique.values()), sys.stdout)


if __name__ == "__main__":
    main()
