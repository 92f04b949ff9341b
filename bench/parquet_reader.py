"""Measure what Cubemill's own Parquet reader gains over pyarrow's, on whole workloads.

A run is the load plus the job in this one process, and its cost is CPU seconds, user plus system, which a
busy machine disturbs less than it does the clock. The two readers take turns. Exits with 1 if their results
differ or if, at scale 1, the geometric mean of the gains is under `LEAST_GAIN`.
"""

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
from bench.in_process import load_and_run, prepare
from bench.method import Method
from bench.timing import Unfinished
from bench.workloads import BY_NAME
from cubemill.engine.storage.directory import DirectoryStore
from cubemill.engine.storage.parquet_pages import ChunkForm
from cubemill.engine.storage.results import read_rows, result_schema

LEAST_GAIN = 1.1
SPREAD = ("cube6", "cube8", "rollup6", "distinct6", "median5", "joinsets", "abtest", "q3", "q9", "kpi")


def main() -> int:
    names, method = prepare("bench.parquet_reader", __doc__, SPREAD)
    gains = []
    print("| Workload | Our reader, CPU s | pyarrow's, CPU s | Ratio |\n|---|--:|--:|--:|")
    for name in names:
        ours, theirs = compare_readers(name, method)
        gains.append(theirs / ours)
        print(f"| {name} | {ours:.2f} | {theirs:.2f} | {gains[-1]:.2f}× |", flush=True)
    gain = statistics.geometric_mean(gains)
    print(f"| Geometric mean | | | {gain:.2f}× |")
    return int(method.dataset.scale == 1 and gain < LEAST_GAIN)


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
        store, start = DirectoryStore(Path(home)), time.process_time()
        rows = load_and_run(sql, files, store).rows
        seconds = time.process_time() - start
        if result and rows:
            with pq.ParquetWriter(result, result_schema(rows)) as writer:
                for cells in read_rows(rows, store):
                    writer.write_batch(cells)
    return seconds


if __name__ == "__main__":
    sys.exit(main())
