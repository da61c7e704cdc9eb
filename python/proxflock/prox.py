"""Batched proximal operators, and the proximal point iteration.

The prox of g with the step gamma is the minimiser over p of `gamma * g(p) + |p - x|**2 / 2`. The last axis of
`x` is a vector, and any others are the batch. Parameters broadcast against `x` as in NumPy, so one for each
instance has the shape (batch, 1). An operator runs where its arrays are, or on `device`. It returns a NumPy
array, or `out`, which may be `x` and may lie on a device.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias, TypedDict, Unpack

import numpy as np
from numpy.typing import NDArray

from proxflock import _core
from proxflock._convert import as_values
from proxflock._data import Floats, Values
from proxflock._dlpack import is_on_device
from proxflock._options import make_options

__all__ = ["Iteration", "box", "cone", "l0", "l1", "l2", "ppa"]

Steps: TypeAlias = float | Sequence[float] | Floats | Callable[[int], float]


class Keywords(TypedDict, total=False):
    out: Any
    device: str | None
    threads: int | None
    stream: int | None


def _parameter(name: str, given: Values, shape: tuple[int, ...]) -> Any:
    """A parameter with a row for each instance or one for all, and a column for each entry or one for all."""
    values = as_values(name, given)
    own = tuple(values.shape)
    if len(own) > len(shape) or any(a not in (1, b) for a, b in zip(own[::-1], shape[::-1], strict=False)):
        raise ValueError(f"{name}: expected a shape that broadcasts to {shape}, got {own}")
    if is_on_device(values) or values.ndim < 2:
        return values
    if all(size == 1 for size in own[:-1]):
        return values.reshape(-1)
    return np.broadcast_to(values, shape[:-1] + own[-1:])


def _run(work: Callable[..., None], x: Any, parameters: list[Any], keywords: Keywords) -> Any:
    options: dict[str, Any] = dict(keywords)
    if unknown := options.keys() - Keywords.__optional_keys__:
        raise ValueError(f"{min(unknown)}: no such option; expected out, device, threads or stream")
    if (out := options.pop("out", None)) is None:
        out = np.empty(tuple(x.shape))
    work(x, *parameters, out, make_options(options)[0])
    return out


def l1(x: Values, gamma: Values, **keywords: Unpack[Keywords]) -> Any:
    """The prox of the sum of magnitudes: each entry moves towards zero by gamma, and stops there."""
    values = as_values("x", x)
    return _run(_core.prox_l1, values, [_parameter("gamma", gamma, tuple(values.shape))], keywords)


def l0(x: Values, gamma: Values, **keywords: Unpack[Keywords]) -> Any:
    """The prox of the number of nonzeros: an entry stays where `|x| > sqrt(2 * gamma)`. A tie gives zero."""
    values = as_values("x", x)
    return _run(_core.prox_l0, values, [_parameter("gamma", gamma, tuple(values.shape))], keywords)


def l2(x: Values, gamma: Values, **keywords: Unpack[Keywords]) -> Any:
    """The prox of each vector's Euclidean norm, not squared. `gamma` is a number, (batch,) or (batch, 1)."""
    values, step = as_values("x", x), as_values("gamma", gamma)
    shape = tuple(values.shape)
    if shape[:-1] and tuple(step.shape) == shape[:-1] and not is_on_device(step):
        step = step[..., None]
    return _run(_core.prox_l2, values, [_parameter("gamma", step, (*shape[:-1], 1))], keywords)


def box(
    x: Values, lower: Values | None = None, upper: Values | None = None, **keywords: Unpack[Keywords]
) -> Any:
    """The projection on [lower, upper]. None is no bound."""
    values = as_values("x", x)
    low = _parameter("lower", -np.inf if lower is None else lower, tuple(values.shape))
    high = _parameter("upper", np.inf if upper is None else upper, tuple(values.shape))
    return _run(_core.prox_box, values, [low, high], keywords)


