"""The nonlinear controller, against SciPy, the linear controller and closed loops."""

import numpy as np
import pytest
import scipy.optimize
from numpy.testing import assert_allclose, assert_array_equal

import field_workloads as field
import proxflock as pf
from mpc_models import BOXED, FEATURES, X0, A, B
from proxflock.mpc import Controller, NonlinearController, Stages

N, DT = 8, 0.2
Q, R = np.array([4.0, 0.5]), 0.1
PENDULUM = {"Q": Q, "R": R, "horizon": N, "u_min": -2, "u_max": 2}
STARTS = np.array([[0.8, 0.0], [-1.2, 0.5], [0.2, -1.0]])


def swing(x, u, np=np):
    angle, rate = x[..., 0], x[..., 1]
    return np.stack([angle + DT * rate, rate + DT * (np.sin(angle) + u[..., 0] * np.cos(0.5 * angle))], -1)


def pendulum(x, u):
    F = np.stack([swing(x + 1e-30j * e, u).imag for e in np.eye(2)], -1) * 1e30
    return swing(x, u), F, swing(x + 0j, u + 1e-30j).imag[..., None] * 1e30


def linear(x, u):
    return x @ A.T + u @ B.T, *(np.broadcast_to(M, (*x.shape, M.shape[1])) for M in (A, B))


def by_scipy(x0, most_rate):
    """Single shooting, from no input."""

    def path(u):
        states = [x0]
        for one in u:
            states.append(swing(states[-1], one[None]))
        return np.array(states[1:])

    def derivative(f):
        return lambda u: np.stack([f(u + 1e-30j * e).imag for e in np.eye(N)], -1) * 1e30

    def cost(u):
        return (path(u) ** 2 @ Q).sum() + R * u @ u

    def room(u):
        return np.r_[most_rate - path(u)[:, 1], most_rate + path(u)[:, 1]]

    found = scipy.optimize.minimize(
        cost, np.zeros(N), jac=derivative(cost), method="SLSQP", bounds=N * [(-2, 2)],
        constraints={"type": "ineq", "fun": room, "jac": derivative(room)},
        options={"ftol": 1e-15, "maxiter": 500},
    )  # fmt: skip
    return found.x, found.fun


@pytest.mark.parametrize("most_rate", [0.9, 100])
def test_a_converged_plan_is_scipys(most_rate, device):
    limit = np.array([np.inf, most_rate])
    step = NonlinearController(
        pendulum, **PENDULUM, x_min=-limit, x_max=limit, iterations=60, device=device
    ).step(STARTS)
    assert step.ok.all()
    assert step.converged.all()
    assert step.defect.max() < 1e-10
    for s, x0 in enumerate(STARTS):
        inputs, cost = by_scipy(x0, most_rate)
        assert_allclose(step.inputs[s, :, 0], inputs, rtol=0, atol=1e-5)
        assert step.result.objective[s] == pytest.approx(cost, rel=1e-8)


@pytest.mark.filterwarnings("ignore:Q. it is not symmetric")
@pytest.mark.parametrize(
    "feature", [name for name, arrays in FEATURES.items() if not {"A", "B"} & set(arrays)]
)
def test_one_iteration_on_a_linear_plant_is_the_linear_controller(feature):
    model = BOXED | FEATURES[feature]
    reference = Controller(**model)
    controller = NonlinearController(
        linear, **{k: v for k, v in model.items() if k not in ("A", "B")}, inputs=2
    )
    x0 = X0
    for _ in range(3):
        step, expected = controller.step(x0), reference.step(x0)
        assert_allclose(step.inputs, expected.inputs, rtol=0, atol=1e-6)
        assert_allclose(step.result.objective, expected.result.objective, rtol=1e-6)
        assert step.defect.max() < 1e-7
        x0 = step.states[:, 1] + 0.02


def test_the_real_time_iteration_is_one_qp_about_the_guess(device):
    states, inputs = np.repeat(0.3 * STARTS[:, None], N, 1), np.full((3, N, 1), 0.1)
    after, F, G = pendulum(states, inputs)
    c = after - (F @ states[..., None] + G @ inputs[..., None])[..., 0]
    expected = Controller(Stages(F), Stages(G), c=Stages(c), **PENDULUM).step(0.3 * STARTS)
    step = NonlinearController(pendulum, **PENDULUM, device=device).step(0.3 * STARTS, guess=(states, inputs))
    assert_allclose(step.inputs, expected.inputs, atol=1e-7)
    assert_allclose(
        step.defect, abs(swing(step.states[:, :-1], step.inputs) - step.states[:, 1:]).max((1, 2))
    )
    assert not step.converged.any()


