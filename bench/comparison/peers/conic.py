"""Clarabel, Moreau, QOCO and ECOS."""

from __future__ import annotations

from time import perf_counter
from typing import Any

import numpy as np
import scipy.sparse as sp

from batches import AnyBatch, matrices
from comparison.forms import Conic, always_equal, without_curvature
from comparison.peers.interface import Answers, Run
from cone_judge import Socp
from cone_workloads import ConeBatch
from judge import Qp

_ECOS_STATUSES = {0: "Solved", 1: "PrimalInfeasible", 2: "DualInfeasible"}


def _problems(batch: AnyBatch) -> list[Qp | Socp]:
    return [batch.instance(i) for i in range(batch.size)]


def clarabel_arguments(qp: Qp | Socp, conic: Conic, tolerance: float) -> tuple[Any, ...]:
    """The arguments of `clarabel.DefaultSolver`, whose last is the settings."""
    import clarabel

    settings = clarabel.DefaultSettings()
    settings.verbose, settings.max_threads = False, 1
    settings.tol_feas = settings.tol_gap_abs = tolerance
    settings.tol_gap_rel = 0.0
    cones = [clarabel.ZeroConeT(conic.equalities), clarabel.NonnegativeConeT(conic.inequalities)]
    cones += map(clarabel.SecondOrderConeT, conic.cones)
    return sp.triu(qp[0], format="csc"), qp[1], conic.G.tocsc(), conic.h, cones, settings


def add_conic_answer(answers: Answers, x: Any, dual: Any, conic: Conic, status: str) -> None:
    """`status` is in Clarabel's words."""
    solved, infeasible, unbounded = (
        status == name for name in ("Solved", "PrimalInfeasible", "DualInfeasible")
    )
    multipliers = conic.multipliers(np.asarray(dual))
    answers.add(x, *multipliers, solved=solved, infeasible=infeasible, unbounded=unbounded)


def clarabel_peer(batch: AnyBatch, tolerance: float) -> Run:
    """Its setup is free for every instance, which stands for reusing it."""
    import clarabel

    conics = [(qp, Conic.of(qp)) for qp in _problems(batch)]
    solvers = [clarabel.DefaultSolver(*clarabel_arguments(qp, conic, tolerance)) for qp, conic in conics]

    def run() -> Answers:
        answers = Answers()
        for solver, (_, conic) in zip(solvers, conics, strict=True):
            began = perf_counter()
            found = solver.solve()
            answers.charge(found.solve_time, perf_counter() - began)
            add_conic_answer(answers, found.x, found.z, conic, str(found.status))
        return answers

    return run


def moreau_peer(batch: AnyBatch, tolerance: float, *, method: str) -> Run:
    import moreau

    problems = _problems(batch)
    equal = always_equal(problems)
    conics = [Conic.of(qp, equal) for qp in problems]
    first, G, P = conics[0], conics[0].G, batch.P
    accuracy = moreau.IPMSettings(tol_feas=tolerance, tol_gap_abs=tolerance, tol_gap_rel=1e-15)
    settings = moreau.Settings(device="cpu", batch_size=batch.size, solver=method, ipm_settings=accuracy)
    cones = moreau.Cones(
        num_zero_cones=first.equalities, num_nonneg_cones=first.inequalities, so_cone_dims=list(first.cones)
    )
    solver = moreau.CompiledSolver(*G.shape[::-1], P.indptr, P.indices, G.indptr, G.indices, cones, settings)
    shared = all(values is None for _, values in matrices(batch).values())
    P_values = P.data if shared else np.array([qp[0].data for qp in problems])
    G_values = G.data if shared else np.array([conic.G.data for conic in conics])
    q, h = np.array([qp[1] for qp in problems]), np.array([conic.h for conic in conics])
    solver.setup(P_values, G_values)

    def run() -> Answers:
        answers = Answers()
        began = perf_counter()
        if not shared:
            solver.setup(P_values, G_values)
        found = solver.solve(q, h)
        info = solver.info
        answers.charge(info.solve_time + (0 if shared else info.setup_time), perf_counter() - began)
        for x, dual, conic, status in zip(found.x, found.z, conics, info.status, strict=True):
            add_conic_answer(answers, x, dual, conic, status.name)
        return answers

    return run


def qoco_peer(batch: ConeBatch, tolerance: float) -> Run:
    """Its setup is free, like Clarabel's. It has no certificates."""
    import qoco

    solvers = []
    for problem in _problems(batch):
        conic, solver, (P, q) = Conic.of(problem), qoco.QOCO(), problem[:2]
        A, b, G, h = conic.parts()
        data = P if P.nnz else None, q, *((A, b) if len(b) else (None, None)), G, h
        cones = conic.inequalities, len(conic.cones), conic.cones
        solver.setup(len(q), len(h), len(b), *data, *cones, abstol=tolerance, reltol=0.0, verbose=False)
        solvers.append((solver, conic))

    def run() -> Answers:
        answers = Answers()
        for solver, conic in solvers:
            began = perf_counter()
            found = solver.solve()
            answers.charge(found.solve_time_sec, perf_counter() - began)
            status = found.status.removeprefix("QOCO_").title()
            add_conic_answer(answers, found.x, np.r_[found.y, found.z], conic, status)
        return answers

    return run


def ecos_peer(batch: ConeBatch, tolerance: float) -> Run:
    """Its setup is free, like Clarabel's. It takes a quadratic cost as one more cone."""
    import ecos

    problems = [without_curvature(batch.instance(i)) for i in range(batch.size)]
    conics = [Conic.of(problem) for problem in problems]
    rows, n = batch.G.shape
    settings = {"feastol": tolerance, "abstol": tolerance, "reltol": 1e-15, "verbose": False}

    def run() -> Answers:
        answers = Answers()
        for problem, conic in zip(problems, conics, strict=True):
            A, b, G, h = conic.parts()
            cones, equalities = {"l": conic.inequalities, "q": list(conic.cones)}, (A, b) if len(b) else ()
            began = perf_counter()
            found = ecos.solve(problem[1], G, h, cones, *equalities, **settings)
            answers.charge(found["info"]["timing"]["tsolve"], perf_counter() - began)
            status = _ECOS_STATUSES.get(found["info"]["exitFlag"], "")
            add_conic_answer(answers, found["x"], np.r_[found["y"], found["z"]], conic, status)
            x, y, z, w = answers.points[-1]
            answers.points[-1] = x[:n], y, z[:n], w[:rows]
        return answers

    return run
