"""A compiled CVXPY problem as arrays that are affine in its parameters.

CVXPY keeps a tensor for each array, with a row for each entry, by columns, and a column for each entry of the
parameters. The last column is the constant one.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp
from cvxpy.constraints import SOC
from numpy.typing import NDArray

from proxflock._data import Affine, Floats, SparseBatch


@dataclass(frozen=True)
class Parameters:
    """The values of a compiled problem's parameters."""

    fixed: Floats
    """One for each column of a tensor, and zero for those that vary."""
    columns: Any
    """The columns that vary."""
    theta: Floats
    """Their values, (batch, columns)."""

    def vector(self, tensor: Any) -> Any:
        """The array that a tensor gives. The solver expands it, unless theta has an infinite bound."""
        base, slope = tensor @ self.fixed, sp.csr_array(tensor)[:, self.columns]
        if not slope.count_nonzero():
            return base
        return Affine(base, slope) if np.isfinite(self.theta).all() else base + (slope @ self.theta.T).T

    def matrix(self, tensor: Any, shape: tuple[int, int], signs: Floats | None = None) -> Any:
        """The matrix that a tensor's leading rows give, with each of its own rows times a sign."""
        entries = sp.coo_array(tensor)
        kept = entries.row < shape[0] * shape[1]
        places, slots = np.unique(entries.row[kept], return_inverse=True)
        columns, rows = np.divmod(places, max(shape[0], 1))
        scaled = entries.data[kept] * (1 if signs is None else signs[rows[slots]])
        values = self.vector(
            sp.csr_array((scaled, (slots, entries.col[kept])), (len(places), len(self.fixed)))
        )

        def with_values(data: Floats) -> Any:
            return sp.csc_array((data, rows, np.searchsorted(columns, np.arange(shape[1] + 1))), shape)

        if isinstance(values, Affine):
            return Affine(with_values(values.base), values.slope)
        return SparseBatch(with_values(np.ones(len(places))), values)


def linear_rows(program: Any) -> int:
    """The equalities and the inequalities, which come before the cones."""
    return int(program.cone_dims.zero + program.cone_dims.nonneg)


def cone_rows(program: Any) -> NDArray[np.intp]:
    """The program's row for each row of G. A constraint lists its cones' first entries before the rest."""
    first, rows = linear_rows(program), []
    for constraint in program.constraints:
        if isinstance(constraint, SOC):
            own, count = first + np.arange(constraint.size), constraint.num_cones()
            rows.append(np.column_stack([own[:count], own[count:].reshape(count, -1)]).ravel())
            first += constraint.size
    return np.concatenate(rows)


def _chosen(program: Any, rows: NDArray[np.intp]) -> Any:
    """The tensor of [A b] with these rows alone, in this order."""
    entries = sp.coo_array(program.A)
    places = np.full(program.constr_size, -1)
    places[rows] = np.arange(len(rows))
    column, row = np.divmod(entries.row.astype(np.int64), program.constr_size)
    kept = places[row] >= 0
    moved = (column * len(rows) + places[row])[kept], entries.col[kept]
    return sp.coo_array((entries.data[kept], moved), (len(rows) * (program.x.size + 1), entries.shape[1]))


def _cones_of(program: Any, parameters: Parameters) -> dict[str, Any]:
    rows = cone_rows(program)
    entries, size = _chosen(program, rows), len(rows) * program.x.size
    in_h = entries.row >= size
    places = entries.row[in_h] - size, entries.col[in_h]
    return {
        "G": parameters.matrix(entries, (len(rows), program.x.size)),
        "h": parameters.vector(sp.csr_array((entries.data[in_h], places), (len(rows), entries.shape[1]))),
        "cones": program.cone_dims.soc,
    }


def arrays_of(program: Any, parameters: Parameters) -> dict[str, Any]:
    """The keywords of `solve`, with the rows in the order and the sense that `Proxflock` gives them."""
    variables, rows = program.x.size, linear_rows(program)
    equalities = np.arange(rows) < program.cone_dims.zero
    cost = sp.csr_array(program.q)
    constant = parameters.vector(cost[variables:])
    arrays = {
        "P": None if program.P is None else parameters.matrix(program.P, (variables, variables)),
        "q": parameters.vector(cost[:variables]),
        "c": Affine(constant.base[0], constant.slope) if isinstance(constant, Affine) else constant[..., 0],
        "lb": program.lower_bounds if program.lb_tensor is None else parameters.vector(program.lb_tensor),
        "ub": program.upper_bounds if program.ub_tensor is None else parameters.vector(program.ub_tensor),
    }
    if rows:
        # CVXPY's rows are Ax + b = 0 and Ax + b >= 0.
        signs = np.where(equalities, 1.0, -1.0)
        entries = _chosen(program, np.arange(rows))
        in_b = entries.row >= rows * variables
        row, column, value = entries.row[in_b] - rows * variables, entries.col[in_b], entries.data[in_b]
        size = (rows, len(parameters.fixed))
        upper = sp.csr_array((-signs[row] * value, (row, column)), size)
        unbounded = np.flatnonzero(~equalities)
        no_bound = (np.full(len(unbounded), -np.inf), (unbounded, np.full(len(unbounded), size[1] - 1)))
        lower = sp.csr_array((-value[equalities[row]], (row[equalities[row]], column[equalities[row]])), size)
        arrays["A"] = parameters.matrix(entries, (rows, variables), signs)
        arrays["l"] = parameters.vector(lower + sp.csr_array(no_bound, size))
        arrays["u"] = parameters.vector(upper)
    if program.cone_dims.soc:
        arrays |= _cones_of(program, parameters)
    if not any(isinstance(array, Affine) for array in arrays.values()):
        return arrays | {"q": np.broadcast_to(arrays["q"], (len(parameters.theta), variables))}
    return arrays | {"theta": parameters.theta}
