"""What a 1% append costs a cube, beside loading the table and building it."""

import statistics
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import httpx
import pyarrow as pa
import pyarrow.parquet as pq

from bench.agreement import disagreement
from bench.compare import Method
from bench.measures import Measure
from bench.ours import checked, embedded, import_settings, load, run_job, settle
from bench.timing import Unfinished
from bench.workloads import BY_NAME

FLOORS = {"cube6": 8, "distinct6": 3, "median5": 2}
SCALE = 3
APPENDS = 200
COMPARED = 16
"""Appends at each end, which is one whole cycle of checkpoints."""
_WAIT = {"wait": 300}


def append(name: str, method: Method) -> list[Measure]:
    builds, refreshes = [], []
    for _ in range(method.repeats):
        with _built(name, method) as (client, rest, seconds):
            builds.append(seconds)
            refreshes.append(_append(client, "rest", rest))
            _check(client, name, method)
    build, refresh = statistics.median(builds), statistics.median(refreshes)
    label = f"{name} at scale {SCALE * method.dataset.scale:g}"
    return [
        Measure(f"{label}, load and first build", build, "s"),
        Measure(f"{label}, 1% append to fresh cube", refresh, "s"),
        Measure(f"{label}, build over append", build / refresh, "×", at_least=FLOORS[name]),
    ]


def many_appends(method: Method) -> list[Measure]:
    """The same 1% goes in under a new name each time, so the table triples."""
    refreshes, slices = [], []
    with _built("cube6", method) as (client, rest, _):
        first = checked(client.get("/v1/cubes/kept")).json()["dimensions"][:2]
        by = [each["name"] if isinstance(each, dict) else each for each in first]
        for number in range(APPENDS):
            refreshes.append(_append(client, f"rest-{number}", rest))
            start = time.perf_counter()
            checked(client.post("/v1/cubes/kept/slice", json={"by": by}))
            slices.append(time.perf_counter() - start)
        _check(client, "cube6", method)
    return [
        Measure(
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
    most, rest = _split(replace(method.dataset, scale=SCALE * method.dataset.scale).path("events"))
    with embedded(import_settings({"events": most})) as server, server.api.client(330) as client:
        settle(server)
        start = time.perf_counter()
        load(client, {"events": most})
        checked(client.put("/v1/cubes/kept", json={"sql": BY_NAME[name].sql}))
        _fresh(client)
        yield client, rest, time.perf_counter() - start


def _append(client: httpx.Client, batch: str, rows: Path) -> float:
    start = time.perf_counter()
    checked(client.put(f"/v1/tables/events/batches/{batch}", params={"source": str(rows.resolve())}))
    _fresh(client)
    return time.perf_counter() - start


def _fresh(client: httpx.Client) -> Any:
    cube = checked(client.get("/v1/cubes/kept", params=_WAIT)).json()
    if not cube["fresh"]:
        raise Unfinished(f"the cube is stale: {cube['error']}")
    return cube


def _check(client: httpx.Client, name: str, method: Method) -> None:
    """Against a one-off job, which the workload of the same name checks against its peers."""
    job = run_job(client, {"sql": BY_NAME[name].sql}, method.time_limit)
    with method.scratch() as scratch:
        files = {
            "/v1/cubes/kept": Path(scratch, "cube.parquet"),
            f"/v1/jobs/{job['id']}": Path(scratch, "job.parquet"),
        }
        for address, path in files.items():
            path.write_bytes(checked(client.get(f"{address}/result?format=parquet")).content)
        if difference := disagreement(*files.values()):
            raise Unfinished(f"the refreshed cube differs from a rebuild: {difference}")


def _split(whole: Path) -> tuple[Path, Path]:
    """The rows are in random order, so the last 1% is like any other."""
    most, rest = whole.with_stem(f"{whole.stem}-most"), whole.with_stem(f"{whole.stem}-rest")
    if not rest.exists():
        with pq.ParquetFile(whole) as source, pq.ParquetWriter(most, source.schema_arrow) as writer:
            left, tail = source.metadata.num_rows * 99 // 100, []
            for group in range(source.num_row_groups):
                rows = source.read_row_group(group)
                if left:
                    writer.write_table(rows[:left])
                tail.append(rows[left:])
                left = max(0, left - len(rows))
        pq.write_table(pa.concat_tables(tail), rest)
    return most, rest
