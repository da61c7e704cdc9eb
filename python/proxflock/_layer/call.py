"""The three operators behind a layer, apart from any framework: their operands, their shapes and their rules.

| Kind        | Inputs                                  | Outputs                         |
|-------------|-----------------------------------------|---------------------------------|
| "solve"     | the data, and perhaps a start           | the answers                     |
| "gradients" | the data, the answers, and dx, dy, ...  | dP, dq, ..., perhaps degenerate |
| "tangents"  | the data, the answers, and dP, dq, ...  | dx, dy, ...                     |

A start has the answers' names. The last two kinds are linear in their inputs that begin with "d", and each is
the other's transpose.
"""

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple, TypeAlias

from proxflock import _core
from proxflock._gradients import MATRICES, as_smoothing
from proxflock._layer import warn_of_unsolved
from proxflock._layer.sparsity import Sparsity
from proxflock._options import make_options
from proxflock._progress import ProgressBar

Arrays: TypeAlias = dict[str, Any]
Shapes: TypeAlias = dict[str, tuple[int, ...]]

ANSWERS = ("x", "y", "z", "status", "w")
_ROWS_OF = dict.fromkeys(("y", "l", "u", "soft_linear", "soft_quadratic"), "A") | {"w": "G", "h": "G"}
# Without cones and smoothing, the answers are piecewise affine in these together.
_PIECEWISE_AFFINE = frozenset(("q", "l", "u", "lb", "ub", "l1", "l1_center", "soft_linear"))
_SCRATCH_LENGTH = 5
NO_SECOND_DERIVATIVE = (
    "a proxflock layer has second derivatives only in q, the bounds, l1, l1_center and soft.linear, and only "
    "without cones and smoothing"
)


def is_linear(name: str) -> bool:
    """Whether an operand is a tangent or a gradient."""
    return name[0] == "d" and name != "degenerate"


def primal_of(name: str) -> str:
    """The operand whose shape and type this one has."""
    return "status" if name == "degenerate" else name.removeprefix("d")


class Settings(NamedTuple):
    """All of a layer's call but its arrays."""

    sparse: tuple[tuple[str, str, int, int], ...]
    """Each sparse matrix's name, format, rows and columns."""
    cones: tuple[int, ...]
    options: tuple[tuple[str, Any], ...]
    warn: bool
    smoothing: float

    @classmethod
    def of(cls, sparse: Any, cones: Any, options: Any, warn: Any, smoothing: Any) -> "Settings":
        """Checks the options, and gives them plain types, which hash and have a JSON form."""
        checked = make_options(given := dict(options))[0]
        progress = given.pop("progress", None)
        plain = {name: getattr(checked, name) for name, value in given.items() if value is not None}
        if progress:
            plain["progress"] = progress if callable(progress) else True
        return cls(sparse, cones, tuple(sorted(plain.items())), bool(warn), as_smoothing(smoothing))


