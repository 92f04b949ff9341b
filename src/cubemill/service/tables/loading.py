"""Load a batch: get its content onto local disk, write it to the store, and add it to its table.

Uploads, import sources and webhooks' rows all come this way. An `UploadRow` records the file before it is
written, so the collector can find it if this process dies.
"""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from pathlib import Path
from tempfile import TemporaryDirectory

from sqlalchemy.orm import Session

from cubemill.catalog import garbage, tables
from cubemill.catalog.errors import CatalogUnavailable
from cubemill.catalog.models import BatchRow, TableRow, UploadRow, new_id, now
from cubemill.engine.errors import CubemillError
from cubemill.engine.ingest import Expectations, store_batch, try_batch
from cubemill.engine.ingest.errors import counted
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
from cubemill.service.tables.column_reset import ColumnReset, check_only_batch, reset_columns, reset_notes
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
    runtime: Runtime,
    table_name: str,
    name: str,
    content: Content,
    options: ReadingOptions | None = None,
    reset: ColumnReset | None = None,
) -> Added:
    """Add or replace a batch, durably. This blocks, so a route calls it in a thread."""
    with putting_batch(runtime, table_name, name, content, options, reset) as (_, added):
        return added


@contextmanager
def putting_batch(
    runtime: Runtime,
    table_name: str,
    name: str,
    content: Content,
    options: ReadingOptions | None = None,
    reset: ColumnReset | None = None,
) -> Iterator[tuple[Session, Added]]:
    """Like `put_batch`, but the block runs inside the transaction, with the table locked.

    What the block writes commits together with the batch. If it raises, the batch is not added.
    """
    with runtime.priority.foreground(), _on_disk(runtime.config, content) as (files, scratch):
        while True:
            batch_id = new_id()
            with runtime.catalog.write() as session:
                session.add(UploadRow(id=batch_id, started_at=now()))
                table = tables.find(session, table_name)
                expected = _expectations(runtime, session, table, name, options, reset)
                before = tables.columns(table) if table else ()
            try:
                batch, reading = store_batch(
                    files, runtime.store, keys.batch_key(batch_id), expected, scratch
                )
                with adding_batch(runtime, table_name, name, batch_id, batch, reset) as (session, table, row):
                    reading = _with_notes(reading, _skipped_by_settings(reading, expected, options))
                    if reset:
                        reading = _with_notes(reading, reset_notes(before, tables.columns(table)))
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


def dry_run(
    runtime: Runtime,
    table_name: str,
    name: str,
    content: Content,
    options: ReadingOptions,
    reset: ColumnReset | None = None,
) -> Trial:
    """Read the content as `put_batch` would, and change nothing."""
    with _on_disk(runtime.config, content) as (files, scratch):
        with runtime.catalog.read() as session:
            table = tables.find(session, table_name)
            expected = _expectations(runtime, session, table, name, options, reset)
            heading = tables.heading(table) if table else None
        trial = try_batch(files, expected, scratch)
    skipped = _skipped_by_settings(trial.reading, expected, options)
    trial = replace(trial, reading=_with_notes(trial.reading, skipped))
    if table:
        own = [Column(name=column.name, type=column.type) for column in trial.reading.columns]
        with runtime.catalog.read() as session:
            check_batch(session, table, name, trial.rows, own)
        if reset and tables.columns(table):
            trial = _try_reset(runtime, table_name, trial, reset)
    if heading and heading.key and trial.rows:
        check_key(heading.model_copy(update={"columns": trial.columns}), name, trial.first_nulls)
    return trial


def _try_reset(runtime: Runtime, table_name: str, trial: Trial, reset: ColumnReset) -> Trial:
    with runtime.catalog.read() as session, session.no_autoflush:
        table = tables.get(session, table_name)
        before = tables.columns(table)
        after = reset_columns(before, trial.columns)
        try:
            reset.apply(session, table, after)
        finally:
            session.expunge_all()
    return replace(trial, columns=after, reading=_with_notes(trial.reading, reset_notes(before, after)))


def _skipped_by_settings(
    reading: Reading, expected: Expectations, own: ReadingOptions | None
) -> Iterator[str]:
    """Say so, since this file may lack the titles, units or totals that an earlier one had."""
    if reading.format not in ("csv", "xlsx"):
        return
    places = (
        ("header_row", 1, "above the header"),
        ("skip_rows", 0, "below the header"),
        ("skip_footer", 0, "at the end"),
    )
    for option, plain, place in places:
        rows = (getattr(expected.options, option) or 0) - plain
        if rows > 0 and getattr(own, option, None) is None:
            left_out = f"{counted(rows, 'row')} {place}"
            yield f"The table's settings leave out {left_out}. If that is data, set `{option}={plain}`."


def _with_notes(reading: Reading, notes: Iterable[str]) -> Reading:
    return reading.model_copy(update={"notes": (*notes, *reading.notes)})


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
    runtime: Runtime,
    session: Session,
    table: TableRow | None,
    name: str,
    options: ReadingOptions | None,
    reset: ColumnReset | None,
) -> Expectations:
    """What the table already fixes about a new batch: columns, types, reading options and formats."""
    limits = Limits(runtime.config.max_decompressed, runtime.config.max_columns)
    if not table:
        return Expectations(options=options, limits=limits)
    settings = tables.settings(table)
    options = options.over(settings.reading) if options else settings.reading
    notations = tables.notations(session, table, name)
    if reset:
        check_only_batch(session, table, name)
    columns = () if reset else tables.columns(table)
    return Expectations(columns, settings.types, options, notations, limits, settings.key or ())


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
