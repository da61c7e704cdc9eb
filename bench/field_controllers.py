"""The field's quadrupeds and cars, as the keywords of a controller."""

from __future__ import annotations

from typing import Any

import numpy as np

import field_workloads as field
import proxflock as pf
from proxflock.mpc import Stages
from workloads import Array


def quadruped_model(robots: field.Quadrupeds) -> dict[str, Any]:
    """What changes from step to step."""
    F, G, reference, contact = robots.model()
    lower, upper = field.force_bounds(contact)
    return {"A": F, "B": G, "x_ref": Stages(reference), "u_min": Stages(lower), "u_max": Stages(upper)}


def quadruped_terms() -> dict[str, Any]:
    pyramids = np.kron(np.eye(4), field.PYRAMID)
    return {"Q": field.CHEETAH_Q, "R": field.CHEETAH_R, "horizon": 10, "D": pyramids, "y_max": 0}


def car_terms() -> dict[str, Any]:
    """All but the dynamics. The outputs are the lane, and at the last stage the terminal set."""
    X, C, b = field.car_terminal()
    limit = np.full((field.CAR_HORIZON, 1 + len(b)), np.inf)
    limit[:, 0], limit[-1, 1:] = field.CAR_LANE, b
    steering = np.r_[np.full(5, np.inf), field.CAR_STEER]
    return {
        "Q": field.CAR_Q, "R": field.CAR_R, "Q_final": X, "horizon": field.CAR_HORIZON,
        "x_ref": [0, 0, field.CAR_SPEED, 0, 0, 0], "u_min": -field.CAR_INPUT, "u_max": field.CAR_INPUT,
        "x_min": -steering, "x_max": steering, "C": np.r_[np.eye(1, 6), C], "y_min": Stages(-limit),
        "y_max": Stages(limit), "y_soft": pf.Soft(*field.CAR_SOFT),
    }  # fmt: skip


def bends(distance: Array) -> Array:
    """The curvature ahead of each car, by stage."""
    ahead = field.CAR_SPEED * field.CAR_DT * np.arange(field.CAR_HORIZON)
    return field.curvature(distance[:, None] + ahead)


def car_dynamics(z: Array, u: Array, bend: Array) -> tuple[Array, Array, Array]:
    F, G, _ = field.car_model(z, u, bend)
    return field.car_step(z, u, bend), F, G
