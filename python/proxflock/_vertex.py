"""A vertex of the polyhedron {v >= 0 : Ev = b}, found so that Python can answer a signal meanwhile."""

from typing import Any

import numpy as np
import scipy.sparse as sp

from proxflock._data import Floats

# HiGHS answers no signal, so it gets this many seconds.
_SIMPLEX_SECONDS = 0.75
# Past this many entries and this density, its sparse factors only slow it down.
_MANY_ENTRIES, _DENSE = 20_000, 0.1
# Elimination keeps a dense inverse: 128 MB at this order.
_MOST_EQUATIONS = 4096
# A value below this share of the largest is a zero of a degenerate vertex.
_ROUNDING = 1e-12
# Elimination takes a pivot below this for zero; the equations' entries are at most about 1.
_LEAST_PIVOT = 1e-9


def vertex(E: Any, b: Floats, point: Floats) -> Floats | None:
    """`point` lies in the polyhedron, or nearly. Returns None where neither method finds a vertex."""
    E = sp.csr_array(E)
    kept = np.flatnonzero(np.diff(E.indptr) + abs(b))
    E, b = sp.csc_array(E[kept]), b[kept]
    dense = E.nnz > max(_MANY_ENTRIES, _DENSE * len(b) * len(point))
    found = None if dense else _by_simplex(E, b)
    if found is None and len(b) <= _MOST_EQUATIONS:
        found = _by_elimination(E, b, point)
    return found


def _by_simplex(E: Any, b: Floats) -> Floats | None:
    """The vertex of the least sum."""
    from scipy.optimize import linprog  # Slow to import, and seldom needed.

    limit = {"time_limit": _SIMPLEX_SECONDS}
    found = linprog(np.ones(E.shape[1]), A_eq=E, b_eq=b, method="highs-ds", options=limit)
    return np.where(found.x > _ROUNDING * found.x.max(), found.x, 0) if found.success else None


def _by_elimination(E: Any, b: Floats, point: Floats) -> Floats | None:
    """Carathéodory's construction, from the heaviest column on.

    A column that the basis does not span joins it. Any other passes its weight to the basis, until that or
    a basic column's is used up.
    """
    from scipy.linalg.blas import dgemv, dger

    size = len(b)
    inverse = np.eye(size, order="F")
    basis, weights, column = np.full(size, -1), np.zeros(size), np.zeros(size)
    for j in np.argsort(-point, kind="stable"):
        entries = slice(E.indptr[j], E.indptr[j + 1])
        column[:] = 0
        column[E.indices[entries]] = E.data[entries]
        shares, weight = dgemv(1.0, inverse, column), point[j]
        least = _LEAST_PIVOT * max(1, abs(shares).max())
        row = np.argmax(outside := np.where(basis < 0, abs(shares), 0))
        if outside[row] <= least:
            falling = (basis >= 0) & (shares < -least)
            row = np.argmin(room := np.divide(weights, -shares, out=np.full(size, np.inf), where=falling))
            weights = np.maximum(weights + min(room[row], weight) * shares, 0)
            if (weight := weight - room[row]) <= 0:
                continue
        pivot = inverse[row] / shares[row]
        inverse = dger(-1.0, shares, pivot, a=inverse, overwrite_a=True)
        inverse[row], basis[row], weights[row] = pivot, j, weight
    # The point's own error stays behind, as the basis alone determines the vertex.
    found, basic = np.zeros(len(point)), basis >= 0
    for _ in range(2):
        found[basis[basic]] += (inverse @ (b - E @ found))[basic]
    found[found < _LEAST_PIVOT * found.max()] = 0
    return found if abs(E @ found - b).max() <= 100 * _LEAST_PIVOT * (abs(E) @ found).max() else None
