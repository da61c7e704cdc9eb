"""The proximal value method in the two-step form, (10) then (11), that its paper prints: a dense reference.

The problem is `minimise f(x) subject to Ax + s = b, s >= 0`, and a point is (x, s, t).
"""

from __future__ import annotations

import dataclasses

import numpy as np

from judge import Qp
from workloads import Array

MOST_NEWTON_STEPS = 100  # In one subproblem.
MOST_LEVELS = 12


class Merit:
    """r = ((f - t)+^2 + |Ax + s - b|^2 + |(-s)+|^2) / 2, with each finite side as an inequality."""

    def __init__(self, qp: Qp) -> None:
        P, self.q, A, l, u, lb, ub = qp
        rows = np.vstack([A.toarray(), np.eye(len(self.q))])
        bounds = np.r_[u, ub, -l, -lb]
        finite = np.isfinite(bounds)
        self.P, self.A, self.b = P.toarray(), np.vstack([rows, -rows])[finite], bounds[finite]
        self.n, self.steps = len(self.q), 0
        self.link = np.c_[self.A, np.eye(len(self.b)), np.zeros(len(self.b))]
        self.gram = self.link.T @ self.link

    def point(self, x: Array, level: float) -> Array:
        return np.array([*x, *(self.b - self.A @ x), level])

    def terms(self, point: Array) -> tuple[float, Array, Array]:
        x, negative = point[: self.n], np.minimum(point, 0)
        negative[: self.n] = negative[-1] = 0
        return max(x @ self.P @ x / 2 + self.q @ x - point[-1], 0), self.link @ point - self.b, negative

    def value(self, point: Array) -> float:
        excess, mismatch, negative = self.terms(point)
        return float(excess**2 + mismatch @ mismatch + negative @ negative) / 2

    def derivatives(self, point: Array) -> tuple[Array, Array]:
        excess, mismatch, negative = self.terms(point)
        slope = np.r_[self.P @ point[: self.n] + self.q, np.zeros(len(self.b)), -1]
        hessian = self.gram + np.diag(negative < 0) + (excess > 0) * np.outer(slope, slope)
        hessian[: self.n, : self.n] += excess * self.P
        return excess * slope + self.link.T @ mismatch + negative, hessian

    def minimise(self, centre: Array, pull: Array, tolerance: float) -> Array:
        """Minimises r + sum(pull * (point - centre)^2) / 2. An infinite pull holds its entry fixed."""
        free = np.isfinite(pull)
        pull, point = np.where(free, pull, 0), centre

        def total(trial: Array) -> float:
            return self.value(trial) + float(pull @ (trial - centre) ** 2) / 2

        for _ in range(MOST_NEWTON_STEPS):
            gradient, hessian = self.derivatives(point)
            gradient = (gradient + pull * (point - centre))[free]
            if (norm := np.linalg.norm(gradient)) <= tolerance:
                break
            damping = pull if pull.any() else np.full(len(pull), norm)
            step = np.zeros(len(point))
            step[free] = -np.linalg.solve((hessian + np.diag(damping))[np.ix_(free, free)], gradient)
            length, before = 1.0, total(point)
            while (
                length > 1e-10
                and total(point + length * step) > before + 1e-4 * length * gradient @ step[free]
            ):
                length /= 2
            point, self.steps = point + length * step, self.steps + 1
        return point

    def at_level(self, point: Array, tolerance: float) -> Array:
        """Step (10)."""
        return self.minimise(point, np.r_[np.zeros(len(point) - 1), np.inf], tolerance)

    def prox(self, point: Array, sigma: float, tolerance: float) -> Array:
        """Step (11)."""
        return self.minimise(point, np.full(len(point), 1 / sigma), tolerance)

    def partial_prox(self, point: Array, sigma: float, tolerance: float) -> Array:
        """Step (9), which the two are said to equal. The slight pull on x and s keeps the system regular."""
        return self.minimise(point, np.r_[np.full(len(point) - 1, 1e-14), 1 / sigma], tolerance)


@dataclasses.dataclass
class Answer:
    x: Array
    steps: int
    feasible: bool


def solve(qp: Qp, x: Array, level: float) -> Answer:
    """With the schedule and the tests of the paper's section 5.1."""
    merit = Merit(qp)
    point, sigma, tolerance = merit.point(x, level), 1e4, 1e-2
    for _ in range(MOST_LEVELS):
        point = merit.at_level(point, tolerance)
        if merit.terms(point)[0] <= 1e-4 and tolerance <= 1e-4:
            break
        point = merit.prox(point, sigma, tolerance)
        sigma, tolerance = max(sigma, tolerance**-0.5), tolerance / 10
    return Answer(point[: merit.n], merit.steps, merit.value(point) <= 1e-8)
