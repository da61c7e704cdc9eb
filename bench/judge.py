"""An independent check of answers, on the caller's own unscaled data. It uses nothing of the solver.

Residuals are absolute and follow qpbenchmark, but are summed in extended precision. Multipliers satisfy
Px + q + A'y + z = 0, and are positive at an upper bound and negative at a lower one.
"""

from __future__ import annotations

from pathlib import Path

import numpy as np
import scipy.sparse as sp

Array = np.ndarray
Qp = tuple[sp.csc_matrix, Array, sp.csc_matrix, Array, Array, Array, Array]  # P, q, A, l, u, lb, ub

NO_BOUND = 1e20


def load(path: str | Path) -> tuple[Qp, float]:
    """Read one problem from an .npz file, and its objective constant."""
    with np.load(path) as f:
        P, A = (
            sp.csc_matrix((f[f"{k}_data"], f[f"{k}_indices"], f[f"{k}_indptr"]), shape=tuple(f[f"{k}_shape"]))
            for k in "PA"
        )
        return (P, f["q"], A, f["l"], f["u"], f["lb"], f["ub"]), float(f["c"])


def _stacked(qp: Qp) -> tuple[sp.csr_matrix, Array, sp.csr_matrix, Array, Array]:
    """P, q, and the rows with the variable bounds below them, in extended precision."""
    P, q, A, l, u, lb, ub = qp
    rows = sp.vstack([A, sp.eye(len(q))], format="csr")
    lower, upper = np.r_[l, lb], np.r_[u, ub]
    lower, upper = np.where(lower <= -NO_BOUND, -np.inf, lower), np.where(upper >= NO_BOUND, np.inf, upper)
    P, q, rows, lower, upper = (
        part.astype(np.longdouble) for part in (sp.csr_matrix(P), q, rows, lower, upper)
    )
    return P, q, rows, lower, upper


def _finite(*vectors: Array) -> bool:
    return all(np.isfinite(vector).all() for vector in vectors)


def _top(*vectors: Array) -> float:
    return float(np.max(np.concatenate(vectors), initial=0.0))


def _support_terms(lower: Array, upper: Array, multiplier: Array) -> Array:
    """Infinite where a multiplier pushes against a bound that does not exist."""
    terms: Array = np.where(multiplier > 0, upper, np.where(multiplier < 0, lower, 0)) * multiplier
    return terms


def residuals(qp: Qp, x: Array, y: Array, z: Array) -> tuple[float, float, float]:
    """Return the primal residual, the dual residual and the duality gap."""
    if not _finite(x, y, z):
        return np.inf, np.inf, np.inf
    P, q, C, lower, upper = _stacked(qp)
    v, Cx, gradient = np.r_[y, z], C @ x, P @ x + q
    gap = x @ gradient + _support_terms(lower, upper, v).sum()
    return _top(Cx - upper, lower - Cx), _top(abs(gradient + C.T @ v)), abs(float(gap))


def is_solution(qp: Qp, x: Array, y: Array, z: Array, tolerance: float) -> bool:
    return all(r <= tolerance for r in residuals(qp, x, y, z))


def refutes_solved(qp: Qp, x: Array, y: Array, z: Array, tolerance: float) -> bool:
    """A residual is past the tolerance by more than rounding in double precision can explain."""
    found = residuals(qp, x, y, z)
    if not _finite(np.array(found)):
        return True
    P, q, C, lower, upper = _stacked(qp)
    v = np.r_[y, z]
    gradient = abs(P) @ abs(x) + abs(q)
    gap = abs(x) @ gradient + abs(_support_terms(lower, upper, v)).sum()
    sizes = _top(abs(C) @ abs(x)), _top(gradient + abs(C).T @ abs(v)), float(gap)
    return any(r > tolerance + 8 * np.finfo(float).eps * size for r, size in zip(found, sizes, strict=True))


def proves_infeasible(qp: Qp, y: Array, z: Array, tolerance: float = 1e-6) -> bool:
    """Farkas: the support is clearly negative, and A'y + z is negligible beside it and its own terms."""
    if not _finite(y, z):
        return False
    _, _, C, lower, upper = _stacked(qp)
    v = np.r_[y, z]
    depth = -float(_support_terms(lower, upper, v).sum())
    negligible = tolerance * min(depth, _top(abs(C).T @ abs(v)))
    return bool(depth > 1e-9 * abs(v).sum() and _top(abs(C.T @ v)) <= negligible)


def is_flat(P: sp.csr_matrix, ray: Array) -> bool:
    """The curvature along the ray is rounding alone. A small eigenvalue is not zero."""
    noise = 1e-14 * abs(ray) @ (abs(P) @ abs(ray)) + 1e-16 * P.trace() * _top(abs(ray)) ** 2
    return bool(ray @ (P @ ray) <= noise)


def proves_unbounded(qp: Qp, x: Array, ray: Array, tolerance: float = 1e-6) -> bool:
    """x is feasible, and the cost falls along the ray, which has no curvature and meets no bound."""
    if not _finite(x, ray):
        return False
    P, q, C, lower, upper = _stacked(qp)
    length, Cx, Cd = _top(abs(ray)), C @ x, C @ ray
    blocked = np.maximum(np.where(np.isfinite(upper), Cd, 0), np.where(np.isfinite(lower), -Cd, 0))
    everywhere = np.full(len(q), tolerance * length)
    return bool(
        _top(Cx - upper, lower - Cx) <= tolerance
        and q @ ray < -1e-9 * (abs(q) @ abs(ray))
        and (abs(P @ ray) <= abs(P) @ everywhere).all()
        and is_flat(P, ray)
        and (blocked <= abs(C) @ everywhere).all()
    )
