"""CVaR and the worst case in a robust step, against a peer."""

import functools

import numpy as np
import pytest
from numpy.testing import assert_allclose

import proxflock as pf
from mpc_conic_reference import solve_robust
from mpc_models import BOXED, B
from mpc_reference import solve_tree
from proxflock.mpc import Cones, Controller, CVaR, Stages, robust_step

COUNT, N = 6, 5
rng = np.random.default_rng(3)
# A leaking store that is filled at uncertain prices against an uncertain demand, and its running total.
STORE = {
    "A": [[0.95, 0], [0.1, 1]], "B": [[1, -1], [0, 0.1]], "Q": 0, "R": 0, "horizon": N,
    "u_min": 0, "u_max": [2, 1],
    "c": Stages(-rng.uniform(0, 1.5, (COUNT, N, 2)) * [1, 0]), "x_cost": rng.uniform(0, 0.3, (COUNT, 2)),
    "u_cost": Stages(rng.uniform(0.5, 2, (COUNT, N, 2)) * [1, -0.3]),
    "x_min": [0.5, -np.inf], "x_max": [3, np.inf],
    "x_soft": pf.Soft(linear=[2.5, np.inf]), "D": [[1, 1]], "y_max": 2.2,
}  # fmt: skip
X0, LIKELIHOOD = [0.6, 1.0], rng.dirichlet(np.full(COUNT, 5))
TREE = np.c_[np.zeros(COUNT), np.arange(COUNT) % 2]


@pytest.mark.parametrize("form", ["sparse", "condensed"])
@pytest.mark.parametrize("risk", [(0.7, 0.5), (0.4, 1.0), (0.99, 0.9), "worst", None])
@pytest.mark.parametrize("stages", [1, 2])
def test_a_risk_agrees_with_a_peer(risk, stages, form, device):
    controller = Controller(**STORE, form=form, device=device)
    given = CVaR(*risk) if isinstance(risk, tuple) else risk
    plan = robust_step(controller, X0, LIKELIHOOD, tree=TREE[:, :stages], risk=given)
    inputs, value = solve_tree(STORE, X0, LIKELIHOOD, TREE[:, :stages], risk)
    assert plan.ok
    assert plan.cost == pytest.approx(value, abs=1e-6)
    assert_allclose(plan.u, inputs[0, 0], atol=1e-6)
    assert plan.mean_cost == pytest.approx(LIKELIHOOD @ plan.costs)


def test_caution_trades_the_mean_for_the_tail():
    mean, worst = (robust_step(Controller(**STORE), X0, LIKELIHOOD, risk=risk) for risk in ("mean", "worst"))
    assert worst.cost == worst.costs.max() < mean.costs.max() - 1e-3
    assert mean.cost < worst.mean_cost - 1e-3
    assert "risk" in str(worst)
    assert "risk" not in str(mean)


def test_a_risk_relaxes_bounds_that_cannot_be_met():
    model = {key: value for key, value in STORE.items() if key != "x_soft"} | {
        "x_min": [50, -np.inf],
        "x_max": None,
    }
    plan = robust_step(Controller(**model), X0, risk=CVaR(0.5, 0.5))
    assert plan.status == pf.Status.RELAXED
    assert_allclose(plan.u, [2, 0], atol=1e-5)


CART = BOXED | {
    "horizon": 3,
    "B": B * rng.uniform(0.5, 1.5, (4, 1, 2)),
    "c": rng.normal(0, 0.1, (4, 3)),
    "R": 1,
}
QUADRATIC = {
    "plain": CART,
    "every term": CART | {
        "Q": np.outer([1, 2, 0], [1, 2, 0]), "Q_final": [3, 0, 1], "R_rate": [[0.5, 0.2], [0.2, 0.3]],
        "x_ref": Stages(rng.normal(0, 0.3, (4, 3, 3))), "u_ref": 0.1, "x_cost": [0.1, -0.4, 0], "u_cost": 0.1,
        "x_min": -0.1, "x_max": 0.6, "x_soft": pf.Soft([0, 0.3, 0.2], [4, 2, 0]),
        "cones": Cones([3], D=np.eye(3, 2, -1), h=[0.6, 0, 0]),
    },
}  # fmt: skip
START, CHANCES = [1, -0.2, 0.3], np.array([0.4, 0.3, 0.2, 0.1])


@functools.cache
def quadratic_peer(name, risk):
    return solve_robust(QUADRATIC[name], START, CHANCES, *risk)


@pytest.mark.parametrize("form", ["sparse", "condensed"])
@pytest.mark.parametrize("risk", [(0.6, 0.5), (0.5, 1), (1, 1)])
@pytest.mark.parametrize("name", QUADRATIC)
def test_the_risk_of_a_quadratic_cost_agrees_with_a_peer(name, risk, form, device):
    controller = Controller(**QUADRATIC[name], form=form, device=device)
    plan = robust_step(controller, START, CHANCES, risk=CVaR(*risk))
    u, value = quadratic_peer(name, risk)
    assert plan.ok
    assert plan.cost == pytest.approx(value, abs=1e-5)
    assert_allclose(plan.u, u, atol=1e-5)
    assert controller.step(plan.states[:, 1]).ok.all()


@pytest.mark.parametrize("scale", [1e-2, 1e6])
def test_the_units_of_the_cost_do_not_matter(scale):
    plan = robust_step(
        Controller(**CART | {"Q": scale * CART["Q"], "R": scale}), START, CHANCES, risk=CVaR(0.6, 0.5)
    )
    assert plan.ok
    assert_allclose(plan.u, quadratic_peer("plain", (0.6, 0.5))[0], atol=1e-5)


def test_a_bad_weight_is_not_passed_over():
    assert robust_step(Controller(**STORE | {"R": np.nan}), X0, risk="worst").status == pf.Status.INVALID_DATA
    with pytest.raises(ValueError, match=r"Q_final: .*positive semidefinite"):
        robust_step(Controller(**STORE, Q_final=[[0, 1], [1, 0]]), X0, risk="worst")


def test_a_bad_risk_is_refused():
    for bad in ({"risk": "best"}, {"risk": 0.9}, {"risk": "worst", "method": "hedging"}):
        with pytest.raises(ValueError, match="risk"):
            robust_step(Controller(**STORE), X0, **bad)
    for level, weight in ((90, 1), (0.9, -1), (np.nan, 1), ("0.9", 1)):
        with pytest.raises(ValueError, match="from 0 to 1"):
            CVaR(level, weight)
