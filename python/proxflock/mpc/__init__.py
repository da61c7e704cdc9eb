"""Model predictive control, for a batch of scenarios.

A leading axis always means "by scenario". Data that varies over the horizon is wrapped in `Stages`.
"""

from proxflock.mpc._controller import Controller, robust_step
from proxflock.mpc._data import Cones, CVaR, Plant, Stages
from proxflock.mpc._nonlinear import NonlinearController
from proxflock.mpc._pure import PureStep, StepStart
from proxflock.mpc._results import NonlinearStep, Plan, Run, Step
from proxflock.mpc._scenarios import Scenarios, read_scenarios

__all__ = [
    "CVaR",
    "Cones",
    "Controller",
    "NonlinearController",
    "NonlinearStep",
    "Plan",
    "Plant",
    "PureStep",
    "Run",
    "Scenarios",
    "Stages",
    "Step",
    "StepStart",
    "read_scenarios",
    "robust_step",
]
