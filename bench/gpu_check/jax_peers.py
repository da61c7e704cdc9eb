"""qpax, MPAX and jaxopt's OSQP, each as a function of one dense instance and a limit on its iterations.

Each returns x, the multipliers of the stacked rows, and whether it says that there is no solution.
"""

import dataclasses
from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np

from comparison.session import TOLERANCE
from workloads import Array, Batch

_FAR = 1e6  # It stands for a bound that only some instances lack.


class Instance(NamedTuple):
    """Minimise 1/2 x'Px + q'x with l <= Cx <= u. C is A above the identity, without free rows."""

    P: Any
    q: Any
    C: Any
    l: Any
    u: Any


@dataclasses.dataclass
class Form:
    arrays: Instance
    """For the batch; those that it shares have no batch axis."""
    rows: Array
    """The places of C's rows among A's and the variables'."""
    m: int
    equal: Array
    """Like the next two, a mask over C's rows."""
    lower: Array
    upper: Array

    @classmethod
    def of(cls, batch: Batch) -> "Form":
        def dense(matrix: Any, values: Array | None) -> Array:
            if values is None:
                return np.asarray(matrix.toarray())
            full = np.zeros((batch.size, *matrix.shape))
            full[:, matrix.indices, np.repeat(np.arange(matrix.shape[1]), np.diff(matrix.indptr))] = values
            return full

        def stacked(first: Array, second: Array) -> Array:
            return np.hstack(
                [np.broadcast_to(part, (batch.size, part.shape[-1])) for part in (first, second)]
            )

        (m, n), A = batch.A.shape, dense(batch.A, batch.A_values)
        l, u = stacked(batch.l, batch.lb), stacked(batch.u, batch.ub)
        rows = np.flatnonzero((np.isfinite(l) | np.isfinite(u)).any(axis=0))
        C = np.concatenate([A, np.broadcast_to(np.eye(n), (*A.shape[:-2], n, n))], axis=-2)[..., rows, :]
        l, u = l[:, rows], u[:, rows]
        equal = (l == u).all(axis=0)
        sides = (~equal & np.isfinite(bound).any(axis=0) for bound in (l, u))
        return cls(Instance(dense(batch.P, batch.P_values), batch.q, C, l, u), rows, m, equal, *sides)

    def axes(self) -> Instance:
        return Instance(
            *(0 if a.ndim > k else None for a, k in zip(self.arrays, (2, 1, 2, 1, 1), strict=True))
        )


def _one_sided(one: Instance, lower: Array, upper: Array) -> tuple[Any, Any]:
    """G and h of Gx <= h."""
    return jnp.vstack([one.C[upper], -one.C[lower]]), jnp.minimum(
        jnp.hstack([one.u[upper], -one.l[lower]]), _FAR
    )


def _multipliers(equal: Array, lower: Array, upper: Array, of_equalities: Any, of_sides: Any) -> Any:
    v = jnp.zeros(len(equal)).at[np.flatnonzero(equal)].set(of_equalities)
    v = v.at[np.flatnonzero(upper)].add(of_sides[: upper.sum()])
    return v.at[np.flatnonzero(lower)].add(-of_sides[upper.sum() :])


def _qpax(form: Form, one: Instance, limit: Any) -> tuple[Any, Any, Any]:
    import qpax

    G, h = _one_sided(one, form.lower, form.upper)
    # It tests each product of a slack and its multiplier, where the judge tests their sum.
    tolerance = max(TOLERANCE / len(h), 2e-8)
    x, _, z, y = qpax.solve_qp(
        one.P, one.q, one.C[form.equal], one.u[form.equal], G, h, solver_tol=tolerance, max_iter=limit
    )[:4]
    return x, _multipliers(form.equal, form.lower, form.upper, y, z), False


def _mpax(form: Form, one: Instance, limit: Any) -> tuple[Any, Any, Any]:
    import mpax
    from mpax.utils import TerminationStatus

    equal, lower, upper = (mask & (form.rows < form.m) for mask in (form.equal, form.lower, form.upper))
    G, h = _one_sided(one, lower, upper)
    bounded, n = np.flatnonzero(form.rows >= form.m), len(one.q)
    places = form.rows[bounded] - form.m
    lb, ub = (
        jnp.full(n, far).at[places].set(bound[bounded]) for far, bound in ((-np.inf, one.l), (np.inf, one.u))
    )
    problem = mpax.create_qp(
        one.P, one.q, one.C[equal], one.u[equal], -G, -h, lb, ub, use_sparse_matrix=False
    )
    problem = dataclasses.replace(problem, is_lp=not form.arrays.P.any())
    method = mpax.r2HPDHG if problem.is_lp else mpax.raPDHG
    found = method(eps_abs=TOLERANCE, eps_rel=1e-12, iteration_limit=limit).optimize(problem)
    x, dual = found.primal_solution, found.dual_solution
    v = _multipliers(equal, lower, upper, -dual[: equal.sum()], dual[equal.sum() :])
    z = -(one.P @ x + one.q + one.C.T @ v)  # It returns no multipliers for the bounds.
    return x, v.at[bounded].set(z[places]), found.termination_status == TerminationStatus.PRIMAL_INFEASIBLE


def _jaxopt(_: Form, one: Instance, limit: Any) -> tuple[Any, Any, Any]:
    import jaxopt

    # Under vmap its LU form factors again at every iteration. Its tolerance does not bound the gap.
    solver = jaxopt.BoxOSQP(
        tol=0.1 * TOLERANCE,
        maxiter=limit,
        eq_qp_solve="cg+jacobi",
        check_primal_dual_infeasability=True,
        implicit_diff=False,
        unroll=False,
    )
    found, state = solver.run(params_obj=(one.P, one.q), params_eq=one.C, params_ineq=(one.l, one.u))
    return found.primal[0], found.dual_eq, state.status == jaxopt.BoxOSQP.PRIMAL_INFEASIBLE


class Peer(NamedTuple):
    solve: Callable[[Form, Instance, Any], tuple[Any, Any, Any]]
    few: int
    """Iterations, from whose time the limit is chosen."""
    most: int


PEERS = {"qpax": Peer(_qpax, 2, 60), "mpax": Peer(_mpax, 64, 100_000), "jaxopt": Peer(_jaxopt, 10, 10_000)}
