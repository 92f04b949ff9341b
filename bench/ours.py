"""Time Cubemill through its HTTP API, each run on a fresh server with an empty home."""

import time
from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from pathlib import Path

import httpx

from bench.calls import checked, download, load, run_job, waiting
from bench.deployments import CpuSeconds, Deployed, Deployment, deploy, embedded
from bench.method import Method
from bench.timing import MemoryWatch, Timing, Unfinished
from bench.workloads import Variant, Workload


@dataclass(frozen=True)
class Stage:
    name: str
    kind: str
    tasks: int
    seconds: float
    rows_in: int
    bytes_in: int
    peak_memory: int
    skew: float
    phase: Mapping[str, float] | None


@dataclass(frozen=True)
class Run:
    job: str
    seconds: float
    load_seconds: float
    job_seconds: float
    peak_memory: int
    cells: int
    stages: tuple[Stage, ...]
    job_cpu: CpuSeconds = field(default_factory=CpuSeconds)

    @property
    def shuffled_rows(self) -> int:
        return sum(stage.rows_in for stage in self.stages if stage.kind == "reduce")

    @property
    def largest_reduce(self) -> Stage:
        reduces = [stage for stage in self.stages if stage.kind == "reduce"]
        if not reduces:
            raise Unfinished("the plan has no reduce stage")
        return max(reduces, key=lambda stage: stage.rows_in)

    @property
    def shuffled_bytes(self) -> int:
        return sum(stage.bytes_in for stage in self.stages if stage.kind == "reduce")


@dataclass(frozen=True)
class OurTiming(Timing):
    details: tuple[Run, ...]

    @property
    def task_peak(self) -> int:
        return max(stage.peak_memory for run in self.details for stage in run.stages)

    @property
    def middle(self) -> Run:
        return sorted(self.details, key=lambda run: run.seconds)[(len(self.details) - 1) // 2]


def time_cubemill(
    workload: Workload, variant: Variant, method: Method, result: Path, deployment: Deployment = embedded
) -> OurTiming:
    """A run ends when the job's cells are in the store, as Parquet. The last run's are then downloaded."""
    tables, runs = method.tables(workload.tables), []
    for repeat in range(method.repeats):
        with deploy(method, tables.values(), deployment, workload.task_memory) as service:
            runs.append(_run(service, workload, variant, tables, method.time_limit))
            if repeat == method.repeats - 1:
                download(service.client, f"/v1/jobs/{runs[-1].job}", result)
    peak = max(run.peak_memory for run in runs)
    return OurTiming(tuple(run.seconds for run in runs), peak, result, tuple(runs))


def _run(
    service: Deployed, workload: Workload, variant: Variant, tables: Mapping[str, Path], time_limit: float
) -> Run:
    client = service.client
    with MemoryWatch(service.wait_until_idle()) as memory:
        start = time.perf_counter()
        load(client, tables)
        if variant.laid_out_by:
            _lay_out(client, next(iter(tables)), variant.laid_out_by, time_limit)
        load_seconds = time.perf_counter() - start
        cpu_before = service.cpu_used()
        start = time.perf_counter()
        job = run_job(client, {"sql": workload.sql, "options": dict(variant.options)}, time_limit)
        job_seconds = time.perf_counter() - start
        job_cpu = service.cpu_used() - cpu_before
    stages = tuple(Stage(*(stage.get(part.name) for part in fields(Stage))) for stage in job["stages"])
    seconds = job_seconds + (load_seconds if workload.times_load and not variant.laid_out_by else 0)
    return Run(job["id"], seconds, load_seconds, job_seconds, memory.peak, job["rows"], stages, job_cpu)


def _lay_out(client: httpx.Client, table: str, column: str, time_limit: float) -> None:
    address = f"/v1/tables/{table}"
    checked(client.put(address, params=waiting(time_limit), json={"partition_by": [column]}))
    if not checked(client.get(f"{address}/units")).json()["items"]:
        raise Unfinished(f"{table} has no units after it was told to lay itself out")
