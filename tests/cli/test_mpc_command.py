"""`proxflock mpc`: its model files, scenario tables and outputs, against the Python controller."""

import csv
import json
import re
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from proxflock import Soft
from proxflock.mpc import Cones, Controller, CVaR, Plant, Stages, robust_step

CART = {
    "A": [[1, 0.2], [0, 1]],
    "B": [[0.02], [0.2]],
    "Q": [1, 0.1],
    "R": 0.1,
    "horizon": 4,
    "u_min": -1,
    "u_max": 1,
}
X0 = [[-3, 0], [-0.2, 0.5]]
NAMES = {"state_names": ["position", "Speed"], "input_names": ["=force"]}


@pytest.fixture
def mpc(cli, tmp_path):
    def run(changes, *arguments, table=None):
        text = changes if isinstance(changes, str) else json.dumps(CART | {"x0": X0, "steps": 3} | changes)
        (tmp_path / "cart.json").write_text(text)
        if table:
            (tmp_path / "table.csv").write_text(table)
            arguments += ("--scenarios", tmp_path / "table.csv")
        return cli("mpc", tmp_path / "cart.json", *arguments, code=None)

    return run


def column(done, key):
    assert done.returncode < 2, done.stderr
    return np.array([json.loads(line)[key] for line in done.stdout.splitlines()])


def test_the_example(cli):
    """The whole flight would take the emulated GPU a minute."""
    for options, count in (([], 163840), (["--device", "auto", "--steps", "2"], 8192)):
        done = cli("mpc", Path(__file__).parents[2] / "examples/quadrotor.json", *options)
        assert float(re.search(rf"{count} solved; worst residual (\S+);.* QPs/s", done.stdout)[1]) < 1e-5


def test_cones_in_a_model_and_a_table(mpc):
    cones = {
        "sizes": [3],
        "C": [[0, 0], [0, 1], [0, 0]],
        "D": [[0], [0], [1]],
        "h": {"stages": 4 * [[1, 0, 0]]},
    }
    done = mpc({"cones": cones}, "--json", table="cones.h:0\n0.5\n0.6\n")
    own = Cones(**cones | {"h": [[0.5, 0, 0], [0.6, 0, 0]]})
    assert_allclose(column(done, "u"), Controller(**CART, cones=own).simulate(X0, 3).u, atol=1e-6)
    assert "cones.sizes: (2,) sum to 2" in mpc({"cones": cones | {"sizes": [2]}}).stderr


def test_every_kind_of_key(mpc):
    w, path = 0.01 * np.arange(10).reshape(5, 2), [[0.1, 0], [0.3, 0]]
    limits = [[np.inf, 0.3], [np.inf, 0.2], [np.inf, 0.2], [np.inf, 0.1]]
    changes = {"x_max": {"stages": limits}, "x_min": [None, "-inf"], "x_soft_quadratic": 5, "R_rate": 0.2,
               "u_prev": 0.5, "disturbance": w.tolist(), "plant": {"B": [[0.03], [0.25]]},
               "track": {"x_ref": path}, "form": "Sparse"}  # fmt: skip
    done = mpc(changes, "--json", "--steps", "4")
    controller = Controller(**CART, x_max=Stages(limits), x_soft=Soft(quadratic=5), R_rate=0.2)
    run = controller.simulate(X0, 4, w[:4], plant=Plant(B=[[0.03], [0.25]]), u_prev=0.5, x_ref=Stages(path))
    assert_allclose(column(done, "x"), run.x, atol=1e-6)
    assert_allclose(column(done, "objective"), run.cost, rtol=1e-6)
    assert_array_equal(column(done, "violation_rate"), run.violation_rate)
    assert list(column(done, "name")) == ["cart[0]", "cart[1]"]


def test_a_relaxed_step_sets_the_status_and_the_exit_code(mpc):
    done = mpc({"x_max": [None, 0.2]}, "--json")
    assert done.returncode == 1
    assert list(column(done, "status")) == ["solved", "relaxed"]
    assert list(column(done, "statuses")[1]) == ["relaxed", "solved", "solved"]


def test_an_asymmetric_weight_draws_a_warning_or_is_refused(mpc):
    done = mpc({"Q": [[1, 0.2], [0, 0.1]]}, "--json")
    assert "Q: it is not symmetric, so its symmetric part is used" in done.stderr
    assert np.allclose(column(done, "u"), column(mpc({"Q": [[1, 0.1], [0.1, 0.1]]}, "--json"), "u"))
    done = mpc({"Q": [[1, 0.1], [2, 0.3]]})
    assert done.returncode == 2
    assert "Q: it is not symmetric, and its symmetric part is indefinite" in done.stderr


