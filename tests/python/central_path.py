"""One point of a problem's central path, by damped Newton steps on its logarithmic barrier."""

import itertools
from types import SimpleNamespace

import numpy as np
from scipy.linalg import null_space


def sides_of(A, l, u, lb, ub, l1, l1_center, linear, quadratic):
    """The rows, which are hard equalities, their lower bounds, and each side's row, sign and numbers."""
    n = len(lb)
    lower, upper = np.r_[l, lb, l1_center], np.r_[u, ub, l1_center]
    a, b = np.r_[linear, np.full(n, np.inf), l1], np.r_[quadratic, np.zeros(2 * n)]
    equal = (lower == upper) & np.isinf(a)
    sides = [
        (c, sign, bound[c], a[c], b[c])
        for c in np.flatnonzero(~equal & (a + b > 0))
        for sign, bound in ((-1, lower), (1, upper))
        if np.isfinite(bound[c])
    ]
    return np.vstack([A, np.eye(n), np.eye(n)]), equal, lower, sides


def central_point(k, inside, P, q, A, l, u, lb, ub, G=None, h=None, cones=(), t=None, **terms):
    """`inside` is well within the hard inequalities and the cones. Each soft side gets a variable t, for how
    far it is exceeded, and where it has a linear cost the pair t >= 0. A nearby point's t makes it quick."""
    n, m = len(q), len(l)
    weights = {"l1": 0, "l1_center": 0, "linear": np.inf, "quadratic": 0} | terms
    weights = {name: np.broadcast_to(value, n if "l1" in name else m) for name, value in weights.items()}
    C, equal, lower, sides = sides_of(A, l, u, lb, ub, **weights)
    row, sign, bound, a, b = (np.array(column) for column in zip(*sides, strict=True))
    soft = np.isfinite(a)
    extra = soft.sum()

    def widened(matrix):
        return np.hstack([matrix, np.zeros((len(matrix), extra))])

    # The slacks are S v + offset, for v = (x, t).
    S = np.hstack([-sign[:, None] * C[row], np.eye(len(row))[:, soft]])
    S = np.vstack([S, np.eye(n + extra)[n:][a[soft] > 0]])
    offset = np.r_[sign * bound, np.zeros(len(S) - len(row))]
    H, g = np.diag(np.r_[np.zeros(n), b[soft]]), np.r_[q, a[soft]]
    H[:n, :n] = P
    edges = np.cumsum([0, *cones])
    blocks = [(widened(G[first:end]), h[first:end]) for first, end in itertools.pairwise(edges)]
    x = inside + np.linalg.lstsq(C[equal], lower[equal] - C[equal] @ inside)[0]
    v = np.r_[x, 1 + np.maximum(sign * (C[row] @ x - bound), 0)[soft] if t is None else t]
    free = null_space(widened(C[equal])) if equal.any() else np.eye(len(v))
    for _ in range(2000):
        z = k / (S @ v + offset)
        gradient, hessian, w = H @ v + g - S.T @ z, H + S.T @ (z[:, None] ** 2 / k * S), []
        for rows, shift in blocks:  # The barrier is -k/2 log(s'Js), so that -s'w = k.
            s, J = rows @ v + shift, np.diag(np.r_[1, -np.ones(len(shift) - 1)])
            pull = -k * J @ s / (s @ J @ s)
            gradient = gradient + rows.T @ pull
            hessian = hessian + rows.T @ (2 / k * np.outer(pull, pull) - k * J / (s @ J @ s)) @ rows
            w.extend(pull)
        step = -free @ np.linalg.solve(free.T @ hessian @ free, free.T @ gradient)
        decrement = np.sqrt(2 / k * step @ hessian @ step)
        if decrement < 1e-11:
            y = np.bincount(row, sign * z[: len(row)], len(C))
            y[equal] = np.linalg.lstsq(C[equal].T, -gradient[:n])[0]
            return SimpleNamespace(x=v[:n], t=v[n:], y=y[:m], z=y[m : m + n] + y[m + n :], w=np.array(w))
        v = v + step / (1 + decrement)
    raise AssertionError("no convergence")
