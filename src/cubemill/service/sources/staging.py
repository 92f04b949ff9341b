"""Store a source's new and changed files, so that one short transaction can put them all in their table."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from tempfile import TemporaryDirectory

import pyarrow as pa

from cubemill.catalog.models import new_id
from cubemill.catalog.syncs import NewBatch
from cubemill.catalog.table_settings import TableSettings
from cubemill.engine.errors import InvalidFile, ObjectChanged, TooLarge
from cubemill.engine.ingest import Expectations, merge_columns, store_batch, try_batch
from cubemill.engine.ingest.errors import naming
from cubemill.engine.ingest.folders import DataFile, Folder
from cubemill.engine.ingest.limits import Limits
from cubemill.engine.ingest.load import reading_rows
from cubemill.engine.ingest.statistics import Sample
from cubemill.engine.ingest.unfinished import is_cut_short, lacks_footer
from cubemill.engine.ingest.writer import write_batch
from cubemill.engine.metadata.tables import Batch, Column, Notations
from cubemill.runtime import keys
from cubemill.runtime.connections import Runtime
from cubemill.service.sources.locations import Downloads
from cubemill.service.sources.snapshots import Snapshot
from cubemill.service.tables.compaction import FULL_BATCHES, FULL_BYTES, FULL_ROWS
from cubemill.service.tables.uploads import upload

MANY_FILES = 8
SMALL_BYTES = 256 << 10
"""Of many files, small ones are stored together. Compaction would otherwise have to read them all again."""


@dataclass
class Staged:
    columns: tuple[Column, ...]
    """The table's, once it has these batches."""
    notations: Notations
    batches: list[NewBatch] = field(default_factory=list)
    unfinished: list[str] = field(default_factory=list)
    cut_short: list[str] = field(default_factory=list)
    """Those of the unfinished files that no writer has open. They stay so until their stamps change."""
    notes: list[str] = field(default_factory=list)


class _NotSmall(Exception):
    """A small file has turned out to hold many rows."""


class Stager:
    """`checkpoint` is called between files, and may raise to stop the work."""

    def __init__(
        self, runtime: Runtime, settings: TableSettings, snapshot: Snapshot, checkpoint: Callable[[], None]
    ) -> None:
        self._runtime, self._settings = runtime, settings
        self._snapshot, self._checkpoint = snapshot, checkpoint

    @contextmanager
    def staging(
        self, names: Sequence[str], columns: tuple[Column, ...], notations: Notations
    ) -> Iterator[Staged]:
        """If the block raises before it has committed a claim on the uploads, they are deleted."""
        if self._snapshot.fields:
            with self._downloads() as (downloads, scratch):
                empty = downloads.without_rows(self._snapshot.fields)
                columns = try_batch(empty, self._expected(Staged(columns, notations)), scratch).columns
        staged = Staged(columns, notations)
        with ExitStack() as outer:
            try:
                outer.enter_context(self._stored(names, staged))
            except _Failed as failed:
                whole = [name for name in names if name not in staged.unfinished]
                staged = self._inferred_together(whole, Staged(columns, notations), failed.error)
                try:
                    outer.enter_context(self._stored(names, staged))
                except _Failed as again:
                    raise again.error from None
            yield staged

    @contextmanager
    def _stored(self, names: Sequence[str], staged: Staged) -> Iterator[None]:
        with ExitStack() as uploads:

            def new_upload() -> str:
                return uploads.enter_context(upload(self._runtime))

            shared = _SharedFile(self._runtime, staged, new_upload) if len(names) >= MANY_FILES else None
            errors = []
            for name in names:
                self._checkpoint()
                try:
                    with naming(name), self._downloads() as (downloads, scratch):
                        file = self._snapshot.fetch(name, downloads)
                        if not self._store_if_whole(name, file, staged, shared, new_upload, scratch):
                            staged.unfinished.append(name)
                except InvalidFile as error:
                    if self._snapshot.fields or len(names) == 1:
                        raise
                    # The rest are still read, to learn which of them are half-written.
                    errors.append(error)
                    del errors[1:]
            if errors:
                raise _Failed(errors[0])
            if shared:
                shared.flush()
            order = {name: index for index, name in enumerate(names)}
            staged.batches.sort(key=lambda new: order[new.name])
            yield

    def _store_if_whole(
        self,
        name: str,
        file: DataFile,
        staged: Staged,
        shared: "_SharedFile | None",
        new_upload: Callable[[], str],
        scratch: Path,
    ) -> bool:
        snapshot, expected, store = self._snapshot, self._expected(staged), self._runtime.store
        stamp, chunks = snapshot.stamps[name], None
        try:
            if snapshot.is_being_written(name):
                return False
            if not file.projection and lacks_footer(file.path):
                staged.cut_short.append(name)
                return False
            if shared and file.path.stat().st_size <= SMALL_BYTES:
                with suppress(_NotSmall), reading_rows(file, expected, scratch) as reader:
                    chunks, columns = reader.feed(_held)
                    notations, notes = reader.notations(), reader.report().notes
            if chunks is None:
                id = new_upload()
                batch, reading = store_batch(file, store, keys.batch_key(id), expected, scratch)
                columns, notations, notes = batch.columns, batch.notations, reading.notes
            if snapshot.is_being_written(name):
                raise ObjectChanged(f"The file {name!r} changed while it was read. Try again.")
        except FileNotFoundError as error:
            raise ObjectChanged(f"The file {name!r} went while it was read. Try again.") from error
        except InvalidFile as error:
            if snapshot.is_being_written(name):
                return False
            if file.projection or not is_cut_short(file.path, error):
                raise
            staged.cut_short.append(name)
            return False
        staged.columns, staged.notations = merge_columns(staged.columns, columns), notations
        staged.notes += (f"{name}: {note}" for note in notes)
        if shared and chunks is not None:
            shared.add(name, stamp, columns, chunks)
        else:
            staged.batches.append(NewBatch(name, stamp, id, batch))
        return True

    def _inferred_together(self, names: Sequence[str], start: Staged, error: InvalidFile) -> Staged:
        """The columns and formats that an import of all these files would find.

        One file's `01/02/2025` may be settled by another's `13/02/2025`, or its `7` made text by an `A7`.
        """
        try:
            with self._downloads() as (downloads, scratch):
                files = {}
                for name in names:
                    with naming(name):
                        files[name] = self._snapshot.fetch(name, downloads)
                if len(files) < 2:
                    raise error
                with reading_rows(Folder(files), self._expected(start), scratch) as reader:
                    columns = reader.feed(self._drained)
                    return Staged(merge_columns(start.columns, columns), reader.notations())
        except TooLarge:
            raise error from None

    def _drained(self, chunks: Iterator[pa.RecordBatch], columns: Sequence[Column]) -> Sequence[Column]:
        for _ in chunks:
            self._checkpoint()
        return columns

    def _expected(self, staged: Staged) -> Expectations:
        config, settings = self._runtime.config, self._settings
        limits = Limits(config.max_decompressed, config.max_columns)
        return Expectations(
            staged.columns, settings.types, settings.reading, staged.notations, limits, settings.key
        )

    @contextmanager
    def _downloads(self) -> Iterator[tuple[Downloads, Path]]:
        config = self._runtime.config
        config.upload_folder.mkdir(parents=True, exist_ok=True)
        with TemporaryDirectory(dir=config.upload_folder) as folder:
            yield Downloads(Path(folder), config.max_upload), Path(folder)


