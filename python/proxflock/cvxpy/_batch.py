"""One parameterised problem, solved for a whole batch of parameter values.

CVXPY's reductions only move entries about. So each is run once, on the entries' numbers counted from 1, and
what comes out says where to gather the batch's values; 0 stands for a structural zero.
"""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, Unpack

import cvxpy as cp
import cvxpy.settings as cs
import numpy as np
import scipy.sparse as sp
from cvxpy.reductions.solution import Solution
from cvxpy.reductions.solvers.utilities import extract_dual_value, get_dual_values
from numpy.typing import NDArray

from proxflock._convert import as_values
from proxflock._data import Floats
from proxflock._options import Options
from proxflock._precision import precision_of, rounded
from proxflock._result import Result
from proxflock._solve import solve
from proxflock.cvxpy._arrays import Parameters, arrays_of
from proxflock.cvxpy._solver import STATUS_NAMES, Proxflock, duals_of

_LINEAR = (cp.constraints.Equality, cp.constraints.Inequality, cp.Zero, cp.NonNeg, cp.NonPos)
Given = list[tuple[Any, Floats]]
"""Parameters, each with its values for the batch."""


def _numbers(size: int) -> Floats:
    return np.arange(1.0, size + 1)


def _gather(values: Floats, numbers: Any) -> Floats:
    """For each instance, the entries that `numbers` names, with its signs."""
    numbers = numbers.toarray() if sp.issparse(numbers) else np.asarray(numbers)
    found: Floats = values[:, np.rint(abs(numbers)).astype(np.intp) - 1] * np.sign(numbers)
    return found


def _cone_numbers(constraint: Any, numbers: Any) -> list[Any]:
    """Those of t and of X, in the shapes of the constraint's own `dual_value`."""
    by_cone, X = np.reshape(numbers, (constraint.num_cones(), -1)), constraint.args[1]
    return [by_cone[:, 0], (by_cone[:, 1:] if constraint.axis else by_cone[:, 1:].T).reshape(X.shape)]


@dataclass(frozen=True, eq=False)
class BatchSolution:
    """`solution[variable]` is a variable's values, and `solution[constraint]` a constraint's duals.

    Each has a leading batch axis. They mean what `result.status` says: where it is infeasible the values are
    NaN, and the duals a certificate. The duals of a `cvxpy.SOC` are a list of two, as in its `dual_value`.
    """

    result: Result
    """The answers to the QPs that CVXPY compiled. It serves as a later call's `warm_start`."""
    value: Floats
    """The objective, in the problem's own sense."""
    _variables: Mapping[int, Any]
    _duals: Mapping[int, Any]

    @property
    def status(self) -> NDArray[np.str_]:
        """CVXPY's names, such as "optimal"."""
        names: NDArray[np.str_] = STATUS_NAMES[self.result.status]
        return names

    def __getitem__(self, part: Any) -> Any:
        if isinstance(part, cp.Variable) and part.id in self._variables:
            return _gather(self.result.x, self._variables[part.id])
        if isinstance(part, cp.Constraint) and part.id in self._duals:
            duals, numbers = duals_of(self.result), self._duals[part.id]
            if isinstance(part, cp.SOC):
                return [_gather(duals, own) for own in _cone_numbers(part, numbers)]
            if not isinstance(part, _LINEAR):
                raise KeyError(f"a batch has no duals for a {type(part).__name__}; state it as a cvxpy.SOC")
            return _gather(duals, np.reshape(numbers, part.shape, order="F"))
        raise KeyError(f"expected a variable or a constraint of the problem, got {part!r}")


def _checked(parameter: Any, given: Any) -> Floats:
    """Convexity may rest on a parameter's attributes. A NaN is left for its instance's status."""
    name, values = parameter.name(), as_values(parameter.name(), given)
    if not isinstance(values, np.ndarray) or values.ndim == 0 or values.shape[1:] != parameter.shape:
        raise ValueError(
            f"{name}: expected a batch axis before the shape {parameter.shape}, got {values.shape}"
        )
    if (parameter.is_nonneg() and (values < 0).any()) or (parameter.is_nonpos() and (values > 0).any()):
        raise ValueError(f"{name}: expected values of the parameter's sign")
    symmetric = parameter.ndim == 2 and parameter.is_symmetric()
    if symmetric and not np.allclose(values, values.swapaxes(1, 2), equal_nan=True):
        raise ValueError(f"{name}: expected symmetric matrices")
    return values


def _given(problem: Any, mapping: Mapping[Any, Any]) -> Given:
    own = problem.parameters()
    callbacks = [p for p in own if isinstance(p, cp.CallbackParam)]
    given = []
    for key, array in mapping.items():
        matches = [p for p in own if p is key or (isinstance(key, str) and p.name() == key)]
        if callbacks and isinstance(key, cp.Parameter):  # A callback may read one that the problem lacks.
            matches = [key]
        if len(matches) != 1:
            names = ", ".join(p.name() for p in own) or "none"
            raise ValueError(f"parameters: expected one of the problem's parameters ({names}), got {key}")
        if isinstance(matches[0], cp.CallbackParam) and any(p is not matches[0] for p in callbacks):
            raise ValueError(
                f"{matches[0].name()}: expected no values, which other callbacks could not follow"
            )
        given.append((matches[0], _checked(matches[0], array)))
    if len(counts := {len(values) for _, values in given}) != 1:
        raise ValueError(f"parameters: expected values with one batch size, got the sizes {sorted(counts)}")
    settled = {p.id for p in callbacks} | {p.id for p, _ in given}
    for parameter in own:
        if parameter.id not in settled and parameter.value is None:
            raise ValueError(f"{parameter.name()}: expected a value of its own, or values for the batch")
    return given


