"""Learns a grid's edge costs from shortest paths, through an LP layer: with `smoothing`, and with a ridge.

A linear model maps features to costs. It sees only the best path of each example, and the loss is the squared
distance of the layer's answer from that path. Each way has its strength and its learning rate picked on
validation examples. The figures are those of the exact LP with the learnt costs, on others: the regret is how
much longer its paths truly are than the best.
"""

from __future__ import annotations

import argparse
import itertools
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

import proxflock as pf
from comparison.report import Table
from workloads import Array

FEATURES = 5
STRENGTHS = {
    "neither": (0.0,),
    "ridge": (0.03, 0.1, 0.3, 1.0, 3.0, 10.0),
    "smoothing": (0.003, 0.01, 0.03, 0.1, 0.3, 1.0),
}
RATES = (0.01, 0.03, 0.1, 0.3)
TRUTHS = {"linear": lambda score: 1 + 0.3 * score, "exponential": lambda score: np.exp(0.5 * score)}
"""The true costs. The model can have the first exactly, and not the second."""
BATCH = 32


def grid(side: int) -> tuple[Any, Array]:
    """Ax = b for a unit flow from one corner to the other, along edges that go right or down."""
    nodes = np.arange(side * side).reshape(side, side)
    tails = np.r_[nodes[:, :-1].ravel(), nodes[:-1].ravel()]
    heads = np.r_[nodes[:, 1:].ravel(), nodes[1:].ravel()]
    identity = np.eye(side * side)
    return sp.csc_array(identity[:, tails] - identity[:, heads]), identity[0] - identity[-1]


class Examples(NamedTuple):
    features: Array
    """With a last column of ones."""
    costs: Array
    paths: Array


class Task:
    def __init__(self, side: int, truth: str, seed: int) -> None:
        A, b = grid(side)
        self.edges: int = A.shape[1]
        self.flow: dict[str, Any] = {"A": A, "l": b, "u": b, "lb": 0.0, "threads": 1}
        self.seed = seed
        rng = np.random.default_rng(seed)
        weights = rng.normal(size=(FEATURES, self.edges)) / np.sqrt(FEATURES)

        def examples(count: int) -> Examples:
            features = rng.normal(size=(count, FEATURES))
            costs = TRUTHS[truth](features @ weights)
            return Examples(np.c_[features, np.ones(count)], costs, self.shortest(costs))

        self.training, self.validation, self.test = map(examples, (512, 512, 2048))

    def shortest(self, costs: Array) -> Array:
        result = pf.solve(None, costs, **self.flow)
        if not np.all(result.ok):
            raise SystemExit("an LP was not solved")
        return np.round(result.x)

    def score(self, model: Array, examples: Examples) -> tuple[float, float]:
        """The regret, and the share of the paths that are the best."""
        paths = self.shortest(examples.features @ model)
        regret = (examples.costs * paths).sum() / (examples.costs * examples.paths).sum() - 1
        return float(regret), float((paths == examples.paths).all(axis=1).mean())

    def learn(self, way: str, strength: float, rate: float, steps: int) -> Array:
        """By Adam, with a rate that falls linearly. Every run has the same start and the same batches."""
        rng = np.random.default_rng(self.seed + 1)
        model = 0.01 * rng.normal(size=(FEATURES + 1, self.edges))
        P = strength * sp.eye_array(self.edges, format="csc") if way == "ridge" else None
        smoothing = strength if way == "smoothing" else 0.0
        mean, square = np.zeros_like(model), np.zeros_like(model)
        for step in range(1, steps + 1):
            chosen = rng.choice(len(self.training.paths), BATCH, replace=False)
            features = self.training.features[chosen]
            costs = features @ model
            result = pf.solve(P, costs, **self.flow)
            dx = result.x - self.training.paths[chosen]
            found = pf.gradients(P, costs, **self.flow, result=result, dx=dx, wanted="q", smoothing=smoothing)
            gradient = features.T @ found.q / BATCH
            mean += 0.1 * (gradient - mean)
            square += 0.01 * (gradient**2 - square)
            direction = mean / (1 - 0.9**step) / (np.sqrt(square / (1 - 0.99**step)) + 1e-8)
            model -= rate * (1 - (step - 1) / steps) * direction
        return model

    def best(self, way: str, steps: int) -> tuple[float, float, Array]:
        """The strength, the rate and the model with the least regret on the validation examples."""
        choices = itertools.product(STRENGTHS[way], RATES)
        runs = [(strength, rate, self.learn(way, strength, rate, steps)) for strength, rate in choices]
        return min(runs, key=lambda run: self.score(run[2], self.validation)[0])


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--side", type=int, default=5, help="of the grid, in nodes")
    parser.add_argument("--steps", type=int, default=300)
    parser.add_argument("--seeds", type=int, default=5)
    arguments = parser.parse_args()
    table = Table("shortest_path", f"Learning a grid's costs, over {arguments.seeds} seeds")
    for truth in TRUTHS:
        tasks = [Task(arguments.side, truth, seed) for seed in range(arguments.seeds)]
        regrets = {}
        for way in STRENGTHS:
            strengths, _, models = zip(*(task.best(way, arguments.steps) for task in tasks), strict=True)
            scores = [task.score(model, task.test) for task, model in zip(tasks, models, strict=True)]
            regret, right = 100 * np.array(scores).T
            regrets[way] = regret.mean()
            table.rows.append(
                {
                    "true costs": truth,
                    "layer": way,
                    "regret, %": regret.mean(),
                    "best paths, %": right.mean(),
                    "regret by seed": " ".join(f"{one:.3g}" for one in regret),
                    "strength by seed": " ".join(f"{one:g}" for one in strengths),
                }
            )
        table.at_most(
            f"{truth}: smoothing's regret over the ridge's", [regrets["smoothing"] / regrets["ridge"]], 1
        )
    print(table)


if __name__ == "__main__":
    main()
