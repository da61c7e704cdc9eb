"""QPs a second: with data on the GPU, with host arrays, and on all of the CPU's cores."""

import functools
import statistics
from collections.abc import Callable
from typing import Any

import numpy as np

import proxflock as pf
from batches import AnyBatch, arguments, points, repeated, varying
from gpu_check import cases
from gpu_check.card import Card, EmulatedCard, median_seconds, wall_seconds
from gpu_check.job import Job, describe

_GROWTH, _MOST_REPEATS = 8, 4096
# A batch grows no further where a solve would take longer, or its arrays would be larger.
_MOST_SECONDS = 0.5
_MOST_BYTES = {"device": 12e9, "host": 1e9, "cpu": 1e9}

Solve = Callable[[], pf.Result]


def on_device(batch: AnyBatch, times: int, card: Card) -> Solve:
    """A `Solver` whose varying arrays and answers lie on the card."""
    arrays = arguments(batch)
    for name, array in varying(batch).items():
        sparse = isinstance(array, pf.SparseBatch)
        values = card.repeated(array.values if sparse else array, times)
        arrays[name] = pf.SparseBatch(array.pattern, values) if sparse else values
    solver = pf.Solver(**arrays, **cases.ACCURACY, keep_previous=False)
    return functools.partial(solver.solve, out=pf.Result.empty(solver.shape, card.empty))


def _room(batch: AnyBatch) -> pf.Result:
    return pf.Result.empty(pf.Problem(**arguments(batch)).shape)


def from_host(batch: AnyBatch, device: str = "cuda") -> Solve:
    """A one-off solve, which uploads the data and downloads the answers each time."""
    return functools.partial(pf.solve, **arguments(batch), **cases.ACCURACY, device=device, out=_room(batch))


def _on_cpu(batch: AnyBatch) -> Solve:
    return functools.partial(
        pf.Solver(**arguments(batch), **cases.ACCURACY, keep_previous=False).solve, out=_room(batch)
    )


def _bytes(batch: AnyBatch) -> int:
    """Of the varying arrays and the answers."""
    arrays = [a.values if isinstance(a, pf.SparseBatch) else a for a in varying(batch).values()]
    return sum(array.nbytes for array in (*arrays, *_room(batch).arrays()))


class _Workload:
    def __init__(self, job: Job, card: Card, name: str, batch: AnyBatch) -> None:
        self._job, self._card, self._name, self._batch = job, card, name, batch
        self._accepted: set[bytes] = set()

    def _check(self, way: str, result: pf.Result) -> None:
        """The first instances are judged, and each of the others must have its twin's bits."""
        size, on_card = self._batch.size, way == "device"
        first = pf.Result(tuple(self._card.read(a, size) if on_card else a[:size] for a in result.arrays()))
        repeats = self._card.repeats if on_card else functools.partial(Card.repeats, self._card)
        if not all(repeats(array, size) for array in (*points(self._batch, result), result.status)):
            self._job.fail(
                f"{self._name}, {way}: equal instances of a batch of {result.shape[0]} got unequal answers"
            )
        bits = b"".join(array.tobytes() for array in first.arrays())
        if bits not in self._accepted and (wrong := np.sum(~cases.judged(self._batch, first))):
            self._job.fail(f"{self._name}, {way}: the judge refused {wrong} of {size} answers")
        self._accepted.add(bits)

    def _time(self, way: str, times: int, large: AnyBatch) -> float:
        if way == "device":
            solve = on_device(self._batch, times, self._card)
        else:
            solve = from_host(large) if way == "host" else _on_cpu(large)
        result = solve()
        seconds = median_seconds(solve, self._card.seconds if way == "device" else wall_seconds)
        self._check(way, result)
        return seconds

    def measure(self, table: str) -> dict[str, float]:
        """Adds a row for each size, and returns each way's best rate."""
        batch, ways, times = self._batch, list(_MOST_BYTES), 1
        best = dict.fromkeys(ways, 0.0)
        while ways:
            large = repeated(batch, times * batch.size) if set(ways) - {"device"} else batch
            row: dict[str, Any] = {}
            for way in ways:
                row[way] = times * batch.size / self._time(way, times, large)
                best[way] = max(best[way], row[way])
                pf.clear_cache()
                self._card.release()
            self._job.add(table, workload=self._name, batch=times * batch.size, **row)
            times *= 2 if self._job.emulated else _GROWTH
            ways = [way for way in ways if self._grows(way, times, row[way])]
        return best

    def _grows(self, way: str, times: int, rate: float) -> bool:
        if self._name == cases.SINGLE or times > (2 if self._job.emulated else _MOST_REPEATS):
            return False
        # The second size is always timed on the card, which the first leaves mostly idle.
        quick = times * self._batch.size / rate <= _MOST_SECONDS or (way == "device" and times <= _GROWTH)
        return quick and times * _bytes(self._batch) <= _MOST_BYTES[way]


def measure_all(job: Job, card: Card, names: list[str], table: str) -> None:
    batches = cases.generate_all(names, job.emulated, cases.DISTINCT)
    gains = []
    for name, batch in zip(names, batches, strict=True):
        try:
            best = _Workload(job, card, name, batch).measure(table)
        except (pf.DeviceError, MemoryError) as error:
            job.fail(f"{name}: {describe(error)}")
            continue
        job.add(
            f"{table}, at the best size",
            workload=name,
            **best,
            device_over_cpu=best["device"] / best["cpu"],
        )
        gains += [] if name == cases.SINGLE else [best["device"] / best["cpu"]]
        if gains:
            mean = statistics.geometric_mean(gains)
            job.say(f"{min(gains):.2g} to {max(gains):.2g} times the CPU; {mean:.2g} in the geometric mean")


def run(job: Job) -> None:
    card = EmulatedCard() if job.emulated else Card()
    if rates := card.rates():
        job.add("The card's measured rates", **rates)
    measure_all(job, card, cases.names(job), "QPs a second")
