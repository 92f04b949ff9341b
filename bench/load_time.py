"""Compare the load that comes before a workload's job with DuckDB's CREATE TABLE from the same files."""

import statistics
import time
from functools import cache

from bench.figures import Figure
from bench.method import Method
from bench.ours import OurTiming
from bench.peers import capped_duckdb
from bench.workloads import Workload


def against_create_table(workload: Workload, ours: OurTiming, method: Method) -> list[Figure]:
    seconds = statistics.median(run.load_seconds for run in ours.details)
    theirs, name = _create_table_seconds(workload.tables, method), workload.name
    return [
        Figure(f"{name}, load", seconds, "s"),
        Figure(f"{name}, DuckDB's CREATE TABLE", theirs, "s"),
        Figure(f"{name}, load over DuckDB's", seconds / theirs, "×", at_most=workload.load_within),
    ]


@cache
def _create_table_seconds(tables: tuple[str, ...], method: Method) -> float:
    """In memory, which is DuckDB's fastest, though our load is durable."""
    files, runs = method.tables(tables), []
    for _ in range(method.repeats):
        with method.scratch() as spill, capped_duckdb(spill) as connection:
            start = time.perf_counter()
            for name, path in files.items():
                connection.read_parquet(str(path)).create(name)
            runs.append(time.perf_counter() - start)
    return statistics.median(runs)
