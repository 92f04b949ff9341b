"""Compare a workload's job with the same job on another checkout's server, such as the last release's."""

import statistics
from pathlib import Path

from bench.deployments import embedded_from
from bench.figures import Figure
from bench.method import Method
from bench.ours import OurTiming, time_cubemill
from bench.workloads import Workload

# Two timings of the same code are often this far apart.
MOST_SLOWDOWN = 1.1


def against_baseline(workload: Workload, ours: OurTiming, checkout: Path, method: Method) -> list[Figure]:
    with method.scratch() as scratch:
        result = scratch / "baseline.parquet"
        theirs = time_cubemill(workload, workload.variants[0], method, result, embedded_from(checkout))
    now, before = (statistics.median(run.job_seconds for run in each.details) for each in (ours, theirs))
    return [
        Figure(f"{workload.name}, the baseline's job", before, "s"),
        Figure(f"{workload.name}, job over the baseline's", now / before, "×", at_most=MOST_SLOWDOWN),
    ]
