"""`read_scenarios`: scenarios and forecasts from a table."""

import gzip
import json

import pytest
from numpy.testing import assert_array_equal

import proxflock as pf
from proxflock.mpc import Controller, Stages, read_scenarios

MODEL = {"A": [[1, 0.2], [0, 1]], "B": [[0.02], [0.2]], "Q": 1, "R": 0.1, "horizon": 2, "u_cost": 7}
FORECAST = "scenario,stage,u_cost:0,c:1\ndry,0,1,0.5\nwet,1,4,\nwet,0,3,0.25\ndry,1,,0.75\n"
PRICES, GAINS = [[[1], [7]], [[3], [4]]], [[[0, 0.5], [0, 0.75]], [[0, 0.25], [0, 0]]]


@pytest.fixture
def read(tmp_path):
    def run(table, model=MODEL, **keywords):
        (path := tmp_path / "table.csv").write_bytes(table.encode() if isinstance(table, str) else table)
        return read_scenarios(path, model, **keywords)

    return run


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "table",
    [
        FORECAST,
        gzip.compress(FORECAST.encode()),
        ("Forecast\n\n" + FORECAST.replace(",", ";").replace(".", ",").title()).encode("utf-16"),
        "Stage,name,u_cost:0,c:1\n0,dry,1,0.5\n1,,,0.75\n0,wet,3,0.25\n1,,4,\n",
        ",scenario,stage,u_cost:0,c:1\n,dry,0.0,1,0.5\n,dry,1.0,,0.75\n,wet,0.0,3,0.25\n,wet,1.0,4,\n",
        ",scenario,stage,u_cost:0,c:1\n0,dry,0,1,0.5\n1,dry,1,,0.75\n2,wet,0,3,0.25\n3,wet,1,4,\n",
    ],
    ids=["plain", "gzip", "spreadsheet", "merged names", "empty column", "pandas"],
)
def test_a_forecast_gives_stages(read, table):
    arrays = read(table)
    assert [name.lower() for name in arrays.names] == ["dry", "wet"]
    assert arrays.keys() == {"u_cost", "c"}
    assert_array_equal(arrays["u_cost"].values, PRICES)
    assert_array_equal(arrays["c"].values, GAINS)


def test_a_no_break_space_makes_no_other_scenario(read):
    assert read("name,stage,u_cost:0\nvery dry,0,1\nvery\xa0dry,1,2\n").names == ["very dry"]


def test_the_model_may_be_a_controller_or_a_file(read, tmp_path):
    named = MODEL | {"u_cost": {"stages": [[7], [7]]}, "state_names": ["position", "speed"], "steps": 3}
    (file := tmp_path / "model.json").write_text(json.dumps(named), "utf-8-sig")
    expected = Controller(**MODEL | {"u_cost": Stages(PRICES), "c": Stages(GAINS)}).step([1, 0]).inputs
    for model, table in ((Controller(**MODEL), FORECAST), (file, FORECAST.replace("c:1", "c:speed"))):
        controller = Controller(**MODEL)
        controller.update(**read(table, model))
        assert_array_equal(controller.step([1, 0]).inputs, expected)


@pytest.mark.parametrize(
    "table",
    ["stage,u_cost:0\n0,1\n1,2\n", "id,stage,u_cost:0\n,0,1\n,1,2\n", ",stage,u_cost:0\n0,0,1\n1,1,2\n"],
)
def test_one_forecast_without_names_is_shared(read, table):
    arrays = read(table)
    assert (arrays["u_cost"].values.tolist(), arrays.names) == ([[1], [2]], None)


def test_what_a_controller_does_not_take_is_beside_its_keywords(read):
    model = MODEL | {"x_max": 1, "x_soft": pf.Soft(2, 3)}
    table = "id,stage,x0:0,probability,x_soft_linear:1\na,0,5,0.25,9\na,1,5,,\nb,0,,,\nb,1,6,0.75,\n"
    arrays = read(table, model)
    assert (arrays.x0.tolist(), arrays.probabilities.tolist()) == ([[5, 0], [6, 0]], [0.25, 0.75])
    assert_array_equal(arrays["x_soft"].linear.values[0], [[2, 9], [2, 2]])
    assert arrays["x_soft"].quadratic == 3
    assert Controller(**model | arrays).step(arrays.x0).ok.all()


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ("name,u_cost:0\na,1\na,2\n", 'table.csv:3: the name "a" is repeated.*add a column stage'),
        ("stage,u_cost:0\n0,1\n1,2\n2,3\n", "table.csv:4: the stages from 2 on are past the horizon"),
        ("name,stage,u_cost:0\na,0,1\na,1,1\nb,0,2\n", 'table.csv:4: there is no row for stage 1 of "b"'),
    ],
)
def test_a_doubtful_table_draws_a_warning(read, table, message):
    with pytest.warns(UserWarning, match=message):
        assert Controller(**MODEL | read(table)).step([1, 0]).ok.all()


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ("stage,u_cost:0\n1,1\n2,2\n", "the first stage is 0"),
        ("stage,u_cost:0\n0,1\n0.5,2\n", ":3: stage: expected a whole number"),
        ("stage,u_cost:0\n0,1\n,2\n", ":3: stage: expected a whole number"),
        ("stage,u_cost:0\n0,1\n1,1\n0,2\n", ":4: stage 0 is given twice; name the scenarios"),
        ("name,stage,u_cost:0\na,0,1\na,0,2\n", ':3: stage 0 is given twice for "a"'),
        ("name,stage,x0:0\na,0,1\na,1,2\n", ':3: column "x0:0": it cannot vary by stage'),
        ("stage,Stage,u_cost:0\n0,0,1\n", "name the same entry"),
        ("stages,u_cost:0\n0,1\n", 'did you mean "stage"'),
        ("D:0:0\n1\n", 'unknown column "D:0:0"'),
        ("plant.B:0:0\n1\n", "a controller has no plant"),
    ],
)
def test_a_bad_table_is_refused_with_its_line(read, table, message):
    with pytest.raises(ValueError, match=message):
        read(table)
