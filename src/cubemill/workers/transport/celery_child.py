"""What a Celery worker's child processes run, whether they are forked or, as on macOS, spawned.

A spawned child inherits only the app's settings. Unpickling the `Child` in them imports this module, and that
declares the task and connects the signals.
"""

from dataclasses import dataclass, field
from functools import cache

import billiard
from celery import current_app, shared_task, signals

from cubemill.engine.stages import prepare_worker
from cubemill.runtime import logs
from cubemill.runtime.config import Config
from cubemill.runtime.connections import Runtime
from cubemill.workers.scheduler.attempts import Worker
from cubemill.workers.transport.broker import WAKE_UP_TASK, BrokerDispatch
from cubemill.workers.transport.warm import warm_up
from cubemill.workers.worker.runner import Runner


@dataclass(frozen=True)
class Child:
    """The app's `cubemill_child` setting."""

    config: Config
    broker_url: str = field(repr=False)
    worker: Worker


@cache
def _runner() -> Runner:
    # Called only in the children: connections, threads and DuckDB do not survive a fork.
    child: Child = current_app.conf.cubemill_child
    if billiard.get_start_method() != "fork":
        logs.configure(child.config.log_level, child.config.log_format)
        warm_up(announce=False)
    prepare_worker(child.config.task_memory)
    dispatch = BrokerDispatch(child.broker_url)
    # The first message sets up the broker's client, which would otherwise hold up a job between stages.
    dispatch.wake(1)
    return Runner(Runtime.open(child.config, dispatch), child.worker)


def wake_up() -> None:
    _runner().run_next()


shared_task(name=WAKE_UP_TASK)(wake_up)
signals.worker_process_init.connect(lambda **_: _runner(), weak=False)
# If this signal has a receiver, Celery leaves logging as we have set it up.
signals.setup_logging.connect(lambda **_: None, weak=False)