def test_a_table_as_a_spreadsheet_saves_it(mpc):
    table = "\ufeffTrials\n\nName;X0:speed;u_max:0;Q:0:speed;plant.B:1:0;b:SPEED:=force\n"
    table += "slow;0,25;;;;0,1\n;;;\nweak;;0,5;0,1;0,3;\n"
    done = mpc({"x0": [-3, 0.1], **NAMES}, "--json", table=table)
    changes = {
        "u_max": [[1], [0.5]],
        "Q": [np.diag([1, 0.1]), [[1, 0.1], [0.1, 0.1]]],
        "B": [[[0.02], [0.1]], CART["B"]],
    }
    run = Controller(**CART | changes).simulate(
        [[-3, 0.25], [-3, 0.1]], 3, plant=Plant(B=[[[0.02], [0.1]], [[0.02], [0.3]]])
    )
    assert_allclose(column(done, "x"), run.x, atol=1e-7)
    assert list(column(done, "name")) == ["slow", "weak"]


def test_monte_carlo_draws(mpc):
    def draws(scenarios, steps, **widths):
        done = mpc(
            {"x0": [5, 0], "steps": steps, "monte_carlo": {"scenarios": scenarios, **widths}}, "--json"
        )
        x, u = column(done, "x"), column(done, "u")
        return x[:, 0] - [5, 0], x[:, 1:] - x[:, :-1] @ np.transpose(CART["A"]) - u @ np.transpose(CART["B"])

    starts, gusts = draws(400, 3, x0=[0.5, 0], disturbance=[0, 0.1])
    assert_allclose([starts.min(0), starts.max(0)], [[-0.5, 0], [0.5, 0]], atol=0.02)
    assert_allclose(gusts.std(axis=1).mean(axis=0) > 0.02, [False, True])
    assert_allclose(abs(gusts).max(), 0.1, atol=0.002)
    assert_allclose(draws(5, 2, x0=[0.5, 0], disturbance=[0, 0.1])[1], gusts[:5, :2], atol=1e-12)
    assert abs(draws(5, 1, x0=[0.5, 0], seed=1)[0] - starts[:5]).max() > 0.01
    for steady, width in ((draws(400, 2, bias=0.1)[1], 0.1), (draws(400, 2, gain=0.25)[1], 0.05)):
        assert_allclose(steady[:, 0], steady[:, 1], atol=1e-7)
        assert_allclose(abs(steady).max(), width, rtol=0.03)


def test_a_run_that_cannot_fit_is_refused_before_its_draws(mpc):
    # The draws would find the negative width.
    done = mpc({"x0": [5, 0], "steps": 10**8, "monte_carlo": {"scenarios": 10**4, "x0": -1}})
    assert done.returncode == 2
    assert "a run of 100000000 steps needs" in done.stderr


def test_a_robust_step_draws_no_series(mpc):
    done = mpc({"x0": [5, 0], "steps": 10**9, "monte_carlo": {"scenarios": 99, "disturbance": 1}}, "--robust")
    assert (done.returncode, "99 scenarios" in done.stdout) == (0, True)


def test_an_optional_key_may_be_null(mpc):
    nulls = dict.fromkeys(["name", "form", "state_names", "plant", "monte_carlo", "x_max"])
    assert mpc(nulls, "--json").stdout == mpc({}, "--json").stdout != ""
    assert "unknown key" in mpc({"nmae": None}).stderr


def test_a_robust_step(mpc):
    done = mpc(
        {"x0": [-0.2, 0]},
        "--robust-method",
        "hedging",
        "--json",
        table="probability,c:1\n75%,0.05\n25%,-0.1\n",
    )
    plan = robust_step(Controller(**CART, c=[[0, 0.05], [0, -0.1]]), [-0.2, 0], [0.75, 0.25], method="single")
    assert_allclose(column(done, "u"), plan.inputs, atol=1e-5)
    assert "expected cost" in mpc({}, "--robust").stdout


def test_the_output_files_agree(mpc, tmp_path):
    for suffix in ("npz", "csv", "json"):
        assert mpc(NAMES | {"name": "=1+1"}, "-o", tmp_path / f"out.{suffix}").returncode == 0
    arrays, document = np.load(tmp_path / "out.npz"), json.loads((tmp_path / "out.json").read_text())
    lines = list(csv.DictReader((tmp_path / "out.csv").read_text().splitlines()))
    assert_allclose(arrays["x"], Controller(**CART).simulate(X0, 3).x, atol=1e-9)
    assert_array_equal(arrays["status"], np.ones((2, 3)))
    assert_array_equal([result["u"] for result in document["results"]], arrays["u"])
    assert_array_equal([float(line["x:Speed"]) for line in lines], arrays["x"][..., 1].ravel())
    assert_array_equal([float(line["u:=force"]) for line in lines if line["status"]], arrays["u"].ravel())
    assert not lines[0]["name"].startswith("=")
    assert arrays["format_version"] == document["format_version"] == int(lines[0]["format_version"]) == 1


