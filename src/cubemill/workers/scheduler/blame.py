"""Name the batch that made a cube's build fail, or else the batches that came since its last version."""

import time
from collections.abc import Callable, Iterator, Sequence

import sqlalchemy as sa
from sqlalchemy.orm import Session

from cubemill.catalog import cubes, jobs, tables
from cubemill.catalog.models import BatchRow, CubeRow, TableRow
from cubemill.engine.errors import CubemillError
from cubemill.engine.plan.plan import Plan
from cubemill.engine.stages.row_errors import raises_alike
from cubemill.runtime import cache
from cubemill.runtime.connections import Runtime

SEARCH_SECONDS = 10.0
_MOST_SEARCHED = 10_000
_MOST_NAMED = 5


def batch_at_fault(
    runtime: Runtime, cube_id: str, plan: Plan, cause: str, checkpoint: Callable[[], None]
) -> str:
    """A sentence to follow `cause`, or nothing. It reads batches, newest first, for a limited time."""
    with runtime.catalog.read() as session:
        if not (cube := session.get(CubeRow, cube_id)):
            return ""
        changes, suspects = recent_batches(session, cube), list(_suspects(session, cube, _MOST_SEARCHED))
    deadline = time.monotonic() + SEARCH_SECONDS

    def within_time() -> None:
        checkpoint()
        if time.monotonic() > deadline:
            raise CubemillError("The search has taken too long.")

    try:
        for table, batches in suspects:
            for name, first, count in batches:
                within_time()
                with runtime.catalog.read() as session:
                    rows = tables.snapshot_of_rows(session, table, ((first, first + count),))
                if raises_alike(plan, rows, runtime.store, cause, within_time):
                    return f" The row is in batch {name!r} of table {table.name!r}."
    except CubemillError:
        # The build's own error matters more than one of this search.
        pass
    return changes


def recent_batches(session: Session, cube: CubeRow) -> str:
    """Sentences to follow the cause of a failure that no one row explains."""
    if not _is_defined_as_served(session, cube):
        return ""
    said = ""
    for table, batches in _suspects(session, cube, _MOST_NAMED + 1):
        names = ", ".join(repr(name) for name, _, _ in batches[:_MOST_NAMED])
        more = " and others" if len(batches) > _MOST_NAMED else ""
        noun = "batch" if len(batches) == 1 else "batches"
        said += f" Since version {cube.version}, table {table.name!r} has got {noun} {names}{more}."
    return said


def after(cause: str, blame: str) -> str:
    return f"{cause}{'' if cause.endswith(('.', '?', '!')) else '.'}{blame}" if blame else cause


def _is_defined_as_served(session: Session, cube: CubeRow) -> bool:
    return bool(cube.version_job_id) and jobs.request(session, cube.version_job_id or "") == cube.request


def _suspects(
    session: Session, cube: CubeRow, most: int
) -> Iterator[tuple[TableRow, Sequence[tuple[str, int, int]]]]:
    """The name, first row id and size of the batches that this definition has never been built from."""
    manifest = cache.current_manifest(session, cube) if _is_defined_as_served(session, cube) else None
    held = {each.id: each.version for each in manifest.tables.values()} if manifest else {}
    for table in sorted(cubes.tables_of(session, cube), key=lambda each: each.folded_name):
        statement = sa.select(BatchRow.name, BatchRow.first_row, BatchRow.stored_rows).where(
            BatchRow.table_id == table.id,
            BatchRow.removed_in.is_(None),
            BatchRow.added_in > held.get(table.id, 0),
        )
        found = session.execute(statement.order_by(BatchRow.added_in.desc()).limit(most))
        if batches := [(name, first, count) for name, first, count in found]:
            yield table, batches
