"""What a 1% append costs a cube, beside loading the table and building it."""

import statistics
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

import httpx

from bench.agreement import disagreement
from bench.calls import checked, download, fresh_cube, load, run_job, slice_cube
from bench.deployments import deploy
from bench.figures import Figure
from bench.method import Method
from bench.timing import Unfinished
from bench.workloads import BY_NAME

FLOORS = {"cube6": 8, "distinct6": 3, "median5": 2}
SCALE = 3
APPENDS = 200
COMPARED = 16
"""Appends at each end, which is one whole cycle of merges of the saved state."""


def append(name: str, method: Method) -> list[Figure]:
    builds, refreshes = [], []
    for _ in range(method.repeats):
        with _built(name, method) as (client, rest, seconds):
            builds.append(seconds)
            refreshes.append(_append(client, "rest", rest, method))
            _check(client, name, method)
    build, refresh = statistics.median(builds), statistics.median(refreshes)
    label = f"{name} at scale {SCALE * method.dataset.scale:g}"
    return [
        Figure(f"{label}, load and first build", build, "s"),
        Figure(f"{label}, 1% append to fresh cube", refresh, "s"),
        Figure(f"{label}, build over append", build / refresh, "×", at_least=FLOORS[name]),
    ]


def many_appends(method: Method) -> list[Figure]:
    """The same 1% goes in under a new name each time, so the table triples."""
    refreshes, slices = [], []
    with _built("cube6", method) as (client, rest, _):
        by = [each["name"] for each in fresh_cube(client, "kept", method.time_limit)["dimensions"][:2]]
        for number in range(APPENDS):
            refreshes.append(_append(client, f"rest-{number}", rest, method))
            start = time.perf_counter()
            slice_cube(client, "kept", {"by": by})
            slices.append(time.perf_counter() - start)
        _check(client, "cube6", method)
    return [
        Figure(
            f"cube6 after {APPENDS} appends, {what} time over the first",
            statistics.median(times[-COMPARED:]) / statistics.median(times[:COMPARED]),
            "×",
            at_most=1.5,
        )
        for what, times in (("refresh", refreshes), ("slice", slices))
    ]


@contextmanager
def _built(name: str, method: Method) -> Iterator[tuple[httpx.Client, Path, float]]:
    """Yield a server whose cube lacks 1% of the rows, the file of those rows, and the time so far."""
    dataset = replace(method.dataset, scale=SCALE * method.dataset.scale)
    most, rest = dataset.path("events-most"), dataset.path("events-rest")
    with deploy(method, [most, rest]) as service:
        service.wait_until_idle()
        client, start = service.client, time.perf_counter()
        load(client, {"events": most})
        checked(client.put("/v1/cubes/kept", json={"sql": BY_NAME[name].sql}))
        fresh_cube(client, "kept", method.time_limit)
        yield client, rest, time.perf_counter() - start


def _append(client: httpx.Client, batch: str, rows: Path, method: Method) -> float:
    start = time.perf_counter()
    load(client, {"events": rows}, batch)
    fresh_cube(client, "kept", method.time_limit)
    return time.perf_counter() - start


def _check(client: httpx.Client, name: str, method: Method) -> None:
    """Against a one-off job, which the workload of the same name checks against its peers."""
    job = run_job(client, {"sql": BY_NAME[name].sql}, method.time_limit)
    with method.scratch() as scratch:
        refreshed = download(client, "/v1/cubes/kept", scratch / "cube.parquet")
        rebuilt = download(client, f"/v1/jobs/{job['id']}", scratch / "job.parquet")
        if difference := disagreement(refreshed, rebuilt):
            raise Unfinished(f"the refreshed cube differs from a rebuild: {difference}")
