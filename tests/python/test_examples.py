"""Each Python example runs, and finds what it says."""

import runpy
from pathlib import Path

import numpy as np
import pytest

plt = pytest.importorskip("matplotlib.pyplot")
EXAMPLES = Path(__file__).parents[2] / "examples"


@pytest.fixture
def example(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    plt.switch_backend("agg")
    yield lambda name: runpy.run_path(str(EXAMPLES / name))
    plt.close("all")


def test_quadrotor(example):
    run = example("quadrotor.py")["run"]
    assert run.ok.all()
    assert abs(run.x[:, -1, :2]).max() < 0.5
    assert Path("fan_chart.png").stat().st_size > 0


@pytest.mark.parametrize(
    ("name", "most"),
    [
        ("quadrotor", 15),
        *((name, 20) for name in ("quadrupeds", "cars", "building", "landing", "learn_controller")),
    ],
)
def test_a_study_is_short_beside_its_model(name, most):
    study = (EXAMPLES / f"{name}.py").read_text().split("# The study.")[1]
    assert len([line for line in study.splitlines() if line]) <= most


def test_quadrupeds(example):
    found = example("quadrupeds.py")
    assert found["solved"] == 40 * 1024
    assert 0 < found["falls"] < 20
    assert found["error"] < 0.05


def test_cars(example):
    run = example("cars.py")["run"]
    assert run.ok.all()
    assert not run.violated.any()
    assert abs(run.x[:, -1, 1]).max() < 0.3
    assert Path("cars.png").stat().st_size > 0


def test_landing(example):
    found = example("landing.py")
    run = found["run"]
    assert run.ok.mean() > 0.999
    assert (run.status[~run.ok] == found["pf"].Status.RELAXED).all()
    assert np.linalg.norm(run.u, axis=2).max() == pytest.approx(found["MOST_THRUST"], abs=1e-5)
    assert 0 < run.violation.max() < 1  # The wind pushes them off the glide slope.
    assert found["miss"].max() < found["PAD"]
    assert abs(run.x[:, -1, 2:]).max() < 1
    assert Path("landing.png").stat().st_size > 0


def test_building(example):
    plans = list(example("building.py")["plans"].values())
    assert all(plan.ok for plan in plans)
    assert np.diff([plan.mean_cost for plan in plans]).min() > 0.01
    assert np.diff([plan.costs.max() for plan in plans]).max() < -0.01


def test_robust_step(example):
    found = example("robust_step.py")
    assert found["plan"].ok
    assert found["alone"].min() - 1e-5 <= found["plan"].u[0] < found["alone"].max()
    assert found["plan"].states[..., 0].max() < 1e-5


def test_frontier(example):
    found = example("frontier.py")
    assert found["result"].ok.all()
    assert np.diff(found["risk"]).min() > -1e-6
    assert np.diff(found["net"]).min() > -1e-6
    assert (found["result"].x == found["held"]).any()


def test_safety_filter(example):
    found = example("safety_filter.py")
    assert found["solved"] == 120 * 4096
    assert found["nearest"] > -1e-7
    assert found["arrived"].mean() > 0.9


def test_learn_cost(example):
    pytest.importorskip("torch")
    found = example("learn_cost.py")
    assert found["losses"][-1] < 1e-4 * found["losses"][0]
    assert found["budget"].item() == pytest.approx(2.5, abs=0.01)
    assert found["cost_error"] < 0.02


def test_learn_controller(example):
    pytest.importorskip("torch")
    found = example("learn_controller.py")
    truth = {"A": found["A"], "B": found["B"], "Q": [2, 0.5], "u_min": -1.5, "u_max": 1, "x_ref": 0.5}
    for name, array in found["learnt"].items():
        np.testing.assert_allclose(array.detach(), truth[name], atol=0.01, err_msg=name)
