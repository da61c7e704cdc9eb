"""Sections 5.2 to 5.4 of Cummins and Kerrigan's paper on the proximal value method, beside Clarabel and ECOS.

It counts Newton steps, and times nothing. `two_step.py` is the method as printed.
"""

from __future__ import annotations

import argparse
import dataclasses
from pathlib import Path
from typing import Any

import clarabel
import ecos
import numpy as np
import scipy.sparse as sp
from matplotlib.axes import Axes
from matplotlib.figure import Figure

import proxflock as pf
import two_step
from batch_judge import accepted
from batches import arguments, spread
from judge import Qp
from paper_problems import OPTIMUM, infeasible_grid, scaled_mpc
from workloads import Array, Batch

TOLERANCE = 1e-6
NOISES = [0, 1e-8, 1e-6, 1e-4, 1e-3, 1e-2, 1e-1, None]  # None is a cold start.
NOISE_NAMES = ["cold" if noise is None else f"{noise:.0e}" if noise else "0" for noise in NOISES]
LOW_LEVELS = OPTIMUM * np.array([0, 0.5, 0.9, 0.99, 1])
HIGH_LEVELS = OPTIMUM * np.geomspace(1.01, 10, 20)
NEARER = [0.1, 0.2, 0.3, 0.5, 1]
VARIANTS: dict[str, dict[str, Any]] = {
    "pvm": {"method": "pvm"},
    "pvm, no polish": {"method": "pvm", "polish": False},
}


def conic_rows(qp: Qp) -> tuple[sp.csc_matrix, Array, int]:
    """Rows Cx <= b, of which the first so many are equalities."""
    _, q, A, l, u, lb, ub = qp
    C, lower, upper = sp.vstack([A, sp.eye(len(q))], format="csr"), np.r_[l, lb], np.r_[u, ub]
    equal = lower == upper
    above, below = np.isfinite(upper) & ~equal, np.isfinite(lower) & ~equal
    rows = sp.vstack([C[equal], C[above], -C[below]], format="csc")
    return rows, np.r_[upper[equal], upper[above], -lower[below]], int(equal.sum())


def run_clarabel(qp: Qp, tolerance: float = 1e-8) -> Any:
    rows, right, equalities = conic_rows(qp)
    settings = clarabel.DefaultSettings()
    settings.verbose = False
    settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = tolerance
    cones = [clarabel.ZeroConeT(equalities), clarabel.NonnegativeConeT(len(right) - equalities)]
    return clarabel.DefaultSolver(sp.triu(qp[0], format="csc"), qp[1], rows, right, cones, settings).solve()


def run_ecos(qp: Qp) -> dict[str, Any]:
    """ECOS takes no quadratic cost, so it minimises t over |(t - 1, sqrt(2P) x)| <= t + 1. P is diagonal."""
    rows, right, equalities = conic_rows(qp)
    n = len(qp[1])
    rows = sp.hstack([rows, sp.csc_matrix((len(right), 1))], format="csr")
    cone = -sp.bmat([[None, np.ones((2, 1))], [sp.diags(np.sqrt(2 * qp[0].diagonal())), None]])
    G, h = sp.vstack([rows[equalities:], cone], format="csc"), np.r_[right[equalities:], 1, -1, np.zeros(n)]
    cones = {"l": len(right) - equalities, "q": [n + 2]}
    equations = rows[:equalities].tocsc(), right[:equalities]
    return dict(ecos.solve(np.r_[qp[1], 1], G, h, cones, *equations, verbose=False)["info"])


def instances(batch: Batch, most: int | None = None) -> list[Qp]:
    return [batch.instance(i) for i in spread(batch.size, batch.size if most is None else most)]


def print_table(title: str, header: list[str], rows: dict[str, list[Any]]) -> None:
    print(f"\n{title}\n{'':28}" + "".join(f"{name:>11}" for name in header))
    for name, cells in rows.items():
        print(
            f"{name:28}"
            + "".join(f"{cell if isinstance(cell, str) else f'{cell:.3g}':>11}" for cell in cells)
        )


