"""The answers of a solve."""

from __future__ import annotations

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from proxflock import _explain
from proxflock._data import Floats
from proxflock._info import Info
from proxflock._shape import ConicShape
from proxflock._status import Status, as_statuses

_METHODS = np.array(["auto", "interior", "newton", "pvm"])
_FLOAT64, _INT32, _INT8 = np.dtype(np.float64), np.dtype(np.int32), np.dtype(np.int8)
_NO_INFO = Info()


def _entries(array: Any) -> Any:
    """A scalar for a single QP, and the array itself for a batch."""
    return array if array.shape else array[()]


class Result:
    """Each array has one entry for each instance, and no batch axis where the problem had none.

    The multipliers satisfy Px + q + A'y + z + G'w = 0. y and z are positive at an upper bound and negative at
    a lower one, and -w lies in the cones. A later solve never changes a result, except through its `out`.
    """

    __slots__ = ("_clues", "_scalars", "info", "x", "y", "z")

    def __init__(self, arrays: tuple[Any, ...], info: Info = _NO_INFO) -> None:
        """Takes what `arrays` returns."""
        self.x: Floats = arrays[0]
        self.y: Floats = arrays[1]
        self.z: Floats = arrays[2]
        self.info = info
        self._scalars = arrays[3:]  # With cones, w follows the seven of them.
        self._clues = _explain.NO_CLUES

    @classmethod
    def empty(cls, shape: tuple[int, int, int, bool], empty: Callable[[Any, Any], Any] = np.empty) -> Result:
        """Room for the answers to a batch of (count, variables, rows, batched), to pass as `out`.

        `empty(shape, numpy_dtype)` allocates each array: with `cupy.empty` the answers stay on the GPU. With
        cones, pass the `shape` of a solver, a problem or a result itself: it knows the length of w.
        """
        count, variables, rows, batched = shape
        each = (count,) if batched else ()
        points = (*each, variables)
        arrays: tuple[Any, ...] = (
            empty(points, _FLOAT64), empty((*each, rows), _FLOAT64), empty(points, _FLOAT64),
            empty(each, _FLOAT64), empty(each, _INT8), empty(each, _INT32), empty(each, _INT8),
            empty(each, _FLOAT64), empty(each, _FLOAT64), empty(each, _FLOAT64),
        )  # fmt: skip
        if type(shape) is ConicShape:
            arrays += (empty((*each, shape.cone_rows), _FLOAT64),)
        return cls(arrays)

    def arrays(self) -> tuple[Any, ...]:
        """x, y, z, objective, status, iterations, the methods' codes, the two residuals and the gap.

        With cones, w is an eleventh.
        """
        return (self.x, self.y, self.z, *self._scalars)

    @property
    def shape(self) -> tuple[int, int, int, bool]:
        """(count, variables, rows, batched)."""
        points = self.x.shape
        batched = len(points) == 2
        shape = points[0] if batched else 1, points[-1], self.y.shape[-1], batched
        return ConicShape(shape, self._scalars[7].shape[-1]) if len(self._scalars) > 7 else shape

    @property
    def w(self) -> Floats:
        """The cones' multipliers, one for each row of G. Without cones its last axis is empty."""
        w: Floats = self._scalars[7] if len(self._scalars) > 7 else np.empty((*self.x.shape[:-1], 0))
        return w

    @property
    def objective(self) -> Any:
        """The cost at x, in the problem's own sense; infinite where it is infeasible or unbounded."""
        return _entries(self._scalars[0])

    @property
    def status(self) -> Any:
        """A `Status` for a single QP; for a batch, an int8 array. Both compare with a name too."""
        codes = self._scalars[1]
        return as_statuses(codes) if codes.shape else Status(int(codes))

    @property
    def ok(self) -> Any:
        """Whether the status is `SOLVED`."""
        return self._scalars[1] == Status.SOLVED.value

    @property
    def iterations(self) -> Any:
        """Newton steps."""
        return _entries(self._scalars[2])

    @property
    def method(self) -> Any:
        """The name of the method that finished; "auto" where the status was settled before any ran."""
        return _METHODS[self._scalars[3]]

    @property
    def primal_residual(self) -> Any:
        """The largest violation of a row, a bound or a cone."""
        return _entries(self._scalars[4])

    @property
    def dual_residual(self) -> Any:
        """The largest entry of |Px + q + A'y + z + G'w|."""
        return _entries(self._scalars[5])

    @property
    def duality_gap(self) -> Any:
        """The magnitude of the gap between the primal and the dual objective."""
        return _entries(self._scalars[6])

    def __getitem__(self, instance: int) -> Result:
        """A copy of one instance's answers, without a batch axis."""
        count, _, _, batched = self.shape
        if not -count <= operator.index(instance) < count:
            raise IndexError(f"instance: expected 0 to {count - 1}, got {instance}")
        arrays = tuple(np.array(array[instance] if batched else array) for array in self.arrays())
        one = Result(arrays, self.info)
        one._clues = self._clues.of(instance % count)
        return one

    def _chosen(self, instance: int | None) -> Result:
        if instance is None and self.shape[3]:
            raise ValueError("instance: expected the index of an instance of the batch")
        return self[instance or 0]

    def ray(self, instance: int | None = None) -> Floats:
        """The direction in which an unbounded instance's cost falls."""
        one = self._chosen(instance)
        if one.status != Status.UNBOUNDED:
            raise ValueError(f"ray: instance {instance or 0} is {one.status.name.lower()}, not unbounded")
        return one.z

    def explain(self, instance: int | None = None) -> str:
        """An instance's status in words: the constraints that conflict, or where the bad value is."""
        return _in_words(self._chosen(instance))

    def __reduce__(self) -> tuple[Any, ...]:
        return Result, (self.arrays(), self.info), (None, {"_clues": self._clues._replace(source=None)})

    def __repr__(self) -> str:
        count, variables, rows, batched = self.shape
        size = f"{variables} variables and {rows} rows"
        if cone_rows := self.w.shape[-1]:
            size = f"{variables} variables, {rows} rows and {cone_rows} rows of cones"
        if not isinstance(self.x, np.ndarray):
            return f"Result of {count} QPs of {size}, on {self.info.device}"
        if batched:
            lines = [f"Result of {count} QPs of {size}: {tally(self.status)}"]
        else:
            lines = [f"Result of a QP of {size}: {tally(self._scalars[1])}, objective {self.objective:.10g}"]
        if np.any(self.ok):
            steps, primal, dual, gap = (self._scalars[k][self.ok] for k in (2, 4, 5, 6))
            lines.append(f"  iterations: median {np.median(steps):g}, most {steps.max()}")
            lines.append(
                f"  worst residuals: primal {primal.max():.1e}, dual {dual.max():.1e}, gap {gap.max():.1e}"
            )
        info = self.info
        lines.append(
            f"  {info.device}, {info.kkt} KKT solver: setup {1e3 * info.setup_time:.3g} ms, "
            f"solve {1e3 * info.solve_time:.3g} ms"
        )
        return "\n".join(lines)


