"""Erase what was derived from a table's earlier versions, once a delete has made a new one.

Which files hold which rows is not tracked, so nothing is edited. Layouts, cubes and the key index are made
again from the new version, and all that is older is deleted, with no wait for the collector.
"""

from collections.abc import Callable, Sequence
from contextlib import suppress
from datetime import timedelta

from cubemill.catalog import cubes, deletions, erasing, garbage, jobs, key_runs, layouts, tables
from cubemill.catalog.deletions import DeletionRow, Erasure, Step
from cubemill.catalog.errors import Conflict, NotFound
from cubemill.catalog.key_runs import KeyRunRow
from cubemill.catalog.models import (
    UNFINISHED,
    BatchRow,
    CubeRow,
    ExecutionState,
    FileRow,
    TableRow,
    UploadRow,
    WorkerRow,
    now,
)
from cubemill.catalog.records import parse
from cubemill.catalog.servers import ServerRow
from cubemill.runtime import keys
from cubemill.runtime.connections import Change, Runtime
from cubemill.service import job_removal
from cubemill.service.deletions.progress import advancing, lock_unchanged, succeed
from cubemill.workers.scheduler import affinity, layout_files, lifecycle
from cubemill.workers.scheduler.collector import delete_unused_cube_files

LAST_READS = timedelta(seconds=1)
"""How long slices that began on a cube's earlier version get to end."""

_REASON = "Rows were erased from one of its tables."
_STOPPED = "Rows were erased from a table that the job was reading. Run the request again."


def begin(change: Change, table: TableRow, *, has_new_version: bool) -> Erasure:
    """Call this in the transaction that deletes the rows.

    Even if no row matched, a batch that was replaced may have had one, so there is as much to do.
    """
    session = change.session
    if not has_new_version:
        tables.next_version(table)
    table.erased_in = table.version
    key_runs.remove(session, key_runs.live(session, table))
    leaders = _drop_layouts(change, table)
    session.flush()
    rebuilds = {cube.id: _rebuild(change, cube) for cube in erasing.lock_cubes(session, table.id, leaders)}
    return Erasure(deleted_at=now(), leaders=leaders, rebuilds=rebuilds)


def go_on(runtime: Runtime, seen: DeletionRow, checkpoint: Callable[[], None]) -> None:
    """Take the next step, unless it must wait."""
    erasure = parse(Erasure, str(seen.erasure))
    match seen.step:
        case Step.REBUILDING:
            _await_cubes(runtime, seen, erasure)
        case Step.PURGING if erasure.purge_at and erasure.purge_at <= now():
            _purge(runtime, seen, erasure, checkpoint)
        case Step.CLEARING_CACHES:
            _await_caches(runtime, seen)


def _drop_layouts(change: Change, table: TableRow) -> tuple[str, ...]:
    """Drop the table's layouts, and those that took their boundaries from one. Return the tables' names."""
    known = [
        (owner, layouts.spec(layout).partition_like) for layout, owner in layouts.everything(change.session)
    ]
    leaders = {table.folded_name: table}

    def follows(like: str | None) -> bool:
        return like is not None and like.lower() in leaders

    while more := [owner for owner, like in known if follows(like) and owner.folded_name not in leaders]:
        leaders |= {owner.folded_name: owner for owner in more}
    for name in sorted(leaders):
        owner = leaders[name]
        if owner is not table:
            tables.by_id(change.session, owner.id, lock=True)
        for layout in layouts.of_table(change.session, owner):
            change.session.refresh(layout)
            if owner is table or follows(layouts.spec(layout).partition_like):
                layout_files.drop(change, layout, for_good=layout.automatic)
    return tuple(each.name for each in leaders.values())


def _rebuild(change: Change, cube: CubeRow) -> str:
    change.wake_ups += 1
    return lifecycle.pending_job(change, cube, rebuild=_REASON).id


