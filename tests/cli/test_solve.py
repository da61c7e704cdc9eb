"""`proxflock solve`: batching, options and exit codes."""

import csv

import numpy as np
import pytest
from numpy.testing import assert_allclose


def index(folder):
    with (folder / "index.csv").open() as file:
        return list(csv.DictReader(file))


def test_one_file_shows_its_solution(cli, blend):
    lines = [line.split() for line in cli("solve", blend).stdout.splitlines()]
    assert lines[1][:2] == ["blend", "solved"]
    assert float(lines[1][2]) == pytest.approx(33)
    values = {line[0]: float(line[1]) for line in lines[4:7]}
    assert values == pytest.approx({"COAL": 4, "GAS": 5, "HYDRO": 3})


def test_files_that_share_a_pattern_form_a_batch_and_keep_their_order(cli, blend, tmp_path):
    for name, scale in [("a", 1), ("b", 2), ("c", 4)]:
        np.savez(tmp_path / name, P=scale * np.eye(2), q=[-1, -2])
    files = ["c.npz", blend, "a.npz", "b.npz"]
    results = cli.json("solve", *files)
    assert [(r["name"], r["batch"]) for r in results] == [("c", 0), ("blend", 1), ("a", 0), ("b", 0)]
    assert_allclose([r["objective"] for r in results], [-0.625, 33, -2.5, -1.25], atol=1e-7)
    assert "3 files as one batch" in cli("solve", *files).stdout


def test_equal_matrices_are_shared(cli, tmp_path):
    for at in range(3):
        np.savez(tmp_path / f"{at}", P=np.eye(2), q=[at, 0], A=[[1, 1]], l=[1], u=[1])
    results = cli.json("solve", "0.npz", "1.npz", "2.npz", "--kkt", "shared")
    assert_allclose([r["x"] for r in results], [[0.5, 0.5], [0, 1], [-0.5, 1.5]], atol=1e-7)


def test_a_triangle_and_a_full_matrix_do_not_spoil_each_other(cli, tmp_path):
    np.savez(tmp_path / "full", P=[[2, 1], [1, 2]], q=[-3, -3])
    np.savez(tmp_path / "upper", P=[[2, 1], [0, 2]], q=[-3, -3])
    assert_allclose([r["x"] for r in cli.json("solve", "full.npz", "upper.npz")], np.ones((2, 2)), atol=1e-7)


def test_a_maximum_is_reported_in_its_own_sense(cli, tmp_path):
    np.savez(tmp_path / "up", P=[[-2.0]], q=[[2], [4]], c=10, maximize=True)
    assert_allclose([r["objective"] for r in cli.json("solve", "up.npz")], [11, 14], atol=1e-7)


def test_each_instance_gets_its_own_status(cli, tmp_path):
    q, u = [[1], [np.nan], [1], [-1]], [[1], [1], [-1], [np.inf]]
    np.savez(tmp_path / "mixed", q=q, A=[[1]], u=u, lb=0)
    results = cli.json("solve", "mixed.npz", code=1)
    assert [r["status"] for r in results] == ["solved", "invalid_data", "infeasible", "unbounded"]
    assert [r["name"] for r in results] == [f"mixed[{at}]" for at in range(4)]
    assert [r["objective"] for r in results[1:]] == [None] * 3


def test_a_bad_value_is_pointed_out(cli, tmp_path):
    A = [[[1, 1]], [[1, np.inf]], [[1, 1]]]
    np.savez(tmp_path / "bad", P=np.eye(2), q=[0, 0], A=A, u=[[1], [1], [np.nan]], variable_names=["a", "b"])
    message = cli("solve", "bad.npz", code=1).stderr
    assert "bad[1]: A:0:b is inf" in message
    assert "bad[2]: u:0 is nan" in message


def test_an_empty_batch_is_valid(cli, tmp_path):
    np.savez(tmp_path / "none", P=np.eye(2), q=np.zeros((0, 2)))
    assert "no instances" in cli("solve", "none.npz", "-o", "out.npz").stdout
    assert np.load(tmp_path / "out.npz")["x"].shape == (0, 2)


def test_a_conflict_is_named(cli, blend):
    blend.write_text(blend.read_text().replace("13.0", "1.0"))
    shown = cli("solve", blend, code=1).stdout
    assert all(word in shown for word in ["infeasible", "DEMAND", "EMISSION", "HYDRO"])


@pytest.mark.parametrize("method", ["interior", "newton", "pvm"])
@pytest.mark.parametrize("kkt", ["sparse", "dense"])
def test_methods_and_devices(cli, blend, method, kkt, device):
    (result,) = cli.json("solve", blend, "--method", method, "--kkt", kkt, "--device", device)
    assert_allclose(result["x"], [4, 5, 3], atol=1e-6)
    assert result["device"].startswith(device)
    assert result["method"] == method or method == "pvm"


def test_pvm_takes_a_level_and_can_finish_alone(cli, blend):
    options = ["--method", "pvm", "--level", "-5", "--no-polish", "--eps-abs", "1e-6"]
    (result,) = cli.json("solve", blend, *options)
    assert (result["method"], result["objective"]) == ("pvm", pytest.approx(33, abs=1e-4))


def test_limits(cli, blend):
    (result,) = cli.json("solve", blend, "--max-iterations", 1, "--method", "interior", code=1)
    assert result["status"] == "iteration_limit"
    assert cli.json("solve", blend, "--time-limit", "1e-12", code=1)[0]["status"] == "time_limit"