class Call(NamedTuple):
    """An operator, with the names of its operands in order."""

    kind: str
    inputs: tuple[str, ...]
    outputs: tuple[str, ...]
    settings: Settings

    @classmethod
    def solve(cls, inputs: Iterable[str], settings: Settings) -> "Call":
        return cls("solve", tuple(inputs), ANSWERS if settings.cones else ANSWERS[:-1], settings)

    def data(self) -> tuple[str, ...]:
        return tuple(name for name in self.inputs if name not in ANSWERS and not is_linear(name))

    def point(self) -> tuple[str, ...]:
        """The data and the answers, at which this call's derivatives are taken."""
        return (*self.data(), *(ANSWERS if self.settings.cones else ANSWERS[:-1]))

    def derivative(self, given: Sequence[str], wanted: Iterable[str]) -> "Call":
        """The operator from the changes in the `given` operands to those in the `wanted` ones, either way."""
        given, wanted = (tuple(n if n[0] == "d" else f"d{n}" for n in names) for names in (given, wanted))
        kind = "gradients" if primal_of(given[0]) in ANSWERS else "tangents"
        return Call(kind, (*self.point(), *given), wanted, self.settings)

    def varies_with(self, name: str) -> bool:
        """Whether this is a derivative that changes with one of the data, while the active set stays."""
        if self.kind == "solve" or name in ANSWERS or is_linear(name):
            return False
        taken = {primal_of(each) for each in (*self.inputs, *self.outputs) if is_linear(each)}
        curved = bool(self.settings.cones or self.settings.smoothing)
        return curved or not _PIECEWISE_AFFINE.issuperset({name, *taken}.difference(ANSWERS))

    def axes(self, name: str) -> int:
        """Of one instance."""
        name = primal_of(name)
        if name == "status":
            return 0
        return 2 if name in MATRICES and all(name != each[0] for each in self.settings.sparse) else 1

    def is_batched(self, name: str, shape: Sequence[int]) -> bool:
        axes = self.axes(name)
        if len(shape) - axes not in (0, 1):
            one = ("", "entries", "rows, columns")[axes]
            name = f"warm_start.{name}" if name in ANSWERS else name
            raise ValueError(f"{name}: expected the shape ({one}) or (batch, {one}), got {tuple(shape)}")
        return len(shape) > axes

    def batch_shape(self, shapes: Mapping[str, Sequence[int]]) -> tuple[int, ...]:
        """(count,), or nothing where all the data is shared."""
        return tuple([shapes[name][0] for name in self.data() if self.is_batched(name, shapes[name])][:1])

    def length(self, name: str, shapes: Mapping[str, Sequence[int]]) -> int:
        """Of a vector of the data or the answers."""
        if (matrix := _ROWS_OF.get(name)) is None:
            return shapes["q"][-1]
        for each, _, rows, _ in self.settings.sparse:
            if each == matrix:
                return rows
        return shapes[matrix][-2] if len(shapes.get(matrix, ())) > 1 else 0

    def scalar_shapes(self, shapes: Mapping[str, Sequence[int]]) -> Shapes:
        """The shapes that the single numbers among a solve's inputs stand for."""
        if not shapes["q"]:
            raise ValueError("q: expected an array of shape (variables,) or (batch, variables)")
        scalars = [name for name in self.data() if not shapes[name] and name not in MATRICES]
        spread: Shapes = {name: (self.length(name, shapes),) for name in scalars}
        if shapes.get("status") == ():
            spread["status"] = self.batch_shape({**shapes, **spread})
        return spread

    def output_shapes(self, shapes: Mapping[str, Sequence[int]]) -> Shapes:
        if self.kind != "solve":
            return {name: tuple(shapes[primal_of(name)]) for name in self.outputs}
        batch = self.batch_shape(shapes)
        return {n: batch if n == "status" else (*batch, self.length(n, shapes)) for n in self.outputs}

    def fold(self, xp: Any, axes: Sequence[int | None], arrays: Sequence[Any]) -> tuple[Arrays, Any]:
        """Merges vmap's `axes` with the batch axis. Returns the inputs, and what takes the outputs back."""
        move = getattr(xp, "movedim", xp.moveaxis)  # PyTorch cannot map its alias of that.
        mapped, moved = {}, {}
        for name, axis, array in zip(self.inputs, axes, arrays, strict=True):
            mapped[name], moved[name] = axis is not None, array if axis is None else move(array, axis, 0)
        size = next(array.shape[0] for name, array in moved.items() if mapped[name])
        shapes = {name: array.shape[mapped[name] :] for name, array in moved.items()}
        own = {name: self.is_batched(name, shape) for name, shape in shapes.items()}
        merged = (size, *self.batch_shape(shapes))
        # An array with neither axis stays shared, unless each instance needs its own.
        spread = {"status"} if self.kind == "solve" else {*ANSWERS, *map(primal_of, self.outputs)}
        if not any(mapped[name] or own[name] or name in spread for name in self.data()):
            spread.add("q")
        # A change has the shape of what it changes, so that the folded call has a transpose.
        for name in filter(is_linear, self.inputs):
            if any(mapped[each] or each in spread for each in (name, primal_of(name))):
                spread |= {name, primal_of(name)}
        folded = dict(moved)
        for name, array in moved.items():
            if mapped[name] or own[name] or name in spread:
                instance = tuple(shapes[name][own[name] :])
                aligned = array[:, None] if mapped[name] and len(merged) > 1 and not own[name] else array
                folded[name] = xp.broadcast_to(aligned, merged + instance).reshape(
                    math.prod(merged), *instance
                )

        def unfold(name: str, output: Any) -> Any:
            output = output.reshape(merged + tuple(output.shape[1:]))
            shared = self.kind == "gradients" and len(merged) > 1 and not own[primal_of(name)]
            return output.sum(1) if shared else output

        return folded, lambda outputs: list(map(unfold, self.outputs, outputs))


class Native(NamedTuple):
    """A solve or a backward pass on float64 buffers, with sparse values in `Sparsity.pattern`'s order."""

    operation: _core.Operation
    outputs: Shapes
    """The call's, and after a solve's some scratch."""
    bar: ProgressBar | None

    @classmethod
    def of(
        cls, call: Call, shapes: Shapes, precisions: Mapping[str, float], sparsities: Mapping[str, Sparsity]
    ) -> "Native":
        """It checks the shapes and the options."""
        outputs, solves = call.output_shapes(shapes), call.kind == "solve"
        if solves:
            outputs["scratch"] = (*outputs["status"], _SCRATCH_LENGTH)
        given = dict(call.settings.options)
        options, bar = make_options(given)
        warns = solves and call.settings.warn
        if given.get("wait") is None:  # A call that waits in any case may as well look at its data first.
            watched = math.isfinite(options.time_limit) or options.trace is not None
            options.wait = warns or bool(given.get("progress")) or (solves and watched)
        operation = _core.Layer(
            [(name, shapes[name], precisions.get(name, 0.0)) for name in call.inputs],
            [(name, shape, 0.0) for name, shape in outputs.items()],
            {name: sparsity.pattern for name, sparsity in sparsities.items()},
            call.settings.cones,
            options,
            call.settings.smoothing,
            warn_of_unsolved if warns else None,
        )
        return cls(operation, outputs, bar)

    def run(self, addresses: Sequence[int], stream: int | None) -> None:
        if self.bar is None:
            self.operation.run(addresses, stream)
        else:
            count = max((shape[0] for shape in self.outputs.values() if len(shape) > 1), default=1)
            self.bar.run(count, self.operation.run, addresses, stream)
