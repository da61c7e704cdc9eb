"""The MPC problem with cones and risks, written from its definition in CVXPY, and solved by Clarabel."""

import contextlib
import warnings

import cvxpy as cp
import numpy as np

from mpc_reference import item


def square(error, weight):
    weight = weight if weight.ndim == 2 else np.diag(np.broadcast_to(weight, error.size))
    values, vectors = np.linalg.eigh(weight)
    return cp.sum_squares(np.sqrt(values.clip(0))[:, None] * vectors.T @ error) if weight.any() else 0


class Scenario:
    """Its `inputs`, `states`, `cost` and `constraints`."""

    def __init__(self, model, x0, scenario=0, u_prev=0.0):
        n, m = item(model, "B", scenario, 0).shape
        self.inputs, self.states = cp.Variable((model["horizon"], m)), cp.Variable((model["horizon"], n))
        self.cost, self.constraints = 0, []
        x, before = np.asarray(x0, float), u_prev
        for k in range(model["horizon"]):

            def at(name, default=0, arrays=model, k=k):
                return item(
                    {key: a for key, a in arrays.items() if a is not None}, name, scenario, k, default
                )

            u, x, last = self.inputs[k], self.states[k], x
            self.constraints.append(x == at("A") @ last + at("B") @ u + at("c"))
            Q = at("Q_final" if "Q_final" in model and k == model["horizon"] - 1 else "Q")
            self.cost += square(x - at("x_ref"), Q) + square(u - at("u_ref"), at("R"))
            self.cost += square(u - before, at("R_rate"))
            self.cost += np.full(n, at("x_cost")) @ x + np.full(m, at("u_cost")) @ u
            for name, value in (("u", u), ("du", u - before), ("x", x)):
                soft = vars(model[f"{name}_soft"]) if f"{name}_soft" in model else {"linear": np.inf}
                weights = at("linear", 0, soft), at("quadratic", 0, soft)
                self.bound(value, at(f"{name}_min", -np.inf), at(f"{name}_max", np.inf), *weights)
            if cones := model.get("cones"):
                zeros = np.zeros((sum(cones.sizes), n + m))
                C, D = at("C", zeros[:, :n], vars(cones)), at("D", zeros[:, n:], vars(cones))
                s, ends = C @ x + D @ u + at("h", 0, vars(cones)), np.cumsum(cones.sizes)
                blocks = [s[end - size : end] for end, size in zip(ends, cones.sizes, strict=True)]
                self.constraints += [cp.SOC(b[0], b[1:]) if b.size > 1 else b >= 0 for b in blocks]
            before = u

    def bound(self, value, *limits):
        lower, upper, linear, quadratic = (np.full(value.size, limit) for limit in limits)
        hard = np.isinf(linear + quadratic)
        for sign, limit in ((-1, lower), (1, upper)):
            if (chosen := np.flatnonzero(np.isfinite(limit) & hard)).size:
                self.constraints.append(sign * (value[chosen] - limit[chosen]) <= 0)
            if (chosen := np.flatnonzero(np.isfinite(limit) & ~hard)).size:
                slack = cp.Variable(chosen.size, nonneg=True)
                self.constraints.append(sign * (value[chosen] - limit[chosen]) <= slack)
                self.cost += linear[chosen] @ slack + square(slack, quadratic[chosen] / 2)


def minimise(cost, constraints):
    """At the tightest tolerance that Clarabel reaches: on a cone, x is good to about the root of that."""
    problem = cp.Problem(cp.Minimize(cost), constraints)
    for gap in 10.0 ** np.arange(-13, -7):
        asked = {"tol_gap_abs": gap, "tol_gap_rel": gap, "tol_feas": 10 * gap}
        enough = {"reduced_tol_gap_abs": 1e-9, "reduced_tol_gap_rel": 1e-9, "reduced_tol_feas": 1e-8}
        with warnings.catch_warnings(), contextlib.suppress(cp.SolverError):
            warnings.filterwarnings("ignore", "Solution may be inaccurate")
            problem.solve(cp.CLARABEL, **asked, **enough)
        if problem.status in (cp.OPTIMAL, cp.OPTIMAL_INACCURATE):
            return problem.value
    raise AssertionError("the peer found no solution")


def solve_step(model, x0, scenario=0, u_prev=0.0):
    """(inputs, cost) of one scenario."""
    one = Scenario(model, x0, scenario, u_prev)
    cost = minimise(one.cost, one.constraints)
    return one.inputs.value, cost


def solve_robust(model, x0, probabilities, level=0.0, weight=0.0):
    """(the first input, the risk), where the level 1 is the worst case."""
    scenarios = [Scenario(model, x0, s) for s in range(len(probabilities))]
    costs = cp.hstack([one.cost for one in scenarios])
    constraints = [constraint for one in scenarios for constraint in one.constraints]
    constraints += [one.inputs[0] == scenarios[0].inputs[0] for one in scenarios[1:]]
    risk = (1 - weight) * (probabilities @ costs)
    if weight:
        t = cp.Variable()
        risk += weight * (
            cp.max(costs) if level == 1 else t + probabilities @ cp.pos(costs - t) / (1 - level)
        )
    value = minimise(risk, constraints)
    return scenarios[0].inputs.value[0], value