@pytest.mark.parametrize(
    ("options", "x"),
    [
        (["--l1", "1"], [2, 0]),
        (["--l1", "1,0.25"], [2, 0.25]),
        (["--l1", "b=2", "--l1-center", "b=1"], [3, 1]),
    ],
)
def test_l1_weights(cli, tmp_path, options, x):
    np.savez(tmp_path / "lasso", P=np.eye(2), q=[-3, -0.5], variable_names=["a", "b"])
    assert_allclose(cli.json("solve", "lasso.npz", *options)[0]["x"], x, atol=1e-7)


@pytest.mark.parametrize(
    ("options", "x"),
    [
        (["--soft-linear", "1"], [3, 3]),
        (["--soft-linear", "1=1"], [0, 3]),
        (["--soft-quadratic", "0=1"], [2, 0]),
        (["--soft-linear", "0=1", "--soft-quadratic", "0=2"], [1, 0]),
    ],
)
def test_rows_that_are_not_named_stay_hard(cli, tmp_path, options, x):
    np.savez(tmp_path / "soft", P=np.eye(2), q=[-4, -4], A=np.eye(2), u=0)
    assert_allclose(cli.json("solve", "soft.npz", *options)[0]["x"], x, atol=1e-7)


def test_relax(cli, tmp_path):
    np.savez(tmp_path / "apart", P=[[1]], q=[0], A=[[1], [1]], l=[4, -np.inf], u=[np.inf, 2])
    (result,) = cli.json("solve", "apart.npz", "--on-infeasible", "relax", code=1)
    assert (result["status"], result["x"]) == ("relaxed", [pytest.approx(3, abs=1e-6)])
    (result,) = cli.json("solve", "apart.npz", "--on-infeasible", "relax", "--firm-rows", 1, code=1)
    assert result["x"] == [pytest.approx(4, abs=1e-6)]


def test_find_feasible(cli, blend):
    (result,) = cli.json("solve", blend, "--find-feasible", "--level", 34)
    assert result["status"] == "feasible"
    assert 33 - 1e-6 <= result["objective"] <= 34 + 1e-6
    assert cli.json("solve", blend, "--find-feasible", "--level", 31, code=1)[0]["status"] == "level_too_low"


def test_the_trace_follows_an_instance_of_the_whole_input(cli, blend, tmp_path):
    np.savez(tmp_path / "first", P=[[1]], q=[[1], [2]])
    results = cli.json("solve", "first.npz", blend, "--trace", 2, "--method", "interior")
    assert ["trace" in result for result in results] == [False, False, True]
    assert results[2]["trace"][-1]["level"] == pytest.approx(33, abs=1e-3)
    assert "Trace of blend" in cli("solve", blend, "--trace", 0).stdout


def test_a_warm_start_saves_steps(cli, blend):
    (cold,) = cli.json("solve", blend, "--method", "newton", "-o", "cold.npz")
    (warm,) = cli.json("solve", blend, "--method", "newton", "--warm-start", "cold.npz")
    assert warm["iterations"] <= 1 < cold["iterations"]


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["--method", "simplex"], ["--method", "interior"]),
        (["--eps-abs", "-1"], ["--eps-abs", "-1"]),
        (["--eps-abs", "nan"], ["--eps-abs", "nan"]),
        (["--threads", "1.5"], ["--threads", "1.5"]),
        (["--eps-ab", "1"], ['did you mean "--eps-abs"']),
        (["--device", "tpu"], ["device", "tpu"]),
        (["--trace", "1"], ["trace", "0 to 0"]),
        (["--l1", "1,2"], ["--l1", "one number or 3"]),
        (["--l1", "GASS=1"], ['did you mean "l1:GAS"']),
        (["-o", "out.txt"], ["out.txt", ".npz, .csv or .json"]),
        (["absent.mps", "."], ["absent.mps: No such file", "folder"]),
    ],
)
def test_bad_usage(cli, blend, arguments, words):
    message = cli.error("solve", blend, *arguments)
    assert all(word in message for word in words), message


def test_help_and_unknown_commands(cli):
    assert "--scenarios" in cli("solve", "--help").stdout
    assert cli("--version").stdout.startswith("proxflock ")
    assert 'did you mean "solve"' in cli.error("slove")
    assert "FILE" in cli.error("solve")
    assert "solve" in cli.error()


def test_the_walking_robot_is_one_batch(cli, data):
    rows = [row for row in index(data / "mpc") if row["file"].startswith("LIPMWALK")]
    results = cli.json("solve", *(data / "mpc" / row["file"] for row in rows))
    assert [result["batch"] for result in results] == [0] * 30
    assert_allclose([r["objective"] for r in results], [float(row["objective"]) for row in rows], atol=1e-6)


def test_public_mps_files(cli, data):
    for row in index(data / "mps"):
        path = data / "mps" / row["file"]
        if row["status"] == "refused":
            assert "not supported" in cli.error("solve", path)
            continue
        (result,) = cli.json("solve", path, code=None)
        assert result["status"] == row["status"].replace("optimal", "solved"), row["file"]
        if row["objective"]:
            expected = pytest.approx(float(row["objective"]), rel=1e-6, abs=1e-6)
            assert result["objective"] == expected, row["file"]
