"""What a measurement yields, and the watch on memory that goes with it."""

import statistics
import threading
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Self

import psutil

POLL_SECONDS = 0.05


class Unfinished(Exception):
    """An engine gave no result. The message says why, in a few words."""


@dataclass(frozen=True)
class Timing:
    runs: tuple[float, ...]
    """Seconds."""
    peak_memory: int
    result: Path
    """A Parquet file."""

    @property
    def seconds(self) -> float:
        return statistics.median(self.runs)


class MemoryWatch:
    """Samples the resident memory of some processes, added up, for the length of a `with` block."""

    def __init__(self, processes: Sequence[psutil.Process]) -> None:
        self.peak = 0
        self._processes = processes
        self._done = threading.Event()
        self._thread = threading.Thread(target=self._watch)

    def __enter__(self) -> Self:
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._done.set()
        self._thread.join()

    def _watch(self) -> None:
        while True:
            self.peak = max(self.peak, sum(map(_resident, self._processes)))
            if self._done.wait(POLL_SECONDS):
                return


def _resident(process: psutil.Process) -> int:
    with suppress(psutil.NoSuchProcess):
        return int(process.memory_info().rss)
    return 0


def seconds_of(action: Callable[[], object]) -> float:
    start = time.perf_counter()
    action()
    return time.perf_counter() - start
