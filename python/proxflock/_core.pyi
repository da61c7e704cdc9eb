"""The extension module, built from python/bindings."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, TypeAlias

from proxflock._info import Info

__version__: str

_Shape: TypeAlias = tuple[int, int, int, bool]  # count, variables, rows, batched; with cones a ConicShape
_Start: TypeAlias = tuple[Any, ...] | None  # x, y, z, status, and perhaps w
_Arrays: TypeAlias = tuple[Any, ...]
_Report: TypeAlias = tuple[Info, bytes | None]

class DeviceError(RuntimeError): ...
class BusyError(RuntimeError): ...
class OutOfMemoryError(MemoryError): ...

# bindings/devices.cpp

def list_devices() -> tuple[str, int, str, list[tuple[Any, ...]], str]: ...
def self_test(device: str, report: Callable[..., object], chunks: bool, /) -> None: ...
def cache_info() -> tuple[int, int, int, int, int]: ...
def clear_cache() -> None: ...

# bindings/solver.cpp

class Options:
    method: str
    device: str
    kkt: str
    eps_abs: float
    eps_rel: float
    widen_tolerances: bool
    wait: bool
    max_iterations: int
    time_limit: float
    threads: int
    on_infeasible: str
    firm_rows: int
    firm_cones: int
    keep_previous: bool
    polish: bool
    trace: int | None
    stream: int
    def __init__(self, progress: Callable[[int, int], object] | None = None) -> None: ...

class Batch:
    def __init__(self, arrays: Mapping[str, Any], stream: int = 0) -> None: ...
    def constraints(self, instance: int, /) -> _Arrays | None: ...
    def shape(self) -> _Shape: ...

class Solver:
    def __init__(self, batch: Batch, options: Options, /) -> None: ...
    def constraints(self, instance: int, /) -> _Arrays | None: ...
    def shape(self) -> _Shape: ...
    def save(self, live: Mapping[str, Any], /) -> tuple[dict[str, Any], _Arrays]: ...
    def set_previous(self, answers: _Arrays, /) -> None: ...
    def on_device(self) -> list[str]: ...
    def update(self, arrays: Mapping[str, Any], /) -> None: ...
    def set_options(self, options: Options, /) -> None: ...
    def solve(self, start: _Start | str, out: _Arrays, live: Mapping[str, Any]) -> _Report: ...

def solve(batch: Batch, options: Options, start: _Start, out: _Arrays) -> _Report: ...
def find_feasible(batch: Batch, options: Options, start: _Start, out: _Arrays) -> _Report: ...
def finishing_stages(
    batch: Batch, options: Options, start: _Start, reused: bool
) -> list[tuple[int, str]]: ...

# bindings/gradients.cpp

def differentiate(
    batch: Batch, options: Options, solution: _Arrays, seed: _Arrays, out: _Arrays, smoothing: float
) -> None: ...

# bindings/operation.cpp and layer.cpp

_Operand: TypeAlias = tuple[str, Sequence[int], float]  # a name, a shape, and the precision that it had

class Operation:
    def run(self, addresses: Sequence[int], stream: int | None) -> None: ...
    def enrol(self, key: int, /) -> None: ...

class Layer(Operation):
    def __init__(
        self,
        inputs: Sequence[_Operand],
        outputs: Sequence[_Operand],
        patterns: Mapping[str, tuple[int, int, Sequence[int], Sequence[int]]],
        cones: Sequence[int],
        options: Options,
        smoothing: float,
        on_unsolved: Callable[[bytes], object] | None,
    ) -> None: ...

def xla_handlers() -> dict[str, Any]: ...

# bindings/mpc.cpp and nonlinear.cpp

_Named: TypeAlias = dict[str, tuple[Any, bool]]  # an array, and whether it has a stage axis

_Flat: TypeAlias = dict[str, tuple[Any, list[int], bool]]  # values, their shape, and whether it has stages

VIOLATION_TOLERANCE: float
MAX_TEXT_BYTES: int
MODEL_ARRAYS: tuple[str, ...]

class _Controls:
    def dimensions(self) -> tuple[int, int, int]: ...
    def warnings(self) -> list[str]: ...
    def shape(self) -> tuple[int, int, int]: ...
    def update(self, arrays: _Named, stream: int, /) -> None: ...
    def save(self) -> _Flat: ...
    def reset(self) -> None: ...
    def reset_mask(self, mask: bytes, /) -> None: ...
    def reset_indices(self, indices: list[int], /) -> None: ...

class Controller(_Controls):
    def __init__(self, model: _Named, horizon: int, form: str, options: Options, /) -> None: ...
    @staticmethod
    def restore(saved: _Named, options: Options, /) -> Controller: ...
    def form(self) -> str: ...
    def step(self, arrays: _Named, stream: int, /) -> dict[str, Any]: ...
    def step_into(self, arrays: _Named, out: _Arrays, wait: bool, stream: int, /) -> Info: ...
    def gain(self, step: _Arrays, stream: int, /) -> Any: ...
    def simulate(self, arrays: _Named, steps: int, stream: int, /) -> dict[str, Any]: ...
    def robust_step(
        self,
        arrays: _Named,
        method: str,
        tolerance: float,
        max_rounds: int,
        risk: tuple[float, float],
        stream: int,
        /,
    ) -> dict[str, Any]: ...

class NonlinearController(_Controls):
    def __init__(
        self,
        model: _Named,
        horizon: int,
        states: int,
        inputs: int,
        iterations: int,
        tolerance: float,
        options: Options,
        /,
    ) -> None: ...
    @staticmethod
    def restore(saved: _Named, options: Options, /) -> NonlinearController: ...
    def step(
        self, dynamics: Callable[..., _Named], arrays: _Named, out: _Arrays | None, stream: int
    ) -> Any: ...
    def simulate(
        self,
        dynamics: Callable[..., _Named],
        arrays: _Named,
        steps: int,
        plant: Callable[..., Any] | None,
        stream: int,
    ) -> dict[str, Any]: ...

def download(name: str, array: Any, stream: int, /) -> Any: ...
def sparse_recipes(saved: _Named, arrays: _Named, /) -> dict[str, Any]: ...
def apply_scenarios(
    arrays: _Named, horizon: int, names: list[list[str]], table: bytes, file: str, decimal: int, /
) -> tuple[_Flat, list[str], list[str], list[str]]: ...

# bindings/problem.cpp

AXES: dict[str, int]
NO_BOUND: float
MAX_ARRAY_BYTES: int
MAX_FILE_DIMENSION: int

def solve_many(batches: Sequence[Batch], options: Options, outs: list[_Arrays], /) -> list[_Report]: ...
def parse_mps(
    read: Callable[[int], bytes], name: str, warn: Callable[[str], object], /
) -> dict[str, Any]: ...

# bindings/prox.cpp

def prox_l0(x: Any, gamma: Any, out: Any, options: Options, /) -> None: ...
def prox_l1(x: Any, gamma: Any, out: Any, options: Options, /) -> None: ...
def prox_l2(x: Any, gamma: Any, out: Any, options: Options, /) -> None: ...
def prox_box(x: Any, lower: Any, upper: Any, out: Any, options: Options, /) -> None: ...
def prox_cone(x: Any, out: Any, options: Options, /) -> None: ...
def geometric_step(
    gamma: float, growth: float, accuracy: float, decay: float, k: int, /
) -> tuple[float, float]: ...
def ppa(
    apply: Callable[[Any, float, float], Any],
    x0: Any,
    steps: Callable[[int], tuple[float, float]],
    tolerance: float,
    max_iterations: int,
    keep_history: bool,
    /,
) -> tuple[Any, Any, Any, Any, Any, Any]: ...
