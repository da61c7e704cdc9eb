"""Every kernel variant against the CPU."""

import proxflock as pf
from gpu_check.job import Job


def run(job: Job) -> None:
    def note(case: pf.SelfTestCase) -> None:
        job.add(
            "The self-test",
            case=case.name,
            instances=case.instances,
            difference=f"{case.difference:.0e}",
            kernels=case.variant,
        )
        if case.failure:
            job.fail(f"{case.name}: {case.failure}")

    job.add("The card", **pf.list_devices().gpus[0]._asdict())
    job.say(f"{len(pf.self_test(report=note))} cases agree with the CPU")
