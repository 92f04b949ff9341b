"""Read a file into the store, and add it to its table."""

from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from sqlalchemy.orm import Session

from cubemill.catalog import garbage, tables
from cubemill.catalog.errors import CatalogUnavailable
from cubemill.catalog.models import BatchRow, TableRow, UploadRow, new_id, now
from cubemill.engine.errors import CubemillError
from cubemill.engine.ingest import Expectations, store_batch, try_batch
from cubemill.engine.ingest.limits import Limits
from cubemill.engine.ingest.load import Input, Trial
from cubemill.engine.ingest.options import ReadingOptions
from cubemill.engine.ingest.report import Reading
from cubemill.runtime import keys
from cubemill.runtime.connections import Runtime
from cubemill.service.tables import table_changes
from cubemill.service.tables.table_changes import OnCommit


@dataclass(frozen=True)
class Added:
    table: TableRow
    batch: BatchRow
    reading: Reading


def put_batch(
    runtime: Runtime,
    table_name: str,
    name: str,
    source: Input,
    on_commit: OnCommit = lambda *_: None,
    options: ReadingOptions | None = None,
    scratch: Path | None = None,
) -> Added:
    while True:
        batch_id = new_id()
        with runtime.catalog.write() as session:
            session.add(UploadRow(id=batch_id, started_at=now()))
            expected = _expectations(runtime, session, table_name, name, options)
        try:
            batch, reading = store_batch(source, runtime.store, keys.batch_key(batch_id), expected, scratch)
            added = table_changes.commit_batch(runtime, table_name, name, batch_id, batch, on_commit)
        except table_changes.Respelled:
            _abandon(runtime, batch_id)
        except CatalogUnavailable:
            # The commit may have gone through, so only the collector can tell whether the file is in use.
            raise
        except Exception:
            _abandon(runtime, batch_id)
            raise
        else:
            return Added(*added, reading)


def try_load(
    runtime: Runtime, table_name: str, name: str, source: Input, options: ReadingOptions, scratch: Path
) -> Trial:
    with runtime.catalog.read() as session:
        expected = _expectations(runtime, session, table_name, name, options)
    return try_batch(source, expected, scratch)


def _expectations(
    runtime: Runtime, session: Session, table_name: str, name: str, options: ReadingOptions | None
) -> Expectations:
    limits = Limits(runtime.config.max_decompressed, runtime.config.max_columns)
    if not (table := tables.find(session, table_name)):
        return Expectations(options=options, limits=limits)
    settings = tables.settings(table)
    options = options.over(settings.reading) if options else settings.reading
    notations = tables.notations(session, table, name)
    return Expectations(tables.columns(table), settings.types, options, notations, limits)


def _abandon(runtime: Runtime, batch_id: str) -> None:
    # Whatever cannot be removed now, the collector removes later.
    with suppress(CubemillError):
        with runtime.catalog.read() as session:
            if session.get(BatchRow, batch_id):
                return
        keys.clear(runtime.store, keys.batch_prefix(batch_id))
        with runtime.catalog.write() as session:
            garbage.delete(session, UploadRow, batch_id)
