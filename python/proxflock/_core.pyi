"""The extension module, built from python/bindings."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, TypeAlias

from proxflock._info import Info

__version__: str

_Shape: TypeAlias = tuple[int, int, int, bool]  # count, variables, rows, batched
_Start: TypeAlias = tuple[Any, Any, Any, Any] | None  # x, y, z, status
_Arrays: TypeAlias = tuple[Any, ...]
_Report: TypeAlias = tuple[Info, bytes]

class DeviceError(RuntimeError): ...
class BusyError(RuntimeError): ...
class OutOfMemoryError(MemoryError): ...

# bindings/solver.cpp

class Options:
    method: str
    device: str
    kkt: str
    eps_abs: float
    eps_rel: float
    max_iterations: int
    time_limit: float
    threads: int
    on_infeasible: str
    firm_rows: int
    keep_previous: bool
    polish: bool
    trace: int | None
    stream: int
    def __init__(self, progress: Callable[[int, int], object] | None = None) -> None: ...

class Batch:
    def __init__(self, arrays: Mapping[str, Any], /) -> None: ...
    def shape(self) -> _Shape: ...

class Solver:
    def __init__(self, batch: Batch, options: Options, /) -> None: ...
    def shape(self) -> _Shape: ...
    def update(self, arrays: Mapping[str, Any], /) -> None: ...
    def set_options(self, options: Options, /) -> None: ...
    def solve(self, start: _Start | str, out: _Arrays) -> _Report: ...

def solve(batch: Batch, options: Options, start: _Start, out: _Arrays) -> _Report: ...
def find_feasible(batch: Batch, options: Options, start: _Start, out: _Arrays) -> _Report: ...

# bindings/mpc.cpp

_Named: TypeAlias = dict[str, tuple[Any, bool]]  # an array, and whether it has a stage axis

VIOLATION_TOLERANCE: float

class Controller:
    def __init__(self, model: _Named, horizon: int, form: str, options: Options, /) -> None: ...
    def dimensions(self) -> tuple[int, int, int]: ...
    def form(self) -> str: ...
    def step(self, arrays: _Named, /) -> dict[str, Any]: ...
    def simulate(self, arrays: _Named, steps: int, /) -> dict[str, Any]: ...
    def robust_step(
        self, arrays: _Named, method: str, tolerance: float, max_rounds: int, /
    ) -> dict[str, Any]: ...
    def reset(self, mask: bytes | None, /) -> None: ...

# bindings/problem.cpp

MAX_ARRAY_BYTES: int
MAX_FILE_DIMENSION: int

def solve_many(batches: Sequence[Batch], options: Options, outs: list[_Arrays], /) -> list[_Report]: ...
def parse_mps(
    read: Callable[[int], bytes], name: str, warn: Callable[[str], object], /
) -> dict[str, Any]: ...
