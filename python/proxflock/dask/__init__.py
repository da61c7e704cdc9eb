"""Solving a batch in chunks, on a Dask `distributed` cluster."""

from proxflock.dask._client import solve

__all__ = ["solve"]
