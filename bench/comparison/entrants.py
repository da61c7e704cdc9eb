"""Choosing each peer's best form, and the sample of a batch that it has time for."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from batch_judge import worst_residuals
from batches import AnyBatch, spread, take
from comparison import peers
from comparison.forms import by_stage, condensed, with_bounds, with_far_bounds
from comparison.peers.interface import Answers, Peer
from comparison.peers.proximal import piqp_peer
from comparison.session import TOLERANCE
from cone_workloads import ConeBatch
from proxflock import Status
from workloads import Array, Batch

_TRIAL_SIZE = 6
_ROUND_SECONDS = 0.1  # A peer's share of one round.
_SAMPLE_SIZES = (12, 256)
_SLOW_SAMPLE = 3  # For a peer that takes longer than a round over a trial.
# An active-set or dense solver takes up to seconds on MPC with all its states, and has the condensed form.
_DENSE_WAYS = ("fresh", "reused", "reused, equalities eliminated", "dense", "active_set")
_ONE_PATTERN = ("ProxQP", "OSQP", "Moreau")  # Their bounds are rows, which all instances must have.
_LONG_ROUND = 0.5  # A peer that takes longer is far behind, and is timed once.
_MOST_DENSE = 2000  # Variables.


@dataclass
class Form:
    label: str
    peer: Peer
    rewrite: Callable[[Any], AnyBatch] = with_bounds


class Entrant:
    """A peer on a sample of a batch. Calling it returns the seconds for each QP."""

    def __init__(self, form: Form, batch: AnyBatch, chosen: Array, *, from_python: bool = False) -> None:
        self.form, self.chosen, self._from_python = form, chosen, from_python
        self.batch = form.rewrite(take(batch, chosen))
        self._run = form.peer(self.batch, TOLERANCE)
        self.answers = Answers()

    def __call__(self) -> float:
        if self.answers.library_seconds < _LONG_ROUND:
            self.answers = self._run()
        return (
            self.answers.call_seconds if self._from_python else self.answers.library_seconds
        ) / self.batch.size

    def passes(self, status: Array) -> int:
        """Its solutions that the judge accepts, and its other verdicts where `status` has proved them."""
        claimed = np.array(self.answers.status)
        point = (np.array(part) for part in zip(*self.answers.points, strict=True))
        solved = worst_residuals(self.batch, claimed, *point) <= TOLERANCE
        proved = np.isin(claimed, (Status.INFEASIBLE, Status.UNBOUNDED)) & (claimed == status[self.chosen])
        return int(np.sum(solved | proved))


def _condensed(batch: Batch) -> Batch:
    return condensed(with_bounds(batch))


def _forms(name: str, batch: AnyBatch) -> Iterator[Form]:
    def padded(rewrite: Callable[[Batch], Batch]) -> Callable[[Batch], Batch]:
        return (lambda given: with_far_bounds(rewrite(given))) if name in _ONE_PATTERN else rewrite

    if isinstance(batch, ConeBatch):
        if name in peers.WITH_CONES:
            yield Form("sparse", peers.WITH_CONES[name], lambda given: given)
        return
    if batch.states:
        for way, peer in peers.variants(name, _condensed(take(batch, np.arange(1)))).items():
            yield Form(f"condensed, {way}", peer, padded(_condensed))
        if name == "PIQP":
            peer = partial(piqp_peer, dense=False, multistage=True)
            yield Form("multistage", peer, lambda given: by_stage(with_bounds(given)))
    for way, peer in peers.variants(name, batch).items():
        if way not in _DENSE_WAYS or not (batch.states or batch.A.shape[1] > _MOST_DENSE):
            yield Form(way, peer, padded(with_bounds))


def takes(name: str, batch: AnyBatch) -> bool:
    return any(_forms(name, batch))


def best_form(name: str, batch: AnyBatch) -> tuple[Form, float]:
    """The fastest form on a few instances, among those that reach a verdict most often, and its time."""
    trials = []
    for form in _forms(name, batch):
        entrant = Entrant(form, batch, spread(batch.size, 1))
        seconds = entrant()
        if seconds * _TRIAL_SIZE < _ROUND_SECONDS:
            entrant = Entrant(form, batch, spread(batch.size, _TRIAL_SIZE))
            seconds = min(entrant(), entrant(), entrant())
        trials.append((np.mean(np.equal(entrant.answers.status, 0)), seconds, form))
    _, seconds, form = min(trials, key=lambda trial: trial[:2])
    return form, seconds


def enter(name: str, batch: AnyBatch, least: int = 1) -> Entrant:
    """A peer in its best form, on as much of the batch as fits into a round, and `least` anyway."""
    form, seconds = best_form(name, batch)
    count = int(np.clip(_ROUND_SECONDS / max(seconds, 1e-9), *_SAMPLE_SIZES))
    if seconds * _TRIAL_SIZE >= _ROUND_SECONDS:
        count = _SLOW_SAMPLE if seconds < _LONG_ROUND else 1
    return Entrant(form, batch, spread(batch.size, max(count, least)))


def enter_all(names: list[str], batch: AnyBatch, least: int = 1) -> dict[str, Entrant]:
    """Those of the peers that take the batch."""
    return {name: enter(name, batch, least) for name in names if takes(name, batch)}


def details(workload: str, entrants: dict[str, Entrant], status: Array) -> list[dict[str, Any]]:
    """A row for each peer that has run: its form, and how many of its answers pass."""
    return [
        {"workload": workload, "peer": peer, "form": one.form.label, "sample": one.batch.size}
        | {"pass": one.passes(status)}
        for peer, one in entrants.items()
    ]
