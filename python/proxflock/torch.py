"""A batch of QPs as a differentiable PyTorch layer."""

from __future__ import annotations

import functools
import math
import operator
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple, Unpack

import numpy as np
import scipy.sparse as sp
import torch

from proxflock._data import Soft, SparseBatch
from proxflock._dlpack import is_on_device
from proxflock._gradients import MATRICES
from proxflock._layer import ConicSolution, Solution, UnsolvedWarning, arguments, as_solution
from proxflock._layer.call import ANSWERS, Arrays, Call, Settings
from proxflock._layer.sparsity import indices_of
from proxflock._layer.torch_arrays import as_tensor
from proxflock._layer.torch_operators import Hooks, apply
from proxflock._layer.torch_runner import KEPT_CALLS
from proxflock._options import Options
from proxflock.mpc import Controller, PureStep, StepStart
from proxflock.mpc._pure import StepArrays
from proxflock.mpc._torch import from_plain, plain_step, to_plain

__all__ = ["ConicSolution", "Solution", "UnsolvedWarning", "linearised", "solve", "step"]

_CPU = torch.device("cpu")
_DOUBLE = np.dtype(np.float64)
_NO_HOOKS = Hooks()
_TENSORS = (torch.Tensor, torch.nn.Parameter)


def _is_sparse(given: Any) -> bool:
    return isinstance(given, torch.Tensor) and given.layout != torch.strided


def _from_sparse(name: str, given: torch.Tensor) -> SparseBatch:
    if given.ndim != 2 or name not in MATRICES:
        raise ValueError(f"{name}: expected a sparse tensor to be one matrix; a batch is a SparseBatch")
    matrix = given.to_sparse_coo().coalesce()
    rows, columns = matrix.indices().cpu().numpy()
    return SparseBatch(sp.coo_array((np.ones(len(rows)), (rows, columns)), matrix.shape), matrix.values())


def _is_numbers(given: Any) -> bool:
    return type(given) in (float, int) or (type(given) in (list, tuple) and all(map(_is_numbers, given)))


_converted = torch.compiler.disable(as_tensor)


def _as_tensor(name: str, given: Any, own: list[torch.Tensor]) -> Any:
    """A single number stays one. The caller's own data is added to `own`."""
    if isinstance(given, torch.Tensor):
        if name not in ANSWERS:
            own.append(given)
        return given if given.layout == torch.strided else given.to_dense()
    if type(given) in (float, int):
        return given
    if torch.compiler.is_compiling() and isinstance(given, np.ndarray):
        return torch.from_numpy(given)
    if torch.compiler.is_compiling() and _is_numbers(given):
        return torch.tensor(given, dtype=torch.float64)
    return _converted(name, given)


def _device_of(devices: Iterable[torch.device]) -> torch.device:
    """The GPU among them, or the CPU."""
    others = [device for device in devices if device.type != "cpu"]
    if any(device != others[0] or device.type not in ("cuda", "meta") for device in others):
        raise ValueError(
            f"device: expected tensors on the CPU or one GPU, got {sorted(set(map(str, others)))}"
        )
    return others[0] if others else _CPU


def _affine(base: Any, slope: torch.Tensor, theta: torch.Tensor) -> torch.Tensor:
    """It works in float64, beyond the reach of autocast and TF32, and keeps the parts' type."""
    parts = [part for part in (base, slope, theta) if isinstance(part, torch.Tensor)]
    place = {"device": _device_of([part.device for part in parts]), "dtype": torch.float64}
    values = theta.to(**place) @ slope.to(**place).T + (base.to(**place) if len(parts) == 3 else base)
    return values.to(_result_type(parts))


def _result_type(tensors: Iterable[Any]) -> torch.dtype:
    """As in PyTorch's own arithmetic, only floats count, and single numbers only among themselves."""
    floats = [given for given in tensors if given.dtype.is_floating_point]
    types = [given.dtype for given in floats if len(given.shape)] or [given.dtype for given in floats]
    dtype = types[0] if types else torch.float64
    for other in types:
        dtype = dtype if other == dtype else torch.promote_types(dtype, other)
    return dtype


