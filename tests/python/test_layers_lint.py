"""scripts/layers.py, which scripts/lint runs."""

import subprocess
import sys

import pytest

from checks import ROOT


def faults(root):
    done = subprocess.run([sys.executable, ROOT / "scripts/layers.py", root], capture_output=True, text=True)
    assert (done.returncode != 0) == bool(done.stderr)
    return done.stderr


@pytest.mark.parametrize(
    ("files", "words"),
    [
        ({"kernels/load/a.hpp": '#include "kernels/core/b.hpp"\n#include "kernels/load/c.hpp"'}, ""),
        ({"kernels/core/a.hpp": '#include "kernels/load/b.hpp"'}, "kernels/load/b.hpp is in no layer below"),
        ({"kernels/cuda/a.cu": '#include "host/plan/b.hpp"'}, "host/plan/b.hpp is in no layer below"),
        ({"host/mpc/a.cpp": '#include "host/prox/b.hpp"'}, "host/prox/b.hpp is in no layer below"),
        ({"host/plan/a.cpp": '#include "../solve/b.hpp"'}, "../solve/b.hpp is in no layer below"),
        ({"include/proxflock/a.hpp": '#include "kernels/core/b.hpp"'}, "kernels/core/b.hpp is in no layer"),
        ({"host/a.cpp": ""}, "it lies in no layer"),
        ({"python/p/a.py": "from p import b", "python/p/b.py": "import math"}, ""),
        ({"python/p/a.py": "from p import b", "python/p/b.py": "def f():\n from .a import g"}, "a cycle"),
    ],
)
def test_what_points_up_is_named(tmp_path, files, words):
    for name, text in files.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    found = faults(tmp_path)
    assert words in found
    assert bool(words) == bool(found)
