"""Clarabel and Moreau."""

from __future__ import annotations

from time import perf_counter
from typing import Any

import numpy as np
import scipy.sparse as sp

from comparison.forms import Conic, always_equal
from comparison.peers.interface import Answers, Run, instances
from judge import Qp
from workloads import Batch


def clarabel_arguments(qp: Qp, conic: Conic, tolerance: float) -> tuple[Any, ...]:
    """The arguments of `clarabel.DefaultSolver`, whose last is the settings."""
    import clarabel

    settings = clarabel.DefaultSettings()
    settings.verbose, settings.max_threads = False, 1
    settings.tol_feas = settings.tol_gap_abs = tolerance
    settings.tol_gap_rel = 0.0
    cones = [clarabel.ZeroConeT(conic.equalities), clarabel.NonnegativeConeT(len(conic.h) - conic.equalities)]
    return sp.triu(qp[0], format="csc"), qp[1], conic.G.tocsc(), conic.h, cones, settings


def add_conic_answer(answers: Answers, x: Any, dual: Any, conic: Conic, status: str) -> None:
    y, z = conic.multipliers(np.asarray(dual))
    answers.add(x, y, z, solved=status == "Solved", infeasible=status == "PrimalInfeasible")


def clarabel_peer(batch: Batch, tolerance: float) -> Run:
    """Its setup is free for every instance, which stands for reusing it."""
    import clarabel

    conics = [(qp, Conic.of(qp)) for qp in instances(batch)]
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


def moreau_peer(batch: Batch, tolerance: float, *, method: str) -> Run:
    import moreau

    problems = instances(batch)
    equal = always_equal(problems)
    conics = [Conic.of(qp, equal) for qp in problems]
    G, P, equalities = conics[0].G, batch.P, conics[0].equalities
    accuracy = moreau.IPMSettings(tol_feas=tolerance, tol_gap_abs=tolerance, tol_gap_rel=1e-15)
    settings = moreau.Settings(device="cpu", batch_size=batch.size, solver=method, ipm_settings=accuracy)
    cones = moreau.Cones(num_zero_cones=equalities, num_nonneg_cones=G.shape[0] - equalities)
    solver = moreau.CompiledSolver(*G.shape[::-1], P.indptr, P.indices, G.indptr, G.indices, cones, settings)
    shared = batch.P_values is None and batch.A_values is None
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
