"""The PyTorch and JAX layers: both passes beside qpth, qpax and Moreau, and the cost of a small call.

All run in float64, on one core. Every array that varies gets a gradient. Before the clock starts each layer
has the data in its own form, Moreau its solver built, and JAX its programs compiled. A figure is the least
CPU time of the rounds.

    pip install torch jax qpax moreau && pip install --no-deps qpth
"""

from __future__ import annotations

import os

os.environ.update(dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "RAYON_NUM_THREADS"), "1"))

import argparse
import functools
from collections.abc import Callable
from time import process_time
from typing import Any, NamedTuple

import jax
import numpy as np
import torch

import proxflock as pf
from comparison.report import Table
from workloads import WORKLOADS, Array, Batch

TOLERANCE = 1e-6
SIZES = {"safety_filter": 65536, "dense": 1024}
SMALL_BATCH, SMALL_CALLS = 64, 50


class Layer(NamedTuple):
    """`solve` takes a tensor for each of `arrays`, whose second is q, and returns x."""

    arrays: tuple[Array, ...]
    solve: Callable[..., Any]
    in_jax: bool = False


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


def our_layer(batch: Batch, in_jax: bool = False) -> Layer:
    P, A = dense_matrices(batch)
    options = {"lb": batch.lb, "ub": batch.ub, "eps_abs": TOLERANCE, "threads": 1}
    solve = functools.partial(pf.jax.solve if in_jax else pf.torch.solve, **options)
    return Layer((P, batch.q, A, batch.l, batch.u), jax.jit(solve) if in_jax else solve, in_jax)


def qpth_layer(batch: Batch) -> Layer:
    from qpth.qp import QPFunction

    G, h, count = one_sided(batch)
    equalities = (G[:, :count], h[:, :count]) if count else (np.zeros(0), np.zeros(0))
    arrays = (dense_matrices(batch)[0], batch.q, G[:, count:], h[:, count:], *equalities)
    return Layer(arrays, QPFunction(eps=TOLERANCE, verbose=-1, check_Q_spd=False))


def qpax_layer(batch: Batch) -> Layer:
    """Its backward pass smooths. With the tolerance as its target, it has no steps to take for that."""
    import qpax

    G, h, count = one_sided(batch)
    arrays = (dense_matrices(batch)[0], batch.q, G[:, :count], h[:, :count], G[:, count:], h[:, count:])
    solve = functools.partial(qpax.solve_qp_primal, solver_tol=TOLERANCE, target_kappa=TOLERANCE)
    return Layer(arrays, jax.jit(jax.vmap(solve)), in_jax=True)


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
    "proxflock torch": our_layer,
    "proxflock jax": functools.partial(our_layer, in_jax=True),
    "qpax": qpax_layer,
    "qpth": qpth_layer,
    "moreau ipm": functools.partial(moreau_layer, method="ipm"),
    "moreau active_set": functools.partial(moreau_layer, method="active_set"),
}


def run_jax(layer: Layer, seed: Array) -> tuple[float, float, Array]:
    varying = {k: jax.numpy.asarray(array) for k, array in enumerate(layer.arrays) if array.ndim > 1}
    began = process_time()
    _, pull_back = jax.block_until_ready(
        jax.vjp(lambda given: layer.solve(*(given.get(k, a) for k, a in enumerate(layer.arrays))), varying)
    )
    between = process_time()
    (gradients,) = jax.block_until_ready(pull_back(seed))
    return between - began, process_time() - between, np.asarray(gradients[1])


def run(layer: Layer, seed: Array) -> tuple[float, float, Array]:
    """The seconds of each pass, and the gradient in q. The tensors are new, as in a step of training."""
    if layer.in_jax:
        return run_jax(layer, seed)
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
    for layer in layers.values():
        if layer.in_jax:
            run(layer, seed)  # It compiles.
    runs = [{label: run(layer, seed) for label, layer in layers.items()} for _ in range(rounds)]
    best = {
        label: min((one[label] for one in runs), key=lambda found: found[0] + found[1]) for label in layers
    }
    for label, (forward, backward, gradient) in best.items():
        ours = best["proxflock jax" if layers[label].in_jax else "proxflock torch"]
        table.rows.append({
            "workload": name,
            "layer": label,
            "forward, us": 1e6 * forward / size,
            "backward, us": 1e6 * backward / size,
            "times ours": (forward + backward) / (ours[0] + ours[1]),
            "median gap in dq": float(np.median(abs(gradient - ours[2]).max(axis=1))),
        })  # fmt: skip
    for peer in ("qpth", "qpax", "moreau"):
        ratios = [row["times ours"] for row in table.rows[-len(layers) :] if row["layer"].startswith(peer)]
        table.at_least(f"{name}: {peer}'s time over ours", ratios, 10)


