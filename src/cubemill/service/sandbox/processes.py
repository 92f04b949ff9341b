"""A small pool of child processes. One is ended when its request takes too much CPU time or memory."""

import pickle
import signal
import subprocess
import sys
import threading
from contextlib import suppress
from multiprocessing import Pipe
from queue import Empty, LifoQueue
from typing import Any

import psutil

from cubemill.engine.errors import CubemillError, TooBusy

MAX_PROCESSES = 4
MEMORY = 1 << 30
POLL_SECONDS = 0.02
PATIENCE_SECONDS = 1.0
"""About what starting another process costs, so a request waits this long for a busy one."""
QUEUE_SECONDS = 30


class Stopped(CubemillError):
    """A request ended its process."""


class OverTime(Stopped):
    pass


class OverMemory(Stopped):
    pass


class Sandbox:
    def __init__(self, module: str) -> None:
        """Each child runs `module`, which hands its function to `serving.serve`."""
        self._module = module
        self._idle: LifoQueue[_Process] = LifoQueue()
        self._processes: list[_Process] = []
        self._growing = threading.Lock()

    @property
    def has_started(self) -> bool:
        return bool(self._processes)

    def start(self) -> None:
        self._grow(1)

    def stop(self) -> None:
        for process in self._processes:
            process.stop()

    def call(self, seconds: float, *arguments: object) -> Any:
        """Give what the children's function returns, or raise what it raises."""
        message = pickle.dumps((seconds, arguments))
        self.start()
        process = self._take()
        try:
            return process.call(message)
        finally:
            self._idle.put(process)

    def _take(self) -> "_Process":
        with suppress(Empty):
            return self._idle.get(timeout=PATIENCE_SECONDS)
        self._grow(MAX_PROCESSES)
        with suppress(Empty):
            return self._idle.get(timeout=QUEUE_SECONDS)
        raise TooBusy(
            f"The server checks {MAX_PROCESSES} requests at once, and all are slow ones. Try again."
        )

    def _grow(self, most: int) -> None:
        with self._growing:
            if len(self._processes) < most:
                self._processes.append(_Process(self._module))
                self._idle.put(self._processes[-1])


class _Process:
    def __init__(self, module: str) -> None:
        self._module = module
        self._start()

    def call(self, message: bytes) -> object:
        # A process that something else has killed says nothing about this request.
        for _ in range(2):
            with suppress(EOFError, OSError, psutil.NoSuchProcess):
                return self._ask(message)
            if self._replace() == -signal.SIGPROF:
                raise OverTime
        raise Stopped

    def stop(self) -> int:
        self._child.kill()
        self._connection.close()
        return self._child.wait()

    def _ask(self, message: bytes) -> object:
        self._connection.send_bytes(message)
        while not self._connection.poll(POLL_SECONDS):
            if self._memory() > MEMORY:
                self._replace()
                raise OverMemory
        answer = self._connection.recv()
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
                [sys.executable, "-P", "-m", self._module], stdin=theirs.fileno(), start_new_session=True
            )
