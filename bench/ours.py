"""Time Cubemill through its HTTP API, each run on a fresh server with an empty home."""

import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager, suppress
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any

import httpx
import psutil

from bench.timing import MemoryWatch, Timing, Unfinished
from bench.workloads import Variant, Workload
from stack.cluster import Cluster
from stack.service import Api

WORKERS = 2
WAIT_SECONDS = 30

Deployment = Callable[[Mapping[str, str]], AbstractContextManager[Cluster]]
"""Starts Cubemill with some settings."""


class Refused(Unfinished):
    """Cubemill would not plan the request."""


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


@contextmanager
def embedded(settings: Mapping[str, str]) -> Iterator[Cluster]:
    with Api(settings, ("serve", "--workers", str(WORKERS))) as api:
        yield Cluster(api, (api,))


def time_cubemill(
    workload: Workload,
    variant: Variant,
    tables: Mapping[str, Path],
    result: Path,
    repeats: int,
    time_limit: float,
    deployment: Deployment = embedded,
) -> OurTiming:
    """A run ends when the job's cells are in the store, as Parquet. The last run's are then downloaded."""
    settings, runs = import_settings(tables), []
    if workload.task_memory:
        settings["CUBEMILL_TASK_MEMORY"] = str(workload.task_memory)
    for repeat in range(repeats):
        with deployment(settings) as cluster, cluster.api.client(time_limit + WAIT_SECONDS) as client:
            runs.append(_run(cluster, client, workload, variant, tables, time_limit))
            if repeat == repeats - 1:
                _download(client, runs[-1].job, result)
    peak = max(run.peak_memory for run in runs)
    return OurTiming(tuple(run.seconds for run in runs), peak, result, tuple(runs))


def _run(
    cluster: Cluster,
    client: httpx.Client,
    workload: Workload,
    variant: Variant,
    tables: Mapping[str, Path],
    time_limit: float,
) -> Run:
    with MemoryWatch(settle(cluster)) as memory:
        start = time.perf_counter()
        load(client, tables)
        if variant.laid_out_by:
            _lay_out(client, next(iter(tables)), variant.laid_out_by, time_limit)
        loaded = time.perf_counter()
        job = run_job(client, {"sql": workload.sql, "options": dict(variant.options)}, time_limit)
        end = time.perf_counter()
    stages = tuple(Stage(*(stage.get(part.name) for part in fields(Stage))) for stage in job["stages"])
    seconds = end - (start if workload.times_load and not variant.laid_out_by else loaded)
    return Run(job["id"], seconds, loaded - start, end - loaded, memory.peak, job["rows"], stages)


def _lay_out(client: httpx.Client, table: str, column: str, time_limit: float) -> None:
    address, wait = f"/v1/tables/{table}", {"wait": min(time_limit, 300)}
    checked(client.put(address, params=wait, json={"partition_by": [column]}))
    if not checked(client.get(f"{address}/units")).json()["items"]:
        raise Unfinished(f"{table} has no units after it was told to lay itself out")


def import_settings(tables: Mapping[str, Path]) -> dict[str, str]:
    return {"CUBEMILL_IMPORT_FROM": ",".join({str(path.parent.resolve()) for path in tables.values()})}


def load(client: httpx.Client, tables: Mapping[str, Path]) -> None:
    for name, path in tables.items():
        checked(client.put(f"/v1/tables/{name}/batches/all", params={"source": str(path.resolve())}))


def run_job(client: httpx.Client, request: Mapping[str, object], time_limit: float) -> Any:
    deadline = time.monotonic() + time_limit
    wait = {"wait": min(WAIT_SECONDS, time_limit)}
    reply = client.post("/v1/jobs", params=wait, json=request)
    if reply.status_code == httpx.codes.UNPROCESSABLE_ENTITY:
        raise Refused(f"refused: {reply.json()['detail']}")
    job = checked(reply).json()
    while job["state"] in ("queued", "running"):
        if time.monotonic() > deadline:
            raise Unfinished(f"over {time_limit:g} s")
        job = checked(client.get(f"/v1/jobs/{job['id']}", params=wait)).json()
    if job["state"] != "succeeded":
        raise Unfinished(f"{job['state']}: {job['error']}")
    return job


def checked(reply: httpx.Response) -> httpx.Response:
    if not reply.is_success:
        raise Unfinished(f"{reply.status_code}: {reply.read().decode()[:300]}")
    return reply


def settle(cluster: Cluster) -> list[psutil.Process]:
    """Wait until the processes have finished starting, which a Celery worker's do after it is listed."""
    used = -1.0
    for _ in range(100):
        processes = [process for server in cluster.servers for process in server.processes()]
        before, used = used, sum(map(_cpu_seconds, processes))
        if 0 <= used - before < 0.05:
            break
        time.sleep(0.25)
    return processes


def _cpu_seconds(process: psutil.Process) -> float:
    with suppress(psutil.NoSuchProcess):
        return float(sum(process.cpu_times()[:2]))
    return 0


def _download(client: httpx.Client, job: str, path: Path) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    address = f"/v1/jobs/{job}/result?format=parquet"
    with client.stream("GET", address) as reply, path.open("wb") as file:
        file.writelines(checked(reply).iter_bytes())
