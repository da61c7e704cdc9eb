"""What a release stored must still open. `stored/N` holds the files of format version N, as it wrote them.

The problem projects (0.9, 0.5), (2, 0) and (0, 0) on the simplex; the last has bounds that leave no point.
The model is x' = x + u with one stage, whose best input is max(-x / 2, -1).
"""

import json
import pickle
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

import proxflock as pf

PROJECTIONS = [[0.7, 0.3], [1, 0]]
STATUSES = [pf.Status.SOLVED, pf.Status.SOLVED, pf.Status.INFEASIBLE]
STATES = [4, 3, 2, 1, 0.5]


@pytest.fixture(params=["1"])
def stored(request):
    return Path(__file__).parent / "stored" / request.param


def unpickle(path):
    return pickle.loads(path.read_bytes())


def assert_is_the_answer(result):
    assert list(result.status) == STATUSES
    assert_allclose(result.x[:2], PROJECTIONS, atol=1e-6)
    assert "total" in result.explain(2)


@pytest.mark.parametrize(("name", "load"), [("problem.npz", pf.read), ("problem.pickle", unpickle)])
def test_a_problem_keeps_its_names_and_its_answer(stored, name, load):
    problem = load(stored / name)
    assert (problem.name, list(problem.variable_names)) == ("simplex", ["a", "b"])
    assert_is_the_answer(pf.solve(problem))


def test_a_pickled_result_is_whole_and_starts_a_solve(stored):
    result = unpickle(stored / "result.pickle")
    assert_is_the_answer(result)
    assert_is_the_answer(pf.solve(pf.read(stored / "problem.npz"), warm_start=result))


def test_a_pickled_run_is_whole(stored):
    run = unpickle(stored / "run.pickle")
    assert run.ok.all()
    assert_allclose(run.x.ravel(), STATES, atol=1e-6)
    assert "solved" in str(run)


def test_a_model_file_runs(cli, stored):
    (run,) = cli.json("mpc", stored / "model.json")
    assert_allclose(np.ravel(run["x"]), STATES, atol=1e-6)


def test_npz_answers_keep_their_fields(cli, stored):
    cli("solve", stored / "problem.npz", "-o", "answers.npz", code=1)
    with np.load(stored / "answers.npz") as old, np.load(cli.folder / "answers.npz") as new:
        for key in old:
            assert (new[key].dtype, new[key].shape) == (old[key].dtype, old[key].shape), key
        for answers in (old, new):
            assert list(answers["status"]) == STATUSES
            assert_allclose(answers["x"][:2], PROJECTIONS, atol=1e-6)


def test_json_answers_keep_their_fields(cli, stored):
    cli("solve", stored / "problem.npz", "-o", "answers.json", code=1)
    old, new = (json.loads((folder / "answers.json").read_text()) for folder in (stored, cli.folder))
    assert old.keys() <= new.keys()
    for before, now in zip(old["results"], new["results"], strict=True):
        assert before.keys() <= now.keys()
        assert (now["name"], now["status"]) == (before["name"], before["status"])
    for answers in (old, new):
        assert_allclose([one["x"] for one in answers["results"][:2]], PROJECTIONS, atol=1e-6)


def test_a_pickled_solver_resumes(stored):
    result = unpickle(stored / "solver.pickle").solve("previous")
    assert_is_the_answer(result)


def test_a_pickled_controller_has_its_plan(stored):
    """It has taken a step from 4 over two stages, so without a state it gives that plan's second input."""
    controller = unpickle(stored / "controller.pickle")
    assert controller.step([np.nan]).u == pytest.approx([-1])
    assert controller.step([0.5]).u == pytest.approx([-0.3])
