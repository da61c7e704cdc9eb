"""PIQP, ProxQP and OSQP."""

from __future__ import annotations

from time import perf_counter
from typing import Any

import numpy as np
import scipy.sparse as sp

from comparison.forms import Stacked, always_equal, clean
from comparison.peers.interface import Answers, Run, changing, instances
from judge import Qp
from workloads import Array, Batch


def piqp_data(qp: Qp, *, dense: bool) -> tuple[dict[str, Any], Array, Array]:
    """PIQP's arguments, and the masks of the equalities and the inequalities."""
    P, q, A, l, u, lb, ub = clean(qp)
    equal = l == u
    unequal = ~equal & (np.isfinite(l) | np.isfinite(u))
    matrices = {"P": sp.triu(P), "A": A.tocsr()[equal], "G": A.tocsr()[unequal]}
    data = {key: part.toarray(order="F") if dense else sp.csc_matrix(part) for key, part in matrices.items()}
    vectors = {"c": q, "b": l[equal], "h_l": l[unequal], "h_u": u[unequal], "x_l": lb, "x_u": ub}
    return data | vectors, equal, unequal


def piqp_solver(tolerance: float, *, dense: bool) -> Any:
    import piqp

    solver = piqp.DenseSolver() if dense else piqp.SparseSolver()
    settings = solver.settings
    settings.eps_abs = settings.eps_duality_gap_abs = tolerance
    settings.eps_rel = settings.eps_duality_gap_rel = 0.0
    settings.check_duality_gap = settings.compute_timings = True
    return solver


def add_piqp_answer(answers: Answers, found: Any, equal: Array, unequal: Array) -> None:
    y = np.zeros(len(equal))
    y[equal], y[unequal] = found.y, found.z_u - found.z_l
    name = found.info.status.name
    z = found.z_bu - found.z_bl
    answers.add(found.x, y, z, solved=name == "PIQP_SOLVED", infeasible=name == "PIQP_PRIMAL_INFEASIBLE")


def piqp_peer(batch: Batch, tolerance: float, *, dense: bool, multistage: bool = False) -> Run:
    import piqp

    problems = [piqp_data(qp, dense=dense) for qp in instances(batch)]
    solver = piqp_solver(tolerance, dense=dense)
    if multistage:
        solver.settings.kkt_solver = piqp.KKTSolver.sparse_multistage
    solver.setup(**problems[0][0])
    solver.solve()

    def run() -> Answers:
        answers = Answers()
        for data, equal, unequal in problems:
            changes = changing(batch, data, {"P"}, {"A", "G"})
            began = perf_counter()
            solver.update(**changes)
            solver.solve()
            seconds = perf_counter() - began
            answers.charge(solver.result.info.update_time + solver.result.info.solve_time, seconds)
            add_piqp_answer(answers, solver.result, equal, unequal)
        return answers

    return run


def proxqp_peer(batch: Batch, tolerance: float, *, dense: bool) -> Run:
    from proxsuite import proxqp

    problems, equal = [], always_equal(instances(batch))
    for qp in instances(batch):
        rows = Stacked.of(qp)
        matrices = {"H": qp[0], "A": rows.C[equal], "C": rows.C[~equal]}
        data = {key: part.toarray() if dense else sp.csc_matrix(part) for key, part in matrices.items()}
        data |= {"g": qp[1], "b": rows.l[equal], "l": rows.l[~equal], "u": rows.u[~equal]}
        problems.append((data, rows, equal))
    first = problems[0][0]
    solver = (proxqp.dense if dense else proxqp.sparse).QP(len(first["g"]), len(first["b"]), len(first["l"]))
    settings = solver.settings
    settings.eps_abs = settings.eps_duality_gap_abs = tolerance
    settings.eps_rel = settings.eps_duality_gap_rel = 0.0
    settings.check_duality_gap = settings.compute_timings = True
    settings.max_iter, settings.max_iter_in = 100, 100  # It would spend minutes on some infeasible instances.
    solver.init(**first)

    def run() -> Answers:
        answers = Answers()
        for data, rows, equal in problems:
            changes = changing(batch, data, {"H"}, {"A", "C"})
            began = perf_counter()
            solver.update(**changes)
            solver.solve()
            seconds, found = perf_counter() - began, solver.results
            answers.charge(1e-6 * found.info.run_time, seconds)
            v = np.zeros(len(equal))
            v[equal], v[~equal] = found.y, found.z
            name = found.info.status.name
            solved, infeasible = name == "PROXQP_SOLVED", name == "PROXQP_PRIMAL_INFEASIBLE"
            answers.add(found.x, *rows.multipliers(v), solved=solved, infeasible=infeasible)
        return answers

    return run


def osqp_peer(batch: Batch, tolerance: float) -> Run:
    import osqp

    problems = []
    for qp in instances(batch):
        rows = Stacked.of(qp)
        P, C = sp.triu(qp[0], format="csc"), rows.C.tocsc()
        problems.append(({"Px": P.data, "Ax": C.data, "q": qp[1], "l": rows.l, "u": rows.u}, rows))
    solver = osqp.OSQP()
    settings = {"eps_abs": tolerance, "eps_rel": 0.0, "warm_starting": False, "verbose": False}
    solver.setup(P, qp[1], C, rows.l, rows.u, **settings)
    solver.solve(raise_error=False)

    def run() -> Answers:
        answers = Answers()
        for data, rows in problems:
            changes = changing(batch, data, {"Px"}, {"Ax"})
            began = perf_counter()
            solver.update(**changes)
            found = solver.solve(raise_error=False)
            answers.charge(found.info.run_time, perf_counter() - began)
            solved, infeasible = found.info.status == "solved", found.info.status == "primal infeasible"
            answers.add(found.x, *rows.multipliers(found.y), solved=solved, infeasible=infeasible)
        return answers

    return run
