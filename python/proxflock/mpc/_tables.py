"""A controller's QP in the sparse form, as polynomials in the arrays that a step is given.

The extension writes the recipes, from which the controller makes its own QPs. Here they are only multiplied
out, and the controller's shared values are put in.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import scipy.sparse as sp

from proxflock import _core
from proxflock._data import Floats
from proxflock.mpc._arguments import shaped
from proxflock.mpc._controller import Controller
from proxflock.mpc._polynomial import Indices, Polynomial, Terms

Signature: TypeAlias = tuple[tuple[tuple[str, tuple[int, ...], bool], ...], tuple[float, ...] | None]
"""The name, the shape and the staging of each given array; and the sizes of the given cones."""

_PROBE = -1.0
"""Stands for the values of a given array. It is a coefficient, a bound and a soft weight, and in no cone."""
_MOST_RUNS = 8
_OF_ONE_CALL = ("stream", "progress", "trace", "keep_previous", "wait")


class Field(NamedTuple):
    """One of the model's arrays, written out."""

    values: Floats
    scenarios: int
    """-1 where they share it."""
    stages: int
    size: int
    is_weight: bool


class Shift(NamedTuple):
    """The entries of a vector of later stages, for a warm start."""

    places: Indices
    exists: Any
    """None where all do."""
    runs: list[slice]
    """The places again, where they are a few runs. Those are copied more quickly."""


def _shift(later: Indices) -> Shift:
    places = np.maximum(later, 0).astype(np.int64)
    runs = np.split(places, np.flatnonzero(np.diff(places) != 1) + 1)
    slices = [slice(int(run[0]), int(run[-1]) + 1) for run in runs if len(run) and len(runs) <= _MOST_RUNS]
    return Shift(places, later >= 0 if (later < 0).any() else None, slices)


def _check_firm_parts(saved: Mapping[str, tuple[Any, bool]], given: Mapping[str, Any]) -> None:
    """What has no states is never relaxed, and the values of a given matrix cannot tell what that is."""
    for prefix, part in (("", "an output"), ("cones.", "a cone")):
        C, D = prefix + "C", prefix + "D"
        if C in given and C in saved and D in saved:
            sizes = saved["cones.sizes"][0] if prefix else np.ones(saved[C][0].shape[-2])
            used = saved["used." + C][0].reshape(-1, *saved[C][0].shape[-2:]).any(axis=-1)
            if not np.logical_or.reduceat(used, (np.cumsum(sizes) - sizes).astype(int), axis=-1).all():
                raise ValueError(
                    f"{C}: the controller has {part} without states, which is never relaxed, but a given "
                    f"matrix counts as full. Leave it out, or make the controller with a full {C}"
                )


