"""qpax, MPAX and jaxopt on the same GPU, with the share of their answers that the judge accepts.

All compile side by side, and then run one at a time. MPC is condensed for them, free of charge.
"""

import contextlib
import functools
from concurrent.futures import Future
from typing import Any

import numpy as np

import proxflock as pf
from batch_judge import worst_residuals
from batches import arguments, take
from comparison.forms import condensed
from comparison.session import TOLERANCE, fresh_process
from gpu_check import cases, machine
from gpu_check.card import median_seconds, wall_seconds
from gpu_check.job import Job, describe
from workloads import Batch

NAMES = ("qpax", "mpax", "jaxopt")
_SECONDS = 0.5  # A peer gets the iterations that fit.
_DOUBLES = 1 << 26  # In the dense matrices of a batch, which then fills the card.
_SIZES = (128, 1 << 17)
_JUDGED = 256
_LOOSE = 1e-3
# The workers share one card. Tuning their kernels side by side would take minutes and all of its memory,
# which XLA's usual allocator never gives back.
_ENVIRONMENT = {"XLA_FLAGS": "--xla_gpu_autotune_level=0", "XLA_PYTHON_CLIENT_ALLOCATOR": "platform"}


class _Race:
    """One workload, in a worker."""

    def __init__(self, name: str, emulated: bool) -> None:
        import jax

        from gpu_check.jax_peers import PEERS, Form, Instance

        jax.config.update("jax_enable_x64", True)
        if not emulated and jax.default_backend() != "gpu":
            raise RuntimeError("JAX finds no GPU")
        batch = cases.generate(name, emulated, _JUDGED)
        assert isinstance(batch, Batch)
        self.infeasible = (
            pf.solve(**arguments(batch), **cases.ACCURACY, threads=1).status == pf.Status.INFEASIBLE
        )
        self.batch = condensed(batch) if batch.states else batch
        self.form = Form.of(self.batch)
        rows, n = self.form.arrays.C.shape[-2:]
        wanted = np.clip(2 ** int(np.log2(_DOUBLES / (n * (n + rows)))), *_SIZES)
        self.size = batch.size if emulated else int(wanted)
        self.batch = take(self.batch, np.arange(min(self.size, batch.size)))
        order, axes = np.arange(self.size) % batch.size, self.form.axes()
        self.arrays = Instance(
            *(
                jax.device_put(a if k is None else a[order])
                for a, k in zip(self.form.arrays, axes, strict=True)
            )
        )
        self.compiled: dict[str, Any] = {}
        self.answers: dict[str, Any] = {}
        for peer in NAMES:
            function = jax.jit(jax.vmap(functools.partial(PEERS[peer].solve, self.form), (axes, None)))
            try:
                self.compiled[peer] = function.lower(self.arrays, 1).compile()
            except Exception as error:  # One peer's fault must not cost the others their turn.
                self.compiled[peer] = error

    def time(self, peer: str) -> dict[str, Any]:
        import jax

        from gpu_check.jax_peers import PEERS

        if isinstance(compiled := self.compiled[peer], Exception):
            raise RuntimeError(describe(compiled))

        def solve(limit: int) -> None:
            self.answers[peer] = jax.block_until_ready(compiled(self.arrays, limit))

        _, few, most = PEERS[peer]
        solve(1)
        limit = int(np.clip(few * _SECONDS / wall_seconds(lambda: solve(few)), few, most))
        return {
            "batch": self.size,
            "iteration_limit": limit,
            "QPs_a_second": self.size / median_seconds(lambda: solve(limit), wall_seconds),
        }

    def judge(self, peer: str) -> dict[str, Any]:
        """Multipliers that push against no bound are dropped. `infeasible` counts where we prove it."""
        size, form = self.batch.size, self.form
        x, v, refused = (np.asarray(part)[:size] for part in self.answers.pop(peer))
        multipliers = np.zeros((size, form.m + x.shape[1]))
        multipliers[:, form.rows] = np.where(
            np.isfinite(np.where(v > 0, form.arrays.u[:size], form.arrays.l[:size])), v, 0
        )
        y, z = np.split(multipliers, [form.m], axis=1)
        worst = worst_residuals(self.batch, np.full(size, pf.Status.SOLVED.value), x, y, z)
        proved = refused & self.infeasible[:size]
        return {
            "accepted": float(np.mean((worst <= TOLERANCE) | proved)),
            "accepted_at_1e-3": float(np.mean((worst <= _LOOSE) | proved)),
        }


_races: dict[str, _Race] = {}


def _prepare(name: str, emulated: bool) -> None:
    _races[name] = _Race(name, emulated)


def _time(name: str, peer: str) -> dict[str, Any]:
    return _races[name].time(peer)


def _judge(name: str, peer: str) -> dict[str, Any]:
    return _races[name].judge(peer)


def run(job: Job) -> None:
    names = [name for name in cases.names(job) if name != cases.SINGLE]  # Dense, that would take 100 GB.
    with contextlib.ExitStack() as stack:
        count = min(len(names), machine.cores())
        pool = [stack.enter_context(fresh_process(**_ENVIRONMENT)) for _ in range(count)]
        workers = {name: pool[k % len(pool)] for k, name in enumerate(names)}
        for name, task in [(name, workers[name].submit(_prepare, name, job.emulated)) for name in names]:
            if error := task.exception():
                job.fail(f"{name}: {describe(error)}")
                del workers[name]
        judging: list[tuple[dict[str, Any], Future[dict[str, Any]]]] = []

        def add_judged(wait: bool) -> None:
            while judging and (wait or judging[0][1].done()):
                row, verdict = judging.pop(0)
                job.add("Peers on the same device", **row, **verdict.result())

        for peer in NAMES:
            for name, worker in workers.items():
                try:
                    row = {"workload": name, "peer": peer} | worker.submit(_time, name, peer).result()
                except Exception as error:
                    job.fail(f"{peer} on {name}: {describe(error)}")
                    continue
                judging.append((row, worker.submit(_judge, name, peer)))
                add_judged(wait=False)
        add_judged(wait=True)
    rows = job.tables.get("Peers on the same device", [])
    good = sum(row["accepted"] >= 0.99 for row in rows)
    job.say(f"{len(rows)} runs; in {good} the judge accepts 99% of the answers")