def test_cart_poles_near_the_top_converge_despite_the_rounding_in_their_merit():
    x0 = np.random.default_rng(1).normal(size=(16, 4)) * [0.4, 0.2, 0.5, 0.5]
    step = NonlinearController(field.pole_dynamics, iterations=150, **field.POLE_CONTROLLER).step(x0)
    assert step.converged.all()


def test_all_cart_poles_swing_up():
    controller = NonlinearController(field.pole_dynamics, iterations=3, **field.POLE_CONTROLLER)
    run = controller.simulate(field.pole_starts(), field.POLE_STEPS, plant=field.pole_step)
    assert (abs(run.x) <= field.POLE_TRACK).all()
    assert abs(run.x[:, -1, 1]).max() < 0.05


@pytest.mark.filterwarnings("ignore:invalid value")
def test_a_scenario_does_not_depend_on_how_long_the_others_iterate(device):
    def inputs(others):
        controller = NonlinearController(pendulum, **PENDULUM, iterations=20, device=device)
        return [controller.step(np.r_[[x0], others]).result.x[0] for x0 in ([0.1, 0], [0.12, 0.1])]

    assert_array_equal(inputs([[0.1, 0.1], [0.2, 0]]), inputs([[2.5, 1], [np.nan, 0]]))


@pytest.mark.parametrize("part", range(3))
@pytest.mark.parametrize("bad", [np.nan, np.inf])
def test_a_scenario_whose_dynamics_fail_gets_its_last_plan_and_recovers(part, bad, device):
    def failing(x, u):
        found = pendulum(x, u)
        found[part][1, 2] = bad if fails else found[part][1, 2]
        return found

    controller, sound = (
        NonlinearController(f, **PENDULUM, iterations=2, device=device) for f in (failing, pendulum)
    )
    steps = []
    for fails in (False, True, False):
        steps.append(controller.step(STARTS))
        assert_array_equal(steps[-1].inputs[::2], sound.step(STARTS).inputs[::2])
        assert steps[-1].status[1] == (pf.Status.INVALID_DATA if fails else pf.Status.SOLVED)
    assert_allclose(steps[1].u[1], steps[0].inputs[1, 1], rtol=0, atol=1e-8)
    assert np.isnan(steps[1].defect[1])
    assert_allclose(steps[2].inputs[1], steps[0].inputs[1], atol=1e-7)


def test_the_search_keeps_to_where_the_dynamics_are_defined(device):
    def logarithm(x, u):
        with np.errstate(all="ignore"):
            return x + np.log(1 + u), np.ones((*x.shape, 1)), 1 / (1 + u[..., None])

    step = NonlinearController(logarithm, 1, 0.01, 1, iterations=50, device=device).step([[3.0], [1e6]])
    best = scipy.optimize.brentq(lambda u: (3 + np.log(1 + u)) / (1 + u) + 0.01 * u, -0.999, 0, xtol=1e-14)
    assert step.u[0, 0] == pytest.approx(best, abs=1e-6)
    assert list(step.status) == [pf.Status.SOLVED, pf.Status.NUMERICAL_ERROR]
    assert step.u[1, 0] == 0


def test_bounds_that_cannot_be_met_are_relaxed(device):
    controller = NonlinearController(pendulum, **PENDULUM, x_max=[0.5, np.inf], iterations=10, device=device)
    step = controller.step([[0.8, 0.0], [0.1, 0.0]])
    assert list(step.status) == [pf.Status.RELAXED, pf.Status.SOLVED]
    assert step.u[0, 0] == pytest.approx(-2, abs=1e-5)
    assert step.defect.max() < 1e-6


@pytest.mark.parametrize("plant", [None, lambda x, u: swing(x, 0.9 * u)])
def test_simulate_is_the_loop_around_step(plant, device):
    noise = 0.01 * np.random.default_rng(0).normal(size=(3, 4, 2))
    path = np.c_[np.linspace(0, 0.3, 6), np.zeros(6)]
    controller = NonlinearController(pendulum, **PENDULUM, R_rate=0.2, c=[0, 0.01], device=device)
    controller.step(STARTS)
    run = controller.simulate(STARTS, 4, noise, plant=plant, x_ref=Stages(path), u_prev=0.5)
    controller.reset()
    x, cost, before = STARTS, 0, 0.5
    for t in range(4):
        seen = Stages(path[np.minimum(t + np.arange(N), 5)])
        u = controller.step(x, x_ref=seen, u_prev=0.5 if t == 0 else None).u
        x = (plant(x, u) if plant else swing(x, u) + np.array([0, 0.01])) + noise[:, t]
        cost, before = cost + (x - path[t]) ** 2 @ Q + (R * u**2 + 0.2 * (u - before) ** 2)[:, 0], u
        assert_allclose(run.x[:, t + 1], x, atol=1e-12)
    assert_allclose(run.cost, cost)
    assert run.ok.all()