class _Kind(NamedTuple):
    shape: Any
    dtype: torch.dtype | None = None
    """None for a number, or NumPy's doubles."""
    device: torch.device | None = None


class _Route:
    """From a call's values to its operator. It depends only on their kinds."""

    def __init__(self, names: tuple[str, ...], given: tuple[Any, ...], settings: tuple[Any, ...]) -> None:
        self.call = Call.solve(names, Settings.of(*settings))
        kinds = {name: _Kind(*kind) for name, kind in zip(names, given, strict=True)}
        for name, kind in kinds.items():
            if kind.dtype and kind.dtype.is_complex:
                raise ValueError(f"{name}: expected real numbers, got {kind.dtype}")
        self.device = _device_of(kind.device for kind in kinds.values() if kind.device)
        self.dtype = _result_type(kind for name, kind in kinds.items() if kind.dtype and name not in ANSWERS)
        self.spread = self.call.scalar_shapes({name: kind.shape for name, kind in kinds.items()})
        self.unready = [
            (k, name)
            for k, name in enumerate(names)
            if name in self.spread or name in ANSWERS or kinds[name].device != self.device
        ]

    def operands(self, values: Iterable[Any]) -> list[torch.Tensor]:
        operands = list(values)
        for k, name in self.unready:
            if isinstance(value := operands[k], np.ndarray):
                value = torch.from_numpy(value.copy())  # The caller may change it before the backward pass.
            elif not isinstance(value, torch.Tensor):
                shape = self.spread.get(name, ())
                operands[k] = torch.full(shape, value, dtype=torch.float64, device=self.device)
                continue
            value = value.detach() if name in ANSWERS else value
            value = value if self.device is _CPU else value.to(self.device)
            operands[k] = value.expand(self.spread[name]) if name in self.spread else value
        return operands


_route = functools.lru_cache(KEPT_CALLS)(_Route)


@torch.compiler.allow_in_graph  # type: ignore[untyped-decorator]
def _solve(
    values: Arrays,
    indices: list[Any],
    settings: tuple[Any, ...],
    dtype: Any,
    count: int,
    hooks: Hooks = _NO_HOOKS,
) -> tuple[torch.Tensor, ...]:
    """The first `count` answers. The compiler records this call whole, and then traces what it reaches."""
    kinds = tuple(
        [
            (v.shape, v.dtype, v.device) if isinstance(v, torch.Tensor) else (getattr(v, "shape", ()),)
            for v in values.values()
        ]
    )
    try:
        route = _route(tuple(values), kinds, settings)
    except TypeError:  # A symbolic size has no hash, and neither has many a bad option.
        route = _Route(tuple(values), kinds, settings)
    answers = tuple(apply(route.call, hooks, route.operands(values.values()) + indices)[:count])
    if (dtype := dtype or route.dtype) == torch.float64:
        return answers
    return tuple(part.to(dtype) if part.is_floating_point() else part for part in answers)


def _concrete(setting: Any) -> Any:
    """The compiler may have made any number a symbol. These two functions make it settle for the value."""
    if isinstance(setting, (tuple, list)):
        return tuple([_concrete(part) for part in setting])
    if isinstance(setting, float):
        return math.ldexp(setting, 0)
    return operator.index(setting) if isinstance(setting, int) and not isinstance(setting, bool) else setting


def _are_ready(given: Arrays) -> bool:
    """Whether all are dense tensors, numbers or NumPy's doubles."""
    for each in given.values():
        if (kind := type(each)) in _TENSORS:
            if each.layout != torch.strided:
                return False
        elif kind not in (float, int) and (kind is not np.ndarray or each.dtype != _DOUBLE):
            return False
    return True


def _layer(given: Arrays, theta: Any, settings: tuple[Any, ...], count: int, *hooks: Hooks) -> Any:
    """Takes any arrays, and the settings that follow `Settings.sparse`."""
    own: list[torch.Tensor] = []
    given = {name: _from_sparse(name, array) if _is_sparse(array) else array for name, array in given.items()}
    values, patterns = arguments.separate(given, theta, lambda n, v: _as_tensor(n, v, own), _affine, torch)
    # SciPy may sort a matrix in place before the backward pass.
    indices = [torch.from_numpy(part.copy()) for name, m in patterns.items() for part in indices_of(name, m)]
    settings = (arguments.layouts_of(patterns), *settings)
    settings = _concrete(settings) if torch.compiler.is_compiling() else settings
    return _solve(values, indices, settings, _result_type(own), count, *hooks)