def _in_words(result: Result) -> str:
    """Explains a result that has no batch axis."""
    status, clues = result.status, result._clues
    residuals = (
        f"after {result.iterations} iterations the primal residual is {result.primal_residual:.1e}, the dual "
        f"residual {result.dual_residual:.1e} and the duality gap {result.duality_gap:.1e}"
    )
    rows = "all rows and cones" if result.w.size else "all rows"
    if clues.faults:
        words = _explain.bad_value(clues)
    elif status == Status.INFEASIBLE:
        words = _explain.conflict(result.y, result.z, result.w, clues)
    elif status == Status.UNBOUNDED:
        words = _explain.direction(result.z, clues.names)
    else:
        words = {
            Status.SOLVED: f"the objective is {result.objective:.10g}; {residuals}.",
            Status.RELAXED: f"no point meets {rows}; x is the best of the points that violate them least.",
            Status.ITERATION_LIMIT: f"{residuals}. Raise max_iterations, or the tolerances.",
            Status.TIME_LIMIT: f"{residuals}. Raise time_limit.",
            Status.NUMERICAL_ERROR: f"{residuals}. Rescale the problem, or raise the tolerances.",
            Status.NONCONVEX: "P has an eigenvalue of the wrong sign, beyond what rounding explains.",
            Status.INVALID_DATA: "the data holds a NaN, an infinity outside the bounds, or an asymmetric P.",
            Status.FEASIBLE: f"x meets all constraints and costs {result.objective:.10g}, within the level.",
            Status.LEVEL_TOO_LOW: f"no feasible point is that cheap; x costs {result.objective:.10g}.",
        }[status]
    return f"{status.name.lower()}: {words}"


def tally(codes: NDArray[np.int8]) -> str:
    counts = [(status.name.lower(), np.count_nonzero(codes == status.value)) for status in Status]
    return ", ".join(f"{count} {name}" if codes.shape else name for name, count in counts if count) or "none"
