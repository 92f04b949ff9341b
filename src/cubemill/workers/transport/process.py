"""The main loop of a process in the local pool: run tasks until none is left, then wait for a wake-up."""

import multiprocessing
import os
import signal
import threading
import time
from contextlib import suppress
from multiprocessing.connection import Connection, wait

from cubemill.engine.stages import prepare_worker
from cubemill.runtime import logs
from cubemill.runtime.config import Config
from cubemill.runtime.connections import Runtime
from cubemill.workers.scheduler.attempts import Worker
from cubemill.workers.worker.runner import Runner

READY = None
HEAD_START_SECONDS = 0.0005
"""For the preferred process. A claim takes longer, and claims take turns, so the others lose nothing."""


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
    config: Config,
    worker: Worker,
    wake_ups: tuple[Connection, Connection],
    to_server: Connection,
    is_preferred: bool,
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
            await_wake_up(incoming, 0 if is_preferred else HEAD_START_SECONDS)


def await_wake_up(pipe: Connection, delay: float) -> None:
    """Take one byte from a pipe that does not block, but leave it to others for `delay` seconds first."""
    while True:
        wait([pipe])
        if delay:
            time.sleep(delay)
        with suppress(BlockingIOError):
            os.read(pipe.fileno(), 1)
            return


def _follow_parent() -> None:
    """Leave Ctrl-C to the parent, and end when it does, even if it was killed."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)

    def watch() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(0)

    threading.Thread(target=watch, name="follow-parent", daemon=True).start()