def test_update_and_reset(device):
    controller = NonlinearController(pendulum, **PENDULUM, device=device)
    out = controller.empty_step(3)
    first = controller.step(STARTS, out=out).inputs.copy()
    controller.reset([2])
    second = controller.step(STARTS)
    assert_allclose(second.inputs[2], first[2], atol=1e-9)
    assert abs(second.inputs - first)[:2].max((1, 2)).min() > 1e-3
    for changes, message in (
        ({"A": np.eye(2)}, "A: .*dynamics"),
        ({"u_max": 0.1, "Q": np.eye(3)}, "Q: expected"),
    ):
        with pytest.raises(ValueError, match=message):
            controller.update(**changes)
    controller.update(x_min=[-np.inf, -0.3], x_soft=pf.Soft(1e3))
    assert controller.step(STARTS, out=out).states[0, 1:, 1].min() == pytest.approx(-0.3)
    assert out.u.max() > 1


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda x, F, G: (x[:, 1:], F, G), r"the next states of the shape \(3, 8, 2\), got \(3, 7, 2\)"),
        (lambda x, F, G: (x, F[0], G), r"the Jacobian in x of the shape \(3, 8, 2, 2\), got \(8, 2, 2\)"),
        (
            lambda x, F, G: (x, F, G[..., 0]),
            r"the Jacobian in u of the shape \(3, 8, 2, 1\), got \(3, 8, 2\)",
        ),
        (lambda x, F, G: (x, F, F), "pass inputs="),
        (lambda x, F, G: x, "the next states and their two Jacobians"),
        (lambda x, F, G: (x + 0j, F, G), "real numbers"),
    ],
)
def test_dynamics_of_a_wrong_shape_are_named(spoil, message):
    with pytest.raises(ValueError, match=f"dynamics.*{message}"):
        NonlinearController(lambda x, u: spoil(*pendulum(x, u)), **PENDULUM).step(STARTS)


def test_an_exception_from_the_dynamics_leaves_the_memory(device):
    def dynamics(x, u):
        if next(calls, False):
            raise KeyError
        return pendulum(x, u)

    calls = iter(())
    controller, plain = (
        NonlinearController(f, **PENDULUM, R_rate=1, iterations=3, device=device)
        for f in (dynamics, pendulum)
    )
    controller.step(STARTS), plain.step(STARTS)
    calls = iter([False, False, True])
    with pytest.raises(KeyError):
        controller.step(-STARTS, x_ref=1)
    assert_allclose(controller.step(STARTS).inputs, plain.step(STARTS).inputs, atol=1e-12)


def test_the_sizes_come_from_x0_where_the_model_is_all_scalars():
    controller = NonlinearController(pendulum, 1, 0.1, N)
    controller.update(u_min=-0.5)
    with pytest.raises(ValueError, match="broadcast"):
        controller.step(np.zeros(3))
    with pytest.raises(ValueError, match="R: expected"):
        controller.update(Q=np.ones(5), R=np.ones(4))
    step = controller.step(STARTS[0])
    assert (step.u[0], step.states.shape, np.shape(step.defect)) == (pytest.approx(-0.5), (N + 1, 2), ())
    assert controller.step(np.zeros((0, 2))).u.shape == (0, 1)
    for bad in ({"iterations": 0}, {"tolerance": 0}, {"inputs": 0}, {"form": "condensed"}, {"iteration": 2}):
        with pytest.raises(ValueError, match=next(iter(bad))):
            NonlinearController(pendulum, **PENDULUM, **bad)


@pytest.mark.parametrize("name", ["jax", "torch"])
def test_a_framework_makes_the_dynamics(name):
    pytest.importorskip(name)
    module = pytest.importorskip("jax.numpy" if name == "jax" else name)
    dynamics = getattr(pf, name).linearised(lambda x, u, gain=1.0: swing(x, gain * u, module))
    x, u = np.random.default_rng(0).normal(size=(3, N, 2)), np.ones((3, N, 1))
    for found, expected in zip(dynamics(x, u), pendulum(x, u), strict=True):
        assert_allclose(found, expected, rtol=0, atol=1e-14)
    assert_allclose(dynamics(x, u, 2 * u)[2], 2 * pendulum(x, u)[2])
    ours, theirs = (
        NonlinearController(f, **PENDULUM, iterations=3).step(STARTS) for f in (pendulum, dynamics)
    )
    assert_allclose(ours.inputs, theirs.inputs, atol=1e-9)
