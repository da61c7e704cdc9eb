"""How a solve ran."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple


class TraceEntry(NamedTuple):
    """One iteration of the instance that the option `trace` chose."""

    iteration: int
    method: str
    primal_residual: float
    dual_residual: float
    duality_gap: float
    step: float
    """The step length that led here."""
    level: float
    """PVM's level; the objective under the other methods."""


@dataclass(slots=True)
class Info:
    """Times are in seconds. `info["kkt"]` is `info.kkt`."""

    device: str = ""
    device_reason: str = ""
    """Why `device="auto"` chose as it did."""
    kkt: str = ""
    instruction_set: str = ""
    setup_time: float = 0.0
    solve_time: float = 0.0
    transfer_time: float = 0.0
    """On a GPU, the time spent in copies."""
    kernel_time: float = 0.0
    """On a GPU, the time spent in kernels."""
    trace: list[TraceEntry] = field(default_factory=list)

    def __getitem__(self, name: str) -> Any:
        if name not in self:
            raise KeyError(name)
        return getattr(self, name)

    def __contains__(self, name: object) -> bool:
        return name in self.__dataclass_fields__
