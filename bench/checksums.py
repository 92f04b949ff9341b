"""Measure what checksums cost: the share of a workload's CPU time that goes on writing and verifying them.

A run is the load plus the job in this one process. Timing those steps inside it is steadier than comparing
two runs, which differ by more than the share. Exits with 1 if the mean share passes `MOST_SHARE`.
"""

import statistics
import sys
import tempfile
import time
from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path
from typing import Any
from unittest import mock

import xxhash

from bench.in_process import load_and_run, prepare
from bench.method import Method
from bench.workloads import BY_NAME
from cubemill.engine.storage import checksummed
from cubemill.engine.storage.checksummed import ChecksummedStore
from cubemill.engine.storage.directory import DirectoryStore

MOST_SHARE = 0.05
SPREAD = ("cube6", "cube8", "rollup6", "distinct6", "median5")

_STEPS = (
    (checksummed._Written, "read_back"),
    (checksummed._Object, "__init__"),
    (checksummed._Object, "fetch"),
    (xxhash, "xxh3_64_digest"),
)


def main() -> int:
    names, method = prepare("bench.checksums", __doc__, SPREAD)
    shares = []
    print("| Workload | CPU s | Of which checksums | Share |\n|---|--:|--:|--:|")
    for name in names:
        runs = sorted(_cpu_seconds(name, method) for _ in range(method.repeats))
        whole, part = runs[len(runs) // 2]
        shares.append(part / whole)
        print(f"| {name} | {whole:.2f} | {part:.3f} | {shares[-1]:.1%} |", flush=True)
    print(f"| Mean | | | {statistics.mean(shares):.1%} |")
    return int(statistics.mean(shares) > MOST_SHARE)


def _cpu_seconds(name: str, method: Method) -> tuple[float, float]:
    """Of the whole run, and of its checksums."""
    files, spent = method.tables(BY_NAME[name].tables), list[float]()
    with method.scratch() as scratch, tempfile.TemporaryDirectory(dir=scratch) as home, ExitStack() as timers:
        for owner, step in _STEPS:
            timers.enter_context(mock.patch.object(owner, step, _timed(getattr(owner, step), spent)))
        store, start = ChecksummedStore(DirectoryStore(Path(home))), time.process_time()
        load_and_run(BY_NAME[name].sql, files, store)
        return time.process_time() - start, sum(spent)


def _timed(step: Callable[..., Any], spent: list[float]) -> Callable[..., Any]:
    def timed(*arguments: Any) -> Any:
        start = time.thread_time()
        result = step(*arguments)
        spent.append(time.thread_time() - start)
        return result

    return timed


if __name__ == "__main__":
    sys.exit(main())
