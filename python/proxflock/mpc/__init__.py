"""Linear model predictive control, for a batch of scenarios.

A leading axis always means "by scenario". Data that varies over the horizon is wrapped in `Stages`.
"""

from proxflock.mpc._controller import Controller, robust_step
from proxflock.mpc._data import Plant, Stages
from proxflock.mpc._results import Plan, Run, Step

__all__ = ["Controller", "Plan", "Plant", "Run", "Stages", "Step", "robust_step"]
