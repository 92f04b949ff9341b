"""The rules that keep a table which follows a source equal to it."""

from sqlalchemy.orm import Session

from cubemill.catalog import syncs, tables
from cubemill.catalog.errors import Conflict
from cubemill.catalog.models import TableRow
from cubemill.catalog.table_settings import TableSettings
from cubemill.engine.ingest.errors import some
from cubemill.runtime.connections import Runtime
from cubemill.service.sources.roots import locate


def check_follow(runtime: Runtime, session: Session, table: TableRow, before: TableSettings) -> None:
    """The source need not exist yet. Until it does, each sync fails and says so."""
    follow = tables.settings(table).follow
    if not follow or (before.follow and before.follow.source == follow.source):
        return
    locate(follow.source, runtime.config)
    if names := syncs.without_a_source(session, table, 5):
        raise Conflict(
            f"Table {table.name!r} has batches that no source gave it: {some(names)}. Their rows could be "
            "counted twice. Delete them first, or follow the source with a new table."
        )


def check_not_followed(table: TableRow) -> None:
    """Call this before a batch is put or deleted by hand."""
    if follow := tables.settings(table).follow:
        raise Conflict(
            f"Table {table.name!r} follows {follow.source!r}. Change the files there, or clear `follow`."
        )
