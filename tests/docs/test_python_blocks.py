"""The Python in the manual runs. A page's blocks share one namespace, in an empty folder."""

import importlib.util
import re

import pytest

from checks import ROOT, run_python

BLOCK = re.compile(r"^```python\n(.*?)^```", re.MULTILINE | re.DOTALL)
PAGES = [
    page for page in [*ROOT.glob("*.md"), *sorted(ROOT.glob("docs/*.md"))] if BLOCK.search(page.read_text())
]


def script_of(text):
    """The blocks, each on the lines that it has in the page, so that a traceback points there."""
    script = ""
    for block in BLOCK.finditer(text):
        script += "\n" * (text.count("\n", 0, block.start(1)) - script.count("\n")) + block[1]
    return script


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_page(page, tmp_path):
    script = tmp_path / f"{page.stem}_md.py"
    script.write_text(script_of(page.read_text()))
    for extra in re.findall(r"^import (torch|jax|cvxpy|dask)\b", script.read_text(), re.MULTILINE):
        if importlib.util.find_spec(extra) is None:
            pytest.skip(f"{extra} is not installed")
    (tmp_path / "examples").symlink_to(ROOT / "examples")
    run_python(script, cwd=tmp_path, MPLBACKEND="agg")
