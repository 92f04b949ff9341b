"""Figures that have a bound and no peer: latencies, and what the cluster costs."""

import random
import statistics
import time
from collections.abc import Iterator, Mapping
from contextlib import AbstractContextManager
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

import duckdb
import httpx

from bench.agreement import disagreement
from bench.compare import Method, check
from bench.ours import Deployment, checked, embedded, import_settings, load, run_job, settle, time_cubemill
from bench.timing import Unfinished
from bench.workloads import BY_NAME, QUERIES, Variant
from stack.cluster import Cluster, run_cluster
from stack.service import Api

TINY_JOBS = 40
SLICES = 400
SLICE_CELLS = 1000

# What each slice of the flights cube keeps, and what it fixes to a value drawn at random.
_SLICE_SHAPES = (
    (["origin"], ["dest"]),
    (["airline"], ["origin", "month"]),
    (["dest", "origin"], ["airline"]),
    (["month", "day"], ["dest"]),
    (["dest", "month"], ["origin"]),
    (["airline", "manufacturer"], ["month"]),
    (["dest", "airline"], ["month", "day"]),
    (["origin", "month", "day"], ["manufacturer"]),
)


@dataclass(frozen=True)
class Measure:
    name: str
    value: float
    unit: Literal["ms", "s", "×", "%", "GB"]
    at_most: float | None = None
    at_least: float | None = None

    @property
    def holds(self) -> bool:
        return (self.at_least or 0) <= self.value <= (self.at_most or self.value)


def tiny_job(method: Method) -> list[Measure]:
    return _tiny_job(method, embedded, "embedded", 100)


def flights_slices(method: Method) -> list[Measure]:
    with Api({}, ("demo",)) as api, api.client() as client:
        settle(Cluster(api, (api,)))
        times = [_time_slice(client, request) for request in _slice_requests(client, method.dataset.seed)]
    name = f"Slice of up to {SLICE_CELLS:,} cells of the flights cube"
    return [
        Measure(f"{name}, median", statistics.median(times), "ms"),
        Measure(f"{name}, p95", statistics.quantiles(times, n=20)[-1], "ms", at_most=30),
    ]


def warm_start(method: Method) -> list[Measure]:
    """The first start is left out, since it may compile the kernels."""
    times = []
    for _ in range(method.repeats + 1):
        start = time.perf_counter()
        with embedded({}):
            times.append(time.perf_counter() - start)
    return [Measure("Start of the server, until it is ready", statistics.median(times[1:]), "s", at_most=5)]


def cluster_costs(method: Method) -> list[Measure]:
    workload = BY_NAME["cube8"]
    deployments = {
        "embedded": embedded,
        "Celery and a directory": _celery(2, s3=False),
        "Celery and S3": _celery(2, s3=True),
        "Celery and a directory, one worker": _celery(1, s3=False),
    }
    tables, limits = method.tables(workload.tables), (method.repeats, method.time_limit)
    with method.scratch() as scratch:
        timings = {
            name: time_cubemill(
                workload, Variant(), tables, Path(scratch, f"{number}.parquet"), *limits, deployment
            )
            for number, (name, deployment) in enumerate(deployments.items())
        }
        if differences := check(timings)[1]:
            raise Unfinished(f"results differ from the embedded one: {differences}")
    local, shared, _, single = timings.values()
    one, two = (statistics.median(run.job_seconds for run in timing.details) for timing in (single, shared))
    return [
        *_tiny_job(method, _celery(2, s3=False), "Celery and Postgres", 250),
        *(Measure(f"cube8, {name}", timing.seconds, "s") for name, timing in timings.items()),
        Measure(
            "cube8, Celery and a directory over embedded", shared.seconds / local.seconds, "×", at_most=1.25
        ),
        Measure("cube8's job, speed-up from one worker to two", one / two, "×", at_least=1.6),
    ]


def _celery(workers: int, *, s3: bool) -> Deployment:
    def start(settings: Mapping[str, str]) -> AbstractContextManager[Cluster]:
        return run_cluster(workers, s3=s3, settings=settings)

    return start


def _tiny_job(method: Method, deployment: Deployment, label: str, bound: float) -> list[Measure]:
    tables, sql, times = method.tables(["tiny"]), (QUERIES / "tiny.sql").read_text(), []
    with (
        deployment(import_settings(tables)) as cluster,
        cluster.api.client() as client,
        method.scratch() as scratch,
    ):
        load(client, tables)
        settle(cluster)
        for number in range(TINY_JOBS):
            # Each job's text is new, so that no cache of bound queries can answer for it.
            request = {"sql": sql.replace(" AS n,", f" AS n{number},")}
            start = time.perf_counter()
            job = run_job(client, request, method.time_limit)
            checked(client.get(f"/v1/jobs/{job['id']}/result"))
            times.append(1000 * (time.perf_counter() - start))
        ours, expected = Path(scratch, "ours.parquet"), Path(scratch, "expected.parquet")
        ours.write_bytes(checked(client.get(f"/v1/jobs/{job['id']}/result?format=parquet")).content)
        with duckdb.connect() as connection:
            connection.read_parquet(str(tables["tiny"])).create_view("tiny")
            connection.sql(sql).write_parquet(str(expected))
        if difference := disagreement(ours, expected):
            raise Unfinished(f"the result differs from DuckDB's: {difference}")
    name = f"Job on 1,000 rows, request to result, {label}"
    return [
        Measure(f"{name}, first", times[0], "ms"),
        Measure(f"{name}, median", statistics.median(times), "ms", at_most=bound),
    ]


def _slice_requests(client: httpx.Client, seed: int) -> Iterator[dict[str, object]]:
    draws = random.Random(seed)
    cells = [_slice(client, {"by": fixed}) for _, fixed in _SLICE_SHAPES]
    for number in range(SLICES):
        shape = number % len(_SLICE_SHAPES)
        kept, fixed = _SLICE_SHAPES[shape]
        where = dict(zip(fixed, draws.choice(cells[shape]), strict=False))
        yield {"by": kept, "where": where, "limit": SLICE_CELLS}


def _time_slice(client: httpx.Client, request: Mapping[str, object]) -> float:
    start = time.perf_counter()
    if not _slice(client, request):
        raise Unfinished(f"the slice {request} is empty, though its filter came from the cube")
    return 1000 * (time.perf_counter() - start)


def _slice(client: httpx.Client, request: Mapping[str, object]) -> list[list[object]]:
    return list(checked(client.post("/v1/cubes/flights/slice", json=request)).json()["rows"])
