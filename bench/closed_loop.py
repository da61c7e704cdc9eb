"""Forward and backward through a closed loop of `pf.torch.step` or `pf.jax.step`, beside `simulate`.

One thread, in float64. The loss is the sum of the states' squares, and its gradient is in the model, the
weights, the input bounds and the reference. The figure is the least CPU time of the rounds, after compiling.
"""

from __future__ import annotations

import os

os.environ.update(dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"), "1"))
os.environ["JAX_PLATFORMS"] = "cpu"

import argparse
from collections.abc import Callable
from time import process_time
from typing import Any, NamedTuple

import numpy as np

import proxflock as pf
from comparison.report import Table
from proxflock.mpc import Controller
from workloads import Array, spring_chain

TOLERANCE = 1e-6
AGREEMENT = 1e-3
"""What that tolerance leaves between the last states of two loops."""
STEPS = 20


class Loop(NamedTuple):
    learnt: dict[str, Array]
    fixed: dict[str, Any]
    x0: Array


def _learnt(A: Array, B: Array, Q: Any, R: float, limit: float) -> dict[str, Array]:
    n, m = B.shape[-2:]
    vectors = {
        "Q": np.full(n, Q),
        "R": np.full(m, R),
        "u_min": np.full(m, -limit),
        "u_max": np.full(m, limit),
    }
    return {"A": A, "B": B, "x_ref": np.zeros(n), **vectors}


def cart(size: int, rng: np.random.Generator) -> Loop:
    A, B = np.array([[1, 0.2], [0, 1]]), np.array([[0.02], [0.2]])
    x0 = rng.uniform(-3, 0, (size, 2)) * [1, 0.1]
    return Loop(_learnt(A, B, [1, 0.1], 0.1, 1.0), {"horizon": 15, "x_max": [None, 1]}, x0)


def masses(size: int, rng: np.random.Generator, model: tuple[Array, Array] | None = None) -> Loop:
    limit = np.r_[np.full(6, 2.5), np.full(6, np.inf)]
    fixed = {"horizon": 20, "x_min": -limit, "x_max": limit}
    return Loop(_learnt(*(model or spring_chain()), 1.0, 1.0, 0.5), fixed, rng.uniform(-1, 1, (size, 12)))


def masses_scenarios(size: int, rng: np.random.Generator) -> Loop:
    A, B = map(np.stack, zip(*map(spring_chain, rng.uniform(0.8, 1.2, size)), strict=True))
    return masses(size, rng, (A, B))


def _advance(arrays: dict[str, Any], x: Any, u: Any) -> Any:
    A, B = arrays["A"], arrays["B"]
    return x @ A.T + u @ B.T if A.ndim == 2 else (A @ x[..., None] + B @ u[..., None])[..., 0]


def in_torch(mpc: Controller, loop: Loop) -> Callable[[], Array]:
    import torch

    torch.set_num_threads(1)

    def run() -> Array:
        arrays = {name: torch.tensor(array, requires_grad=True) for name, array in loop.learnt.items()}
        x, start, loss = torch.from_numpy(loop.x0), None, torch.zeros(())
        for _ in range(STEPS):
            step = pf.torch.step(mpc, x, start, warn=False, **arrays)
            x, start = _advance(arrays, x, step.u), step.start
            loss = loss + x.square().sum()
        loss.backward()
        return np.asarray(x.detach())

    return run


def in_jax(mpc: Controller, loop: Loop) -> Callable[[], Array]:
    import jax

    jax.config.update("jax_enable_x64", True)

    def loss(arrays: Any, x0: Any) -> Any:
        def advance(carry: Any, _: None) -> Any:
            step = pf.jax.step(mpc, *carry, warn=False, **arrays)
            x = _advance(arrays, carry[0], step.u)
            return (x, step.start), (x**2).sum()

        shapes = jax.eval_shape(lambda: pf.jax.step(mpc, x0, **arrays).start)
        (x, _), costs = jax.lax.scan(advance, (x0, jax.tree.map(jax.numpy.zeros_like, shapes)), length=STEPS)
        return costs.sum(), x

    both = jax.jit(jax.grad(loss, has_aux=True))
    return lambda: np.asarray(jax.block_until_ready(both(loop.learnt, loop.x0))[1])


LOOPS: dict[str, Callable[[int, np.random.Generator], Loop]] = {
    loop.__name__: loop for loop in (cart, masses, masses_scenarios)
}
FRAMEWORKS = {"torch": in_torch, "jax": in_jax}


def measure(loop: Loop, frameworks: list[str], rounds: int) -> dict[str, float]:
    """The seconds of each."""
    keywords: dict[str, Any] = loop.learnt | loop.fixed
    mpc = Controller(**keywords, eps_abs=TOLERANCE, threads=1)
    runs: dict[str, Callable[[], Array]] = {"simulate": lambda: mpc.simulate(loop.x0, STEPS).x[:, -1]}
    runs |= {name: FRAMEWORKS[name](mpc, loop) for name in frameworks}
    expected = runs["simulate"]()
    for name in frameworks:
        if not abs(runs[name]() - expected).max() <= AGREEMENT:
            raise SystemExit(f"{name}: the closed loop differs from that of simulate")
    seconds = dict.fromkeys(runs, np.inf)
    for name, run in rounds * list(runs.items()):
        began = process_time()
        run()
        seconds[name] = min(seconds[name], process_time() - began)
    return seconds


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument("--scenarios", type=int, default=1024)
    parser.add_argument("--loops", nargs="+", choices=LOOPS, default=list(LOOPS))
    parser.add_argument("--frameworks", nargs="+", choices=FRAMEWORKS, default=list(FRAMEWORKS))
    arguments = parser.parse_args()
    table = Table("closed_loop", f"A closed loop of {STEPS} steps: microseconds for each QP")
    for name in arguments.loops:
        loop = LOOPS[name](arguments.scenarios, np.random.default_rng(0))
        seconds = measure(loop, arguments.frameworks, arguments.rounds)
        ratios = {
            f"{label} over simulate": seconds[label] / seconds["simulate"] for label in arguments.frameworks
        }
        times = {label: 1e6 * time / (arguments.scenarios * STEPS) for label, time in seconds.items()}
        table.rows.append({"loop": name, **times, **ratios})
        table.at_most(f"{name}: forward and backward over simulate", ratios.values(), 3)
    print(table)


if __name__ == "__main__":
    main()