@dataclasses.dataclass
class Study:
    batch: Batch
    device: str
    printed: int  # The instances that the two-step form runs on.

    def __post_init__(self) -> None:
        self.solutions = np.array([run_clarabel(qp, 1e-14).x for qp in instances(self.batch)])

    def start(self, noise: float | None) -> Array:
        if noise is None:
            return np.zeros_like(self.solutions)
        return np.asarray(
            self.solutions + np.random.default_rng(0).uniform(-noise, noise, self.solutions.shape)
        )

    def keywords(self, noise: float | None) -> dict[str, Any]:
        start = None if noise is None else pf.Start(self.start(noise))
        return arguments(self.batch) | {"warm_start": start, "eps_abs": TOLERANCE, "device": self.device}

    def steps(self, noise: float | None, **options: Any) -> float:
        result = pf.solve(**self.keywords(noise), **options)
        if not accepted(self.batch, result, TOLERANCE).all():
            raise RuntimeError(f"an answer was not accepted, at noise {noise} with {options}")
        return float(np.median(result.iterations))

    def as_printed(self, noise: float | None) -> tuple[float, float, str]:
        """From the level 0: the median steps and error in x, and how many it calls feasible."""
        chosen, starts = spread(self.batch.size, self.printed), self.start(noise)
        answers = [two_step.solve(self.batch.instance(i), starts[i], 0) for i in chosen]
        errors = [abs(answer.x - self.solutions[i]).max() for answer, i in zip(answers, chosen, strict=True)]
        feasible = f"{sum(answer.feasible for answer in answers)}/{len(answers)}"
        return float(np.median([answer.steps for answer in answers])), float(np.median(errors)), feasible


def warm_starts(study: Study, grid_axes: Axes, line_axes: Axes) -> None:
    rows = {name: [study.steps(noise, **options) for noise in NOISES] for name, options in VARIANTS.items()}
    rows["interior"] = [study.steps(noise, method="interior") for noise in NOISES]
    steps, errors, feasible = map(list, zip(*map(study.as_printed, NOISES), strict=True))
    rows["two-step"] = steps
    problems = instances(study.batch)
    peers = {
        "Clarabel": np.median([run_clarabel(qp).iterations for qp in problems]),
        "ECOS": np.median([run_ecos(qp)["iter"] for qp in problems]),
    }
    notes = {"  its error in x": errors, "  it calls feasible": feasible}
    cold = {name: [""] * (len(NOISES) - 1) + [count] for name, count in peers.items()}
    print_table("5.2 Median steps from x alone, by the noise in it", NOISE_NAMES, rows | notes | cold)
    print("Where pvm keeps the start's active set, each step is one factorisation and three solves with it.")
    for (name, counts), style in zip(rows.items(), ("o-", "x--", "s-", "^-"), strict=True):
        line_axes.plot(NOISE_NAMES, counts, style, label=name + " (inexact)" * (name == "two-step"))
    for (name, count), style in zip(peers.items(), (":", "-."), strict=True):
        line_axes.axhline(count, color="grey", linestyle=style, label=f"{name}, cold")
    line_axes.set(title="5.2 Warm starts", xlabel="noise in x", ylabel="median Newton steps", ylim=(0, 45))
    line_axes.legend(fontsize="small", loc="upper left", ncols=2)

    grid = [[study.steps(noise, method="pvm", level=level) for noise in NOISES] for level in LOW_LEVELS]
    names = [f"{level:.4f}" for level in LOW_LEVELS]
    print_table(
        "5.2 Median steps of pvm, by level and noise", NOISE_NAMES, dict(zip(names, grid, strict=True))
    )
    grid_axes.imshow(grid, cmap="Blues", vmin=0, vmax=1.6 * np.max(grid), aspect="auto", origin="lower")
    for (row, column), count in np.ndenumerate(grid):
        grid_axes.text(column, row, f"{count:g}", ha="center", va="center")
    grid_axes.set_xticks(range(len(NOISES)), NOISE_NAMES)
    grid_axes.set_yticks(range(len(names)), names)
    grid_axes.set(title="5.2 Median steps of pvm", xlabel="noise in x", ylabel="given level")


def cold_starts(study: Study) -> None:
    """A nearer initial state leaves fewer inputs on their limits."""
    rows: dict[str, list[Any]] = {"bounds held": [], "pvm": [], "Clarabel": []}
    for share in NEARER:
        batch = dataclasses.replace(study.batch, l=share * study.batch.l, u=share * study.batch.u)
        result = pf.solve(**arguments(batch), method="pvm", eps_abs=TOLERANCE, device=study.device)
        rows["bounds held"].append(np.median(np.count_nonzero(result.z, axis=1)))
        rows["pvm"].append(np.median(result.iterations))
        rows["Clarabel"].append(np.median([run_clarabel(qp).iterations for qp in instances(batch)]))
    print_table("5.2 Cold, by the initial state's share of the full one", list(map(str, NEARER)), rows)


