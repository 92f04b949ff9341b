"""Load what is slow to load and safe to fork, so that a new worker process is ready in a moment."""

import fcntl
import gc
import os
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

import numpy.ma  # noqa: F401  (numba imports it when a kernel is first called)
import pyarrow as pa
from numba.core import config, event
from sqlalchemy.orm import configure_mappers

import cubemill.engine.kernels.quotes
import cubemill.engine.stages  # noqa: F401  (importing a kernel is what declares it)
from cubemill.engine.kernels.compiler import compile_all
from cubemill.workers.transport.imports import hidden


def warm_up(*, announce: bool = True) -> None:
    """Compile or load every kernel. This opens no connection and no DuckDB: neither survives a fork."""
    # numba looks for BLAS once, and Arrow for pandas. We use neither, and they take half a second to import.
    with hidden("scipy.linalg", "pandas"), compiling_in_turn(announce):
        compile_all()
        pa.array([0])
    configure_mappers()
    # A collection in a forked worker would scan all of this, and so copy the pages that hold it.
    gc.freeze()


@contextmanager
def compiling_in_turn(announce: bool) -> Iterator[None]:
    """Of the processes that start on one empty cache, one compiles, and the others wait and then load.

    A process that finds every kernel cached takes no lock.
    """
    with ExitStack() as held, event.install_listener("numba:compile", _FirstCompile(announce, held)):
        yield


class _FirstCompile(event.Listener):  # type: ignore[misc]
    def __init__(self, announce: bool, held: ExitStack) -> None:
        self._announce, self._held, self._is_due = announce, held, True

    def on_start(self, _: object) -> None:
        if not self._is_due:
            return
        self._is_due = False
        if self._announce:
            print("Compiling kernels. Later starts will find them cached.", file=sys.stderr, flush=True)
        # Where the file system has no locks, each process compiles for itself.
        with suppress(OSError):
            folder = os.open(config.CACHE_DIR or Path(__file__).parent, os.O_RDONLY)
            self._held.callback(os.close, folder)
            fcntl.flock(folder, fcntl.LOCK_EX)

    def on_end(self, _: object) -> None:
        pass
