"""What the cluster costs beside the embedded server, and what a second worker gains."""

import statistics

from bench.compare import Contender, time_agreeing
from bench.deployments import celery, embedded
from bench.figures import Figure
from bench.latency import tiny_job
from bench.method import Method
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
    one, two = (statistics.median(run.job_seconds for run in timing.details) for timing in (single, shared))
    return [
        *tiny_job(method, celery(), "Celery and Postgres", 250),
        *(Figure(f"cube8, {name}", timing.seconds, "s") for name, timing in timings.items()),
        Figure(
            "cube8, Celery and a directory over embedded", shared.seconds / local.seconds, "×", at_most=1.25
        ),
        Figure("cube8's job, speed-up from one worker to two", one / two, "×", at_least=1.6),
    ]
