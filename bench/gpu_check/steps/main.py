"""The main job: the quadrotor's closed loop, and every workload, with their answers judged."""

import json
import sys
from concurrent.futures import as_completed
from typing import Any

import numpy as np

import proxflock as pf
from batch_judge import accepted
from batches import arguments, spread
from comparison.session import TOLERANCE
from gpu_check import cases
from gpu_check.job import Job, describe
from gpu_check.machine import ROOT

_AGREEMENT = 1e-5  # Of inputs, which are of the order of 1.
_REFERENCE_SOLVES = 16


def _quadrotor(emulated: bool) -> dict[str, Any]:
    """Its inputs are compared with the CPU's throughout, and some with Clarabel's from the same state."""
    sys.path.append(str(ROOT / "tests/python"))
    from mpc_reference import solve_step

    file = json.loads((ROOT / "examples/quadrotor.json").read_text())
    model = {
        name: file[name] for name in ("A", "B", "Q", "R", "C", "horizon", "u_min", "u_max", "y_min", "y_max")
    }
    model["x_max"] = [np.inf if bound is None else bound for bound in file["x_max"]]
    study, rng = file["monte_carlo"], np.random.default_rng(0)
    flights, steps = (5, 4) if emulated else (study["scenarios"], file["steps"])
    x0 = file["x0"] + rng.uniform(-1, 1, (flights, 6)) * study["x0"]
    gusts = rng.uniform(-1, 1, (flights, steps, 6)) * study["disturbance"]
    motors = pf.mpc.Plant(B=model["B"] * (1 + study["gain"] * rng.uniform(-1, 1, (flights, 1, 2))))
    on_gpu, on_cpu = (
        pf.mpc.Controller(**model, device=device, threads=1).simulate(
            x0, steps, disturbance=gusts, plant=motors
        )
        for device in ("cuda", "cpu")
    )
    near_cpu = abs(on_gpu.u - on_cpu.u).max(axis=2) <= _AGREEMENT
    right = near_cpu & on_gpu.ok
    for k, flight in enumerate(spread(flights, _REFERENCE_SOLVES)):
        step = k % steps
        expected = solve_step(model, on_gpu.x[flight, step])[0][0]
        right[flight, step] &= abs(on_gpu.u[flight, step] - expected).max() <= _AGREEMENT
    return _row(right, on_gpu.iterations, on_gpu.info)


def _workload(name: str, emulated: bool) -> dict[str, Any]:
    batch = cases.generate(name, emulated)
    result = pf.solve(**arguments(batch), **cases.ACCURACY, device="cuda")
    return _row(accepted(batch, result, TOLERANCE), result.iterations, result.info)


def _row(right: Any, iterations: Any, info: pf.Info) -> dict[str, Any]:
    steps = {"mean_steps": float(iterations.mean()), "most_steps": int(iterations.max())}
    return {
        "QPs": right.size,
        "accepted": int(right.sum()),
        **steps,
        "kkt": info.kkt,
        "kernels": info.instruction_set,
    }


def run(job: Job) -> None:
    names = cases.names(job) + cases.cone_names(job)
    total = 0
    with cases.processes(len(names) + 1) as pool:
        tasks = {pool.submit(_quadrotor, job.emulated): "quadrotor, closed loop"}
        tasks |= {pool.submit(_workload, name, job.emulated): name for name in names}
        for task in as_completed(tasks):
            if error := task.exception():
                job.fail(f"{tasks[task]}: {describe(error)}")
                continue
            job.add("The main job", workload=tasks[task], **(row := task.result()))
            total += row["accepted"]
            if row["accepted"] < row["QPs"]:
                job.fail(
                    f"{tasks[task]}: {row['QPs'] - row['accepted']} of {row['QPs']} answers were not accepted"
                )
    job.say(f"{total:,} answers accepted, in the closed loop and {len(names)} workloads")
