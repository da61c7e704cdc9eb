"""The timings of the workloads with second-order cones, within a time limit of their own."""

from gpu_check import cases
from gpu_check.card import Card, EmulatedCard
from gpu_check.job import Job
from gpu_check.steps import timings


def run(job: Job) -> None:
    card = EmulatedCard() if job.emulated else Card()
    timings.measure_all(job, card, cases.cone_names(job), "Problems with cones a second")