@pytest.mark.parametrize(
    ("changes", "table", "message"),
    [
        ('{"A": [[1]],\n "B": [[1]],}', None, "cart.json:2: not valid JSON"),
        ("", None, "cart.json"),
        ("[1]", None, "expected an object"),
        ('{"A": 1, "A": 2}', None, '"A" is given twice'),
        ('{"A": 1e999}', None, "not valid JSON"),
        (99 * "[", None, "nested"),
        ({"horizon": 100_001}, None, "horizon: expected 1 to 100000"),
        ({"horizn": 3}, None, 'did you mean "horizon"'),
        ({"plant": {"b": 3}}, None, 'did you mean "plant.B"'),
        ({"monte_carlo.seed": 3}, None, "unknown key"),
        ({"R": None}, None, "R: this key is required"),
        ({"x0": None}, None, "x0: it is required"),
        ({"horizon": 2.5}, None, "horizon: expected a whole number"),
        ({"A": [[1, 0.2], [0]]}, None, "A[1]: expected a list of 2"),
        ({"A": [[1, "x"], [0, 1]]}, None, 'A[0][1]: expected a finite number, got "x"'),
        ({"Q": [1, np.inf]}, None, "Q[1]: expected a finite number"),
        ({"B": [[1, 2]]}, None, "cart.json: B: expected (2, 2)"),
        ({"x_max": {"stage": []}}, None, "x_max: expected a number, a list"),
        ({"x_max": []}, None, "x_max: a list is empty"),
        ({"disturbance": [[0, 0]]}, None, "disturbance: expected (3, 2)"),
        ({"track": {"x_ref": [[0, 0, 0]]}}, None, "track.x_ref: expected"),
        ({"state_names": ["one"]}, None, "state_names: expected 2 names"),
        ({"form": "dense"}, None, "form: expected auto"),
        ({"format_version": 2, "new": 1}, None, "format_version: this file is newer"),
        ({"x0": 0, "monte_carlo": {}}, None, "monte_carlo.scenarios: this key is required"),
        ({"monte_carlo": {"x0": -1}}, None, "monte_carlo.x0: expected half-widths"),
        (NAMES, "x0:0,x0:sped\n1,1\n2,2\n", 'did you mean "x0:Speed"'),
        ({}, "x0:0,x0:99999999999999999999\n1,1\n2,2\n", "table.csv:1"),
        ({}, "Q:0:1,Q:1:0\n1,1\n2,2\n", "name the same entry"),
        ({}, "u_max:0\n1\n", "x0: expected 1 scenarios, got 2"),
        ({}, "Q_final:0:0\n1\n2\n", "Q_final: give this key a value"),
    ],
)
def test_bad_input_is_named(mpc, changes, table, message):
    done = mpc(changes, table=table)
    assert (done.returncode, done.stdout) == (2, "")
    assert message in done.stderr


@pytest.mark.parametrize(
    ("key", "risk"), [({"level": 0.5, "weight": 0.75}, CVaR(0.5, 0.75)), ("Worst", "worst")]
)
def test_a_risk_over_a_table_of_forecasts(mpc, key, risk):
    model = {"Q": 0, "R": 0, "x_cost": [1, 0], "D": [[1]], "y_min": -0.5}
    prices = np.array([[0.5, 0.1, -0.2, 0.3], [-0.9, 0.2, 0.4, -0.1]])
    rows = [f"{name},{k},{prices[s, k]}" for s, name in enumerate("ab") for k in range(4)]
    arguments = NAMES | model | {"x0": X0[1], "risk": key}
    table = "\n".join(["scenario,stage,u_cost:=force", *rows])
    done = mpc(arguments, "--robust", "--json", table=table)
    plan = robust_step(Controller(**CART | model, u_cost=Stages(prices[..., None])), X0[1], risk=risk)
    assert column(done, "name").tolist() == ["a", "b"]
    assert_allclose(column(done, "u"), plan.inputs, atol=1e-9)
    assert f"risk {plan.cost:.8g}; expected cost" in mpc(arguments, "--robust", table=table).stdout
    assert "risk: it applies to --robust alone" in mpc(arguments, table=table).stderr


@pytest.mark.parametrize("key", ["best", 0.9, {"weight": 1}, {"level": 0.5, "wait": 1}, {"level": 90}])
def test_a_bad_risk_is_named(mpc, key):
    done = mpc({"risk": key}, "--robust")
    assert done.returncode == 2
    assert "cart.json: risk: " in done.stderr


def test_repeated_names_without_stages_draw_a_warning(mpc):
    done = mpc({"x0": X0[0]}, table="name,u_max:0\na,0.5\na,0.6\n")
    assert done.returncode == 0
    assert 'the name "a" is repeated' in done.stderr
