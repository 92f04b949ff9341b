"""Load what is slow to load and safe to fork, so that a new worker process is ready in a moment."""

import gc
import sys

import pyarrow as pa
from numba.core import event
from sqlalchemy.orm import configure_mappers

import cubemill.engine.kernels.quotes
import cubemill.engine.stages  # noqa: F401  (importing a kernel is what declares it)
from cubemill.engine.kernels.compiler import compile_all
from cubemill.workers.transport.imports import hidden


def warm_up(*, announce: bool = True) -> None:
    """Compile or load every kernel. This opens no connection and no DuckDB: neither survives a fork."""
    # numba looks for BLAS once, and Arrow for pandas. We use neither, and they take half a second to import.
    with hidden("scipy.linalg", "pandas"), event.install_listener("numba:compile", _Notice(announce)):
        compile_all()
        pa.array([0])
    configure_mappers()
    # A collection in a forked worker would scan all of this, and so copy the pages that hold it.
    gc.freeze()


class _Notice(event.Listener):  # type: ignore[misc]
    def __init__(self, due: bool) -> None:
        self._due = due

    def on_start(self, _: object) -> None:
        if self._due:
            print("Compiling kernels. Later starts will find them cached.", file=sys.stderr, flush=True)
            self._due = False

    def on_end(self, _: object) -> None:
        pass
