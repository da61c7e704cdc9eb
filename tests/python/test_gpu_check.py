"""What `scripts/gpu-check` reports when things go wrong."""

import json
import os
import shutil
import subprocess
import sys

import pytest

from checks import ROOT
from gpu_check import kit, machine, runner
from gpu_check.steps import profile

STEPS = {
    "build": "",
    "hangs": "import time; job.add('So far', rows=1); time.sleep(60)",
    "crashes": "import os; os.abort()",
    "raises": "raise OSError('no such library')",
    "passes": "job.say('all is well')",
}


@pytest.fixture
def empty_kit(tmp_path):
    (folder := tmp_path / "kit").mkdir()
    (folder / "kit.json").write_text(
        json.dumps({"commit": "abc", "checked": kit.digest(kit.CHECKED), "architectures": ""})
    )
    return folder


def gpu_check(*arguments, **environment):
    command = [sys.executable, "-m", "gpu_check", *map(str, arguments)]
    environment = os.environ | {"PYTHONPATH": str(ROOT / "bench")} | environment
    return subprocess.run(command, env=environment, capture_output=True, text=True)


def test_without_a_gpu_it_says_so(empty_kit, tmp_path):
    done = gpu_check("run", empty_kit, tmp_path / "out", CUDA_VISIBLE_DEVICES="")
    assert done.returncode == 2
    assert "no GPU: NVIDIA's driver" in done.stdout and "no GPU" in (tmp_path / "out/report.md").read_text()
    report = json.loads((tmp_path / "out/report.json").read_text())
    assert (report["commit"], report["passed"]) == ("abc", False)


def test_a_missing_program_is_named(empty_kit, tmp_path):
    done = gpu_check("run", empty_kit, tmp_path, "--emulated", "main", CUDACXX="absent")
    assert done.returncode == 1
    assert "cannot build without" in done.stdout and "nvcc" in done.stdout
    assert "not run" in done.stdout.splitlines()[-1]


def test_a_missing_header_is_named(monkeypatch):
    monkeypatch.setenv("CUDACXX", shutil.which("false"))
    assert {"cusolverDn.h", "cusparse.h"} <= set(machine.missing_for_build(emulator=False))


def test_bad_arguments_are_named(empty_kit, tmp_path):
    assert "no step is called 'timing'" in gpu_check("run", empty_kit, tmp_path, "timing").stderr
    assert "is not a whole kit" in gpu_check("run", tmp_path, tmp_path).stderr
    assert "is not a kit" in gpu_check("prepare", tmp_path).stderr


def test_no_step_stops_another(empty_kit, tmp_path, monkeypatch, capsys):
    (tmp_path / "sitecustomize.py").write_text(
        f"import gpu_check.steps as s; s.__path__.insert(0, {str(tmp_path)!r})"
    )
    for name, code in STEPS.items():
        (tmp_path / f"{name}.py").write_text(f"def run(job):\n    {code or 'pass'}\n")
    monkeypatch.setattr(runner, "STEPS", dict.fromkeys(STEPS, 30) | {"hangs": 3})
    monkeypatch.setattr(runner, "EMULATED_ALLOWANCE", 1)
    monkeypatch.setattr(runner.signal, "signal", lambda *_: None)
    monkeypatch.setattr(
        runner, "_environment", lambda _: os.environ | {"PYTHONPATH": f"{tmp_path}:{ROOT / 'bench'}"}
    )
    assert runner.run(empty_kit, tmp_path / "out", [], emulated=True, short=False) == 1
    steps = json.loads((tmp_path / "out/report.json").read_text())["steps"]
    assert steps["hangs"]["failures"] == ["stopped at its time limit of 3 s"]
    assert steps["hangs"]["tables"] == {"So far": [{"rows": 1}]}
    assert steps["crashes"]["failures"] == ["crashed: Aborted"]
    assert steps["raises"]["failures"] == ["OSError: no such library"]
    assert steps["passes"]["outcome"] == "passed"
    assert capsys.readouterr().out.endswith("all is well\n")


def test_ncus_table_is_read():
    text = '==PROF== Connected\n"ID","Kernel Name","t"\n"","","ns"\n'
    text += '"0","void a::b<c::d>(int)","1,200"\n"1","<unnamed>::judge(T)","3"\n'
    assert [(row["kernel"], row["t"]) for row in profile.launches(text)] == [("b", "1,200"), ("judge", "3")]
