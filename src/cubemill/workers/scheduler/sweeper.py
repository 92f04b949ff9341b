"""The sweeper: a periodic check that recovers from crashes and lost messages.

It expires leases, fails overdue jobs, starts cubes' pending jobs, repeats wake-ups and retries stragglers.
Any number of sweepers may run at once.
"""

import logging
from collections import defaultdict
from collections.abc import Callable, Sequence
from datetime import timedelta
from statistics import median

from cubemill.catalog import jobs, tasks, workers
from cubemill.catalog.errors import CatalogUnavailable
from cubemill.catalog.models import AttemptRow, ExecutionState, now
from cubemill.runtime.connections import Runtime
from cubemill.workers.scheduler import admission, attempts, cube_jobs
from cubemill.workers.scheduler.attempts import Failure

log = logging.getLogger(__name__)

STRAGGLER_FACTOR = 3
"""A straggler has run this many times as long as the median of its stage's finished tasks."""


class Sweeper:
    def __init__(self, runtime: Runtime, repeat_wake_up: Callable[[], None]) -> None:
        """`repeat_wake_up` wakes a worker, in case the wake-up for a waiting task was lost."""
        self._runtime = runtime
        self._repeat_wake_up = repeat_wake_up
        self._started_at = self._trust_leases_from = now()

    def sweep(self) -> bool:
        """Return whether any task is running or waiting."""
        try:
            with self._runtime.catalog.read() as session:
                running, has_waiting_tasks = tasks.running(session), bool(tasks.runnable_jobs(session))
            if now() >= self._trust_leases_from:
                self._expire_leases(running)
            admission.fail_overdue_jobs(self._runtime, self._started_at)
            cube_jobs.start_due(self._runtime)
            if has_waiting_tasks:
                self._repeat_wake_up()
            else:
                self._retry_stragglers(running)
        except CatalogUnavailable:
            # No worker could renew its lease either, so all get time to do so.
            self._trust_leases_from = now() + self._runtime.config.lease
            raise
        return has_waiting_tasks or bool(running)

    def _expire_leases(self, running: Sequence[AttemptRow]) -> None:
        for attempt in running:
            if attempt.leased_until < now():
                cause = f"Worker {attempt.worker_name} stopped renewing its lease."
                failure = Failure(cause, ExecutionState.LOST, expired=True)
                attempts.fail(self._runtime, attempt.job_id, attempt.id, failure)

    def _retry_stragglers(self, running: Sequence[AttemptRow]) -> None:
        """Speculative execution: give idle workers second attempts of slow tasks in half-done stages."""
        by_stage = defaultdict(list)
        for attempt in running:
            if now() - attempt.started_at > self._runtime.config.heartbeat:
                by_stage[attempt.job_id, attempt.stage].append(attempt)
        for (job_id, name), slow in by_stage.items():
            with self._runtime.catalog.read() as session:
                taken, stage = tasks.seconds_taken(session, job_id, name), jobs.stages(session, job_id)[name]
                live = workers.live(session)
            if 2 * len(taken) < stage.tasks or sum(worker.concurrency for worker in live) <= len(running):
                continue
            limit = timedelta(seconds=STRAGGLER_FACTOR * median(taken))
            for attempt in slow:
                if now() - attempt.started_at > limit:
                    others = [worker for worker in live if worker.id != attempt.worker_id]
                    self._speculate(attempt, on_another_worker=bool(others))

    def _speculate(self, straggler: AttemptRow, *, on_another_worker: bool) -> None:
        with self._runtime.change() as change:
            jobs.lock(change.session, straggler.job_id)
            found = tasks.attempt_and_task(change.session, straggler.id)
            if not found or found[0].state != ExecutionState.RUNNING:
                return
            attempt, task = found
            if (
                len(tasks.attempts_of(change.session, task, ExecutionState.RUNNING)) == 1
                and attempt.number == task.attempts
            ):
                if task.available_at is None:
                    log.info("Queueing a second attempt of a straggler", extra=attempts.labels(attempt))
                task.available_at = now()
                task.avoid_worker_id = attempt.worker_id if on_another_worker else None
                change.wake_ups += 1
