"""Measure what Cubemill's own Parquet reader gains over pyarrow's, on whole workloads.

A run is the load plus the job in this one process, and its cost is CPU seconds, user plus system, which a
busy machine disturbs less than it does the clock. The two readers take turns. Exits with 1 if their results
differ or if, at scale 1, the geometric mean of the gains is under `LEAST_GAIN`.
"""

import argparse
import statistics
import sys
import tempfile
import time
from collections.abc import Mapping
from contextlib import nullcontext
from pathlib import Path
from unittest import mock

import pyarrow.parquet as pq

from bench.agreement import disagreement
from bench.deployments import WORKERS
from bench.method import Method
from bench.tables import Dataset
from bench.timing import Unfinished
from bench.workloads import BY_NAME
from cubemill.engine.ingest import load_batch, prepare_loading
from cubemill.engine.metadata.tables import Table
from cubemill.engine.plan.options import Options, Resources
from cubemill.engine.planner import plan_query
from cubemill.engine.query import bind_sql
from cubemill.engine.stages import run_plan
from cubemill.engine.stages.running import prepare_worker
from cubemill.engine.storage.directory import DirectoryStore
from cubemill.engine.storage.parquet_pages import ChunkForm
from cubemill.engine.storage.results import read_rows, result_schema

LEAST_GAIN = 1.1
SPREAD = ("cube6", "cube8", "rollup6", "distinct6", "median5", "joinsets", "abtest", "q3", "q9", "kpi")

_RESOURCES = Resources(workers=WORKERS, task_memory=1 << 30)


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m bench.parquet_reader", description=__doc__)
    parser.add_argument("names", nargs="*", default=SPREAD, help=f"by default {', '.join(SPREAD)}")
    parser.add_argument("--data", type=Path, default=Path(".bench"))
    parser.add_argument("--scale", type=float, default=1.0)
    parser.add_argument("--repeats", type=int, default=3)
    flags = parser.parse_args()
    if unknown := [name for name in flags.names if name not in BY_NAME]:
        parser.error(f"unknown workload {unknown[0]!r}")
    method, gains = Method(Dataset(flags.data, flags.scale), flags.repeats, time_limit=0), []
    prepare_loading()
    prepare_worker(_RESOURCES.task_memory)
    print("| Workload | Our reader, CPU s | pyarrow's, CPU s | Ratio |\n|---|--:|--:|--:|")
    for name in flags.names:
        ours, theirs = compare_readers(name, method)
        gains.append(theirs / ours)
        print(f"| {name} | {ours:.2f} | {theirs:.2f} | {gains[-1]:.2f}× |", flush=True)
    gain = statistics.geometric_mean(gains)
    print(f"| Geometric mean | | | {gain:.2f}× |")
    return int(flags.scale == 1 and gain < LEAST_GAIN)


def compare_readers(name: str, method: Method) -> tuple[float, float]:
    """The median CPU seconds with our reader, and with pyarrow's alone."""
    sql, tables = BY_NAME[name].sql, method.tables(BY_NAME[name].tables)
    seconds: dict[str, list[float]] = {"ours": [], "pyarrow": []}
    with method.scratch() as scratch:
        for repeat in range(method.repeats):
            # Each reader goes first in turn, since the first run of a workload pays for warming up.
            for reader in sorted(seconds, reverse=repeat % 2 == 1):
                # A column chunk that has no form is left to pyarrow, in the load and in the job.
                declined = mock.patch.object(ChunkForm, "of", lambda *_: None)
                with declined if reader == "pyarrow" else nullcontext():
                    result = None if repeat else scratch / f"{reader}.parquet"
                    seconds[reader].append(_cpu_seconds(sql, tables, scratch, result))
        if difference := disagreement(scratch / "ours.parquet", scratch / "pyarrow.parquet"):
            raise Unfinished(f"{name}: the readers' results differ: {difference}")
    return statistics.median(seconds["ours"]), statistics.median(seconds["pyarrow"])


def _cpu_seconds(sql: str, files: Mapping[str, Path], scratch: Path, result: Path | None) -> float:
    """Load the files into an empty store and run the query. Its cells are then saved as `result`, if any."""
    with tempfile.TemporaryDirectory(dir=scratch) as home:
        store, tables, start = DirectoryStore(Path(home)), {}, time.process_time()
        for name, path in files.items():
            batch = load_batch(path, store, f"tables/{name}.parquet", [])
            tables[name] = Table(name=name, version=1, columns=batch.columns, batches={"all": batch})
        plan = plan_query(bind_sql(sql, tables), tables, Options(), _RESOURCES, cube=False)
        rows = run_plan(plan, store, "job/").rows
        seconds = time.process_time() - start
        if result and rows:
            with pq.ParquetWriter(result, result_schema(rows)) as writer:
                for cells in read_rows(rows, store):
                    writer.write_batch(cells)
    return seconds


if __name__ == "__main__":
    sys.exit(main())
