"""A batch of QPs as a JAX function, for `jit`, `grad`, `jvp`, `vmap`, `scan` and `shard_map`."""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import Any, Unpack

import jax
import jax.numpy as jnp
import numpy as np

from proxflock._data import Soft
from proxflock._dlpack import is_on_device
from proxflock._layer import ConicSolution, Solution, UnsolvedWarning, arguments, as_solution
from proxflock._layer.call import Arrays, Call, Settings
from proxflock._layer.jax_arrays import as_array
from proxflock._layer.jax_primitive import Static, bind
from proxflock._layer.sparsity import Indices, indices_of
from proxflock._options import Options
from proxflock.mpc import Controller, PureStep, StepStart
from proxflock.mpc._jax import compiled_step
from proxflock.mpc._pure import StepArrays

__all__ = ["ConicSolution", "Solution", "UnsolvedWarning", "linearised", "solve", "step"]


def _as_array(name: str, given: Any) -> Any:
    return float(given) if type(given) in (float, int) else as_array(name, given)


def _affine(base: Any, slope: Any, theta: Any) -> Any:
    return base + jnp.matmul(theta, slope.T, precision="highest")


@functools.partial(jax.jit, static_argnums=(0, 1))
def _solve(settings: Settings, static: Static, values: Arrays) -> list[Any]:
    call = Call.solve(values, settings)
    dtype = jnp.result_type(float, *(values[name] for name in call.data()))
    arrays = {}
    for name, given in values.items():
        value = jnp.asarray(given)
        exact = jnp.issubdtype(value.dtype, jnp.floating) and not jax.typeof(value).weak_type
        arrays[name] = value.astype(np.int8 if name == "status" else value.dtype if exact else dtype)
    for name, shape in call.scalar_shapes({name: array.shape for name, array in arrays.items()}).items():
        arrays[name] = jnp.broadcast_to(arrays[name], shape)
    return bind(call, static, arrays)


def solve(
    P: Any,
    q: Any,
    A: Any = None,
    l: Any = None,
    u: Any = None,
    lb: Any = None,
    ub: Any = None,
    *,
    G: Any = None,
    h: Any = None,
    cones: Any = None,
    full_output: bool = False,
    warn: bool = True,
    on_degenerate: Callable[[Any], object] | None = None,
    soft: Soft | None = None,
    l1: Any = None,
    l1_center: Any = None,
    theta: Any = None,
    warm_start: Any = None,
    smoothing: float = 0.0,
    **options: Unpack[Options],
) -> Any:
    """Returns the solutions x, differentiable in all the arrays; with `full_output`, a `Solution`.

    With `G`, `h` and `cones` that is a `ConicSolution`, with w as a fifth item. Either is a `warm_start`.

    The arrays are JAX's, or anything else that `proxflock.solve` takes. A sparse matrix is a SciPy matrix, or
    a `SparseBatch` whose values may be traced. Under `vmap` all instances are solved in one call. The work is
    in float64, and the answers have the arrays' type. `smoothing` is that of `proxflock.gradients`.

    An unsolved instance gives zero gradients, and an `UnsolvedWarning` unless `warn` is false; on a GPU the
    warning costs a wait. The backward pass calls `on_degenerate` with a flag for each instance whose solution
    may have no derivative.
    """
    given = arguments.named((P, q, A, l, u, lb, ub, G, h, l1, l1_center), soft, warm_start)
    values, patterns = arguments.separate(given, theta, _as_array, _affine, jnp)
    indices = [indices_of(name, matrix) for name, matrix in patterns.items()]
    sparse = arguments.layouts_of(patterns)
    settings = Settings.of(sparse, arguments.sizes_of(cones), options, warn, smoothing)
    static = Static(
        tuple(Indices.of(m, *pair) for m, pair in zip(sparse, indices, strict=True)), on_degenerate
    )
    answers = _solve(settings, static, values)
    if warn and not isinstance(answers[0], jax.core.Tracer):
        answers[0].block_until_ready()  # The warning comes before the call returns.
    return as_solution(answers) if full_output else answers[0]


def step(
    mpc: Controller,
    x0: Any,
    warm_start: StepStart[jax.Array] | None = None,
    *,
    smoothing: float = 0.0,
    warn: bool = True,
    **arrays: Unpack[StepArrays],
) -> PureStep[jax.Array]:
    """`mpc.step(x0)` as a pure function, differentiable in x0 and in every array that it is given.

    `arrays` are those of `mpc.update`, and `u_prev`. They replace the controller's for this call. The memory
    of `mpc` is neither used nor changed: `warm_start` is the `start` of the step before. `smoothing` and
    `warn` are as in `solve`, and a scenario that is relaxed gives zero gradients too.
    """
    return compiled_step(solve, {"smoothing": smoothing, "warn": warn}, mpc, x0, warm_start, arrays)


@functools.partial(jax.jit, static_argnums=0)
def _jacobians(f: Callable[..., Any], *arrays: Any) -> Any:
    def twice(*one: Any) -> tuple[Any, Any]:
        after = jnp.asarray(f(*one))
        return after, after

    return jax.vmap(jax.vmap(jax.jacfwd(twice, argnums=(0, 1), has_aux=True)))(*arrays)


def _linearise(f: Callable[..., Any], *arrays: Any) -> tuple[Any, Any, Any]:
    with jax.enable_x64(True):
        (A, B), after = _jacobians(f, *(jnp.from_dlpack(a) if is_on_device(a) else a for a in arrays))
    return after, A, B


def linearised(f: Callable[..., Any]) -> Callable[..., tuple[Any, Any, Any]]:
    """The dynamics of `proxflock.mpc.NonlinearController`, from `f(x, u)` for one state and one input.

    It runs in float64. Further arguments of the result have the axes (scenario, stage, ...), and go on to f.
    """
    return functools.partial(_linearise, f)
