"""The pictures show the data that they are given."""

import io

import numpy as np
import pytest
from numpy.testing import assert_allclose

import proxflock as pf

plt = pytest.importorskip("matplotlib.pyplot")
plt.switch_backend("agg")
CART = {
    "A": [[1, 0.3], [0, 1]],
    "B": [[0.045], [0.3]],
    "Q": 1,
    "R": 0.1,
    "horizon": 5,
    "u_min": -1,
    "u_max": 1,
}


@pytest.fixture(autouse=True)
def draw_and_close():
    yield
    for number in plt.get_fignums():
        plt.figure(number).savefig(io.BytesIO(), dpi=30)
    plt.close("all")


@pytest.fixture(scope="module")
def run():
    x0 = np.random.default_rng(0).uniform(-0.5, 0.5, (1000, 2))
    x0[500], x0[999] = [0, 1.3], np.nan
    return pf.mpc.Controller(**CART, x_max=[None, 0.8]).simulate(x0, 6)


def test_fan_chart(run):
    speed, force = pf.plot.fan_chart(run, [1], [0], labels=["$\\nonsense$", "force"], dt=0.3).axes
    median, bound = speed.lines
    assert_allclose(median.get_xydata(), np.c_[0.3 * np.arange(7), np.median(run.x[:999, :, 1], axis=0)])
    assert list(bound.get_ydata()) == [0.8, 0.8]
    assert speed.collections[0].get_paths()[0].vertices[:, 1].max() == 1.3
    assert len(force.lines) == 3
    with pytest.raises(ValueError, match="states"):
        pf.plot.fan_chart(run, states=[2])


def test_status_map_keeps_a_lone_failure(run):
    figure = pf.plot.status_map(run)
    assert [text.get_text() for text in figure.legends[0].texts] == [
        "solved (5,993)",
        "relaxed (1)",
        "invalid_data (6)",
    ]
    assert len(np.unique(figure.axes[0].images[0].get_array().reshape(-1, 3), axis=0)) == 3


def test_histograms_count_every_solve(run):
    steps, residuals = pf.plot.histograms(run).axes
    assert sum(bar.get_height() for bar in steps.patches) == 6000
    assert [stairs.get_data().values.sum() for stairs in residuals.patches] == 3 * [5993]


def test_one_scenario():
    single = pf.mpc.Controller(**CART).simulate([1.0, 0.0], 3)
    assert_allclose(pf.plot.fan_chart(single).axes[0].lines[0].get_ydata(), single.x[:, 0])
    assert pf.plot.status_map(single).axes[0].images[0].get_array().shape == (1, 3, 3)


def test_solution_path_is_sorted_and_leaves_gaps():
    lower = np.array([0.5, -1.0, 3.0, 0.25])
    result = pf.solve([[1.0]], [0.0], lb=lower[:, None], ub=1.0)
    path, unsolved = pf.plot.solution_path(lower, result).axes[0].lines
    assert_allclose(path.get_xydata(), [[-1, 0], [0.25, 0.25], [0.5, 0.5], [3, np.nan]], atol=1e-7)
    assert list(unsolved.get_xdata()) == [3]


def test_convergence():
    problem = {"P": np.eye(2), "q": [1.0, -3.0], "lb": 0, "ub": 1, "method": "interior"}
    result = pf.solve(**problem, trace=0)
    gaps = pf.plot.convergence(result).axes[0].lines[2].get_ydata()
    assert_allclose(gaps, [entry.duality_gap for entry in result.info.trace], atol=1e-16)
    with pytest.raises(ValueError, match="trace="):
        pf.plot.convergence(pf.solve(**problem))


@pytest.mark.parametrize("kind", ["U", "S", object])
def test_names_from_an_array(run, kind):
    names = np.array(["oats", "$5 rye"], kind)
    figure = pf.plot.solution_path([0, 1], pf.solve(np.eye(2), np.eye(2)), np.array([1, 0]), names=names)
    assert [text.get_text() for text in figure.legends[0].texts] == ["oats", r"\$5 rye"]
    panels = pf.plot.fan_chart(run, np.array([0]), np.array([0]), labels=names).axes
    assert [panel.get_ylabel() for panel in panels] == ["oats", r"\$5 rye"]
