"""What `proxflock solve` writes, and what happens where it cannot."""

import csv
import json
import os
import pty
import resource
import signal
import subprocess

import numpy as np
import pytest
from numpy.testing import assert_allclose

NAMES = ["=1+1", 'a "b", c\\', "größe\t😀"]


@pytest.fixture
def named(tmp_path):
    q = [[-1, -2], [-3, -4], [np.nan, 0]]
    np.savez(tmp_path / "named", P=np.eye(2), q=q, ub=3, name=NAMES, variable_names=["left", "right"])
    return "named.npz"


def files_in(folder):
    return sorted(path.name for path in folder.iterdir())


def test_npz(cli, named, tmp_path):
    cli("solve", named, "-o", "out.npz", code=1)
    out = np.load(tmp_path / "out.npz")
    assert (out["format_version"], list(out["name"]), list(out["status"])) == (1, NAMES, [1, 1, 9])
    assert_allclose(out["x"], [[1, 2], [3, 3], [np.nan, np.nan]], atol=1e-3)
    assert_allclose(out["z"][1], [0, 1], atol=1e-3)
    assert_allclose(out["objective"], [-2.5, -12, np.nan], atol=1e-7)
    assert (out["y"].shape, list(out["variable_names"])) == ((3, 0), ["left", "right"])


def test_npz_of_one_problem_has_no_batch_axis_and_of_several_sizes_is_padded(cli, blend, named, tmp_path):
    cli("solve", blend, "-o", "one.npz")
    assert_allclose(np.load(tmp_path / "one.npz")["x"], [4.0, 5.0, 3.0], atol=1e-6, strict=True)
    cli("solve", blend, named, "-o", "both.npz", code=1)
    both = np.load(tmp_path / "both.npz")
    assert_allclose(both["x"][:2], [[4, 5, 3], [1, 2, np.nan]], atol=1e-6)
    assert list(both["variables"]) == [3, 2, 2, 2]


def test_csv_keeps_names_as_text(cli, blend, named, tmp_path):
    cli("solve", named, blend, "-o", "out.CSV", code=1)
    with (tmp_path / "out.CSV").open(encoding="utf-8", newline="") as file:
        rows = list(csv.DictReader(file))
    assert [row["name"] for row in rows] == ["'=1+1", *NAMES[1:], "blend"]
    assert (float(rows[0]["x:right"]), rows[0]["x:GAS"], rows[0]["format_version"]) == (
        pytest.approx(2),
        "",
        "1",
    )
    assert (float(rows[3]["x:GAS"]), float(rows[3]["y:DEMAND"])) == pytest.approx((5, -5.4))


def test_json(cli, named, tmp_path):
    lines = cli.json("solve", named, "-o", "out.json", code=1)
    out = json.loads((tmp_path / "out.json").read_text(encoding="utf-8"))
    assert [result["name"] for result in out["results"]] == NAMES
    assert [result | {"format_version": out["format_version"]} for result in out["results"]] == lines
    assert out["files"][0]["variable_names"] == ["left", "right"]


@pytest.mark.parametrize("name", ["out.npz", "out.csv", "out.json"])
def test_a_failed_write_leaves_the_old_file(cli, tmp_path, name):
    np.savez(tmp_path / "batch", P=np.eye(2), q=np.ones((500, 2)))
    (tmp_path / name).write_text("old")

    def limit_files():
        resource.setrlimit(resource.RLIMIT_FSIZE, (5000, 5000))

    assert f"{name}: could not write" in cli.error("solve", "batch.npz", "-o", name, preexec_fn=limit_files)
    assert ((tmp_path / name).read_text(), files_in(tmp_path)) == ("old", ["batch.npz", name])


def test_bad_input_or_a_bad_path_writes_nothing(cli, named, tmp_path):
    before = (tmp_path / named).read_bytes()
    assert "would replace an input" in cli.error("solve", named, "-o", f"./{named}")
    assert "absent/out.csv: could not write" in cli.error("solve", named, "-o", "absent/out.csv")
    cli.error("solve", "absent.mps", "-o", "out.csv")
    assert (files_in(tmp_path), (tmp_path / named).read_bytes()) == ([named], before)


def test_a_link_and_permissions_survive(cli, blend, tmp_path):
    (tmp_path / "real.csv").touch(0o600)
    (tmp_path / "link.csv").symlink_to("real.csv")
    cli("solve", blend, "-o", "link.csv")
    assert "blend,solved" in (tmp_path / "real.csv").read_text()
    assert (tmp_path / "real.csv").stat().st_mode & 0o777 == 0o600


def test_a_full_disk_and_a_closed_pipe_are_reported(cli, blend):
    with open("/dev/full", "w") as full:
        assert "standard output: could not write: No space" in cli.error("solve", blend, stdout=full)
    reader, writer = os.pipe()
    os.close(reader)
    with open(writer, "w") as closed:
        assert "Broken pipe" in cli.error("solve", blend, "--json", stdout=closed)


@pytest.mark.parametrize("closed", [(2,), (1,), (0, 1, 2)])
def test_nothing_meant_for_a_closed_stream_lands_in_the_file(cli, named, tmp_path, closed):
    def close():
        for stream in closed:
            os.close(stream)

    cli("solve", named, "-o", "out.json", "--progress", preexec_fn=close, code=2 if 1 in closed else 1)
    assert [result["name"] for result in json.loads((tmp_path / "out.json").read_bytes())["results"]] == NAMES


def test_ctrl_c_leaves_no_file(cli, tmp_path):
    os.mkfifo(tmp_path / "slow.mps")
    command = [cli.executable, "solve", "slow.mps", "-o", "out.npz"]

    def hear_ctrl_c():
        signal.signal(signal.SIGINT, signal.SIG_DFL)

    # Opening the pipe returns once the command is reading it, and so has begun its output.
    with (
        subprocess.Popen(command, cwd=tmp_path, preexec_fn=hear_ctrl_c) as process,
        (tmp_path / "slow.mps").open("w"),
    ):
        assert len(files_in(tmp_path)) == 2
        process.send_signal(signal.SIGINT)
        assert process.wait(30) == -signal.SIGINT
    assert files_in(tmp_path) == ["slow.mps"]


def test_the_progress_bar_shows_on_a_terminal_alone(cli, blend):
    assert cli("solve", blend).stderr == ""
    screen, terminal = pty.openpty()
    with open(screen, "rb", buffering=0) as shown, open(terminal, "w") as errors:
        cli("solve", blend, blend, stderr=errors)
        assert b"#] 2/2" in shown.read(4096)
