"""What a worker process does when woken, in both modes: claim a task, run it, and report."""

import errno
import logging
import time
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import TypeVar

from cubemill.catalog.errors import CatalogUnavailable
from cubemill.engine import stages
from cubemill.engine.errors import (
    CubemillError,
    DamagedObject,
    DataError,
    MissingObject,
    OutOfMemory,
    StoreUnavailable,
)
from cubemill.engine.plan.task import TaskOutput
from cubemill.runtime import keys
from cubemill.runtime.connections import Runtime
from cubemill.runtime.safe_text import cause_of
from cubemill.workers.scheduler import attempts, blame, cube_jobs
from cubemill.workers.scheduler.attempts import Claim, Failure, Usage, Worker
from cubemill.workers.worker import damage
from cubemill.workers.worker.disk_cache import DiskCache
from cubemill.workers.worker.watchdog import AttemptStopped, Watch, Watchdog

log = logging.getLogger(__name__)

Value = TypeVar("Value")

REPORT_PAUSE_SECONDS = 0.5


class Runner:
    def __init__(self, runtime: Runtime, worker: Worker) -> None:
        self._runtime = runtime
        self._worker = worker
        self._cache = DiskCache(runtime.config, worker.name)
        self._watchdog = Watchdog(runtime)

    def run_next(self) -> bool:
        """Run one attempt, and return whether there was one to run."""
        try:
            claim = attempts.claim(self._runtime, self._worker)
            if claim:
                self._run(claim)
            else:
                # A change to a table wakes a worker for this, which keeps planning out of the server.
                cube_jobs.start_due(self._runtime)
        except CatalogUnavailable as error:
            log.warning("%s", error)
            return False
        return claim is not None

    def _run(self, claim: Claim) -> None:
        with self._watchdog.watching(claim) as watch:
            outcome = self._execute(claim, watch)
            usage = Usage(time.monotonic() - watch.started, watch.memory.read())
            if isinstance(outcome, Failure) and not outcome.outage:
                # On a full disk, this may be what makes room for the report.
                self._discard(claim)
            counts = self._despite_outage(lambda: self._report(claim, outcome, usage))
        if counts:
            log.info("Attempt succeeded in %.3f s", usage.seconds, extra=claim.labels)
        elif not isinstance(outcome, Failure):
            # If this process was frozen, the collector may have cleared the job before these were written.
            self._discard(claim)
        if claim.cube_id and (claim.commits or not counts):
            cube_jobs.start_due(self._runtime)

    def _execute(self, claim: Claim, watch: Watch) -> TaskOutput | Failure | None:
        try:
            store = self._cache.around(self._runtime.store, claim.task.plan)
            return stages.run_task(claim.task, store, watch.check_cancelled)
        except AttemptStopped:
            log.info("Attempt stopped", extra=claim.labels)
            return None
        except DataError as error:
            return Failure(self._with_batch(claim, error, watch), final=True)
        except Exception as error:
            return self._diagnose(claim, error)
        finally:
            watch.in_task = False

    def _with_batch(self, claim: Claim, error: DataError, watch: Watch) -> str:
        """The cause, and for a cube's build the batch that it came from."""
        cause, plan = cause_of(error), claim.task.plan
        if claim.cube_id and plan.cube and not isinstance(error, OutOfMemory):
            with suppress(AttemptStopped, CatalogUnavailable, OSError):
                found = blame.batch_at_fault(self._runtime, claim.cube_id, plan, cause, watch.check_cancelled)
                return blame.after(cause, found)
        return cause

    def _report(self, claim: Claim, outcome: TaskOutput | Failure | None, usage: Usage) -> bool:
        if isinstance(outcome, TaskOutput):
            return attempts.succeed(self._runtime, claim, outcome, usage)
        if outcome:
            attempts.fail(self._runtime, claim.job_id, claim.attempt_id, outcome, usage)
        return False

    def _discard(self, claim: Claim) -> None:
        with suppress(CubemillError, OSError):
            keys.clear(self._runtime.store, keys.attempt_prefix(claim.job_id, claim.attempt_id))

    def _diagnose(self, claim: Claim, error: Exception) -> Failure:
        """Classify an error, which decides whether and when the task is retried."""
        match error:
            case DamagedObject() | MissingObject():
                return self._despite_outage(partial(damage.respond, self._runtime, claim, error))
            case StoreUnavailable():
                return Failure(cause_of(error), outage=True)
            case CubemillError():
                return Failure(cause_of(error), final=True)
            case OSError(errno=errno.ENOSPC | errno.EDQUOT):
                return Failure(f"The disk of worker {self._worker.name} is full. Free some space and retry.")
            case _:
                return Failure(cause_of(error))

    @staticmethod
    def _despite_outage(report: Callable[[], Value]) -> Value:
        """Retry until the catalog answers. That keeps finished work, and nothing could be claimed anyway."""
        while True:
            try:
                return report()
            except CatalogUnavailable as error:
                log.warning("%s", error)
                time.sleep(REPORT_PAUSE_SECONDS)
