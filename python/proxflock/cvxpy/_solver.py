"""The solver class that `problem.solve(solver=...)` takes."""

from typing import Any, ClassVar, Unpack

import cvxpy.settings as cs
import numpy as np
import scipy.sparse as sp
from cvxpy.constraints import SOC, NonNeg, Zero
from cvxpy.error import SolverError
from cvxpy.reductions.solution import Solution, failure_solution
from cvxpy.reductions.solvers.qp_solvers.qp_solver import QpSolver
from cvxpy.reductions.solvers.solver import expand_cones
from cvxpy.reductions.solvers.utilities import extract_dual_value, get_dual_values

from proxflock._data import Floats
from proxflock._options import Options, make_options
from proxflock._result import Result
from proxflock._solve import solve
from proxflock._status import Status
from proxflock.cvxpy._arrays import cone_rows, linear_rows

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
_CONES = "cones"
"""The key of the keywords G, h and cones in a compiled problem's data."""
_OTHER_CONES = {"ExpCone": "exponential", "PowCone3D": "power", "PowConeND": "power", "PSD": "semidefinite"}


def duals_of(result: Result) -> Floats:
    """CVXPY's duals, one constraint after another."""
    return np.concatenate([result.y, -result.w], axis=-1)


class Proxflock(QpSolver):  # type: ignore[misc]
    """`problem.solve(solver=Proxflock())`. Options go here, or as keywords of `solve`.

    `problem.solver_stats.extra_stats` is the `Result`. With `warm_start`, which is CVXPY's default, a solve
    starts from the problem's last answer.
    """

    BOUNDED_VARIABLES = True
    SUPPORTED_CONSTRAINTS: ClassVar[list[type]] = [Zero, NonNeg, SOC]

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

    def can_solve(self, problem_form: Any) -> bool:
        """CVXPY's own refusal would not say which cone is at fault."""
        supported = frozenset(self.SUPPORTED_CONSTRAINTS)
        others = [
            f"{_OTHER_CONES.get(cone.__name__, 'other')} cones ({cone.__name__})"
            for cone in problem_form.cones(quad_obj=problem_form.has_quadratic_objective())
            if not expand_cones({cone}, supported)[0] <= supported
        ]
        if others:
            needed = " and ".join(sorted(others))
            raise SolverError(f"{self.name()} takes second-order cones alone; this problem needs {needed}")
        return bool(super().can_solve(problem_form))

    def apply(self, problem: Any) -> Any:
        """A QP's data, and beside it any cones."""
        # Under use_quad_obj=False they have become cones. CVXPY 1.9 tells of that by P alone.
        squares = problem.has_quad_obj if hasattr(problem, "has_quad_obj") else problem.P is not None
        if squares and not problem.cone_dims.soc:
            return super().apply(problem)
        *P, q, offset, matrix, side = problem.apply_parameters(quad_obj=squares)
        matrix, side = sp.csr_array(matrix), np.atleast_1d(side)
        equalities, rows = problem.cone_dims.zero, linear_rows(problem)
        data = {
            cs.PARAM_PROB: problem,
            self.DIMS: problem.cone_dims,
            cs.P: sp.csc_array(P[0] if squares else (len(q), len(q))),
            cs.Q: q,
            cs.A: matrix[:equalities],
            cs.B: -side[:equalities],
            cs.F: -matrix[equalities:rows],
            cs.G: side[equalities:rows],
            cs.LOWER_BOUNDS: problem.lower_bounds,
            cs.UPPER_BOUNDS: problem.upper_bounds,
        }
        if sizes := problem.cone_dims.soc:
            conic = cone_rows(problem)
            data[_CONES] = {"G": sp.csc_array(matrix[conic]), "h": side[conic], "cones": sizes}
        return data, {
            self.VAR_ID: problem.x.id,
            cs.OFFSET: offset,
            self.EQ_CONSTR: [each for each in problem.constraints if isinstance(each, Zero)],
            self.NEQ_CONSTR: [each for each in problem.constraints if not isinstance(each, Zero)],
        }

    def solve_via_data(
        self, data: Any, warm_start: bool, verbose: bool, solver_opts: Any, solver_cache: Any = None
    ) -> Result:
        A = sp.vstack([data[cs.A], data[cs.F]], format="csc")
        l = np.concatenate([data[cs.B], np.full(len(data[cs.G]), -np.inf)])
        u = np.concatenate([data[cs.B], data[cs.G]])
        cache = {} if solver_cache is None else solver_cache
        start = cache.get(self.name()) if warm_start else None
        cones = data.get(_CONES, {})
        if start is not None and (len(start.y), len(start.x), len(start.w)) != (
            *A.shape,
            len(cones.get("h", ())),
        ):
            start = None
        options = self.options | {name: v for name, v in solver_opts.items() if name != "use_quad_obj"}
        keywords: dict[str, Any] = cones | options
        bounds = data[cs.LOWER_BOUNDS], data[cs.UPPER_BOUNDS]
        result = solve(data[cs.P], data[cs.Q], A, l, u, *bounds, warm_start=start, **keywords)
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
        duals = get_dual_values(duals_of(solution), extract_dual_value, constraints)
        if status not in cs.SOLUTION_PRESENT:
            return failure_solution(status, figures, duals if solution.status == Status.INFEASIBLE else {})
        cost = solution.objective + inverse_data[cs.OFFSET]
        return Solution(status, cost, {inverse_data[self.VAR_ID]: solution.x.copy()}, duals, figures)
