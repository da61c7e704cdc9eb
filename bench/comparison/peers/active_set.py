"""DAQP."""

from __future__ import annotations

from time import perf_counter
from typing import Any

import numpy as np

from comparison.forms import Trimmed, clean
from comparison.peers.interface import Answers, Run, instances
from judge import Qp
from workloads import Array, Batch

_DAQP_SIDES = (("blower", -1), ("bupper", 1))
_DAQP_EQUALITY = 5


class DaqpModel:
    """A DAQP workspace for shared matrices.

    DAQP does not time its update. That is measured from outside, less the same call on a problem of one
    variable, which is all Python.
    """

    def __init__(self, first: dict[str, Any], settings: dict[str, Any]) -> None:
        import daqp

        self._model, self._empty = daqp.Model(), daqp.Model()
        self._model.settings = settings
        # Bounds that admit any point, since setup refuses an instance that it sees to be infeasible.
        equal = first["sense"] != 0
        self._model.setup(**first | {key: np.where(equal, first[key], s * 1e30) for key, s in _DAQP_SIDES})
        one = np.ones(1)
        self._nothing = {"f": one, "bupper": one, "blower": -one, "sense": np.zeros(1, np.intc)}
        self._empty.setup(np.eye(1), A=np.zeros((0, 1)), **self._nothing)

    def solve(self, data: dict[str, Any], answers: Answers) -> tuple[Array, int, Array]:
        vectors = {key: data[key] for key in self._nothing}
        self._empty.update(**self._nothing)
        began = perf_counter()
        self._empty.update(**self._nothing)
        calibrated = perf_counter()
        refusal = self._model.update(**vectors)
        updated = perf_counter()
        x, _, flag, info = self._model.solve()
        update_seconds = max((updated - calibrated) - (calibrated - began), 0)
        answers.charge(update_seconds + info["solve_time"], perf_counter() - calibrated)
        return x, refusal if refusal < 0 else flag, info["lam"]


def daqp_data(qp: Qp) -> dict[str, Any]:
    """DAQP's arguments. Variable bounds come before the rows, where there are any."""
    P, q, A, l, u, lb, ub = clean(qp)
    if np.isfinite(np.r_[lb, ub]).any():
        l, u = np.r_[lb, l], np.r_[ub, u]
    sense = np.where(l == u, _DAQP_EQUALITY, 0).astype(np.intc)
    data = {"H": P.toarray(order="C"), "f": q.copy(), "A": A.toarray(order="C"), "sense": sense}
    return data | {"bupper": np.minimum(u, 1e30), "blower": np.maximum(l, -1e30)}


def daqp_peer(batch: Batch, tolerance: float, *, reuse: bool, **settings: Any) -> Run:
    import daqp

    trimmed = [Trimmed.of(qp) for qp in instances(batch)]
    problems = [daqp_data(one.qp) for one in trimmed]
    settings["primal_tol"] = tolerance
    model = DaqpModel(problems[0], settings) if reuse else None

    def run() -> Answers:
        answers = Answers()
        for data, one in zip(problems, trimmed, strict=True):
            if model is not None:
                x, flag, multipliers = model.solve(data, answers)
            else:
                given = [data[key] for key in ("H", "f", "A", "bupper", "blower")] + [data["sense"].copy()]
                began = perf_counter()
                x, _, flag, info = daqp.solve(*given, **settings)
                answers.charge(info["setup_time"] + info["solve_time"], perf_counter() - began)
                multipliers = info["lam"]
            z, y = np.split(multipliers, [len(multipliers) - one.rows.sum()])
            point = one.restore(x, y, z if len(z) else np.zeros_like(x))
            answers.add(*point, solved=flag > 0, infeasible=flag == -1)
        return answers

    return run
