"""What a solve says of each instance."""

import enum


class Status(enum.IntEnum):
    """Zero is no status, so that zeroed memory never reads as solved."""

    SOLVED = 1
    """The residuals and the duality gap meet the tolerances, on the caller's data."""
    INFEASIBLE = 2
    """Proved: y, z and w are a Farkas certificate, or a lower bound is above its upper one. x is NaN."""
    UNBOUNDED = 3
    """Proved: x is feasible, and the cost falls without end along `Result.ray`."""
    RELAXED = 4
    """Infeasible; x is the optimum among the points of least Euclidean violation of the rows and cones."""
    ITERATION_LIMIT = 5
    TIME_LIMIT = 6
    NUMERICAL_ERROR = 7
    NONCONVEX = 8
    """P is indefinite beyond rounding."""
    INVALID_DATA = 9
    """A NaN, an infinity outside the bounds, or an asymmetric P."""
    FEASIBLE = 10
    """From `find_feasible`: x is feasible and costs at most the level."""
    LEVEL_TOO_LOW = 11
    """From `find_feasible`: x is feasible, and no feasible point is cheap enough."""
