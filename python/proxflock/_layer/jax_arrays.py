"""An argument of a layer or of a step, as JAX's array."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from proxflock._convert import as_floats
from proxflock._layer.arguments import entries_of, holds


def as_array(name: str, given: Any) -> Any:
    """A list that holds JAX's arrays is stacked, so that they may be traced."""
    if isinstance(given, jax.Array):
        if jnp.iscomplexobj(given):
            raise ValueError(f"{name}: expected real numbers, got {given.dtype}")
        return given
    if holds(given, jax.Array):
        return jnp.stack(entries_of(name, given, as_array))
    with np.errstate(over="ignore"):  # What float32 cannot hold counts as infinite in any case.
        return jnp.asarray(as_floats(name, given))
