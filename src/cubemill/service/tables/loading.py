"""Load a batch: get its content onto local disk, write it to the store, and add it to its table.

Uploads, import sources and webhooks' rows all come this way. An `UploadRow` records the file before it is
written, so the collector can find it if this process dies.
"""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory

from sqlalchemy.orm import Session

from cubemill.catalog import garbage, tables
from cubemill.catalog.errors import CatalogUnavailable
from cubemill.catalog.models import BatchRow, TableRow, UploadRow, new_id, now
from cubemill.engine.errors import CubemillError
from cubemill.engine.ingest import Expectations, store_batch, try_batch
from cubemill.engine.ingest.limits import Limits
from cubemill.engine.ingest.load import Envelope, Input, Trial
from cubemill.engine.ingest.options import ReadingOptions
from cubemill.engine.ingest.report import Reading
from cubemill.engine.metadata.tables import Column
from cubemill.engine.upserts.keyed_rows import check_key
from cubemill.runtime import keys
from cubemill.runtime.config import Config
from cubemill.runtime.connections import Runtime
from cubemill.service.sources import imports
from cubemill.service.tables.expectations import check_batch
from cubemill.service.tables.table_changes import ColumnCaseConflict, adding_batch


@dataclass(frozen=True)
class ImportSource:
    """A path or URL under an import root."""

    location: str


@dataclass(frozen=True)
class InlineRows:
    """A JSON array of objects, or an object whose `rows` is one. It stays text, to keep every digit."""

    json: bytes


Content = Path | ImportSource | InlineRows


@dataclass(frozen=True)
class Added:
    """A new batch, its table at the version that the batch made, and a report of how it was read."""

    table: TableRow
    batch: BatchRow
    reading: Reading


def put_batch(
    runtime: Runtime, table_name: str, name: str, content: Content, options: ReadingOptions | None = None
) -> Added:
    """Add or replace a batch, durably. This blocks, so a route calls it in a thread."""
    with putting_batch(runtime, table_name, name, content, options) as (_, added):
        return added


@contextmanager
def putting_batch(
    runtime: Runtime, table_name: str, name: str, content: Content, options: ReadingOptions | None = None
) -> Iterator[tuple[Session, Added]]:
    """Like `put_batch`, but the block runs inside the transaction, with the table locked.

    What the block writes commits together with the batch. If it raises, the batch is not added.
    """
    with runtime.priority.foreground(), _on_disk(runtime.config, content) as (files, scratch):
        while True:
            batch_id = new_id()
            with runtime.catalog.write() as session:
                session.add(UploadRow(id=batch_id, started_at=now()))
                expected = _expectations(runtime, session, table_name, name, options)
            try:
                batch, reading = store_batch(
                    files, runtime.store, keys.batch_key(batch_id), expected, scratch
                )
                with adding_batch(runtime, table_name, name, batch_id, batch) as (session, table, row):
                    yield session, Added(table, row, reading)
            except ColumnCaseConflict:
                # This comes before the block. Reading again gives the columns the table's spelling.
                _abandon(runtime, batch_id)
            except CatalogUnavailable:
                # The commit may have gone through, so only the collector can tell whether the file is in use.
                raise
            except Exception:
                _abandon(runtime, batch_id)
                raise
            else:
                return


def dry_run(runtime: Runtime, table_name: str, name: str, content: Content, options: ReadingOptions) -> Trial:
    """Read the content as `put_batch` would, and change nothing."""
    with _on_disk(runtime.config, content) as (files, scratch):
        with runtime.catalog.read() as session:
            expected = _expectations(runtime, session, table_name, name, options)
            table = tables.find(session, table_name)
            heading = tables.heading(table) if table else None
        trial = try_batch(files, expected, scratch)
    if table:
        own = [Column(name=column.name, type=column.type) for column in trial.reading.columns]
        with runtime.catalog.read() as session:
            check_batch(session, table, name, trial.rows, own)
    if heading and heading.key and trial.rows:
        check_key(heading.model_copy(update={"columns": trial.columns}), name, trial.first_nulls)
    return trial


@contextmanager
def _on_disk(config: Config, content: Content) -> Iterator[tuple[Input, Path]]:
    """Yield the content as local files, and a scratch directory that lasts as long as the block."""
    config.upload_folder.mkdir(parents=True, exist_ok=True)
    with TemporaryDirectory(dir=config.upload_folder) as folder:
        scratch = Path(folder)
        match content:
            case ImportSource():
                yield imports.fetch(content.location, config, scratch), scratch
            case InlineRows():
                (scratch / "rows").write_bytes(content.json)
                yield Envelope(scratch / "rows", "rows"), scratch
            case _:
                yield content, scratch


def _expectations(
    runtime: Runtime, session: Session, table_name: str, name: str, options: ReadingOptions | None
) -> Expectations:
    """What the table already fixes about a new batch: columns, types, reading options and formats."""
    limits = Limits(runtime.config.max_decompressed, runtime.config.max_columns)
    if not (table := tables.find(session, table_name)):
        return Expectations(options=options, limits=limits)
    settings = tables.settings(table)
    options = options.over(settings.reading) if options else settings.reading
    notations = tables.notations(session, table, name)
    return Expectations(tables.columns(table), settings.types, options, notations, limits, settings.key or ())


def _abandon(runtime: Runtime, batch_id: str) -> None:
    """Delete the file of a load that failed, unless its batch was committed after all."""
    # Whatever cannot be removed now, the collector removes later.
    with suppress(CubemillError):
        with runtime.catalog.read() as session:
            if session.get(BatchRow, batch_id):
                return
        keys.clear(runtime.store, keys.batch_prefix(batch_id))
        with runtime.catalog.write() as session:
            garbage.delete(session, UploadRow, batch_id)
