"""The solver class that `problem.solve(solver=...)` takes."""

from typing import Any, Unpack

import cvxpy.settings as cs
import numpy as np
import scipy.sparse as sp
from cvxpy.reductions.solution import Solution, failure_solution
from cvxpy.reductions.solvers.qp_solvers.qp_solver import QpSolver
from cvxpy.reductions.solvers.utilities import extract_dual_value, get_dual_values

from proxflock._options import Options, make_options
from proxflock._result import Result
from proxflock._solve import solve
from proxflock._status import Status

_STATUSES = {
    Status.SOLVED: cs.OPTIMAL,
    Status.INFEASIBLE: cs.INFEASIBLE,
    Status.UNBOUNDED: cs.UNBOUNDED,
    Status.RELAXED: cs.INFEASIBLE,
    Status.ITERATION_LIMIT: cs.USER_LIMIT,
    Status.TIME_LIMIT: cs.USER_LIMIT,
}
STATUS_NAMES = np.array([_STATUSES.get(code, cs.SOLVER_ERROR) for code in (None, *Status)])  # type: ignore[arg-type]
"""CVXPY's name for each of our status codes."""


class Proxflock(QpSolver):  # type: ignore[misc]
    """`problem.solve(solver=Proxflock())`. Options go here, or as keywords of `solve`.

    `problem.solver_stats.extra_stats` is the `Result`. With `warm_start`, which is CVXPY's default, a solve
    starts from the problem's last answer.
    """

    BOUNDED_VARIABLES = True

    def __init__(self, **options: Unpack[Options]) -> None:
        super().__init__()
        make_options(options)
        self.options: dict[str, Any] = dict(options)

    def __eq__(self, other: object) -> bool:
        """CVXPY keeps a problem's compiled form, and its warm start, while the solver compares equal."""
        return isinstance(other, Proxflock) and self.options == other.options

    def __hash__(self) -> int:
        return hash(self.name())

    def name(self) -> str:
        return "PROXFLOCK"

    def import_solver(self) -> None:
        """This module has imported it."""

    def cite(self, data: Any) -> str:
        return "@misc{proxflock, title = {proxflock: a batched solver for convex quadratic programs}}"

    def solve_via_data(
        self, data: Any, warm_start: bool, verbose: bool, solver_opts: Any, solver_cache: Any = None
    ) -> Result:
        A = sp.vstack([data[cs.A], data[cs.F]], format="csc")
        l = np.concatenate([data[cs.B], np.full(data["n_ineq"], -np.inf)])
        u = np.concatenate([data[cs.B], data[cs.G]])
        cache = {} if solver_cache is None else solver_cache
        start = cache.get(self.name()) if warm_start else None
        if start is not None and (start.shape[2], start.shape[1]) != A.shape:
            start = None
        options = self.options | {name: v for name, v in solver_opts.items() if name != "use_quad_obj"}
        bounds = data[cs.LOWER_BOUNDS], data[cs.UPPER_BOUNDS]
        result = solve(data[cs.P], data[cs.Q], A, l, u, *bounds, warm_start=start, **options)
        cache[self.name()] = result
        if verbose:
            print(result if result.ok else f"{result}\n{result.explain()}")
        return result

    def invert(self, solution: Result, inverse_data: Any) -> Any:
        status = str(STATUS_NAMES[solution.status])
        figures = {
            cs.SETUP_TIME: solution.info.setup_time,
            cs.SOLVE_TIME: solution.info.solve_time,
            cs.NUM_ITERS: int(solution.iterations),
            cs.EXTRA_STATS: solution,
        }
        constraints = inverse_data[self.EQ_CONSTR] + inverse_data[self.NEQ_CONSTR]
        duals = get_dual_values(solution.y.copy(), extract_dual_value, constraints)
        if status not in cs.SOLUTION_PRESENT:
            return failure_solution(status, figures, duals if solution.status == Status.INFEASIBLE else {})
        cost = solution.objective + inverse_data[cs.OFFSET]
        return Solution(status, cost, {inverse_data[self.VAR_ID]: solution.x.copy()}, duals, figures)