class _Failed(Exception):
    """A file could not be read alone."""

    def __init__(self, error: InvalidFile) -> None:
        self.error = error


class _SharedFile:
    """Gathers batches that have the same columns, and writes them end to end."""

    def __init__(self, runtime: Runtime, staged: Staged, new_upload: Callable[[], str]) -> None:
        self._store, self._staged, self._new_upload = runtime.store, staged, new_upload
        self._columns: tuple[Column, ...] = ()
        self._members: list[NewBatch] = []
        self._chunks: list[pa.RecordBatch] = []
        self._rows = self._bytes = 0

    def add(self, name: str, stamp: str, columns: tuple[Column, ...], chunks: list[pa.RecordBatch]) -> None:
        is_full = self._rows >= FULL_ROWS or self._bytes >= FULL_BYTES or len(self._members) >= FULL_BATCHES
        if is_full or columns != self._columns:
            self.flush()
        rows = sum(chunk.num_rows for chunk in chunks)
        self._columns = columns
        self._members.append(NewBatch(name, stamp, new_id(), _record(columns, chunks)))
        self._chunks += chunks
        self._rows += rows
        self._bytes += sum(chunk.nbytes for chunk in chunks)

    def flush(self) -> None:
        if not self._members:
            return
        id, offset = self._new_upload(), 0
        chunks = pa.Table.from_batches(self._chunks).combine_chunks().to_batches() if self._chunks else []
        file = write_batch(chunks, self._columns, self._store, keys.batch_key(id))
        for new in self._members:
            size = file.bytes * new.record.rows // max(file.rows, 1)
            record = new.record.model_copy(update={"key": file.key, "bytes": size})
            self._staged.batches.append(replace(new, record=record, shared=(id, file, offset)))
            offset += record.rows
        self._members, self._chunks, self._rows, self._bytes = [], [], 0, 0


def with_notations(batches: Sequence[NewBatch], notations: Notations) -> list[NewBatch]:
    """The newest batch carries the table's formats, and any batch of one version may count as that."""
    return [replace(new, record=new.record.model_copy(update={"notations": notations})) for new in batches]


def _record(columns: tuple[Column, ...], chunks: Sequence[pa.RecordBatch]) -> Batch:
    """For a batch that shares a file. Scans use the file's record, but a widening checks these zone maps."""
    sample, rows = Sample(), sum(chunk.num_rows for chunk in chunks)
    if rows:
        for column, values in zip(columns, pa.Table.from_batches(chunks).columns, strict=True):
            if pa.types.is_int64(values.type) or pa.types.is_temporal(values.type):
                sample.add(column.name, values, 0)
    return Batch(key="", bytes=0, columns=columns, row_groups=(rows,), statistics={}, ranges=sample.ranges(1))


def _held(
    chunks: Iterator[pa.RecordBatch], columns: Sequence[Column]
) -> tuple[list[pa.RecordBatch], tuple[Column, ...]]:
    held, size = [], 0
    for chunk in chunks:
        if (size := size + chunk.nbytes) > FULL_BYTES:
            raise _NotSmall
        held.append(chunk)
    return held, tuple(columns)
