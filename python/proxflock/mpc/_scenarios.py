"""Reading a table of scenarios or forecasts."""

import json
import os
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any, Literal

from proxflock import _core
from proxflock._data import Floats, Soft
from proxflock._files import printable, unpacked
from proxflock.mpc._arguments import Arrays, check_keywords, model_arrays, shaped, whole
from proxflock.mpc._controller import Controller
from proxflock.mpc._data import Cones, Stages

_MARKS = ("auto", "point", "comma")
_NAMES = ("state_names", "input_names", "output_names")


class Scenarios(dict[str, Any]):
    """The arrays that a table changes, as keywords for `Controller` or `update`.

    What those do not take is in the attributes, which are None where the table does not have it.
    """

    names: list[str] | None = None
    x0: Floats | None = None
    u_prev: Floats | None = None
    probabilities: Floats | None = None


def _from_file(name: str, value: Any) -> Any:
    """An argument, from the object that a model file has for it."""
    if not isinstance(value, Mapping):
        return value
    if name == "cones":
        check_keywords(value, Cones.__annotations__)
        parts: dict[str, Any] = {key: _from_file(key, part) for key, part in value.items()}
        return Cones(parts.pop("sizes", None), **parts)
    return Stages(value["stages"]) if "stages" in value else value


def _arrays_of(model: object) -> tuple[dict[str, tuple[Any, bool]], Mapping[str, Any]]:
    """A model's arrays, and its other keys."""
    if isinstance(model, Controller):
        return shaped(model._core.save()), {"horizon": model.horizon}
    if isinstance(model, str | os.PathLike):
        try:
            model = json.loads(Path(model).read_bytes())
        except ValueError as error:
            raise ValueError(f"{model}: not valid JSON: {error}") from None
    if not isinstance(model, Mapping):
        raise ValueError(
            f"model: expected a Controller, its keywords or a model file, got {type(model).__name__}"
        )
    known = {*Arrays.__annotations__, *_core.MODEL_ARRAYS, "x0", "u_prev", "probabilities"}
    arrays = {name: _from_file(name, array) for name, array in model.items() if name in known}
    return model_arrays(arrays), model


def read_scenarios(
    path: str | os.PathLike[str],
    model: Controller | Mapping[str, Any] | str | os.PathLike[str],
    *,
    decimal: Literal["auto", "point", "comma"] = "auto",
) -> Scenarios:
    """Reads a table whose headers name entries of the model, as `u_cost:3` and `A:speed:position` do.

    Each row is a scenario. With a column `stage`, it is one stage of the scenario that it names, and the
    arrays are `Stages`. An empty cell keeps the model's value. `model` is a `Controller`, its keywords, or a
    model file; the last two may have `state_names`, `input_names` and `output_names`.
    """
    if decimal not in _MARKS:
        raise ValueError(f'decimal: expected "auto", "point" or "comma", got {decimal!r}')
    arrays, settings = _arrays_of(model)
    name = printable(path)
    with Path(path).open("rb") as file, unpacked(file, name) as stream:
        table = stream.read(_core.MAX_TEXT_BYTES + 1)
    if len(table) > _core.MAX_TEXT_BYTES:
        raise ValueError(f"{name}: the text is past the limit of {_core.MAX_TEXT_BYTES} bytes, unpacked")
    horizon = whole("horizon", settings.get("horizon"))
    names = [[str(one) for one in settings.get(key) or ()] for key in _NAMES]
    stored, changed, labels, notes = _core.apply_scenarios(
        arrays, horizon, names, table, name, _MARKS.index(decimal)
    )
    found = {key: Stages(array) if staged else array for key, (array, staged) in shaped(stored).items()}
    result = Scenarios()
    result.names = labels or None
    for key in changed:
        if key.startswith("plant."):
            raise ValueError(f"{name}: {key}: a controller has no plant; pass `simulate` a Plant")
        if key.startswith("cones."):
            sizes = [int(size) for size in stored["cones.sizes"][0]]
            result["cones"] = Cones(
                sizes, found.get("cones.C"), found.get("cones.D"), found.get("cones.h", 0)
            )
        elif "_soft_" in key:
            soft = key.rpartition("_")[0]
            result[soft] = Soft(found.get(f"{soft}_linear"), found.get(f"{soft}_quadratic"))
        elif key in Arrays.__annotations__:
            result[key] = found[key]
        else:
            setattr(result, key, found[key])
    for note in notes:
        warnings.warn(note, stacklevel=2)
    return result
