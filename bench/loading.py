"""Time the loading of a clean CSV file beside pyarrow's reader plus writer, and of the benchmark's Parquet.

Each run has a fresh process, so that its peak memory is its own. Exits with 1 if the CSV file takes more
than twice pyarrow's time, or if the stored rows differ from pyarrow's.
"""

import argparse
import os
import resource
import shutil
import statistics
import sys
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

import pyarrow.csv
import pyarrow.parquet as pq

from bench.agreement import disagreement
from bench.csv_files import csv_file
from bench.tables import Dataset
from cubemill.engine.ingest import load_batch, prepare_loading
from cubemill.engine.storage.directory import DirectoryStore

MOST_SLOWDOWN = 2
PARQUET_TABLES = ("events", "views", "calls")

Loader = Callable[[Path, Path], None]


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m bench.loading", description=__doc__)
    parser.add_argument("names", nargs="*", default=["csv", "quoted-csv", *PARQUET_TABLES])
    parser.add_argument("--data", type=Path, default=Path(".bench"))
    parser.add_argument("--megabytes", type=int, default=1000, help="The size of each CSV file.")
    parser.add_argument("--repeats", type=int, default=3)
    flags = parser.parse_args()
    flags.data.mkdir(parents=True, exist_ok=True)
    print(
        "| File | MB | Cubemill, s | Its peak, MB | Beside | s | Its peak, MB | Ratio |\n" + "|---" * 8 + "|"
    )
    failed = False
    for name in flags.names:
        is_csv = name.endswith("csv")
        source = csv_file(flags.data, name, flags.megabytes) if is_csv else Dataset(flags.data).path(name)
        peer, label = (_pyarrow, "pyarrow") if is_csv else (synced_copy, "a synced copy")
        with tempfile.TemporaryDirectory(dir=flags.data) as folder:
            ours, theirs = Path(folder, "ours"), Path(folder, "theirs")
            runs = [
                (_isolated(_cubemill, source, ours), _isolated(peer, source, theirs))
                for _ in range(flags.repeats)
            ]
            agree = disagreement(ours, theirs) is None
        (seconds, peak), (peer_seconds, peer_peak) = (
            (statistics.median(run[0] for run in side), max(run[1] for run in side))
            for side in zip(*runs, strict=True)
        )
        print(
            f"| {name} | {source.stat().st_size / 1e6:.0f} | {seconds:.2f} | {peak / 1e6:.0f} | {label} "
            f"| {peer_seconds:.2f} | {peer_peak / 1e6:.0f} | {seconds / peer_seconds:.2f} |"
            + ("" if agree else " FAILED: the rows differ"),
            flush=True,
        )
        failed |= not agree or (is_csv and seconds > MOST_SLOWDOWN * peer_seconds)
    return int(failed)


def _cubemill(source: Path, target: Path) -> None:
    load_batch(source, DirectoryStore(target.parent), target.name, [])


def _pyarrow(source: Path, target: Path) -> None:
    pq.write_table(pyarrow.csv.read_csv(source), target)


def synced_copy(source: Path, target: Path) -> None:
    """The least that a durable load can cost."""
    shutil.copyfile(source, target)
    with target.open("rb") as file:
        os.fsync(file.fileno())


def _isolated(loader: Loader, source: Path, target: Path) -> tuple[float, int]:
    target.unlink(missing_ok=True)
    with ProcessPoolExecutor(1, get_context("forkserver")) as process:
        return process.submit(_timed, loader, source, target).result()


def _timed(loader: Loader, source: Path, target: Path) -> tuple[float, int]:
    prepare_loading()
    os.sync()
    start = time.perf_counter()
    loader(source, target)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    return time.perf_counter() - start, peak


if __name__ == "__main__":
    sys.exit(main())
