"""Every input that a controller gives is within its hard bounds, and a doubtful weight is named."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import proxflock as pf
from proxflock.mpc import Controller, Stages

FORMS = pytest.mark.parametrize("form", ["sparse", "condensed"])
CART = {"A": [[1, 0.2], [0, 1]], "B": [[0.02], [0.2]], "R": 0.1, "horizon": 4}


@FORMS
@pytest.mark.parametrize("limit", [{}, {"max_iterations": 1, "method": "interior"}])
def test_no_input_breaks_a_rate_bound(limit, form, device, emulated):
    """An unstable plant, which is thrown past its bounds, and whose measurements are lost for long."""
    rng = np.random.default_rng(5)
    count = 4 if emulated else 60
    fall, rise = -rng.uniform(0.1, 0.5, (count, 2)), rng.uniform(0.1, 0.5, (count, 2))
    bounds = {"u_min": 1, "u_max": 8, "du_min": fall, "du_max": rise, "x_min": -3, "x_max": 3}
    controller = Controller([[1.5]], [[0.5, -0.5]], 1, 0.01, 3, **bounds, **limit, form=form, device=device)
    before, seen = rng.uniform(4, 8, (count, 2)), set()
    for t in range(7):
        x0 = rng.normal(size=(count, 1)) * rng.choice([1, 1e2, 1e5], (count, 1))
        x0[: count // 2 * (t > 0)] = np.nan
        step = controller.step(x0, u_prev=None if t else before)
        moves = np.diff(np.concatenate([before[:, None], step.inputs], axis=1), axis=1)
        assert ((moves >= fall[:, None] - 1e-12) & (moves <= rise[:, None] + 1e-12)).all()
        assert ((step.u >= 1) & (step.u <= 8)).all()
        before, seen = step.u, seen | set(step.status)
    assert {pf.Status.INVALID_DATA, pf.Status.ITERATION_LIMIT if limit else pf.Status.RELAXED} <= seen


def test_a_robust_fallback_keeps_every_scenarios_rate_bound(device):
    """Once the plan has run out, the input heads for zero as fast as the slowest scenario may."""
    rates = np.array([[0.1], [0.5], [2.0]])
    controller = Controller(
        [[0.9]], [[0.1]], 1, 0.01, 2, x_ref=6, u_ref=6, du_min=-rates, du_max=rates, device=device
    )
    inputs = [pf.mpc.robust_step(controller, [6.0], u_prev=6).u]
    inputs += [pf.mpc.robust_step(controller, [np.nan]).u for _ in range(4)]
    assert_allclose(np.ravel(inputs), [6, 6, 5.9, 5.8, 5.7], atol=1e-6)


@FORMS
def test_input_bounds_that_no_rate_can_reach_are_infeasible(form, device):
    """From 6, four moves of 0.5 reach 4."""
    ceiling = Stages(np.array([[9, 9, 9, 3.9], [9, 9, 9, 4.1]])[..., None])
    limits = {"u_max": ceiling, "du_min": -0.5, "du_max": 0.5, "u_ref": 6}
    step = Controller([[0.9]], [[0.1]], 1, 0.01, 4, **limits, form=form, device=device).step([6], u_prev=6)
    assert list(step.status) == [pf.Status.INFEASIBLE, pf.Status.SOLVED]
    assert (abs(step.u - 6) <= 0.5).all()


@pytest.mark.parametrize("name", ["Q", "Q_final"])
def test_a_square_stack_of_diagonals_is_refused_or_draws_a_warning(name):
    outcomes = set()
    for stack in 10 ** np.random.default_rng(6).uniform(-1, 1, (30, 2, 2)):
        mean = (stack + stack.T) / 2
        definite = np.linalg.eigvalsh(mean)[0] > 0
        outcomes.add(definite)
        if not definite:
            with pytest.raises(ValueError, match=rf"^{name}: .*indefinite.*\(scenarios, 2, 2\)"):
                Controller(**CART | {"Q": 1, name: stack})
            continue
        with pytest.warns(UserWarning, match=rf"^{name}: .*its symmetric part is used"):
            found = Controller(**CART | {"Q": 1, name: stack}).step([1, 0])
        assert_allclose(found.u, Controller(**CART | {"Q": 1, name: mean}).step([1, 0]).u)
    assert outcomes == {True, False}
