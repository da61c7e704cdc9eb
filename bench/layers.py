"""Forward and backward together, as a PyTorch layer, beside qpth and Moreau. One thread each, in float64.

Every array that varies gets a gradient. Each layer has the data in its own form, and Moreau its solver built,
before the clock starts. The figure is the least CPU time of the rounds.

    pip install torch moreau && pip install --no-deps qpth
"""

from __future__ import annotations

import os

os.environ.update(dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "RAYON_NUM_THREADS"), "1"))

import argparse
import functools
from collections.abc import Callable
from time import process_time
from typing import Any, NamedTuple

import numpy as np
import torch

import proxflock as pf
from comparison.report import Table
from workloads import WORKLOADS, Array, Batch

TOLERANCE = 1e-6
SIZES = {"safety_filter": 65536, "dense": 1024}


class Layer(NamedTuple):
    """`solve` takes a tensor for each of `arrays`, whose second is q, and returns x."""

    arrays: tuple[Array, ...]
    solve: Callable[..., Any]


def dense_matrices(batch: Batch) -> tuple[Array, Array]:
    """Both workloads store every entry, by columns."""
    assert batch.P_values is not None and batch.A_values is not None
    rows, variables = batch.A.shape
    A = batch.A_values.reshape(-1, variables, rows).swapaxes(1, 2)
    return batch.P_values.reshape(-1, variables, variables), A


def one_sided(batch: Batch) -> tuple[Array, Array, int]:
    """(G, h, count): Gx = h in the first `count` rows, and Gx <= h in the rest, which end with the bounds."""
    bounded = np.eye(batch.A.shape[1])[np.isfinite(batch.ub)]
    box = np.concatenate([batch.ub[np.isfinite(batch.ub)], -batch.lb[np.isfinite(batch.lb)]])
    G = np.concatenate(
        [dense_matrices(batch)[1], np.tile(np.vstack([bounded, -bounded]), (batch.size, 1, 1))], 1
    )
    return G, np.hstack([batch.u, np.tile(box, (batch.size, 1))]), int((batch.l == batch.u)[0].sum())


def our_layer(batch: Batch) -> Layer:
    P, A = dense_matrices(batch)
    options = {"lb": batch.lb, "ub": batch.ub, "eps_abs": TOLERANCE, "threads": 1}
    return Layer((P, batch.q, A, batch.l, batch.u), functools.partial(pf.torch.solve, **options))


def qpth_layer(batch: Batch) -> Layer:
    from qpth.qp import QPFunction

    G, h, count = one_sided(batch)
    equalities = (G[:, :count], h[:, :count]) if count else (np.zeros(0), np.zeros(0))
    arrays = (dense_matrices(batch)[0], batch.q, G[:, count:], h[:, count:], *equalities)
    return Layer(arrays, QPFunction(eps=TOLERANCE, verbose=-1, check_Q_spd=False))


def moreau_layer(batch: Batch, method: str) -> Layer:
    import moreau
    import moreau.torch

    G, h, count = one_sided(batch)
    stored = np.asarray(G.any(axis=0))
    rows, n = stored.shape
    accuracy = moreau.IPMSettings(tol_feas=TOLERANCE, tol_gap_abs=TOLERANCE, tol_gap_rel=1e-15)
    settings = moreau.Settings(device="cpu", batch_size=batch.size, solver=method, ipm_settings=accuracy)
    patterns = (
        batch.P.indptr,
        batch.P.indices,
        np.append(0, stored.sum(axis=1).cumsum()),
        stored.nonzero()[1],
    )
    cones = moreau.Cones(num_zero_cones=count, num_nonneg_cones=rows - count)
    solver = moreau.torch.Solver(n, rows, *(torch.tensor(part).long() for part in patterns), cones, settings)
    arrays = (dense_matrices(batch)[0].reshape(batch.size, -1), batch.q, G[:, stored], h)
    return Layer(arrays, lambda P, q, A, b: solver.solve(P, A, q, b).x)


LAYERS: dict[str, Callable[[Batch], Layer]] = {
    "proxflock": our_layer,
    "qpth": qpth_layer,
    "moreau ipm": functools.partial(moreau_layer, method="ipm"),
    "moreau active_set": functools.partial(moreau_layer, method="active_set"),
}


def run(layer: Layer, seed: Array) -> tuple[float, float, Array]:
    """The seconds of each pass, and the gradient in q. The tensors are new, as in a step of training."""
    tensors = [torch.tensor(np.ascontiguousarray(a), requires_grad=a.ndim > 1) for a in layer.arrays]
    began = process_time()
    x = layer.solve(*tensors)
    between = process_time()
    x.backward(torch.from_numpy(seed))
    return between - began, process_time() - between, tensors[1].grad.numpy()


def measure(name: str, size: int, rounds: int, table: Table) -> None:
    batch = WORKLOADS[name](size)
    seed = np.random.default_rng(0).normal(size=batch.q.shape)
    layers = {label: make(batch) for label, make in LAYERS.items()}
    runs = [{label: run(layer, seed) for label, layer in layers.items()} for _ in range(rounds)]
    best = {
        label: min((one[label] for one in runs), key=lambda found: found[0] + found[1]) for label in layers
    }
    ours = best["proxflock"]
    for label, (forward, backward, gradient) in best.items():
        table.rows.append({
            "workload": name,
            "layer": label,
            "forward, us": 1e6 * forward / size,
            "backward, us": 1e6 * backward / size,
            "times ours": (forward + backward) / (ours[0] + ours[1]),
            "median gap in dq": float(np.median(abs(gradient - ours[2]).max(axis=1))),
        })  # fmt: skip
    for peer in ("qpth", "moreau"):
        ratios = [row["times ours"] for row in table.rows[-len(layers) :] if row["layer"].startswith(peer)]
        table.at_least(f"{name}: {peer}'s time over ours", ratios, 10)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument("--scale", type=float, default=1.0, help="multiplies the batch sizes")
    parser.add_argument("--workloads", nargs="+", choices=SIZES, default=list(SIZES))
    arguments = parser.parse_args()
    torch.set_num_threads(1)
    table = Table("layers", "Forward and backward, for each QP")
    for name in arguments.workloads:
        measure(name, max(round(SIZES[name] * arguments.scale), 2), arguments.rounds, table)
    print(table)


if __name__ == "__main__":
    main()
