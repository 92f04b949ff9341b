"""`cubemill worker`: a Celery worker with one Celery task, the wake-up.

A wake-up carries no work. The process that gets it claims a task from the catalog, as a local worker does.
"""

import logging
from typing import Any

from celery import bootsteps, signals

from cubemill.catalog.migrate import migrate
from cubemill.catalog.models import new_id
from cubemill.runtime.config import Config
from cubemill.runtime.connections import Runtime
from cubemill.workers.scheduler.attempts import Worker
from cubemill.workers.transport.broker import BrokerDispatch, celery_app
from cubemill.workers.transport.celery_child import Child
from cubemill.workers.transport.recovery import PromptConsumer, WakeUpCheck, once_catalog_answers
from cubemill.workers.transport.warm import warm_up
from cubemill.workers.worker.heartbeat import Heartbeat

log = logging.getLogger(__name__)

TICK_SECONDS = 0.25
START_SECONDS = 60


def run_worker(config: Config, broker_url: str, name: str, concurrency: int) -> int:
    """Work until told to stop, and return the exit code."""
    parent = Runtime.open(config, BrokerDispatch(broker_url))
    once_catalog_answers(lambda: migrate(parent.catalog))
    warm_up()
    worker = Worker(new_id(), name)
    app = celery_app(broker_url)
    app.conf.cubemill_child = Child(config, broker_url, worker)
    app.conf.update(
        # Together, these stop a busy worker from sitting on a wake-up that an idle one could take.
        task_acks_late=True,
        worker_prefetch_multiplier=1,
        worker_enable_remote_control=False,
        worker_cancel_long_running_tasks_on_connection_loss=False,
        worker_enable_prefetch_count_reduction=False,
        worker_proc_alive_timeout=START_SECONDS,
        worker_lost_wait=0.1,
        # Redis answers with errors while it is a replica or out of memory, and Celery would exit on one.
        broker_channel_error_retry=True,
    )
    check = WakeUpCheck(parent, worker.id, concurrency)
    signals.task_received.connect(check.note_wake_up, weak=False)
    app.steps["worker"].add(_heartbeat_step(parent, Heartbeat(parent, worker, concurrency), check))
    celery = app.Worker(
        hostname=f"{name}@{worker.id}",
        concurrency=concurrency,
        pool_cls="prefork",
        consumer_cls=PromptConsumer,
        quiet=True,
        redirect_stdouts=False,
        without_gossip=True,
        without_mingle=True,
        without_heartbeat=True,
    )
    celery.start()
    return int(celery.exitcode or 0)


def _heartbeat_step(parent: Runtime, heartbeat: Heartbeat, check: WakeUpCheck) -> type:
    """Send the heartbeat from Celery's own loop, since a thread would make forking unsafe."""

    def tick(pool: Any) -> None:
        # Celery can miss a child's exit, and would then take five seconds to replace it.
        pool.maintain_pool()
        try:
            heartbeat.tick(set(pool.info["processes"]))
            check.tick()
        finally:
            # A child forked later must inherit no connection.
            parent.catalog.close()

    class HeartbeatStep(bootsteps.StartStopStep):  # type: ignore[misc]
        requires = ("celery.worker.components:Timer", "celery.worker.components:Pool")

        def start(self, celery: Any) -> None:
            once_catalog_answers(heartbeat.start)
            parent.catalog.close()
            celery.timer.call_repeatedly(TICK_SECONDS, tick, (celery.pool,))
            log.info("Worker ready")

    signals.worker_shutdown.connect(lambda **_: heartbeat.stop(), weak=False)
    parent.catalog.close()
    return HeartbeatStep
