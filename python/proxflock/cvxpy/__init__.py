"""proxflock as a CVXPY solver, for one problem or for a batch of parameter values."""

from proxflock.cvxpy._batch import BatchSolution, solve_batch
from proxflock.cvxpy._solver import Proxflock

__all__ = ["BatchSolution", "Proxflock", "solve_batch"]
