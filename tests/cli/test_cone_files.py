"""Cones in files and in answers. The problem projects (3, 4) on the ball of radius h[0]."""

import csv
import json
import os
import pickle
from pathlib import Path

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose

import proxflock as pf

BALL = {"P": np.eye(2), "q": [-3, -4], "G": np.eye(3, 2, -1), "h": [1, 0, 0], "cones": [3]}
X, W = [0.6, 0.8], [-4, 2.4, 3.2]
STORED = Path(__file__).parent / "stored" / "2"


def save(cli, name="ball.npz", **changes):
    np.savez(
        cli.folder / name, **{key: array for key, array in (BALL | changes).items() if array is not None}
    )
    return name


def test_each_output_has_w(cli, device):
    pf.Problem(**BALL | {"G": sp.csr_array(BALL["G"])}).save(cli.folder / "ball.npz")
    (line,) = cli.json("solve", "ball.npz", "--device", device, "-o", "out.npz")
    cli("solve", "ball.npz", "-o", "out.json")
    assert "2 variables, 0 rows, 3 cone rows;" in cli("solve", "ball.npz", "-o", "out.csv").stdout
    document, arrays = json.loads((cli.folder / "out.json").read_text()), np.load(cli.folder / "out.npz")
    (row,) = csv.DictReader((cli.folder / "out.csv").read_text().splitlines())
    for w in (line["w"], document["results"][0]["w"], arrays["w"], [float(row[f"w:{k}"]) for k in range(3)]):
        assert_allclose(w, W, atol=1e-4)
    assert [int(each["format_version"]) for each in (line, document, arrays, row)] == [2] * 4
    (warm,) = cli.json("solve", "ball.npz", "--warm-start", "out.npz")
    assert warm["iterations"] < line["iterations"]


def test_a_problem_without_cones_is_padded_beside_one_with(cli):
    files = save(cli), save(cli, "free.npz", G=None, h=None, cones=None), save(cli, "wide.npz", h=[9, 0, 0])
    assert [line["batch"] for line in cli.json("solve", *files, "-o", "out.npz")] == [0, 1, 0]
    arrays = np.load(cli.folder / "out.npz")
    assert list(arrays["cone_rows"]) == [3, 0, 3]
    assert_allclose(arrays["w"], [W, [np.nan] * 3, [0] * 3], atol=1e-4)


def test_without_cones_G_and_h_are_ignored(cli):
    done = cli("solve", save(cli, cones=None), "--json", "-o", "out.npz")
    assert done.stderr.count("is ignored") == 2
    for answer in (json.loads(done.stdout), np.load(cli.folder / "out.npz")):
        assert not {"w", "cone_rows"} & set(answer)
        assert answer["format_version"] == 1
        assert_allclose(answer["x"], [3, 4], atol=1e-6)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"cones": [3, 0]}, "cones: expected whole sizes from 1 to 20000000, got 0 for cone 1"),
        ({"cones": [1.5, 1.5]}, "got 1.5 for cone 0"),
        ({"cones": [np.nan]}, "got nan for cone 0"),
        ({"cones": [2, 2]}, "cones: the sizes (2, 2) sum to 4, but G has 3 rows"),
        ({"cones": [[1, 2], [2, 1]]}, "cones: expected one list"),
        ({"cones": ["exp"]}, "cones: expected numbers"),
        ({"G": None}, "G: this array is missing"),
        ({"h": [1, 0]}, "h: expected the shape (3,)"),
    ],
)
def test_a_bad_file_is_named(cli, changes, message):
    assert message in cli.error("solve", save(cli, **changes))


def test_a_table_sets_h_and_G(cli):
    (cli.folder / "table.csv").write_text("name,h:0,G:1:a,g:2:B\nbase,,,\nwide,2,,\nsmall,,2,2\nbad,inf,,\n")
    model = save(cli, variable_names=["a", "b"])
    done = cli("solve", model, "--scenarios", "table.csv", "-o", "out.npz", code=1)
    assert_allclose(np.load(cli.folder / "out.npz")["x"][:3], np.outer([1, 2, 0.5], X), atol=1e-4)
    assert "h:0 is inf" in done.stderr
    (cli.folder / "table.csv").write_text("name,h:3\nbase,1\n")
    assert "h:3" in cli.error("solve", model, "--scenarios", "table.csv")
    assert "no cones" in cli.error("solve", save(cli, cones=None), "--scenarios", "table.csv")


def test_a_conflict_names_its_cone_which_may_stay_firm(cli):
    model = save(cli, A=[[1, 0]], l=2)
    assert "conflicting cone" in cli("solve", model, code=1).stdout
    (line,) = cli.json("solve", model, "--on-infeasible", "relax", "--firm-cones", 1, code=1)
    assert line["status"] == "relaxed"
    assert_allclose(line["x"], [1, 0], atol=1e-2)


def test_bench_repeats_what_varies(cli):
    model = save(cli, h=[[1, 0, 0], [2, 0, 0]])
    lines = cli.json("bench", model, "--batch", 5, "--seconds", 0, "--device", "cpu")
    assert [line["solved"] for line in lines] == [5] * 4


def test_what_version_2_stored_still_opens(cli):
    problem, result, solver = (
        pickle.loads((STORED / f"{name}.pickle").read_bytes()) for name in ("problem", "result", "solver")
    )
    (line,) = cli.json("solve", STORED / "problem.npz", "--warm-start", STORED / "answers.npz")
    (old,) = json.loads((STORED / "answers.json").read_text())["results"]
    assert old.keys() <= line.keys()
    results = result, solver.solve("previous"), pf.solve(problem), pf.solve(pf.read(STORED / "problem.npz"))
    for w in (line["w"], old["w"], *(each.w for each in results)):
        assert_allclose(w, W, atol=1e-4)


def test_a_public_problem_is_read_by_both_readers(cli):
    path = Path(os.environ.get("PROXFLOCK_TEST_DATA", "absent")) / "cblib" / "sambal.npz"
    if not path.exists():
        pytest.skip("PROXFLOCK_TEST_DATA has no cblib")
    (line,) = cli.json("solve", path.resolve())
    assert [line["objective"], pf.solve(pf.read(path)).objective] == pytest.approx([3.9682204] * 2, rel=1e-6)
