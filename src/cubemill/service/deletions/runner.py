"""Run the jobs that delete rows, on one of a server's threads.

Deleting is one transaction. Each later step of an erasure can be repeated. So if a server dies, another takes
the job up at its step.
"""

import logging
import threading
import time
from collections.abc import Callable
from contextlib import suppress

from cubemill.catalog import deletions, jobs
from cubemill.catalog.deletions import DeletionRow, Step
from cubemill.catalog.errors import CatalogUnavailable, NotFound
from cubemill.catalog.models import ACTIVE, ExecutionState, now
from cubemill.catalog.process_token import process_token
from cubemill.engine.errors import DataError, InvalidRequest, StoreUnavailable
from cubemill.runtime.connections import Runtime
from cubemill.runtime.safe_text import cause_of
from cubemill.service.deletions import erasure
from cubemill.service.deletions.matching import Matcher
from cubemill.service.deletions.progress import Stopped, advancing, lock_unchanged, succeed
from cubemill.service.tables.rewriting import rewriting
from cubemill.workers.scheduler import lifecycle

log = logging.getLogger(__name__)

_CHECK_SECONDS = 0.25


def run_deletions(runtime: Runtime, stopping: threading.Event) -> None:
    """Take one step of each job that no other live server has. No step waits for anything."""
    with runtime.catalog.read() as session:
        due = [
            each
            for each in deletions.unfinished(session)
            if not deletions.is_held_by_another(session, each, process_token())
        ]
    for seen in due:
        with suppress(Stopped, NotFound):
            if deletion := _claim(runtime, seen):
                _step(runtime, deletion, _checkpoint(runtime, deletion, stopping))


def _claim(runtime: Runtime, seen: DeletionRow) -> DeletionRow | None:
    with runtime.catalog.read() as session:
        if seen.server_id == process_token() and jobs.state(session, seen.job_id) in ACTIVE:
            return seen
    with runtime.change() as change:
        job, deletion = jobs.lock(change.session, seen.job_id), deletions.lock(change.session, seen.job_id)
        if job.state not in ACTIVE:
            deletions.close(deletion)
            return None
        if deletions.is_held_by_another(change.session, deletion, process_token()):
            return None
        deletion.server_id = process_token()
        job.state, job.started_at = ExecutionState.RUNNING, job.started_at or now()
        change.changed_jobs.add(job.id)
    return deletion


def _step(runtime: Runtime, seen: DeletionRow, checkpoint: Callable[[], None]) -> None:
    try:
        if seen.step == Step.REWRITING:
            _delete_rows(runtime, seen, checkpoint)
        else:
            erasure.go_on(runtime, seen, checkpoint)
    except (Stopped, CatalogUnavailable):
        raise
    except StoreUnavailable as error:
        log.warning("%s", error, extra={"job": seen.job_id})
    except Exception as error:
        with advancing(runtime, seen) as (change, job, deletion):
            lifecycle.fail(change, job, _cause(seen, error))
            deletions.close(deletion)


def _delete_rows(runtime: Runtime, seen: DeletionRow, checkpoint: Callable[[], None]) -> None:
    matcher = Matcher(runtime, str(seen.condition), erase=seen.erase, checkpoint=checkpoint)
    with rewriting(runtime, seen.table_id, matcher, checkpoint) as (change, table, rewritten):
        begun = erasure.begin(change, table, has_new_version=rewritten.files > 0) if seen.erase else None
        job, deletion = lock_unchanged(change, seen)
        job.rows, deletion.version, deletion.condition = rewritten.rows_removed, table.version, None
        if begun:
            deletion.step, deletion.erasure = Step.REBUILDING, begun.model_dump_json()
        else:
            succeed(change, job, deletion)


def _cause(seen: DeletionRow, error: Exception) -> str:
    if seen.step != Step.REWRITING:
        return f"The rows are deleted, but not yet erased. {cause_of(error)}"
    if seen.erase and isinstance(error, DataError | InvalidRequest):
        return (
            "No row was deleted, because the condition failed on this table. The cause is not kept, since "
            "it may quote a value. Run the condition in a SELECT to see it."
        )
    return f"No row was deleted. {cause_of(error)}"


def _checkpoint(runtime: Runtime, seen: DeletionRow, stopping: threading.Event) -> Callable[[], None]:
    checked = time.monotonic()

    def check() -> None:
        nonlocal checked
        if stopping.is_set():
            raise Stopped
        if time.monotonic() - checked > _CHECK_SECONDS:
            with runtime.catalog.read() as session:
                if jobs.find_state(session, seen.job_id) not in ACTIVE:
                    raise Stopped
            checked = time.monotonic()

    return check
