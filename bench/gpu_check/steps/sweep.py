"""How the choice of blocks and queues compares with others, and from what batch on the GPU beats the CPU."""

import os
from unittest import mock

import proxflock as pf
from batches import AnyBatch, repeated
from gpu_check import cases
from gpu_check.card import Card, EmulatedCard, median_seconds, wall_seconds
from gpu_check.job import Job
from gpu_check.steps import timings

# Threads of a block, and blocks of a multiprocessor. Zeros are the plug-in's own choice.
SHAPES = ((0, 0), (32, 16), (32, 8), (64, 8), (64, 4), (128, 4), (128, 2), (256, 2), (512, 1))
QUEUES = (32, 128, 4096)  # Instances of a chunk, for each multiprocessor.
_DISTINCT = 128
_FILLING = 8192  # Instances that fill a card a few times over; tiny ones need many more.
_TINY, _TINY_FILLING = 64, 2**19
_LONGER = 8  # Such a batch fills about one of our queues, or several.
_SMALL_SIZES = (16, 64, 256, 1024, 4096, 16384, 65536)
_LONGEST_SECONDS = 0.02


def filling(batch: AnyBatch) -> int:
    """How often to repeat the batch."""
    return (_TINY_FILLING if sum(batch.A.shape) <= _TINY else _FILLING) // batch.size


def rate(batch: AnyBatch, times: int, card: Card, **environment: str) -> float:
    """QPs a second, in a second solve."""
    with mock.patch.dict(os.environ, environment):
        solve = timings.on_device(batch, times, card)
        solve()
    return times * batch.size / card.seconds(solve)


def _gains(batch: AnyBatch, sizes: tuple[int, ...]) -> dict[str, float]:
    """Of a one-off solve on the GPU over one on the CPU, both from host arrays, by the batch's size."""
    gains = {}
    for size in sizes:
        seconds = []
        for device in ("cpu", "cuda"):
            solve = timings.from_host(repeated(batch, size), device)
            solve()
            seconds.append(median_seconds(solve, wall_seconds))
        gains[str(size)] = seconds[0] / seconds[1]
        if seconds[0] > _LONGEST_SECONDS:
            break
    pf.clear_cache()
    return gains


def run(job: Job) -> None:
    card = EmulatedCard() if job.emulated else Card()
    names = [name for name in cases.names(job) if name != cases.SINGLE]
    worst = 1.0
    for name, batch in zip(names, cases.generate_all(names, job.emulated, _DISTINCT), strict=True):
        times = 1 if job.emulated else filling(batch)
        ours, *others = (
            rate(batch, times, card, PROXFLOCK_CUDA_BLOCKS=f"{threads} {blocks} 0 0")
            for threads, blocks in SHAPES[: 3 if job.emulated else None]
        )
        ratios = {f"{t}x{b}": other / ours for (t, b), other in zip(SHAPES[1:], others, strict=False)}
        job.add("Other blocks over ours, by threads x blocks", workload=name, ours=ours, **ratios)
        longer = times if job.emulated else _LONGER * times
        usual, *queued = (rate(batch, longer, card, PROXFLOCK_CUDA_BLOCKS=f"0 0 0 {q}") for q in (0, *QUEUES))
        job.add(
            "Other queues over ours, by instances for each multiprocessor",
            workload=name,
            **{str(queue): other / usual for queue, other in zip(QUEUES, queued, strict=True)},
        )
        gains = _gains(batch, (batch.size,) if job.emulated else _SMALL_SIZES)
        job.add("The GPU over the CPU, from host arrays, by the batch's size", workload=name, **gains)
        worst = max(worst, *ratios.values())
        job.say(f"other blocks are at most {worst:.2f} times as fast")
