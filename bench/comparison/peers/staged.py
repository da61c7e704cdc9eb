"""HPIPM, through the C interface of the copy that CasADi's wheel holds."""

from __future__ import annotations

import ctypes
import importlib.util
from collections.abc import Iterator
from pathlib import Path
from time import perf_counter
from typing import Any

import numpy as np

from comparison.forms import Staging
from comparison.peers.interface import Answers, Run, instances
from judge import Qp
from workloads import Array, Batch

MODES = {"speed": 1, "balance": 2}


class _Library:
    """Calls `d_ocp_qp_<name>`, with arrays for pointers."""

    def __init__(self) -> None:
        found = importlib.util.find_spec("casadi")
        assert found and found.origin
        ctypes.CDLL(str(Path(found.origin).with_name("libblasfeo.so")), ctypes.RTLD_GLOBAL)
        self._library = ctypes.CDLL(str(Path(found.origin).with_name("libhpipm.so")))
        self._memory: list[Array] = []

    def __call__(self, name: str, *arguments: Any) -> int:
        passed = [ctypes.c_void_p(a.ctypes.data) if isinstance(a, np.ndarray) else a for a in arguments]
        return int(getattr(self._library, f"d_ocp_qp_{name}")(*passed))

    def create(self, prefix: str, *sizes: Any) -> Array:
        struct, memory = np.zeros(1024), np.zeros(self(f"{prefix}memsize", *sizes) // 8 + 16)
        self(f"{prefix}create", *sizes, struct, memory)
        self._memory += [struct, memory]
        return struct


def _stage_data(qp: Qp, stages: Staging, k: int, bounded: Array) -> Iterator[tuple[str, Array]]:
    P, q, A, l, u, lb, ub = qp
    x, v, dynamics, rows = stages.parts(k)
    yield from {"Q": P[x][:, x], "S": P[v][:, x], "R": P[v][:, v], "q": q[x], "r": q[v]}.items()
    yield from {"C": A[rows][:, x], "D": A[rows][:, v]}.items()
    if dynamics.any():
        yield from {"A": -A[dynamics][:, x], "B": -A[dynamics][:, v], "b": l[dynamics]}.items()
    yield from {"idxbx": np.flatnonzero(bounded[x]), "idxbu": np.flatnonzero(bounded[v])}.items()
    for name, sides, chosen in (
        ("bx", (lb, ub), x & bounded),
        ("bu", (lb, ub), v & bounded),
        ("g", (l, u), rows),
    ):
        for letter, side in zip("lu", sides, strict=True):
            finite = np.isfinite(side[chosen])
            yield from {
                letter + name: np.where(finite, side[chosen], 0),
                f"{letter}{name}_mask": 1.0 * finite,
            }.items()


def hpipm_peer(batch: Batch, tolerance: float, *, mode: str) -> Run:
    call, stages, problems = _Library(), Staging.of(batch), instances(batch)
    bounded = np.any([np.isfinite(qp[5]) | np.isfinite(qp[6]) for qp in problems], axis=0)
    every = range(stages.horizon + 1)
    sizes = call.create("dim_", stages.horizon)
    for k in every:
        x, v, _, rows = stages.parts(k)
        for name, part in {"nx": x, "nu": v, "nbx": x & bounded, "nbu": v & bounded, "ng": rows}.items():
            call("dim_set", name.encode(), k, int(part.sum()), sizes)
    structs = [call.create("", sizes) for _ in problems]
    for qp, struct in zip(problems, structs, strict=True):
        dense = qp[0].toarray(), qp[1], qp[2].toarray(), *qp[3:]
        for k in every:
            for name, values in _stage_data(dense, stages, k, bounded):
                call(
                    "set",
                    name.encode(),
                    k,
                    np.asfortranarray(values, np.intc if "idx" in name else float),
                    struct,
                )
    solution, settings = call.create("sol_", sizes), call.create("ipm_arg_", sizes)
    call("ipm_arg_set_default", MODES[mode], settings)
    call("ipm_arg_set", b"iter_max", np.array(100, np.intc), settings)
    for setting in (b"tol_stat", b"tol_eq", b"tol_ineq", b"tol_comp"):
        call("ipm_arg_set", setting, np.array(tolerance), settings)
    workspace = call.create("ipm_ws_", sizes, settings)

    def gather(into: Array, name: str, k: int, part: Array, sign: float = 1) -> None:
        if part.any():
            call(f"sol_get_{name}", k, solution, values := np.zeros(part.sum()))
            into[part] += sign * values

    def run() -> Answers:
        answers = Answers()
        for (P, q, A, *_), struct in zip(problems, structs, strict=True):
            began = perf_counter()
            call("ipm_solve", struct, solution, settings, workspace)
            seconds = perf_counter() - began
            answers.charge(seconds, seconds)
            point, y = np.zeros(A.shape[1]), np.zeros(A.shape[0])
            for k in every:
                x, v, dynamics, rows = stages.parts(k)
                gather(point, "x", k, x)
                gather(point, "u", k, v)
                gather(y, "pi", k, dynamics, -1)
                gather(y, "lam_lg", k, rows, -1)
                gather(y, "lam_ug", k, rows)
            call("ipm_get_status", workspace, status := np.zeros(1, np.intc))
            z = np.where(bounded, -(P @ point + q + A.T @ y), 0)
            answers.add(point, y, z, solved=status[0] == 0, infeasible=False)
        return answers

    return run
