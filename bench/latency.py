"""How long the short things take: a start, a job on a few rows, and a slice."""

import random
import statistics
import time
from collections.abc import Iterator, Mapping

import duckdb
import httpx

from bench.agreement import disagreement
from bench.calls import checked, download, load, run_job, slice_cube
from bench.deployments import Deployment, demo, deploy, embedded
from bench.figures import Figure
from bench.method import Method
from bench.timing import Unfinished
from bench.workloads import QUERIES

TINY_JOBS = 40
SLICES = 400
SLICE_CELLS = 1000

# Those that its cuboids store. The others are over time, and come from the index.
_MEASURES = ["flights", "cancelled", "miles", "planes", "mean_delay", "median_delay"]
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


def flights_slices(method: Method) -> list[Figure]:
    with deploy(method, deployment=demo) as service:
        service.wait_until_idle()
        requests = _slice_requests(service.client, method.dataset.seed)
        times = [_time_slice(service.client, request) for request in requests]
    name = f"Slice of up to {SLICE_CELLS:,} cells of the flights cube"
    return [
        Figure(f"{name}, median", statistics.median(times), "ms"),
        Figure(f"{name}, p95", statistics.quantiles(times, n=20)[-1], "ms", at_most=30),
    ]


def warm_start(method: Method) -> list[Figure]:
    """The first start is left out, since it may compile the kernels."""
    times = []
    for _ in range(method.repeats + 1):
        start = time.perf_counter()
        with deploy(method):
            times.append(time.perf_counter() - start)
    return [Figure("Start of the server, until it is ready", statistics.median(times[1:]), "s", at_most=5)]


def tiny_job(
    method: Method, deployment: Deployment = embedded, label: str = "embedded", bound: float = 100
) -> list[Figure]:
    tables, sql, times = method.tables(["tiny"]), (QUERIES / "tiny.sql").read_text(), []
    with deploy(method, tables.values(), deployment) as service, method.scratch() as scratch:
        client = service.client
        load(client, tables)
        service.wait_until_idle()
        for number in range(TINY_JOBS):
            # Each job's text is new, so that no cache of bound queries can answer for it.
            request = {"sql": sql.replace(" AS n,", f" AS n{number},")}
            start = time.perf_counter()
            job = run_job(client, request, method.time_limit)
            checked(client.get(f"/v1/jobs/{job['id']}/result"))
            times.append(1000 * (time.perf_counter() - start))
        ours = download(client, f"/v1/jobs/{job['id']}", scratch / "ours.parquet")
        expected = scratch / "expected.parquet"
        with duckdb.connect() as connection:
            connection.read_parquet(str(tables["tiny"])).create_view("tiny")
            connection.sql(sql).write_parquet(str(expected))
        if difference := disagreement(ours, expected):
            raise Unfinished(f"the result differs from DuckDB's: {difference}")
    name = f"Job on 1,000 rows, request to result, {label}"
    return [
        Figure(f"{name}, first", times[0], "ms"),
        Figure(f"{name}, median", statistics.median(times), "ms", at_most=bound),
    ]


def _slice_requests(client: httpx.Client, seed: int) -> Iterator[dict[str, object]]:
    draws = random.Random(seed)
    cells = [
        slice_cube(client, "flights", {"by": fixed, "measures": []})["rows"] for _, fixed in _SLICE_SHAPES
    ]
    for number in range(SLICES):
        shape = number % len(_SLICE_SHAPES)
        kept, fixed = _SLICE_SHAPES[shape]
        where = dict(zip(fixed, draws.choice(cells[shape]), strict=False))
        yield {"by": kept, "where": where, "measures": _MEASURES, "limit": SLICE_CELLS}


def _time_slice(client: httpx.Client, request: Mapping[str, object]) -> float:
    start = time.perf_counter()
    if not slice_cube(client, "flights", request)["rows"]:
        raise Unfinished(f"the slice {request} is empty, though its filter came from the cube")
    return 1000 * (time.perf_counter() - start)