def cone(x: Values, **keywords: Unpack[Keywords]) -> Any:
    """The projection of each vector on the second-order cone, {s : s[0] >= |s[1:]|}."""
    return _run(_core.prox_cone, as_values("x", x), [], keywords)


@dataclass(frozen=True, eq=False)
class Iteration:
    """What `ppa` found. An instance that has converged stays where it is while the others go on."""

    x: Floats
    iterations: NDArray[np.int32]
    """By instance."""
    converged: NDArray[np.bool_]
    """By instance."""
    gamma: Floats
    """By step."""
    residuals: Floats
    """By step and instance: `(|the step's change| + accuracy) / gamma`, which bounds a subgradient."""
    history: Floats
    """x0, then x after each step. It is empty without `keep_history`."""


def _listed(name: str, steps: Steps) -> Callable[[int], float] | None:
    """A function of k, or None for a plain number. A sequence repeats its last value."""
    if callable(steps):
        return steps
    values = as_values(name, steps)
    if values.ndim > 1 or values.size == 0:
        raise ValueError(f"{name}: expected a number, a sequence of them or a function of the step's index")
    return (lambda k: values[min(k, len(values) - 1)]) if values.ndim else None


def _schedule(gamma: Any, growth: float, accuracy: Any, decay: float) -> Callable[[int], tuple[float, float]]:
    gammas, accuracies = _listed("gamma", gamma), _listed("accuracy", accuracy)
    if gammas and growth != 1:
        raise ValueError("growth: it applies only where gamma is a number")
    first_gamma, first_accuracy = 1.0 if gammas else float(gamma), 0.0 if accuracies else float(accuracy)

    def step(k: int) -> tuple[float, float]:
        plain = _core.geometric_step(first_gamma, growth, first_accuracy, decay, k)
        return float(gammas(k)) if gammas else plain[0], float(accuracies(k)) if accuracies else plain[1]

    return step


def ppa(
    operator: Callable[..., Any],
    x0: Values,
    gamma: Steps = 1.0,
    *,
    growth: float = 1.0,
    accuracy: Steps | None = None,
    decay: float = 0.5,
    tolerance: float = 1e-10,
    max_iterations: int = 100,
    keep_history: bool = True,
    **keywords: Any,
) -> Iteration:
    """The proximal point iteration, `x = operator(x, gamma)`, until every residual is within `tolerance`.

    Step k uses `gamma * growth**k`; or give `gamma` as a sequence or a function of k. With an `accuracy` the
    iteration is inexact: it calls `operator(x, gamma, accuracy * decay**k)`, whose answer may be that far
    from the prox. Other keywords go to the operator, such as `device`, or `lower` and `upper` for `box`.
    """
    if not callable(operator):
        raise ValueError(f"operator: expected a function of (x, gamma), got {operator!r}")
    start = as_values("x0", x0)
    shape = tuple(start.shape)
    inexact = accuracy is not None and operator not in (l0, l1, l2, box, cone)

    def apply(x: Floats, step: float, error: float) -> Any:
        steps = () if operator in (box, cone) else (step, error) if inexact else (step,)
        found = as_values("operator", operator(x.reshape(shape), *steps, **keywords))
        if tuple(found.shape) != shape:
            raise ValueError(f"operator: expected it to return the shape {shape}, got {tuple(found.shape)}")
        return found

    schedule = _schedule(gamma, growth, 0.0 if accuracy is None else accuracy, decay)
    x, iterations, converged, gammas, residuals, history = _core.ppa(
        apply, start, schedule, tolerance, max_iterations, keep_history
    )
    return Iteration(
        x.reshape(shape),
        iterations.reshape(shape[:-1]),
        converged.astype(bool).reshape(shape[:-1]),
        gammas,
        residuals.reshape(len(gammas), *shape[:-1]),
        history.reshape(len(gammas) + 1 if keep_history else 0, *shape),
    )
