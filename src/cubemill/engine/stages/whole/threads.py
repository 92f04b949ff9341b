"""How many threads a task that runs blocks whole may use. Every other task has one."""

import os
from concurrent.futures import ThreadPoolExecutor
from functools import cache

from cubemill.engine import duck, quotas

_CORES = quotas.cores()
_MOST_THREADS = 8
_LEAST_ROWS = 1 << 17
"""For fewer, waking a thread costs more than it saves."""


def thread_count(workers: int, rows: int) -> int:
    return min(workers, _CORES, _MOST_THREADS) if rows >= _LEAST_ROWS else 1


def open_threads(memory: int) -> None:
    """Open DuckDB's database for a worker on each core, so that the first task need not."""
    with duck.session(memory=memory, threads=thread_count(_MOST_THREADS, _LEAST_ROWS)):
        pass


def helper_threads() -> ThreadPoolExecutor:
    """They last as long as the process, because a new thread would fault in a new heap."""
    return _pool(os.getpid())


@cache
def _pool(process: int) -> ThreadPoolExecutor:
    return ThreadPoolExecutor(_MOST_THREADS - 1, "reader")
