"""Solve thousands of independent convex QPs in one call.

    minimise 1/2 x'Px + q'x + c   subject to   l <= Ax <= u,   lb <= x <= ub,   Gx + h in K

K is a product of second-order cones. An array with one more leading axis varies by instance; one without is
shared by the batch.
"""

import importlib
from types import ModuleType

from proxflock._core import BusyError, DeviceError, __version__
from proxflock._data import Affine, Soft, SparseBatch, Start
from proxflock._devices import (
    CacheInfo,
    Devices,
    GpuDescription,
    SelfTestCase,
    cache_info,
    clear_cache,
    list_devices,
    self_test,
)
from proxflock._files import read
from proxflock._gradients import Gradients, gradients
from proxflock._info import Info, TraceEntry
from proxflock._options import Options
from proxflock._problem import Problem
from proxflock._result import Result
from proxflock._solve import find_feasible, solve, solve_many
from proxflock._solver import Solver
from proxflock._status import Status

__all__ = [
    "Affine",
    "BusyError",
    "CacheInfo",
    "DeviceError",
    "Devices",
    "GpuDescription",
    "Gradients",
    "Info",
    "Options",
    "Problem",
    "Result",
    "SelfTestCase",
    "Soft",
    "Solver",
    "SparseBatch",
    "Start",
    "Status",
    "TraceEntry",
    "__version__",
    "cache_info",
    "clear_cache",
    "find_feasible",
    "gradients",
    "list_devices",
    "read",
    "self_test",
    "solve",
    "solve_many",
]

_ON_DEMAND = ("cvxpy", "dask", "jax", "mpc", "plot", "prox", "torch")


def __getattr__(name: str) -> ModuleType:
    if name in _ON_DEMAND:
        return importlib.import_module(f"{__name__}.{name}")
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