def accuracy(study: Study) -> None:
    rows = {}
    for name, options in VARIANTS.items():
        result = pf.solve(**arguments(study.batch), eps_abs=1e-12, eps_rel=0, device=study.device, **options)
        error = abs(result.x - study.solutions).max()
        rows[name] = [f"{result.ok.sum()}/{study.batch.size}", np.median(result.iterations), error]
    print_table("5.2 Cold, at eps_abs 1e-12, against Clarabel at 1e-14", ["solved", "steps", "x error"], rows)


def feasibility(study: Study, axes: Axes) -> None:
    def counts(noise: float | None) -> Array:
        results = [pf.find_feasible(**study.keywords(noise), level=t, method="pvm") for t in HIGH_LEVELS]
        if any((result.status != pf.Status.FEASIBLE).any() for result in results):
            raise RuntimeError(f"no feasible point was found, at noise {noise}")
        return np.concatenate([result.iterations for result in results])

    found = [counts(noise) for noise in NOISES]
    rows = {
        "least": list(map(min, found)),
        "median": list(map(np.median, found)),
        "most": list(map(max, found)),
    }
    print_table("5.3 Steps to a feasible point, at 20 levels above the optimum", NOISE_NAMES, rows)
    axes.boxplot(found, whis=(0, 100), tick_labels=NOISE_NAMES)
    axes.set(title="5.3 A feasible point below a level", xlabel="noise in x", ylabel="Newton steps")


def infeasibility(study: Study, axes: Axes) -> None:
    batch = infeasible_grid()
    found: dict[str, Any] = {}
    for name, options in (VARIANTS | {"interior": {"method": "interior"}}).items():
        result = pf.solve(**arguments(batch), device=study.device, **options)
        found[name] = (
            result.iterations,
            (result.status == pf.Status.INFEASIBLE) & accepted(batch, result, TOLERANCE),
        )
    # The two-step form scales nothing itself, so it gets a cost as small as that of section 5.2.
    small = dataclasses.replace(batch, P=study.batch.instance(0)[0])
    printed = [two_step.solve(qp, np.zeros(len(batch.q)), 0) for qp in instances(small, study.printed)]
    found["two-step"] = [answer.steps for answer in printed], [not answer.feasible for answer in printed]
    first = [run_clarabel(qp) for qp in instances(batch)]
    second = [run_ecos(qp) for qp in instances(batch)]
    found["Clarabel"] = (
        [one.iterations for one in first],
        [str(one.status) == "PrimalInfeasible" for one in first],
    )
    found["ECOS"] = [one["iter"] for one in second], [one["exitFlag"] == 1 for one in second]
    rows = {
        name: [min(steps), np.median(steps), max(steps), f"{sum(right)}/{len(right)}"]
        for name, (steps, right) in found.items()
    }
    print_table("5.4 Steps to detect infeasibility", ["least", "median", "most", "detected"], rows)
    labels = [name.replace(", ", ",\n") for name in found]
    axes.boxplot([steps for steps, _ in found.values()], whis=(0, 100), tick_labels=labels)
    axes.set(title="5.4 Infeasibility", ylabel="Newton steps", yscale="log")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--instances", type=int, default=32, help="initial states of the MPC problem")
    parser.add_argument("--printed", type=int, default=5, help="instances for the slow two-step reference")
    parser.add_argument("--device", default="cpu")
    parser.add_argument("--plot", type=Path, help="write the figure to this file")
    given = parser.parse_args()
    if min(given.instances, given.printed) < 1:
        parser.error("expected at least 1 instance")
    study = Study(scaled_mpc(given.instances), given.device, given.printed)
    figure = Figure(figsize=(11, 7.5), layout="constrained")
    axes = figure.subplots(2, 2).ravel()
    warm_starts(study, axes[0], axes[1])
    cold_starts(study)
    accuracy(study)
    feasibility(study, axes[2])
    infeasibility(study, axes[3])
    if given.plot:
        figure.savefig(given.plot, dpi=90)


if __name__ == "__main__":
    main()
