"""Problems with l1 terms, soft rows or relaxed rows, split into plain QPs and solved by Clarabel."""

import clarabel
import numpy as np
import scipy.sparse as sp

AXES = {"P": 2, "A": 2}


def instance(problem, i):
    """One instance of a dict of dense arrays."""
    return {k: v[i] if np.ndim(v) > AXES.get(k, 1) else v for k, v in problem.items()}


def solve_plain(P, q, C, lower, upper):
    """The minimiser over lower <= Cx <= upper, and its cost."""
    equal = lower == upper
    above, below = np.isfinite(upper) & ~equal, np.isfinite(lower) & ~equal
    rows = sp.csc_matrix(np.vstack([C[equal], C[above], -C[below]]))
    cones = [clarabel.ZeroConeT(equal.sum()), clarabel.NonnegativeConeT(above.sum() + below.sum())]
    settings = clarabel.DefaultSettings()
    settings.verbose = False
    settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = 1e-12
    right = np.r_[upper[equal], upper[above], -lower[below]]
    found = clarabel.DefaultSolver(sp.triu(P, format="csc"), q, rows, right, cones, settings).solve()
    assert str(found.status) in ("Solved", "AlmostSolved"), found.status
    return np.array(found.x), found.obj_val


def solve_split(
    P, q, A=None, l=-np.inf, u=np.inf, lb=-np.inf, ub=np.inf, l1=0, l1_center=0, linear=np.inf, quadratic=0
):
    """Each soft row and l1 term gets two variables, for how far it is above and below its interval."""
    n = len(q)
    A = np.zeros((0, n)) if A is None else A

    def stacked(for_rows, for_terms, for_bounds):
        parts = zip((for_rows, for_terms, for_bounds), (len(A), n, n), strict=True)
        return np.concatenate([np.broadcast_to(np.asarray(part, float), size) for part, size in parts])

    slope, curvature = stacked(linear, l1, np.inf), stacked(quadratic, 0, 0)
    lower, upper = stacked(l, l1_center, lb), stacked(u, l1_center, ub)
    free = slope + curvature == 0
    lower[free], upper[free] = -np.inf, np.inf
    soft = np.isfinite(slope) & ~free
    give, extra = np.eye(len(slope))[:, soft], 2 * soft.sum()
    C = np.block([[np.vstack([A, np.eye(n), np.eye(n)]), -give, give], [np.zeros((extra, n)), np.eye(extra)]])
    hessian = sp.block_diag([P, np.diag(np.tile(curvature[soft], 2))])
    x, cost = solve_plain(
        hessian,
        np.r_[q, slope[soft], slope[soft]],
        C,
        np.r_[lower, np.zeros(extra)],
        np.r_[upper, np.full(extra, np.inf)],
    )
    return x[:n], cost


def violation(problem, x):
    rows = problem["A"] @ x
    return rows - np.clip(rows, problem["l"], problem["u"])


def solve_in_two_stages(problem, firm_rows=0):
    """The least violation, and the cheapest point that has it."""
    gives = np.arange(len(problem["A"])) >= firm_rows
    hard = {key: problem[key] for key in ("A", "l", "u", "lb", "ub")}
    nothing = 0 * problem["P"], 0 * problem["q"]
    nearest, _ = solve_split(*nothing, **hard, linear=np.where(gives, 0, np.inf), quadratic=1.0 * gives)
    v = violation(problem, nearest)
    return v, *solve_split(**problem | {"l": problem["l"] + v, "u": problem["u"] + v})