@contextmanager
def _restoring(given: Given) -> Iterator[None]:
    """Within it, the given parameters may hold other values."""
    before = [parameter._value for parameter, _ in given]
    try:
        yield
    finally:
        for (parameter, _), value in zip(given, before, strict=True):
            parameter._value = value


def _without_nan(given: Given) -> NDArray[np.intp]:
    """The instances whose values CVXPY would accept."""
    spoiled = [np.isnan(values).any(axis=tuple(range(1, values.ndim))) for _, values in given]
    return np.flatnonzero(~np.any(spoiled, axis=0))


def _varying(problem: Any, given: Given) -> dict[int, Floats]:
    """The batch's values, by the id of their parameter. A callback is asked at each instance."""
    varying = {parameter.id: values for parameter, values in given}
    callbacks = [p for p in problem.parameters() if isinstance(p, cp.CallbackParam) and p.id not in varying]
    varying |= {p.id: np.full((len(given[0][1]), *p.shape), np.nan) for p in callbacks}
    with _restoring(given):
        for instance in _without_nan(given) if callbacks else ():
            for parameter, values in given:
                parameter._value = np.array(values[instance])
            for callback in callbacks:
                value = callback.value
                varying[callback.id][instance] = value.toarray() if sp.issparse(value) else value
    return varying


def _compile(problem: Any, given: Given) -> tuple[Any, Any, Any]:
    """CVXPY wants a value for each parameter, though the tensors depend on none."""
    if any(leaf.is_complex() for leaf in problem.variables() + problem.parameters()):
        raise ValueError("problem: expected real variables and parameters")
    if any(side.is_complex() for constraint in problem.constraints for side in constraint.args):
        raise ValueError(
            "problem: expected real constraints; state cvxpy.real and cvxpy.imag of a complex one"
        )
    unset = [(p, values) for p, values in given if not isinstance(p, cp.CallbackParam) and p.value is None]
    first = _without_nan(given)[:1]
    with _restoring(given):
        for parameter, values in unset:
            # A callback may fail at a value that the batch does not have.
            usable = values[first]
            fit = len(usable) and np.isfinite(usable).all()
            parameter.project_and_assign(usable[0] if fit else np.zeros(parameter.shape))
        data, chain, inverse = problem.get_problem_data(Proxflock(), enforce_dpp=True)
    return data[cs.PARAM_PROB], chain.reductions[:-1], inverse


def _parameters(problem: Any, program: Any, reductions: Any, varying: dict[int, Floats]) -> Parameters:
    count = len(next(iter(varying.values())))
    fixed = np.zeros(program.total_param_size + 1)
    fixed[-1] = 1
    columns, theta = [np.zeros(0, np.intp)], [np.zeros((count, 0))]
    for parameter in problem.parameters():
        numbers = {parameter.id: _numbers(parameter.size).reshape(parameter.shape)}
        for reduction in reductions:
            numbers = reduction.param_forward(numbers)
        for key in numbers.keys() & program.param_id_to_col.keys():
            places = program.param_id_to_col[key] + np.arange(np.size(numbers[key]))
            order = np.ravel(numbers[key], order="F")
            if parameter.id in varying:
                columns.append(places)
                theta.append(_gather(varying[parameter.id].reshape(count, parameter.size), order))
            else:
                fixed[places] = np.ravel(program.id_to_param[key].value, order="F")
    return Parameters(fixed, np.concatenate(columns), np.hstack(theta))


def _variable_numbers(program: Any, reductions: Any) -> Any:
    numbers = program.split_solution(_numbers(program.x.size))
    for reduction in reversed(reductions):
        numbers = reduction.var_forward(numbers)
    return numbers


def _dual_numbers(program: Any, reductions: Any, inverse: Any) -> Any:
    duals = get_dual_values(_numbers(program.constr_size), extract_dual_value, program.constraints)
    solution = Solution(cs.OPTIMAL, 0.0, {program.x.id: np.zeros(program.x.size)}, duals, {})
    for reduction, data in reversed(list(zip(reductions, inverse, strict=False))):
        solution = reduction.invert(solution, data)
    return solution.dual_vars


def solve_batch(
    problem: Any,
    parameters: Mapping[Any, Any],
    *,
    warm_start: BatchSolution | Result | None = None,
    **options: Unpack[Options],
) -> BatchSolution:
    """Solves a problem that follows CVXPY's DPP rules, for each row of the values in `parameters`.

    `parameters` maps a `cvxpy.Parameter`, or its name, to an array with a leading batch axis. The others keep
    their values, but a `cvxpy.CallbackParam` is called for each instance. The problem is compiled once, and
    its variables are left as they are.
    """
    given = _given(problem, parameters)
    program, reductions, inverse = _compile(problem, given)
    arrays = arrays_of(program, _parameters(problem, program, reductions, _varying(problem, given)))
    precision = max(map(precision_of, parameters.values()))
    arrays |= {name: rounded(arrays[name], precision) for name in ("P", "q") if arrays.get(name) is not None}
    start = warm_start.result if isinstance(warm_start, BatchSolution) else warm_start
    result = solve(**arrays, warm_start=start, **options)
    value = -result.objective if isinstance(problem.objective, cp.Maximize) else result.objective
    return BatchSolution(
        result, value, _variable_numbers(program, reductions), _dual_numbers(program, reductions, inverse)
    )
