"""Problems for the layers, each with a change of its arrays, and its effect by central differences."""

import functools
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

import proxflock as pf
from smooth_problems import nearby_batch, smooth_batch

TIGHT = {"eps_abs": 1e-12, "eps_rel": 1e-13, "method": "newton"}
STEP = 1e-5


def _dense():
    arrays = smooth_batch(2)
    arrays["P"] /= 2
    return arrays, lambda a: a | {"P": a["P"] + a["P"].swapaxes(-1, -2)}


def _sparse():
    """An upper triangle by rows, and A's entries in no order."""
    arrays = nearby_batch(2, ["q"])
    P, A = sp.csr_array(np.triu(arrays["P"])), sp.coo_array(arrays["A"])
    order = np.random.default_rng(0).permutation(A.nnz)
    A = sp.coo_array((A.data[order], (A.row[order], A.col[order])), A.shape)
    arrays |= {"P": P.data, "A": np.stack([A.data, 1.001 * A.data])}
    return arrays, lambda a: a | {"P": pf.SparseBatch(P, a["P"]), "A": pf.SparseBatch(A, a["A"])}


def _cones():
    """The first instance is on the cone's boundary, and the second inside it."""
    q = np.array([[0.5, -3.0, 1.0], [-4.0, 0.3, -0.2]])
    G = np.eye(3) + 0.1 * np.random.default_rng(0).normal(size=(3, 3))
    return {"q": q, "G": G, "h": np.array([0.2, 0.1, 0.0])}, lambda a: a | {"P": np.eye(3), "cones": (3,)}


def _terms():
    """Rows beyond, on and within their bounds; variables beside a kink, on one, and on a bound."""
    arrays = {
        "q": np.array([[-6.0, 7.0, -1.45, -0.2], [-0.3, -9.0, 4.0, -0.7]]),
        "A": np.eye(4) + 0.02 * np.random.default_rng(0).normal(size=(4, 4)),
        "l": np.full(4, -1.0),
        "u": np.full(4, 1.0),
        "ub": np.array([9.0, 2.5, 9.0, 9.0]),
        "l1": np.array([0.2, 0.3, 0.25, 0.4]),
        "l1_center": np.array([0.1, -0.2, 0.3, 0.15]),
        "linear": np.array([0.5, 0.8, 0.6, 0.7]),
        "quadratic": np.array([1.0, 0.5, 2.0, 1.5]),
    }

    def build(a):
        rest = {name: array for name, array in a.items() if name not in ("linear", "quadratic")}
        return rest | {"P": np.eye(4), "soft": pf.Soft(a["linear"], a["quadratic"])}

    return arrays, build


def _affine():
    plain, rng = nearby_batch(1, []), np.random.default_rng(0)
    arrays = {
        "theta": 1e-2 * rng.normal(size=(2, 3)),
        "q": plain["q"],
        "of_q": rng.normal(size=(6, 3)),
        "of_A": rng.normal(size=(6, 6, 3)),
    }

    def build(a):
        affine = {"q": pf.Affine(a["q"], a["of_q"]), "A": pf.Affine(plain["A"], a["of_A"])}
        return plain | affine | {"theta": a["theta"]}

    return arrays, build


CASES = {"dense": _dense, "sparse": _sparse, "cones": _cones, "terms": _terms, "affine": _affine}


class Case(NamedTuple):
    arrays: dict[str, Any]
    build: Any
    """From such arrays, of any framework, to a solve's keywords."""
    change: dict[str, Any]
    effect: list[Any]
    """That of the change on x, y, z, and with cones w."""

    def answers(self, solve, arrays):
        solution = solve(**self.build(arrays), **TIGHT, full_output=True)
        return (*solution[:3], *solution[4:])

    def seeds(self):
        rng = np.random.default_rng(2)
        return [rng.normal(size=part.shape) for part in self.effect]

    def assert_tangents(self, tangents):
        for found, expected in zip(tangents, self.effect, strict=True):
            np.testing.assert_allclose(found, expected, atol=2e-5, rtol=1e-5)

    def assert_gradients(self, gradients):
        """They are of the sum of each answer times its seed."""
        found = sum((np.asarray(gradients[name]) * change).sum() for name, change in self.change.items())
        expected = sum((seed * part).sum() for seed, part in zip(self.seeds(), self.effect, strict=True))
        np.testing.assert_allclose(found, expected, atol=2e-5, rtol=1e-5)


@functools.cache
def case(name):
    arrays, build = CASES[name]()
    rng = np.random.default_rng(1)
    change = {name: rng.normal(size=array.shape) for name, array in arrays.items()}
    if "l" in arrays:  # An equality stays one.
        change["l"] = np.where(arrays["l"] == arrays["u"], change["u"], change["l"])

    def answers(step):
        r = pf.solve(**build({name: array + step * change[name] for name, array in arrays.items()}), **TIGHT)
        assert r.ok.all()
        return [r.x, r.y, r.z, r.w][: 4 if r.w.size else 3]

    effect = [
        (ahead - behind) / (2 * STEP) for ahead, behind in zip(answers(STEP), answers(-STEP), strict=True)
    ]
    return Case(arrays, build, change, effect)


def barrier_slopes(q, k):
    """dx/dq where x minimises q'x - k log(x) - k log(1 - x)."""
    x = (q + 2 * k - np.sqrt(q**2 + 4 * k**2)) / (2 * q)
    return np.diag(-1 / (k / x**2 + k / (1 - x) ** 2))