_uncompiled_layer = torch.compiler.disable(_layer)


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
    on_degenerate: Callable[[torch.Tensor], object] | None = None,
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

    The arrays are tensors, or anything else that `proxflock.solve` takes. A sparse matrix is a sparse tensor,
    or a `SparseBatch` whose values are a tensor. CUDA tensors are solved on their GPU, on the current stream.
    The work is in float64, and the answers have the tensors' type. `smoothing` is that of
    `proxflock.gradients`.

    An unsolved instance gives zero gradients, and an `UnsolvedWarning` unless `warn` is false; on a GPU the
    warning costs a wait. The backward pass calls `on_degenerate` with a flag for each instance whose solution
    may have no derivative.
    """
    given = arguments.named((P, q, A, l, u, lb, ub, G, h, l1, l1_center), soft, warm_start)
    progress: Any = options.pop("progress") if callable(options.get("progress")) else None
    settings = (arguments.sizes_of(cones), tuple(options.items()), warn, smoothing)
    count, hooked = len(ANSWERS) if full_output else 1, on_degenerate is not None or progress is not None
    compiling = torch.compiler.is_compiling()
    if not hooked and not compiling and theta is None and _are_ready(given):
        answers = _solve(given, [], ((), *settings), None, count)
    elif hooked or (compiling and any(map(_is_sparse, given.values()))):  # No graph holds either.
        answers = _uncompiled_layer(given, theta, settings, count, Hooks(on_degenerate, progress))
    else:
        answers = _layer(given, theta, settings, count)
    return as_solution(answers) if full_output else answers[0]


@torch.compiler.allow_in_graph  # type: ignore[untyped-decorator]
def _step(arguments: tuple[Any, ...], smoothing: float, warn: bool) -> tuple[torch.Tensor, ...]:
    return plain_step(functools.partial(solve, smoothing=smoothing, warn=warn), arguments)


def step(
    mpc: Controller,
    x0: Any,
    warm_start: StepStart[torch.Tensor] | None = None,
    *,
    smoothing: float = 0.0,
    warn: bool = True,
    **arrays: Unpack[StepArrays],
) -> PureStep[torch.Tensor]:
    """`mpc.step(x0)` as a pure function, differentiable in x0 and in every array that it is given.

    `arrays` are those of `mpc.update`, and `u_prev`. They replace the controller's for this call. The memory
    of `mpc` is neither used nor changed: `warm_start` is the `start` of the step before. `smoothing` and
    `warn` are as in `solve`, and a scenario that is relaxed gives zero gradients too.
    """
    smoothing = _concrete(smoothing) if torch.compiler.is_compiling() else smoothing
    return from_plain(_step(to_plain(mpc, x0, warm_start, arrays), smoothing, warn))


def _linearise(f: Callable[..., torch.Tensor], *arrays: Any) -> tuple[Any, Any, Any]:
    def twice(*one: torch.Tensor) -> tuple[torch.Tensor, torch.Tensor]:
        after = f(*one)
        return after, after

    tensors = [torch.from_dlpack(a) if is_on_device(a) else torch.as_tensor(a) for a in arrays]
    jacobians = torch.func.vmap(torch.func.vmap(torch.func.jacrev(twice, argnums=(0, 1), has_aux=True)))
    with torch.no_grad():
        (A, B), after = jacobians(*tensors)
    return after, A, B


def linearised(f: Callable[..., torch.Tensor]) -> Callable[..., tuple[Any, Any, Any]]:
    """The dynamics of `proxflock.mpc.NonlinearController`, from `f(x, u)` for one state and one input.

    It runs in float64. Further arguments of the result have the axes (scenario, stage, ...), and go on to f.
    """
    return functools.partial(_linearise, f)
