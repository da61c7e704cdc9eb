"""`cli(...)` runs the executable that PROXFLOCK_EXECUTABLE names, in the test's own folder."""

import json
import os
import shutil
import subprocess
from pathlib import Path

import pytest

EXAMPLES = Path(__file__).parents[2] / "examples"


def _refuse_constant(name):
    raise AssertionError(f"{name} is not JSON")


class Cli:
    def __init__(self, executable, folder):
        self.executable = executable
        self.folder = folder

    def __call__(self, *arguments, code=0, **options):
        """The finished process, whose exit code must be `code` unless that is None."""
        options = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "timeout": 300, **options}
        command = [self.executable, *map(str, arguments)]
        done = subprocess.run(command, cwd=self.folder, encoding="utf-8", check=False, **options)
        assert code is None or done.returncode == code, done.stderr
        return done

    def json(self, *arguments, **options):
        """The objects that --json prints."""
        lines = self(*arguments, "--json", **options).stdout.splitlines()
        return [json.loads(line, parse_constant=_refuse_constant) for line in lines]

    def error(self, *arguments, **options):
        """The message about bad input."""
        done = self(*arguments, code=2, **options)
        assert not done.stdout
        return done.stderr


@pytest.fixture
def cli(tmp_path):
    if not (executable := os.environ.get("PROXFLOCK_EXECUTABLE")):
        pytest.skip("PROXFLOCK_EXECUTABLE is not set")
    return Cli(Path(executable).resolve(), tmp_path)


@pytest.fixture
def blend(tmp_path):
    """The example QP. Its solution is (4, 5, 3), at a cost of 33."""
    return Path(shutil.copy(EXAMPLES / "files" / "blend.qps", tmp_path))


@pytest.fixture(params=["cpu", "cuda"])
def device(request):
    if request.param == "cuda" and not os.environ.get("PROXFLOCK_CUDA_PLUGIN"):
        pytest.skip("PROXFLOCK_CUDA_PLUGIN is not set")
    return request.param
