"""The problems in section 5 of Cummins and Kerrigan's paper on the proximal value method."""

from __future__ import annotations

import dataclasses
import itertools

import numpy as np

import proxflock as pf
from batches import arguments, repeated
from workloads import Batch, laplacian_mpc

DYNAMICS = 1.01 * np.eye(3) + 0.01 * (np.eye(3, k=1) + np.eye(3, k=-1))
OPTIMUM = 0.1819


def scaled_mpc(size: int) -> Batch:
    """The paper gives no initial state, so these vary. Each cost is scaled to the paper's optimum."""
    batch = laplacian_mpc(size)
    optima = pf.solve(**arguments(batch), eps_abs=1e-10, eps_rel=0).objective
    return dataclasses.replace(batch, P_values=OPTIMUM / optima[:, None] * batch.P.data)


def infeasible_grid() -> Batch:
    """From the state (1, 1, 1), each of nine input limits with each of nine state limits."""
    limits = np.array(list(itertools.product(np.arange(1, 10) / 100, np.arange(2, 11) / 20)))
    batch = repeated(laplacian_mpc(1), len(limits))
    right = np.zeros_like(batch.l)
    right[:, :3] = DYNAMICS @ np.ones(3)
    ub = np.repeat(limits, batch.states, axis=1)
    return dataclasses.replace(batch, l=right, u=right, lb=-ub, ub=ub)
