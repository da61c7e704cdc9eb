"""The few bounds and cones that explain why a problem is infeasible."""

from typing import Any

import numpy as np
import scipy.sparse as sp

from proxflock._data import Floats
from proxflock._vertex import vertex

# A certificate of the solver's meets its equation to this share of its terms.
_TOLERANCE = 1e-6


def cone_weights(w: Floats, cones: Any) -> Floats:
    """The first entry of each cone's -w, which is its largest."""
    sizes = np.asarray(cones, np.intp)
    weights: Floats = -w[np.cumsum(sizes) - sizes]
    return weights


def _half_spaces(w: Floats, G: Any, h: Floats, cones: Any) -> tuple[Any, Floats]:
    """The normals and the upper bounds of w'(Gx + h) <= 0, which holds in each cone, for weights of 1."""
    owners = np.repeat(np.arange(len(cones)), cones)
    weights = cone_weights(w, cones)[owners]
    shares = np.divide(w, weights, out=np.zeros_like(w), where=weights > 0)
    combine = sp.csr_array((shares, (owners, np.arange(len(w)))), shape=(len(cones), len(w)))
    return combine @ G, -(combine @ h)


def minimal_conflict(certificate: Floats, w: Floats, constraints: tuple[Any, ...]) -> Floats | None:
    """A certificate on a minimal subset of the constraints in `certificate`: y, z and the cones' weights.

    An interior method spreads its certificate over every bound that it can. The certificates of one depth
    form a polyhedron whose vertices are the minimal conflicts. A cone stands in as the half-space that its w
    gives. Returns None where `certificate` proves nothing of this data, or no vertex is within reach.
    """
    entries, rows, columns, l, u, lb, ub, cone_entries, cone_rows, cone_columns, h, cones = constraints
    A = sp.csr_array((entries, (rows, columns)), shape=(len(l), len(lb)))
    G = sp.csr_array((cone_entries, (cone_rows, cone_columns)), shape=(len(h), len(lb)))
    if not np.isfinite(np.r_[entries, cone_entries, h]).all():
        return None
    tangents, offsets = _half_spaces(w, G, h, cones)
    used = np.flatnonzero(certificate)
    normals = sp.vstack([A, sp.eye(len(lb)), tangents], format="csr")[used]
    weights = certificate[used]
    pushed = np.where(certificate > 0, np.r_[u, ub, offsets], np.r_[l, lb, np.full(len(cones), -np.inf)])[
        used
    ]
    if not (np.isfinite(pushed).all() and weights @ pushed < 0):
        return None
    if abs(weights @ normals).max() > _TOLERANCE * (abs(weights) @ abs(normals)).max():
        return None
    # Each bound as (normal, offset), pointing outwards and of unit size.
    units = np.sign(weights) / _largest(normals)
    balance = (sp.diags(units) @ normals).T
    equations = sp.vstack([sp.diags(1 / _largest(balance)) @ balance, sp.csr_array((units * pushed)[None])])
    found = vertex(equations, np.r_[np.zeros(len(lb)), -1], weights / units / -(weights @ pushed))
    if found is None:
        return None
    minimal = np.zeros_like(certificate)
    minimal[used] = units * found
    return minimal


def _largest(matrix: Any) -> Floats:
    """Each row's largest magnitude, or 1 for an empty row."""
    largest = abs(matrix).max(axis=1).toarray().ravel()
    return np.where(largest > 0, largest, 1.0)
