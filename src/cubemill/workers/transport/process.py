"""The main loop of a process in the local pool: run tasks until none is left, then wait for a wake-up."""

import multiprocessing
import os
import signal
import threading
from contextlib import suppress
from multiprocessing.connection import Connection

from cubemill.engine.stages import prepare_worker
from cubemill.runtime import logs
from cubemill.runtime.config import Config
from cubemill.runtime.connections import Runtime
from cubemill.workers.scheduler.attempts import Worker
from cubemill.workers.worker.runner import Runner

READY = None


class PipeDispatch:
    """Sends a wake-up to the sibling processes as one byte, and a job change to the server as the job's id.

    Pipes take no locks, so a process that is killed or frozen cannot block the others.
    """

    def __init__(self, wake_ups: Connection, to_server: Connection) -> None:
        self._wake_ups = wake_ups
        self._to_server = to_server

    def wake(self, tasks: int) -> None:
        write_wake_ups(self._wake_ups, tasks)

    def announce(self, job_id: str) -> None:
        self._to_server.send(job_id)


def write_wake_ups(pipe: Connection, count: int) -> None:
    # A full pipe already holds more wake-ups than there are processes to take them.
    with suppress(BlockingIOError):
        os.write(pipe.fileno(), bytes(count))


def work(
    config: Config, worker: Worker, wake_ups: tuple[Connection, Connection], to_server: Connection
) -> None:
    """Run tasks for a local pool, until killed."""
    _follow_parent()
    logs.configure(config.log_level, config.log_format)
    prepare_worker(config.task_memory)
    incoming, outgoing = wake_ups
    runner = Runner(Runtime.open(config, PipeDispatch(outgoing, to_server)), worker)
    to_server.send(READY)
    while True:
        if not runner.run_next():
            os.read(incoming.fileno(), 1)


def _follow_parent() -> None:
    """Leave Ctrl-C to the parent, and end when it does, even if it was killed."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)

    def wait() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(0)

    threading.Thread(target=wait, name="follow-parent", daemon=True).start()
