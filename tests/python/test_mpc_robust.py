"""Scenarios that share inputs: hedging and the single QP, against each other and against a peer."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import proxflock as pf
import workloads
from mpc_reference import solve_tree
from proxflock.mpc import Controller, Stages, robust_step

A, B = np.array([[1.0, 0.3], [0.0, 1.0]]), np.array([[0.045], [0.3]])
CART = {"A": A, "B": B, "Q": np.diag([1.0, 0.2]), "R": 0.1, "horizon": 5, "u_min": -1.0, "u_max": 1.0}
X0 = np.array([0.6, -0.2])
rng = np.random.default_rng(5)
P = rng.dirichlet(np.full(8, 5.0))
TREE = np.c_[np.zeros(8), np.arange(8) // 4, np.arange(8) // 2 % 2]
UNCERTAIN = {
    "gain": {"B": B * rng.uniform(0.5, 1.5, (8, 1, 1)), "x_min": [-np.inf, -0.45]},
    "gusts": {"c": Stages(0.08 * rng.normal(size=(8, 5, 2))), "du_min": -0.6, "du_max": 0.6},
    "soft": {"x_ref": rng.normal(size=(8, 2)), "x_max": 0.3, "x_soft": pf.Soft(linear=0.5, quadratic=1.0)},
    "limits": {"u_min": rng.uniform(-1, -0.3, (8, 1))},
}
METHODS = pytest.mark.parametrize("method", ["hedging", "single"])


@METHODS
@pytest.mark.parametrize("stages", [1, 3])
@pytest.mark.parametrize(("name", "form"), list(zip(UNCERTAIN, 2 * ["sparse", "condensed"], strict=True)))
def test_agrees_with_a_peer(name, form, stages, method, device):
    model = CART | UNCERTAIN[name]
    controller = Controller(**model, form=form, device=device)
    plan = robust_step(controller, X0, P, tree=TREE if stages > 1 else None, method=method)
    inputs, cost = solve_tree(model, X0, P, TREE[:, :stages])
    assert (plan.status, plan.method) == (pf.Status.SOLVED, method)
    assert_allclose(plan.u, inputs[0, 0], atol=1e-5 if method == "hedging" else 1e-6)
    assert_allclose(plan.inputs, inputs, atol=1e-4)
    assert (plan.inputs[:, 0] == plan.u).all()
    assert plan.cost == pytest.approx(cost, rel=1e-5)


@pytest.mark.parametrize(("weight", "method"), [(1.0, "hedging"), (0.0, "single")])
def test_auto_takes_the_single_qp_where_an_input_costs_nothing_quadratic(weight, method):
    gains = B * np.linspace(0.5, 1.5, 64)[:, None, None]
    soft = {"x_max": -1.0, "x_soft": pf.Soft(linear=1.0)}
    controller = Controller(**CART | {"B": gains, "Q": weight, "R": weight} | soft)
    plan = robust_step(controller, X0)
    assert (plan.status, plan.method) == (pf.Status.SOLVED, method)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("units", [1.0, 1e4])
def test_hedging_takes_at_most_50_rounds_on_64_scenarios(seed, units):
    rng = np.random.default_rng(seed)
    F, G = map(np.array, zip(*map(workloads.spring_chain, rng.uniform(0.7, 1.3, 64)), strict=True))
    limit = np.r_[np.full(6, 2.5), np.full(6, np.inf)]
    controller = Controller(F, G, units, units, 10, u_min=-0.5, u_max=0.5, x_min=-limit, x_max=limit)
    x0, p = rng.uniform(-0.8, 0.8, 12), rng.dirichlet(np.full(64, 3.0))
    hedged, single = (
        robust_step(controller, x0, probabilities=p, method=name) for name in ("hedging", "single")
    )
    assert hedged.ok
    assert single.ok
    assert hedged.rounds <= 50
    assert_allclose(hedged.u, single.u, atol=1e-5)


@pytest.mark.parametrize("x0", [[-2.0, 1.5], [-1.2, 1.15]])
def test_hedging_is_quick_where_one_unlikely_scenario_decides(x0):
    mass = np.linspace(0.7, 1.6, 64)
    p = np.exp(-(((mass - 1) / 0.3) ** 2))
    controller = Controller(**CART | {"B": B / mass[:, None, None], "horizon": 12}, x_max=[0, None])
    hedged, single = (robust_step(controller, x0, p / p.sum(), method=name) for name in ("hedging", "single"))
    assert hedged.ok
    assert hedged.rounds <= 50
    assert_allclose(hedged.u, single.u, atol=1e-5)
    assert hedged.u[0] < controller.step(x0).u.mean() - 0.1


def test_scenarios_that_cannot_agree_are_relaxed_together(device):
    # Each can keep the speed within 0.1 alone. Together, the least violation is at u = 0.
    drift = np.tile([[0.0, 0.25], [0.0, -0.25]], (4, 1))
    controller = Controller(**CART, c=drift, x_min=[None, -0.1], x_max=[None, 0.1], device=device)
    assert controller.step([0.0, 0.0]).ok.all()
    assert (
        robust_step(controller, [0.0, 0.0], method="hedging", max_rounds=12).status
        == pf.Status.ITERATION_LIMIT
    )
    plan = robust_step(controller, [0.0, 0.0], max_rounds=12)
    assert (plan.status, plan.method) == (pf.Status.RELAXED, "single")
    assert_allclose(plan.u, 0, atol=1e-5)


@METHODS
def test_a_bad_scenario_gives_the_fallback_input(method, device):
    x0 = np.tile(X0, (8, 1))
    x0[5] = np.nan
    plan = robust_step(Controller(**CART | {"u_min": 0.2}, device=device), x0, method=method)
    assert plan.status == pf.Status.INVALID_DATA
    assert_allclose(plan.u, 0.2)


def test_an_impossible_scenario_keeps_its_bounds():
    plan = robust_step(Controller(**CART | {"u_min": [[-1.0], [-0.05]]}), X0, [1.0, 0.0])
    assert plan.ok
    assert_allclose(plan.u, -0.05, atol=1e-7)


@METHODS
def test_the_next_step_starts_from_the_common_input(method):
    controller = Controller(**CART | UNCERTAIN["gain"], du_min=-0.2, du_max=0.2)
    inputs = [robust_step(controller, [3.0, 0.5], P, method=method).u[0] for _ in range(3)]
    assert_allclose(inputs, [-0.2, -0.4, -0.6], atol=1e-5)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"probabilities": P[:7]}, "probabilities: expected 8 scenarios"),
        ({"probabilities": 2 * P}, "probabilities: .* sum"),
        ({"probabilities": np.full(8, np.nan)}, "probabilities"),
        ({"probabilities": np.r_[-1, 2, np.zeros(6)]}, "probabilities"),
        ({"probabilities": np.eye(8)[0], "method": "hedging"}, "probabilities: hedging"),
        ({"tree": np.zeros((8, 6))}, "tree: .* 1 to 5 stages"),
        ({"tree": TREE[:, 1:]}, "tree: .* stage 0"),
        ({"method": "admm"}, "method: expected auto"),
        ({"tolerance": 0}, "tolerance"),
        ({"max_rounds": 0}, "max_rounds"),
    ],
)
def test_a_bad_argument_is_named(arguments, message):
    with pytest.raises(ValueError, match=message):
        robust_step(Controller(**CART | UNCERTAIN["gain"]), X0, **arguments)
