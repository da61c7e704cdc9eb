"""HiGHS, for LPs."""

from __future__ import annotations

from time import perf_counter

import numpy as np

from comparison.peers.interface import Answers, Run, instances
from workloads import Batch


def highs_peer(batch: Batch, tolerance: float, *, method: str) -> Run:
    import highspy

    models = []
    for _, q, A, l, u, lb, ub in instances(batch):
        model = highspy.HighsLp()
        model.num_row_, model.num_col_ = A.shape
        model.col_cost_, model.col_lower_, model.col_upper_, model.row_lower_, model.row_upper_ = (
            q,
            lb,
            ub,
            l,
            u,
        )
        model.a_matrix_.start_, model.a_matrix_.index_, model.a_matrix_.value_ = A.indptr, A.indices, A.data
        models.append(model)
    solver = highspy.Highs()
    accuracy = {"primal_feasibility_tolerance": tolerance, "dual_feasibility_tolerance": tolerance}
    for name, value in (accuracy | {"output_flag": False, "threads": 1, "solver": method}).items():
        solver.setOptionValue(name, value)

    def run() -> Answers:
        answers = Answers()
        for model in models:
            solver.passModel(model)
            began = perf_counter()
            solver.run()
            seconds = perf_counter() - began
            answers.charge(seconds, seconds)
            found, status = solver.getSolution(), solver.getModelStatus().name
            y, z = -np.array(found.row_dual), -np.array(found.col_dual)
            answers.add(
                found.col_value, y, z, solved=status == "kOptimal", infeasible=status == "kInfeasible"
            )
        return answers

    return run