@torch.library.custom_op("bench::empty", mutates_args=())  # type: ignore[untyped-decorator]
def empty_operator(q: torch.Tensor) -> torch.Tensor:
    return torch.empty_like(q)


def measure_small_calls(rounds: int, table: Table) -> None:
    """Each layer's forward pass, beside a `Solver` and an operator of that framework which does nothing."""
    batch = WORKLOADS["safety_filter"](SMALL_BATCH)
    P, A = map(np.ascontiguousarray, dense_matrices(batch))
    arrays = {"P": P, "q": batch.q, "A": A, "l": batch.l, "u": batch.u, "lb": batch.lb, "ub": batch.ub}
    varying: dict[str, Any] = {name: array for name, array in arrays.items() if array.ndim > 1}
    solver = pf.Solver(P, batch.q, A, batch.l, batch.u, batch.lb, batch.ub, threads=1)
    plain = {name: torch.tensor(array) for name, array in arrays.items()}
    leaves = {name: torch.tensor(array, requires_grad=name in varying) for name, array in arrays.items()}
    in_jax = {name: jax.numpy.asarray(array) for name, array in arrays.items()}
    empty_operator.register_autograd(lambda _, seed: seed)
    compiled = jax.jit(lambda given: pf.jax.solve(**given, threads=1))
    nothing = jax.jit(lambda given: -given["q"], keep_unused=True)

    def resolve() -> None:
        solver.update(**varying)
        solver.solve()

    pairs: dict[str, tuple[Callable[[], object], Callable[[], object]]] = {
        "torch": (lambda: pf.torch.solve(**plain, threads=1), lambda: empty_operator(plain["q"])),
        "torch, recording": (
            lambda: pf.torch.solve(**leaves, threads=1),
            lambda: empty_operator(leaves["q"]),
        ),
        "jax, under jit": (
            lambda: compiled(in_jax).block_until_ready(),
            lambda: nothing(in_jax).block_until_ready(),
        ),
    }

    def microseconds(call: Callable[[], object]) -> float:
        began = process_time()
        for _ in range(SMALL_CALLS):
            call()
        return 1e6 * (process_time() - began) / SMALL_CALLS

    for label, (layer, empty) in pairs.items():
        times = np.min([list(map(microseconds, (layer, resolve, empty))) for _ in range(10 * rounds)], axis=0)
        columns = ("call, us", "update and solve, us", "empty operator, us")
        table.rows.append(
            {"layer": label, **dict(zip(columns, times, strict=True)), "ratio": times[0] / times[1:].sum()}
        )
    table.at_most("a call's time over the sum of the other two", table.column("ratio"), 1.5)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument("--scale", type=float, default=1.0, help="multiplies the batch sizes")
    parser.add_argument(
        "--workloads", nargs="*", choices=SIZES, default=list(SIZES), help="none needs no peers"
    )
    arguments = parser.parse_args()
    os.sched_setaffinity(0, [min(os.sched_getaffinity(0))])  # XLA has a thread for each core.
    torch.set_num_threads(1)
    jax.config.update("jax_enable_x64", True)
    small = Table("calls", f"One call on {SMALL_BATCH} QPs of safety_filter")
    measure_small_calls(arguments.rounds, small)
    print(small)
    table = Table("layers", "Forward and backward, for each QP")
    for name in arguments.workloads:
        measure(name, max(round(SIZES[name] * arguments.scale), 2), arguments.rounds, table)
    if table.rows:
        print(table)


if __name__ == "__main__":
    main()