def _await_cubes(runtime: Runtime, seen: DeletionRow, erasure: Erasure) -> None:
    with runtime.catalog.read() as session:
        if any(jobs.find_state(session, job_id) in UNFINISHED for job_id in erasure.rebuilds.values()):
            return
    rebuilds, rebuilt = {}, dict(erasure.rebuilt)
    with runtime.change(durable=True) as change:
        for cube_id, job_id in sorted(erasure.rebuilds.items()):
            state = jobs.find_state(change.session, job_id)
            if not (cube := cubes.lock_by_id(change.session, cube_id)):
                continue
            if state == ExecutionState.SUCCEEDED or not cube.manifest_id:
                rebuilt[cube_id] = cube.version
            elif state == ExecutionState.FAILED:
                raise Conflict(
                    f"Cube {cube.name!r} still holds them, because its rebuild failed in job {job_id}. "
                    "Mend or delete the cube, and erase again."
                )
            else:
                # A new definition cancels a cube's jobs.
                rebuilds[cube_id] = _rebuild(change, cube)
        _, deletion = lock_unchanged(change, seen)
        update = {"rebuilds": rebuilds, "rebuilt": rebuilt, "purge_at": now() + LAST_READS}
        deletion.erasure = erasure.model_copy(update=update).model_dump_json()
        deletion.step = Step.REBUILDING if rebuilds else Step.PURGING


def _purge(runtime: Runtime, seen: DeletionRow, erasure: Erasure, checkpoint: Callable[[], None]) -> None:
    """Objects go before the rows that name them, and pins before what they hold."""
    assert seen.version is not None
    with runtime.catalog.read() as session:
        job_ids = erasing.earlier_jobs(session, seen, erasure)
        running = [id for id in job_ids if jobs.find_state(session, id) in UNFINISHED]
        must_wait = erasing.may_still_write(session, job_ids)
    _stop_jobs(runtime, running)
    if running or must_wait:
        return
    with runtime.catalog.write(durable=True) as session:
        erasing.delete_manifests(session, seen.table_id, seen.version)
        erasing.clear_sync_error(session, seen.table_id)
        erasing.clear_webhook_logs(session, seen.table_name, erasure.deleted_at, set(job_ids))
    for job_id in job_ids:
        checkpoint()
        _remove_job(runtime, job_id)
    while delete_unused_cube_files(runtime):
        checkpoint()
    _delete_table_files(runtime, seen.table_id, seen.version, checkpoint)
    _delete_orphaned_uploads(runtime)
    with advancing(runtime, seen) as (change, _, deletion):
        # The time must be a new one, even if this server's clock is behind another's.
        last = deletions.last_clearing(change.session)
        deletion.clear_caches_at = max(now(), last + timedelta(milliseconds=1)) if last else now()
        deletion.step = Step.CLEARING_CACHES


def _stop_jobs(runtime: Runtime, job_ids: Sequence[str]) -> None:
    for job_id in job_ids:
        with suppress(NotFound), runtime.change() as change:
            if (job := jobs.lock_with_cube(change.session, job_id)).state not in UNFINISHED:
                continue
            if job.background_slots or job.cube_id:
                lifecycle.cancel(change, job)
            else:
                lifecycle.fail(change, job, _STOPPED)


def _remove_job(runtime: Runtime, job_id: str) -> None:
    with suppress(NotFound):
        with runtime.catalog.write() as session:
            job = jobs.lock_with_cube(session, job_id)
            # Whatever is in use by now was made from the new version, though its job may be older.
            if job_removal.why_needed(session, job):
                return
            job_removal.give_up_result(session, job)
        job_removal.remove_job(runtime, job_id)


def _delete_table_files(
    runtime: Runtime, table_id: str, version: int, checkpoint: Callable[[], None]
) -> None:
    """Masks and deltas hold only row ids, so they are left to the collector."""
    for model in (BatchRow, FileRow, KeyRunRow):
        while True:
            with runtime.catalog.read() as session:
                ids = erasing.retired_files(session, model, table_id, version)
            if not ids:
                break
            keys.clear_batches(runtime.store, ids, checkpoint)
            with runtime.catalog.write() as session:
                garbage.delete_all(session, model, ids)


def _delete_orphaned_uploads(runtime: Runtime) -> None:
    with runtime.catalog.read() as session:
        ids = erasing.orphaned_uploads(session)
    for id in ids:
        # The lock keeps a writer that was only frozen from committing while its file is deleted.
        with runtime.catalog.write(durable=True) as session:
            if garbage.delete(session, UploadRow, id):
                keys.clear(runtime.store, keys.batch_prefix(id))


def _await_caches(runtime: Runtime, seen: DeletionRow) -> None:
    assert seen.clear_caches_at is not None
    with runtime.catalog.read() as session:
        if deletions.has_uncleared(session, ServerRow, seen.clear_caches_at) or (
            affinity.caches(runtime.config)
            and deletions.has_uncleared(session, WorkerRow, seen.clear_caches_at)
        ):
            return
    if erasing.rewrite_sqlite_file(runtime.catalog):
        with advancing(runtime, seen) as (change, job, deletion):
            succeed(change, job, deletion)
