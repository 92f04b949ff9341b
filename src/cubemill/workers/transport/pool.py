"""The embedded transport: a pool of worker processes that the server starts itself."""

import logging
import os
import threading
import time
from multiprocessing.connection import Connection, wait
from multiprocessing.process import BaseProcess

from cubemill.catalog.models import new_id
from cubemill.engine.errors import CubemillError
from cubemill.runtime.connections import Runtime
from cubemill.runtime.dispatch import Watchers
from cubemill.workers.scheduler.attempts import Worker
from cubemill.workers.transport import process
from cubemill.workers.transport.forking import fork_server
from cubemill.workers.worker.heartbeat import Heartbeat

log = logging.getLogger(__name__)

TICK_SECONDS = 0.1
RESTART_PAUSE_SECONDS = 1.0
STOP_SECONDS = 1.0


class LocalPool:
    """Keeps `size` processes running, from a supervisor thread.

    The processes share one pipe for wake-ups. Each has another back to the server, for job changes, whose
    closing shows that the process has died. One process is preferred whenever it is idle, so that small jobs
    find in its caches what the last ones read.
    """

    def __init__(self, size: int, watchers: Watchers) -> None:
        self._size = size
        self._watchers = watchers
        self._worker = Worker(new_id(), "local")
        self._context = fork_server()
        self._wake_ups = self._context.Pipe(duplex=False)
        for end in self._wake_ups:
            os.set_blocking(end.fileno(), False)
        self._children: dict[Connection, BaseProcess] = {}
        self._preferred: Connection | None = None
        self._ready: set[Connection] = set()
        self._start_after = 0.0
        self._warm = threading.Event()
        self._stopping = threading.Event()
        self._supervisor: threading.Thread | None = None
        self._heartbeat: Heartbeat | None = None

    def wake(self, tasks: int) -> None:
        process.write_wake_ups(self._wake_ups[1], min(tasks, self._size))

    def announce(self, job_id: str) -> None:
        self._watchers.notify(job_id)

    def repeat_wake_up(self) -> None:
        self.wake(1)

    def check(self) -> None:
        if not self._warm.is_set():
            raise CubemillError("The local workers are starting. The first start compiles their kernels.")

    def start(self, runtime: Runtime) -> None:
        heartbeat = Heartbeat(runtime, self._worker, self._size)
        heartbeat.start()
        self._heartbeat = heartbeat
        self._supervisor = threading.Thread(
            target=self._supervise, args=(runtime, heartbeat), name="pool", daemon=True
        )
        self._supervisor.start()

    def stop(self) -> None:
        self._stopping.set()
        if self._supervisor:
            # Until the kernels are compiled, the supervisor is stuck waiting for its first process.
            self._supervisor.join(None if self._children else STOP_SECONDS)
        if self._heartbeat:
            self._heartbeat.stop()

    def _supervise(self, runtime: Runtime, heartbeat: Heartbeat) -> None:
        while not self._stopping.is_set():
            try:
                self._fill(runtime)
                if self._stopping.is_set():
                    # `stop` may have given up waiting for the first process, and the home may be gone.
                    break
                self._listen()
                heartbeat.tick({child.pid for child in self._children.values() if child.pid})
            except Exception:
                log.exception("The local pool could not be supervised")
                self._stopping.wait(RESTART_PAUSE_SECONDS)
        for child in self._children.values():
            child.kill()
        for child in self._children.values():
            child.join()

    def _fill(self, runtime: Runtime) -> None:
        while len(self._children) < self._size and time.monotonic() >= self._start_after:
            incoming, outgoing = self._context.Pipe(duplex=False)
            if self._preferred not in self._children:
                self._preferred = incoming
            arguments = (runtime.config, self._worker, self._wake_ups, outgoing, incoming is self._preferred)
            child = self._context.Process(target=process.work, args=arguments, daemon=True)
            with outgoing:
                child.start()
            self._children[incoming] = child

    def _listen(self) -> None:
        readable = wait(list(self._children), TICK_SECONDS)
        for pipe in [pipe for pipe in self._children if pipe in readable]:
            try:
                message = pipe.recv()
            except (EOFError, OSError):
                self._reap(pipe)
                continue
            if message is not process.READY:
                self._watchers.notify(message)
                continue
            self._ready.add(pipe)
            if len(self._ready) == self._size:
                self._warm.set()

    def _reap(self, pipe: Connection) -> None:
        child = self._children.pop(pipe)
        child.join()
        log.warning("Worker process %s ended with code %s", child.pid, child.exitcode)
        if pipe not in self._ready:
            self._start_after = time.monotonic() + RESTART_PAUSE_SECONDS
        self._ready.discard(pipe)
        pipe.close()
