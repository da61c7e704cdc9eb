"""A small plant, and a model with each feature of the controller."""

import numpy as np

import proxflock as pf
from proxflock.mpc import Stages

N, S = 6, 3
rng = np.random.default_rng(7)
A = np.array([[1.0, 0.2, 0.0], [0.0, 0.95, 0.2], [0.05, 0.0, 0.8]])
B = np.array([[0.1, 0.0], [0.2, 0.1], [0.0, 0.4]])
BASE = {"A": A, "B": B, "Q": np.diag([2.0, 1.0, 0.5]) + 0.1, "R": 0.1 * np.eye(2), "horizon": N}
BOXED = {**BASE, "u_min": -1.0, "u_max": [1.0, 0.8]}
X0 = np.array([[1.0, -0.2, 0.3], [-1.2, 0.1, 0.0], [0.7, 0.2, -0.3]])
C = np.array([[0.0, 1.0, 1.0], [0.0, 1.0, -0.5]])
INF = np.inf


def noisy(value, *axes):
    return value * rng.uniform(0.85, 1.15, (*axes, *np.shape(value)))


def scaled(value, *axes):
    return rng.uniform(0.5, 2, (*axes, 1, 1)) * value


FEATURES = {
    "input bounds": {},
    "no bounds": {"u_min": -INF, "u_max": INF},
    "dynamics by scenario": {"A": noisy(A, S), "B": noisy(B, S)},
    "dynamics by stage": {"A": Stages(noisy(A, N)), "B": Stages(noisy(B, N))},
    "dynamics by both": {"A": Stages(noisy(A, S, N)), "x_min": [-INF, -0.45, -INF]},
    "patterns that differ": {"B": np.stack([B * [1, 0], B * [0, 1], B[::-1]])},
    "affine term": {"c": [0.05, -0.02, 0.1], "x_max": [INF, 0.4, INF]},
    "affine term by both": {"c": Stages(0.05 * rng.normal(size=(S, N, 3))), "x_max": [INF, 0.4, INF]},
    "terminal cost": {"Q_final": 30 * np.eye(3) - 2},
    "weights as diagonals": {"Q": [2.0, 0.0, 1.0], "R": 0.3},
    "triangular weight": {"Q": np.triu(BASE["Q"])},
    "weights that vary": {"Q": scaled(BASE["Q"], S), "R": Stages(scaled(BASE["R"], S, N))},
    "references": {"x_ref": [0.5, 0.0, 0.1], "u_ref": [0.2, -0.1]},
    "references that vary": {
        "x_ref": Stages(rng.normal(size=(S, N, 3))),
        "u_ref": Stages(noisy([0.2, 0.1], N)),
    },
    "input bounds that vary": {"u_max": noisy([0.6, 0.5], S), "u_min": Stages(noisy([-0.6, -0.5], N))},
    "rate bounds": {"du_min": -0.2, "du_max": [0.15, 0.3]},
    "rate cost": {"R_rate": [[1.0, 0.2], [0.2, 0.5]]},
    "state bounds": {"x_min": [-INF, -0.4, -0.5], "x_max": [INF, 0.4, 0.5]},
    "state bounds in one scenario": {"x_min": [[-INF, -0.3, -INF], [-INF] * 3, [-1e20] * 3]},
    "terminal bound": {"x_max": Stages(np.r_[np.full((N - 1, 3), INF), [[0.5, -0.1, INF]]])},
    "output bounds": {"C": C, "y_min": -0.5, "y_max": [0.4, 0.5]},
    "outputs that vary": {"C": Stages(noisy(C, S, N)), "y_min": -0.5, "y_max": 0.5},
    "soft states": {"x_min": -0.4, "x_max": 0.4, "x_soft": pf.Soft(linear=0.5, quadratic=[1.0, 4.0, 2.0])},
    "soft and hard states": {"x_min": -0.4, "x_soft": pf.Soft(linear=[0.3, INF, 1.0])},
    "soft inputs": {"u_soft": pf.Soft(quadratic=[[2.0, INF], [INF, 1.0], [0.5, 0.5]])},
    "soft rates": {"du_min": -0.1, "du_max": 0.1, "du_soft": pf.Soft(linear=0.2, quadratic=1.0)},
    "soft outputs": {
        "C": C,
        "y_min": -0.1,
        "y_max": 0.1,
        "y_soft": pf.Soft(linear=Stages(noisy([0.3, 0.2], N))),
    },
    "rows on inputs": {"D": [[1.0, 1.0], [1.0, -2.0]], "y_min": -0.6, "y_max": [0.5, INF]},
    "mixed rows": {"C": C, "D": [[0.3, 0.0], [0.1, -0.2]], "y_min": -0.5, "y_max": 0.5},
    "mixed rows that vary": {
        "C": C * [[1], [0]],
        "D": Stages(noisy([[0.3, 0.0], [1.0, 1.0]], S, N)),
        "y_min": -0.5,
        "y_soft": pf.Soft(linear=[0.4, INF]),
    },
    "prices": {"x_cost": [0.5, -1.0, 0.0], "u_cost": 0.2},
    "prices that vary": {"x_cost": Stages(rng.normal(size=(S, N, 3))), "u_cost": rng.normal(size=(S, 2))},
    "prices alone": {"Q": 0, "R": 0, "x_cost": [0.5, -1.0, 0.3], "u_cost": Stages(rng.normal(size=(N, 2)))},
}