class Tables:
    """It serves every step whose arrays have this signature, while the controller's stay as they are."""

    def __init__(self, mpc: Controller, signature: Signature) -> None:
        if mpc._options.get("time_limit") is not None:
            raise ValueError("time_limit: a pure step cannot depend on the clock; use max_iterations")
        shapes, cone_sizes = signature
        probes = {name: (np.full(shape, _PROBE), staged) for name, shape, staged in shapes}
        if cone_sizes is not None:
            probes["cones.sizes"] = (np.array(cone_sizes, float), False)
        saved = shaped(mpc._core.save())
        found = _core.sparse_recipes(saved, probes)
        _check_firm_parts(saved, probes)

        self.states, self.inputs, self.horizon = mpc.states, mpc.inputs, mpc.horizon
        self.batch: tuple[int, ...] = found["batch"]
        self.cones: list[int] = found["cones"]
        self.options = {name: value for name, value in mpc._options.items() if name not in _OF_ONE_CALL}
        self.options |= dict(zip(("firm_rows", "firm_cones"), found["firm"], strict=True))
        self.options["on_infeasible"] = "relax"
        self.precision = float(saved["precision"][0][0])
        self.later_variable, self.later_row, self.later_cone_row = map(_shift, found["later"])
        self.kept: dict[Any, Any] = {}
        """What a framework has made of them."""

        self.fields = {name: Field(*field) for name, field in found["fields"].items()}
        for name, size in (("x0", self.states), ("u_prev", self.inputs)):
            shape = probes[name][0].shape if name in probes else ()
            self.fields[name] = Field(np.zeros(size), shape[0] if len(shape) > 1 else -1, 1, size, False)
        self.given: dict[str, tuple[int, ...]] = {}
        """By name, the shape that leaves a given array flat, but for its scenario axis."""
        self.own: dict[str, Floats] = {}
        """The controller's other arrays, likewise."""
        for name, field in self.fields.items():
            batch = (field.scenarios,) if field.scenarios >= 0 else ()
            if name in probes:
                self.given[name] = (*batch, math.prod(probes[name][0].shape[len(batch) :]))
            else:
                self.own[name] = field.values.reshape(*batch, field.stages * field.size)
        self._multiply_out(found["recipes"], found["patterns"], found["slots"])

    def _multiply_out(
        self, recipes: Mapping[str, Any], patterns: Mapping[str, Any], slots: Mapping[str, tuple[int, int]]
    ) -> None:
        def terms_of(recipe: str) -> Iterator[Terms]:
            for name, flat in recipes[recipe][1].items():
                entries, factors, places = flat.reshape(-1, 3).T
                terms = Terms(entries.astype(np.int64), factors)
                yield from self._times(terms, name, places.astype(np.int64)) if name else [terms]

        def rows_of(slope: str) -> Indices:
            return np.repeat(np.arange(len(starts := patterns[slope][0]) - 1), np.diff(starts))

        def times_theta(slope: str, rows: Indices) -> Iterator[Terms]:
            for terms in terms_of(slope):
                columns = patterns[slope][1][terms.entries].astype(np.int64)
                for name, (offset, width) in slots.items():
                    within = (offset <= columns) & (columns < offset + width)
                    some = replace(terms, entries=rows[terms.entries])[within]
                    yield from self._times(some, name, columns[within] - offset)

        variables, cone_rows = len(self.later_variable.places), len(self.later_cone_row.places)
        self.patterns = {}
        for name, count in (("P", variables), ("A", len(self.later_row.places)), ("G", cone_rows)):
            starts, indices = patterns[name]
            self.patterns[name] = sp.csc_array((np.ones(len(indices)), indices, starts), (count, variables))
        self.parts = {
            name: Polynomial(size, terms_of(name))
            for name, (size, _) in recipes.items()
            if (size or name == "G") and not name.endswith("_slope")
        }
        self.parts["q"] = Polynomial(variables, times_theta("cost_slope", rows_of("cost_slope")))
        if self.cones:
            moving = times_theta("cone_slope", rows_of("cone_slope"))
            self.parts["h"] = Polynomial(cone_rows, [*terms_of("h"), *moving])
        # l and u get one and the same offset, or else rounding would part the two sides of an equality.
        self.offset_rows, rows = np.unique(rows_of("row_slope"), return_inverse=True)
        self.parts["offset"] = Polynomial(len(self.offset_rows), times_theta("row_slope", rows))

    def _times(self, terms: Terms, name: str, places: Indices) -> Iterator[Terms]:
        """The terms, times those entries of a field. A given array may be a shorthand for the field."""
        field = self.fields[name]
        if name in self.own:
            own = self.own[name]
            yield terms.times(own[places]) if own.ndim == 1 else terms.times(1, (name, places))
            return
        length = self.given[name][-1] // field.stages
        stage, entry = np.divmod(places, max(field.size, 1))
        if not field.is_weight:
            yield terms.times(1, (name, stage * length + entry % max(length, 1)))
            return
        order = math.isqrt(field.size)
        i, j = np.divmod(entry, order)
        if length == field.size:
            yield terms.times(np.where(i == j, 1, 0.5), (name, places))
            yield terms.times(0.5, (name, stage * length + j * order + i))[i != j]
        else:
            yield terms.times(1, (name, stage * length + i % length))[i == j]
