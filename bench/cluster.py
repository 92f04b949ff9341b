"""What the cluster costs beside the embedded server, and what a second worker gains."""

from collections.abc import Sequence
from statistics import median

import psutil

from bench.compare import Contender, time_agreeing
from bench.deployments import celery, embedded
from bench.figures import Figure
from bench.latency import tiny_job
from bench.method import Method
from bench.ours import Run
from bench.workloads import BY_NAME


def cluster_costs(method: Method) -> list[Figure]:
    deployments = {
        "embedded": embedded,
        "Celery and a directory": celery(),
        "Celery and S3": celery(s3=True),
        "Celery and a directory, one worker": celery(1),
    }
    timings = time_agreeing(
        {name: Contender(BY_NAME["cube8"], deployment=each) for name, each in deployments.items()}, method
    )
    local, shared, _, single = timings.values()
    return [
        *tiny_job(method, celery(), "Celery and Postgres", 250),
        *(Figure(f"cube8, {name}", timing.seconds, "s") for name, timing in timings.items()),
        Figure(
            "cube8, Celery and a directory over embedded", shared.seconds / local.seconds, "×", at_most=1.25
        ),
        *speed_up(single.details, shared.details, psutil.cpu_count()),
    ]


def speed_up(one: Sequence[Run], two: Sequence[Run], cores: int) -> list[Figure]:
    """What a second worker gains, as timed, and as if the services had cores of their own."""
    figures, timed, apart = [], [], []
    for workers, name, runs in ((1, "one worker", one), (2, "two workers", two)):
        timed.append(median(run.job_seconds for run in runs))
        apart.append(median(_without_services(run, workers, cores) for run in runs))
        label = f"cube8's job on {name}"
        figures += [
            Figure(label, timed[-1], "s"),
            Figure(f"{label}, the workers' CPU", median(run.job_cpu.workers for run in runs), "s"),
            Figure(f"{label}, the services' CPU", median(run.job_cpu.services for run in runs), "s"),
            Figure(
                f"{label}, outside stages with a task for each",
                median(_serial(run, workers) for run in runs),
                "s",
            ),
        ]
    label = "cube8's job, speed-up from one worker to two"
    return [
        *figures,
        Figure(label, timed[0] / timed[1], "×", at_least=1.6),
        Figure(f"{label}, with the services' CPU set apart", apart[0] / apart[1], "×", at_least=1.6),
    ]


def _without_services(run: Run, workers: int, cores: int) -> float:
    """The time for which each worker could have had a core. The services use any spare cores first."""
    return min(run.job_seconds, (cores * run.job_seconds - run.job_cpu.services) / min(workers, cores))


def _serial(run: Run, workers: int) -> float:
    """Planning, replying, and the stages that leave a worker idle. No two of cube8's stages overlap."""
    return run.job_seconds - sum(stage.seconds for stage in run.stages if stage.tasks >= workers)
