"""What a workload costs with no computing: copying its tables, reading its columns and writing its cells."""

import re
import statistics
import time
from collections.abc import Callable, Mapping
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq

from bench.deployments import WORKERS
from bench.loading import synced_copy
from bench.timing import seconds_of
from bench.workloads import Workload


@dataclass(frozen=True)
class IoCost:
    """In seconds. No part overlaps another, and no row group is pruned."""

    copy: float
    read: float
    write: float

    @property
    def seconds(self) -> float:
        return self.copy + self.read + self.write


def measure_io_cost(workload: Workload, tables: Mapping[str, Path], cells: Path, repeats: int) -> IoCost:
    target, words = cells.with_name("io.parquet"), set(re.findall(r"\w+", workload.sql))

    def median(step: Callable[[], float]) -> float:
        return statistics.median(step() for _ in range(repeats))

    def on_each_table(step: Callable[[Path], None]) -> float:
        return sum(seconds_of(partial(step, path)) for path in tables.values())

    def copy(path: Path) -> None:
        synced_copy(path, target.with_stem(f"io-{time.time_ns()}"))

    return IoCost(
        copy=median(lambda: on_each_table(copy)) if workload.times_load else 0,
        read=median(lambda: on_each_table(partial(_read, words))),
        write=median(lambda: _writing_seconds(cells, target)) / WORKERS,
    )


def _open(path: Path) -> pq.ParquetFile:
    return pq.ParquetFile(path, read_dictionary=pq.read_schema(path).names, pre_buffer=False)


def _read(words: set[str], path: Path) -> None:
    def read_share(worker: int) -> None:
        with _open(path) as file:
            columns = [name for name in file.schema_arrow.names if name in words]
            for group in range(worker, file.num_row_groups, WORKERS):
                file.read_row_group(group, columns, use_threads=False)

    with ThreadPoolExecutor(WORKERS) as pool:
        list(pool.map(read_share, range(WORKERS)))


def _writing_seconds(cells: Path, target: Path) -> float:
    """On one thread, in the encodings that pyarrow writes fastest."""
    with _open(cells) as file:
        schema = file.schema_arrow
        whole = [
            each.name for each in schema if pa.types.is_integer(each.type) or pa.types.is_date(each.type)
        ]
        with pq.ParquetWriter(
            target,
            schema,
            compression="none",
            write_statistics=False,
            store_decimal_as_integer=True,
            use_dictionary=[each.name for each in schema if pa.types.is_dictionary(each.type)],
            column_encoding=dict.fromkeys(whole, "DELTA_BINARY_PACKED"),
        ) as writer:
            groups = map(file.read_row_group, range(file.num_row_groups))
            return sum(seconds_of(partial(writer.write_table, group)) for group in groups)
