"""The MPC problem written from its definition, with explicit slacks, and solved by Clarabel."""

import clarabel
import numpy as np
import scipy.sparse as sp

from proxflock.mpc import Stages

WEIGHTS = ("Q", "R", "Q_final", "R_rate")


def item(model, name, scenario, stage, default=None):
    """One scenario's value of an argument at one stage."""
    value = model.get(name, default)
    staged = isinstance(value, Stages)
    value = np.asarray(value.values if staged else value, float)
    if value.ndim > staged + (2 if name in (*WEIGHTS, "A", "B", "C", "D") else 1):
        value = value[scenario]
    return value[stage] if staged else value


class Program:
    """Expressions are matrices over (1, variables)."""

    def __init__(self, size):
        self.size, self.used = size + 1, 1
        self.hessian, self.linear = np.zeros((self.size, self.size)), np.zeros(self.size)
        self.zero, self.nonnegative = [], []

    def constant(self, value, length):
        return np.outer(np.broadcast_to(value, length), np.eye(1, self.size))

    def variable(self, length):
        self.used += length
        assert self.used <= self.size
        return np.eye(length, self.size, self.used - length)

    def add_square(self, expression, weight):
        weight = weight if np.ndim(weight) == 2 else np.diag(np.broadcast_to(weight, len(expression)))
        used = expression.any(axis=0)
        part = expression[:, used]
        self.hessian[np.ix_(used, used)] += part.T @ (weight + weight.T) @ part

    def bound(self, expression, lower, upper, linear, quadratic, probability):
        for row, *limits in zip(
            expression,
            *np.broadcast_arrays(lower, upper, linear, quadratic, expression[:, 0])[:4],
            strict=True,
        ):
            low, high, slope, curvature = limits
            slack = 0
            if np.isfinite(slope + curvature) and np.isfinite([low, high]).any():
                slack = self.variable(1)
                self.nonnegative.append(slack)
                self.linear += probability * slope * slack[0]
                self.add_square(slack, probability * curvature / 2)
            for sign, limit in ((1, low), (-1, high)):
                if np.isfinite(limit):
                    self.nonnegative.append(sign * (row - self.constant(limit, 1)) + slack)

    def solve(self):
        rows = np.vstack(self.zero + self.nonnegative)[:, : self.used]
        equalities = sum(map(len, self.zero))
        settings = clarabel.DefaultSettings()
        settings.verbose = False
        settings.tol_gap_abs = settings.tol_gap_rel = 1e-13
        settings.tol_feas = 1e-12
        free = slice(1, self.used)
        solution = clarabel.DefaultSolver(
            sp.triu(self.hessian[free, free], format="csc"),
            self.hessian[free, 0] + self.linear[free],
            sp.csc_matrix(-rows[:, 1:]),
            rows[:, 0],
            [clarabel.ZeroConeT(equalities), clarabel.NonnegativeConeT(len(rows) - equalities)],
            settings,
        ).solve()
        assert str(solution.status) in ("Solved", "AlmostSolved"), solution.status
        point = np.r_[1, solution.x, np.zeros(self.size - self.used)]
        return point, point @ self.hessian @ point / 2 + self.linear @ point


def add_scenario(program, model, scenario, x0, u_prev, probability=1.0):
    """Returns the expressions of the inputs and of the states x[1...]."""
    states, inputs = item(model, "B", scenario, 0).shape
    x, before = program.constant(x0, states), program.constant(u_prev, inputs)
    plan, path = [], []
    for k in range(model["horizon"]):

        def at(name, default=None, k=k):
            return item(model, name, scenario, k, default)

        u, x_next = program.variable(inputs), program.variable(states)
        program.zero.append(at("A") @ x + at("B") @ u + program.constant(at("c", 0), states) - x_next)
        Q = at("Q_final") if "Q_final" in model and k == model["horizon"] - 1 else at("Q")
        program.add_square(x_next - program.constant(at("x_ref", 0), states), probability * Q)
        program.add_square(u - program.constant(at("u_ref", 0), inputs), probability * at("R"))
        program.add_square(u - before, probability * at("R_rate", 0))
        for name, priced in (("x_cost", x_next), ("u_cost", u)):
            program.linear += probability * np.broadcast_to(at(name, 0), len(priced)) @ priced
        y = [at(name) @ part for name, part in (("C", x_next), ("D", u)) if name in model]
        bounded = {"u": u, "du": u - before, "x": x_next} | ({"y": sum(y)} if y else {})
        for name, expression in bounded.items():
            soft = model.get(f"{name}_soft")
            weights = (
                {key: w for key, w in vars(soft).items() if w is not None} if soft else {"linear": np.inf}
            )
            penalties = [item(weights, key, scenario, k, 0) for key in ("linear", "quadratic")]
            program.bound(
                expression, at(f"{name}_min", -np.inf), at(f"{name}_max", np.inf), *penalties, probability
            )
        plan.append(u)
        path.append(x_next)
        x, before = x_next, u
    return np.array(plan), np.array(path)


def room(model):
    """Enough variables for a scenario."""
    soft = any(name.endswith("_soft") for name in model)
    return model["horizon"] * sum(item(model, "B", 0, 0).shape) * (3 if soft else 1)


def solve_step(model, x0, scenario=0, u_prev=0.0):
    """(inputs, states, cost) of one scenario."""
    program = Program(room(model))
    plan, path = add_scenario(program, model, scenario, x0, u_prev)
    point, cost = program.solve()
    return plan @ point, path @ point, cost


def solve_tree(model, x0, probabilities, labels, risk=None):
    """(inputs, expected cost), where scenarios with one history of labels have equal inputs.

    With linear costs, `risk` is (level, weight) of a CVaR, or "worst".
    """
    program = Program(len(probabilities) * (room(model) + 1) + 1)
    plans, costs = [], []
    for s, p in enumerate(probabilities):
        before = program.linear.copy()
        plans.append(add_scenario(program, model, s, x0, 0.0, p)[0])
        if risk:
            costs.append((program.linear - before) / p)
    if risk:
        level, weight = (0, 1) if risk == "worst" else risk
        threshold = program.variable(1)
        program.linear = (1 - weight) * program.linear + weight * threshold[0]
        for p, cost in zip(probabilities, costs, strict=True):
            excess = program.constant(0, 1) if risk == "worst" else program.variable(1)
            program.nonnegative += [excess + threshold - cost] + ([] if risk == "worst" else [excess])
            program.linear += weight * p / (1 - level) * excess[0]
    leaders = {}
    for plan, history in zip(plans, labels, strict=True):
        for k in range(len(history)):
            leader = leaders.setdefault(tuple(history[: k + 1]), plan)
            if leader is not plan:
                program.zero.append(plan[k] - leader[k])
    point, cost = program.solve()
    return np.array(plans) @ point, cost
