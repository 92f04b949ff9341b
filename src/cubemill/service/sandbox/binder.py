"""Run the binder in child processes, with limits on CPU time and memory.

Binding passes a user's SQL to DuckDB, which folds constants and expands macros. One line of SQL can make that
take hours or all the memory, and only ending the process stops it.
"""

import pickle
import signal
import subprocess
import sys
import threading
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from multiprocessing import Pipe
from queue import Empty, LifoQueue

import psutil

from cubemill.engine.errors import CubemillError, InvalidRequest, TooBusy
from cubemill.engine.metadata.tables import Table
from cubemill.engine.query import Spec, bind
from cubemill.engine.query.cache import BoundQueries
from cubemill.engine.query.model import Query
from cubemill.runtime.config import Config

MAX_PROCESSES = 4
MEMORY = 1 << 30
POLL_SECONDS = 0.02
PATIENCE_SECONDS = 1.0
"""About what starting another process costs, so a request waits this long for a busy one."""
QUEUE_SECONDS = 30

_FIX = "Write costly constants as their values, and nest fewer calls."


class SandboxedBinder:
    """A binder that hands each request to one of a small pool of processes."""

    def __init__(self, config: Config) -> None:
        self._config = config
        self._idle: LifoQueue[_Process] = LifoQueue()
        self._processes: list[_Process] = []
        self._growing = threading.Lock()
        self._bound = BoundQueries()

    @contextmanager
    def isolated(self) -> Iterator[None]:
        """Use child processes inside the block. Without it, a command binds its own SQL in process."""
        self._grow()
        try:
            yield
        finally:
            for process in self._processes:
                process.stop()

    def __call__(self, request: str | Spec, tables: Mapping[str, Table]) -> Query:
        if isinstance(request, str):
            return self._bound.get(request, tables, lambda: self._bind(request, tables))
        return self._bind(request, tables)

    def _bind(self, request: str | Spec, tables: Mapping[str, Table]) -> Query:
        if not self._processes:
            return bind(request, tables, self._config.bounds)
        process = self._take()
        try:
            return process.bind(request, tables, self._config)
        finally:
            self._idle.put(process)

    def _take(self) -> "_Process":
        with suppress(Empty):
            return self._idle.get(timeout=PATIENCE_SECONDS)
        self._grow()
        with suppress(Empty):
            return self._idle.get(timeout=QUEUE_SECONDS)
        raise TooBusy(
            f"The server checks {MAX_PROCESSES} requests at once, and all are slow ones. Try again."
        )

    def _grow(self) -> None:
        with self._growing:
            if len(self._processes) < MAX_PROCESSES:
                self._processes.append(_Process())
                self._idle.put(self._processes[-1])


class _Process:
    def __init__(self) -> None:
        self._start()

    def bind(self, request: str | Spec, tables: Mapping[str, Table], config: Config) -> Query:
        if isinstance(request, Spec):
            # Unpickling a subclass would import the service.
            request = Spec.model_construct(**{name: getattr(request, name) for name in Spec.model_fields})
        message = pickle.dumps((request, dict(tables), config.bounds, config.max_bind_seconds))
        # A process that something else has killed says nothing about this request.
        for _ in range(2):
            with suppress(EOFError, OSError, psutil.NoSuchProcess):
                return self._ask(message)
            if self._replace() == -signal.SIGPROF:
                raise InvalidRequest(
                    f"Checking the request took over {config.max_bind_seconds:g} s, the limit that "
                    f"CUBEMILL_MAX_BIND_SECONDS sets. {_FIX}"
                )
        raise InvalidRequest("The request could not be checked: it ended the process that was checking it.")

    def stop(self) -> int:
        self._child.kill()
        self._connection.close()
        return self._child.wait()

    def _ask(self, message: bytes) -> Query:
        self._connection.send_bytes(message)
        while not self._connection.poll(POLL_SECONDS):
            if self._memory() > MEMORY:
                self._replace()
                raise InvalidRequest(f"Checking the request took over {MEMORY >> 20:,} MiB of memory. {_FIX}")
        answer: Query | CubemillError | RuntimeError = self._connection.recv()
        if self._memory() > MEMORY // 2:
            # What one request left behind must not count against the next.
            self._replace()
        if isinstance(answer, Exception):
            raise answer
        return answer

    def _memory(self) -> int:
        return int(psutil.Process(self._child.pid).memory_info().rss)

    def _replace(self) -> int:
        status = self.stop()
        self._start()
        return status

    def _start(self) -> None:
        self._connection, theirs = Pipe()
        with theirs:
            # -P keeps the working directory off the path. Its own session keeps Ctrl-C for the server.
            self._child = subprocess.Popen(
                [sys.executable, "-P", "-m", "cubemill.service.sandbox.binder_process"],
                stdin=theirs.fileno(),
                start_new_session=True,
            )
