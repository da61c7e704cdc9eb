"""The few bounds that explain why a problem is infeasible."""

from typing import Any

import numpy as np
import scipy.sparse as sp

from proxflock._data import Floats

# A certificate of the solver's meets its equation to this share of its terms.
_TOLERANCE = 1e-6
# A weight below this share of the largest is a zero of a degenerate vertex.
_ROUNDING = 1e-12


def minimal_conflict(
    certificate: Floats,
    entries: Floats,
    rows: Any,
    columns: Any,
    l: Floats,
    u: Floats,
    lb: Floats,
    ub: Floats,
) -> Floats | None:
    """A certificate on a minimal subset of the bounds in `certificate`, which is y above z.

    An interior method spreads its certificate over every bound that it can. The certificates of one depth
    form a polyhedron whose vertices are the minimal conflicts, so a simplex method finds one. Returns None
    where `certificate` proves nothing of this data.
    """
    from scipy.optimize import linprog  # Slow to import, and seldom needed.

    A = sp.csr_array((entries, (rows, columns)), shape=(len(l), len(lb)))
    used = np.flatnonzero(certificate)
    normals = sp.vstack([A, sp.eye(len(lb))], format="csr")[used]
    weights = certificate[used]
    pushed = np.where(certificate > 0, np.r_[u, ub], np.r_[l, lb])[used]
    if not (np.isfinite(np.r_[pushed, entries]).all() and weights @ pushed < 0):
        return None
    if abs(weights @ normals).max() > _TOLERANCE * (abs(weights) @ abs(normals)).max():
        return None
    # Each bound as (normal, offset), pointing outwards and of unit size.
    units = np.sign(weights) / _largest(normals)
    balance = (sp.diags(units) @ normals).T
    equations = sp.vstack([sp.diags(1 / _largest(balance)) @ balance, sp.csr_array((units * pushed)[None])])
    found = linprog(np.ones(len(used)), A_eq=equations, b_eq=np.r_[np.zeros(len(lb)), -1], method="highs-ds")
    if not found.success:
        return None
    minimal = np.zeros_like(certificate)
    minimal[used] = units * np.where(found.x > _ROUNDING * found.x.max(), found.x, 0)
    return minimal


def _largest(matrix: Any) -> Floats:
    """Each row's largest magnitude, or 1 for an empty row."""
    largest = abs(matrix).max(axis=1).toarray().ravel()
    return np.where(largest > 0, largest, 1.0)
