"""Forward mode, through the backward pass.

x, y, z and w are the optimal cost's derivatives in q and in shifts of Ax, x and Gx. Their Jacobian in those
four is therefore symmetric, and the backward pass multiplies by it. Any other change of the data acts as one
of the four does, by what it leaves of the optimality conditions.
"""

from collections.abc import Callable
from typing import Any, Protocol

from proxflock._layer.call import Arrays, Call, is_linear
from proxflock._status import Status

# The arrays that move the ends of a row's interval, or a variable's.
_ENDS = {"y": ("l", "u"), "z": ("lb", "ub", "l1_center")}
_NO_BOUND = 1e20


class Framework(Protocol):
    """What the formulas need beside `xp`, a module with NumPy's elementwise functions."""

    xp: Any

    def coordinates(self, name: str, values: Any) -> tuple[Any, Any]:
        """The row and the column of each entry of a matrix's instance; a dense one's broadcast."""

    def scatter(self, values: Any, places: Any, length: int) -> Any:
        """Sums the entries of the last axis into their places."""


class _Changes:
    def __init__(self, call: Call, arrays: Arrays, framework: Framework) -> None:
        self.call, self.arrays, self.framework, self.xp = call, arrays, framework, framework.xp

    def times(self, name: str, values: Any, vector: Any, into: str) -> Any:
        """A matrix with these values times x, or its transpose times a vector: `into` names the product."""
        transposed = into == "x"
        if self.call.axes(name) == 2:
            return (vector[..., None, :] @ (values if transposed else values.swapaxes(-1, -2)))[..., 0, :]
        rows, columns = self.framework.coordinates(name, values)
        taken, summed = (rows, columns) if transposed else (columns, rows)
        length = self.arrays["x" if into == "z" else into].shape[-1]
        return self.framework.scatter(values * vector[..., taken], summed, length)

    def curvature(self) -> Any:
        """dP x, for P as the solver reads it: symmetric, or else its upper triangle."""
        P, x, axes = self.arrays["P"], self.arrays["x"], self.call.axes("P")
        i, j = self.framework.coordinates("P", P)

        def anywhere(mask: Any) -> Any:
            return mask.any(-1)[..., None] if axes == 1 else mask.any(-1).any(-1)[..., None, None]

        triangular = ~anywhere(i > j) | (anywhere((P != 0) & (i < j)) & ~anywhere((P != 0) & (i > j)))
        dP = self.arrays["dP"]
        half = self.xp.where(triangular & (i != j), dP * (i < j), dP / 2)
        return self.times("P", half, x, "x") + self.times("P", half, x, "z")

    def values(self, of: str) -> Any:
        x = self.arrays["x"]
        return x if of == "z" else self.times("A", self.arrays["A"], x, "y")

    def shift(self, of: str) -> Any:
        """How far the nearest end moves. One that is not active has no effect, and two that meet share it."""
        xp, values = self.xp, self.values(of)
        gaps = {name: abs(values - self.arrays[name]) for name in _ENDS[of] if name in self.arrays}
        least = xp.ones_like(values) * float("inf")
        for gap in gaps.values():
            least = xp.minimum(least, gap)
        nearest = {name: (gap == least) & (gap < _NO_BOUND / 2) for name, gap in gaps.items()}
        if "l1_center" in nearest:  # A bound that meets the kink holds x on its own.
            kink = nearest.pop("l1_center")
            for bound in nearest.values():
                kink = kink & ~bound
            nearest["l1_center"] = kink
        moves = sum(
            xp.where(mask, self.arrays[f"d{name}"], 0.0)
            for name, mask in nearest.items()
            if f"d{name}" in self.arrays
        )
        return moves / xp.clip(sum(xp.ones_like(values) * mask for mask in nearest.values()), 1, None)

    def force(self, of: str) -> Any:
        """The weights' direct effect on a multiplier. At a kink, the system takes it back."""
        xp, get, values = self.xp, self.arrays.get, self.values(of)
        if of == "z":
            return self.arrays["dl1"] * xp.sign(values - get("l1_center", 0.0))
        y, above, below = self.arrays["y"], values - get("u", _NO_BOUND), get("l", -_NO_BOUND) - values
        violation = xp.clip(above, 0, None) - xp.clip(below, 0, None)
        side = xp.where(abs(y) + xp.maximum(above, below) > 0, xp.sign(above - below), 0.0)
        return get("dsoft_linear", 0.0) * side + get("dsoft_quadratic", 0.0) * violation

    def seeds(self) -> tuple[Arrays, Arrays]:
        """The changes in q and in the three shifts that have the same effect; and the forces."""
        arrays, get = self.arrays, self.arrays.get
        terms: dict[str, list[Any]] = {"x": [get("dq")], "y": [], "z": [], "w": [get("dh")]}
        if "dP" in arrays:
            terms["x"].append(self.curvature())
        for name, of in (("A", "y"), ("G", "w")):
            if (change := get(f"d{name}")) is not None:
                terms["x"].append(self.times(name, change, arrays[of], "x"))
                terms[of].append(self.times(name, change, arrays["x"], of))
        for of, ends in _ENDS.items():
            if arrays[of].shape[-1] and any(f"d{name}" in arrays for name in ends):
                terms[of].append(-self.shift(of))
        forces = {}
        if "dl1" in arrays:
            forces["z"] = self.force("z")
            terms["x"].append(forces["z"])
        if arrays["y"].shape[-1] and ("dsoft_linear" in arrays or "dsoft_quadratic" in arrays):
            forces["y"] = self.force("y")
            terms["x"].append(self.times("A", arrays["A"], forces["y"], "x"))
        given = {of: [part for part in parts if part is not None] for of, parts in terms.items()}
        return {of: sum(parts[1:], parts[0]) for of, parts in given.items() if parts}, forces


def tangents(
    call: Call, arrays: Arrays, framework: Framework, run: Callable[[Call, Arrays], Arrays]
) -> Arrays:
    """The outputs of a call of that kind, from float64 arrays. `run` makes a backward pass."""
    xp = framework.xp
    if call.settings.smoothing and any(is_linear(n) and n not in ("dq", "dh") for n in call.inputs):
        raise NotImplementedError("smoothing: forward mode takes it in q and h alone; use reverse mode")
    point = {name: arrays[name] for name in call.point()}
    if "l1" in point and "l1_center" not in point:
        point["l1_center"] = xp.zeros_like(point["l1"])
    seeds, forces = _Changes(call, arrays | point, framework).seeds()
    sources = {"x": ("q",), "w": ("h",), **_ENDS}
    if "dw" in call.outputs and "h" not in point:
        point["h"] = xp.zeros_like(point["w"])
    wanted = {of: [name for name in sources[of] if name in point] for of in (n[1] for n in call.outputs)}
    for of, names in wanted.items():  # Each instance has a gradient of its own only in an array of its own.
        point |= {name: xp.broadcast_to(point[name], point[of].shape) for name in names}
    found = {}
    if seeds and any(wanted.values()):
        names = [name for each in wanted.values() for name in each]
        backward = call._replace(inputs=tuple(point)).derivative(list(seeds), names)
        found = run(backward, point | {f"d{of}": seed for of, seed in seeds.items()})
    solved = (arrays["status"] == Status.SOLVED.value)[..., None]
    outputs = {}
    for of, names in wanted.items():
        total = sum((found[f"d{name}"] for name in names if found), xp.zeros_like(point[of]))
        outputs[f"d{of}"] = xp.where(solved, forces.get(of, 0.0) + (-total if of in _ENDS else total), 0.0)
    return outputs
