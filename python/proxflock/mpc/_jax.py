"""A controller's step in JAX's operations."""

from __future__ import annotations

import functools
from collections.abc import Callable, Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.ad_checkpoint import checkpoint_name

from proxflock._data import SparseBatch
from proxflock._layer.jax_arrays import as_array
from proxflock._layer.jax_primitive import is_layer
from proxflock.mpc._controller import Controller
from proxflock.mpc._pure import PureStep, check_call, read, take_step
from proxflock.mpc._tables import Tables

_MATRIX = "proxflock_matrix"
# The backward pass forms the QP's vectors again, which is quicker than a scan that stacks them. The matrices
# are saved, since a scan makes those once where they do not change.
_SAVED = jax.checkpoint_policies.save_from_both_policies(
    is_layer, jax.checkpoint_policies.save_only_these_names(_MATRIX)
)


class _Jax:
    """See `Framework`."""

    xp = jnp
    detach = staticmethod(jax.lax.stop_gradient)

    def __init__(self, dtype: Any) -> None:
        self._dtype = dtype

    def constant(self, array: Any) -> Any:
        """JAX remembers the type that it gave a NumPy array, also across `enable_x64`. So it gets a copy."""
        dtype = {"f": self._dtype, "i": np.int32}.get(array.dtype.kind, array.dtype)
        with np.errstate(over="ignore"):
            return jnp.asarray(array.astype(dtype))

    def take(self, array: Any, places: Any) -> Any:
        return array.at[..., self.constant(places)].get(mode="promise_in_bounds")

    def add_at(self, array: Any, places: Any, values: Any) -> Any:
        return array.at[..., self.constant(places)].add(values, mode="promise_in_bounds")

    def cast(self, array: Any, dtype: Any) -> Any:
        return array.astype(dtype)

    def recur(self, following: Callable[[Any, Any], Any], first: Any, stages: int) -> Any:
        def twice(value: Any, k: Any) -> tuple[Any, Any]:
            after = following(value, k)
            return after, after

        # One stage first, which gives the carry all the axes that it varies over in a shard_map.
        second = following(first, 0)
        later = jax.lax.scan(twice, second, np.arange(1, stages))[1]
        return jnp.moveaxis(jnp.concatenate([second[None], later]), 0, -2)

    def unless_all(self, flags: Any, usual: Any, otherwise: Callable[[], Any]) -> Any:
        def skipping() -> Any:
            return jax.lax.cond(flags.all(), lambda: usual, otherwise)

        return jax.lax.platform_dependent(cpu=skipping, default=otherwise)  # A GPU would wait for the flags.


def _step(solve: Callable[..., Any], tables: Tables, given: dict[str, Any], start: Any) -> PureStep[Any]:
    dtype = jnp.promote_types(jnp.result_type(float, given["x0"]), np.float32)

    def solve_named(**qp: Any) -> Any:
        matrices = {
            name: SparseBatch(part.pattern, checkpoint_name(part.values, _MATRIX))
            for name, part in qp.items()
            if isinstance(part, SparseBatch)
        }
        return solve(**qp | matrices)

    with jax.default_matmul_precision("highest"):
        return take_step(_Jax(dtype), solve_named, tables, given | {"x0": given["x0"].astype(dtype)}, start)


def compiled_step(
    solve: Callable[..., Any],
    settings: Mapping[str, Any],
    mpc: Controller,
    x0: Any,
    start: Any,
    arrays: Mapping[str, Any],
) -> PureStep[jax.Array]:
    """The step around the layer `solve`, which gets the settings. Calls of one signature share their code."""
    check_call(mpc, start)
    tables, given = read(mpc, x0, start, arrays, as_array)
    if (key := ("jax", *settings.values())) not in tables.kept:
        step = functools.partial(_step, functools.partial(solve, **settings), tables)
        tables.kept[key] = jax.jit(jax.checkpoint(step, prevent_cse=False, policy=_SAVED))
    found: PureStep[jax.Array] = tables.kept[key](given, start)
    return found
