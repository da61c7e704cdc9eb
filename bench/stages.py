"""Which stage of the solver finishes each instance."""

from typing import Any

import numpy as np

from proxflock import _call, _core, _options
from workloads import Array


def finishing_stages(
    *, warm_start: Any = None, reused: bool = False, **keywords: Any
) -> list[tuple[int, str]]:
    """Each instance's last stage, as (number, algorithm), in `pf.solve`, or in a `Solver` if `reused`."""
    arrays = {name: keywords.pop(name, None) for name in ("P", "q", "A", "l", "u", "lb", "ub")}
    batch, _ = _call.make_batch({**arrays, "c": keywords.pop("c", 0.0)}, keywords)
    start = _call.make_start(warm_start, batch.shape()[0])
    return _core.finishing_stages(batch, _options.make_options(keywords)[0], start, reused)


def finishers(**keywords: Any) -> Array:
    return np.array([algorithm for _, algorithm in finishing_stages(**keywords)])
