"""Prints a hash of the answers to many small batches, so that two builds can be compared bit for bit.

    python bench/fingerprints.py > before.txt        # then, with the other build:
    python bench/fingerprints.py | diff before.txt -

PROXFLOCK_ISA chooses the instruction set. Beside each hash stand the sums of the statuses, the steps and |x|.
"""

import argparse
import hashlib
from collections.abc import Iterator
from typing import Any

import numpy as np

import families
import proxflock as pf
from batches import arguments, take
from field_workloads import FIELD_WORKLOADS
from workloads import WORKLOADS, Batch

Cases = Iterator[tuple[str, pf.Result | pf.Gradients]]


def solves(batch: Batch, methods: list[Any], **options: Any) -> Cases:
    """Each method from a cold start, from a neighbour's answer and from its x alone; then the gradients."""
    given = arguments(batch) | options
    first = pf.solve(**given, method="interior")
    x, y, z = (np.roll(part, 1, axis=0) for part in (first.x, first.y, first.z))
    for method in methods:
        for name, start in {"cold": None, "warm": pf.Start(x, y, z), "point": pf.Start(first.x)}.items():
            yield f"{method} {name}", pf.solve(**given, method=method, warm_start=start)
    yield "gradients", pf.gradients(**given, result=first, dx=np.ones_like(x), dy=np.ones_like(y))


def variants(batch: Batch, **options: Any) -> Cases:
    given = arguments(batch) | options
    for method in ("interior", "newton"):
        yield f"{method} soft", pf.solve(**given, method=method, soft=pf.Soft(0.5, 2.0))
        yield f"{method} l1", pf.solve(**given, method=method, l1=0.25, l1_center=0.5)
        yield f"{method} relaxed", pf.solve(**given, method=method, on_infeasible="relax")
    yield "pvm level", pf.find_feasible(**given, method="pvm", level=1.0)


def cases(device: str, size: int, methods: list[str]) -> Cases:
    for name, generate in (WORKLOADS | FIELD_WORKLOADS).items():
        for case, answer in solves(generate(size), methods, device=device):
            yield f"{name} {case}", answer
    for family in families.FAMILIES:
        for shared, kkt, variables in (
            (True, "auto", 12),
            (False, "dense", 5),
            (False, "auto", 14),
            (False, "sparse", 9),
        ):
            count = 1 if variables == 14 else size  # One instance runs without lanes.
            batch = take(families.generate(family, size, 1, variables, shared=shared).batch, np.arange(count))
            for case, answer in (
                *solves(batch, methods, device=device, kkt=kkt),
                *variants(batch, device=device, kkt=kkt),
            ):
                yield f"{family} {kkt} {variables} {case}", answer


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--device", default="cpu")
    parser.add_argument("--size", type=int, default=27, help="the instances in a batch")
    parser.add_argument("--methods", nargs="+", default=["auto", "interior", "newton", "pvm"])
    given = parser.parse_args()
    for name, answer in cases(given.device, given.size, given.methods):
        parts = answer.arrays() if isinstance(answer, pf.Result) else answer
        digest = hashlib.sha1(b"".join(np.asarray(part).tobytes() for part in parts), usedforsecurity=False)
        sums = ""
        if isinstance(answer, pf.Result):
            sums = f"{np.sum(answer.status)} {np.sum(answer.iterations)} {np.nansum(abs(answer.x)):.7g}"
        print(f"{name}: {digest.hexdigest()[:12]} {sums}", flush=True)


if __name__ == "__main__":
    main()
