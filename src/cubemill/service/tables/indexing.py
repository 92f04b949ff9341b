"""Keep the index of a keyed table, in the background, and open it for a change.

A change writes nothing to the index. It looks its keys up in the runs, and reads the keys of the latest
batches, which no run covers yet. So a change is right however far behind the index is.
"""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import partial

from sqlalchemy.orm import Session

from cubemill.catalog import key_runs, snapshots, tables
from cubemill.catalog.models import BatchRow, TableRow
from cubemill.catalog.snapshots import Placed
from cubemill.engine.errors import DamagedObject, MissingObject
from cubemill.engine.metadata.tables import KeyRun, Mask, Table
from cubemill.engine.storage.file_cache import FileCache
from cubemill.engine.storage.parts import write_parts
from cubemill.engine.storage.tiers import next_merge
from cubemill.engine.upserts.key_index import live_rows, run_parts
from cubemill.engine.upserts.keyed_rows import KeyedRows, Place, PlacedBatches, Places, read_keyed
from cubemill.engine.upserts.masking import OtherRows
from cubemill.runtime import keys
from cubemill.runtime.connections import Runtime
from cubemill.service.tables.uploads import Overtaken, claim, upload

UNINDEXED_BATCHES = 16
UNINDEXED_ROWS = 1 << 14
"""Fewer batches and rows than these cost a change less than one more run would."""
FULL_RUN = 1 << 22
"""Rows. A run is made in memory."""

_MAPPED_BYTES = 1 << 30


def with_places(
    session: Session, batches: Sequence[Placed], masks: Mapping[str, Mask] | None = None
) -> PlacedBatches:
    entries = snapshots.entries(batches, snapshots.shared_files(session, batches), masks or {}, {})
    places = [Place(each.first_row, each.stored_rows, each.position, each.name) for each in batches]
    return PlacedBatches(list(entries.values()), places)


def other_rows(
    runtime: Runtime, session: Session, table: TableRow, new: Table, name: str | None
) -> OtherRows:
    """The rows of every batch but one. `new` has the columns and the key that the change leaves."""
    runs = key_runs.usable(key_runs.live(session, table), new)
    start = key_runs.end_of(runs)
    latest = snapshots.overlapping(session, table, [(start, table.next_row)], table.version)
    return OtherRows(
        [_files(runtime).parts(run.file) for run in runs.values() if run.rows],
        _only(with_places(session, [each for each in latest if each.name != name]), start, table.next_row),
        partial(_places_at, session, table, name),
    )


@contextmanager
def dropping_damaged_runs(runtime: Runtime) -> Iterator[None]:
    """If the block fails on a run's file, drop its table's runs and raise `Overtaken`, to try again.

    It must lie outside any write transaction.
    """
    try:
        yield
    except (DamagedObject, MissingObject) as error:
        if drop_runs_with(runtime, error.key):
            raise Overtaken from error
        raise


def drop_runs_with(runtime: Runtime, key: str) -> bool:
    """Have the index that a file is part of made again. Return whether the file is a run's."""
    id = key.split("/")[1]
    if key != keys.key_run_key(id):
        return False
    with runtime.catalog.write() as session:
        run = session.get(key_runs.KeyRunRow, id)
        table = tables.by_id(session, run.table_id, lock=True) if run else None
        # Runs leave no gaps, so the others go too.
        if table and id in (live := key_runs.live(session, table)):
            key_runs.remove(session, live)
            table.maintained_in = min(table.maintained_in, table.version - 1)
    _files(runtime).forget([key])
    return True


def index_some(runtime: Runtime, table: TableRow) -> bool:
    """Add a run, merge some, or drop those of another key. Return whether there was such a thing to do."""
    heading = tables.heading(table)
    with dropping_damaged_runs(runtime), runtime.catalog.read() as session:
        stored = key_runs.live(session, table)
        runs = key_runs.usable(stored, heading)
        if len(runs) < len(stored):
            with runtime.catalog.write() as writing:
                locked = _locked(writing, table)
                stored = key_runs.live(writing, locked)
                key_runs.remove(
                    writing, stored.keys() - key_runs.usable(stored, tables.heading(locked)).keys()
                )
            return True
        if not heading.key:
            return False
        start = key_runs.end_of(runs)
        stop = min(table.next_row, start + FULL_RUN)
        latest = snapshots.overlapping(session, table, [(start, stop)], table.version)
        if len(latest) >= UNINDEXED_BATCHES or table.next_row - start >= UNINDEXED_ROWS:
            inputs, pieces = (
                [],
                read_keyed(runtime.store, heading, _only(with_places(session, latest), start, stop)),
            )
        elif inputs := _to_merge(session, table, runs):
            start, stop = runs[inputs[0]].start, runs[inputs[-1]].stop
            places_at = partial(_places_at, session, table, None)
            pieces = (live_rows(_files(runtime).parts(runs[id].file), places_at) for id in inputs)
        else:
            return False
        rows = KeyedRows.concat(pieces)
    with upload(runtime) as id:
        file = write_parts(runtime.store, keys.key_run_key(id), run_parts(rows), durable=True)
        run = KeyRun(
            file=file,
            columns=heading.key_columns,
            sequence=heading.sequence_column,
            start=start,
            stop=stop,
            rows=len(rows),
        )
        with runtime.catalog.write(durable=True) as session:
            locked = _locked(session, table)
            if not key_runs.serves(run, tables.heading(locked)) or key_runs.live(session, locked) != runs:
                raise Overtaken
            claim(session, id)
            key_runs.remove(session, inputs)
            key_runs.add(session, locked, id, run)
    _files(runtime).forget(runs[id].file.key for id in inputs)
    return True


def release_runs() -> None:
    """Unmap every run, which also drops the local copies of those in S3."""
    _cache.clear()


def _to_merge(session: Session, table: TableRow, runs: Mapping[str, KeyRun]) -> list[str]:
    """Neighbours of about one size, or else a run that has lost most of its rows."""
    ids = list(runs)
    if chosen := next_merge([max(run.rows, 1) / FULL_RUN for run in runs.values()]):
        return ids[chosen.start : chosen.stop]
    low, high = key_runs.removed_rows(session, table)
    for id, run in runs.items():
        if run.start < high and low < run.stop and key_runs.rows_left(session, table, run) * 2 < run.rows:
            return [id]
    return []


def _places_at(session: Session, table: TableRow, but: str | None, positions: Sequence[int]) -> Places:
    return Places(
        Place(each.first_row, each.stored_rows, each.position, each.name)
        for some in snapshots.chunks(positions)
        for each in snapshots.placed(
            session, BatchRow.table_id == table.id, BatchRow.removed_in.is_(None), BatchRow.position.in_(some)
        )
        if each.name != but
    )


def _only(batches: PlacedBatches, start: int, stop: int) -> PlacedBatches:
    parts = (entry.only_rows([(start, stop)]) for entry in batches.entries)
    return PlacedBatches([part for part in parts if part], batches.places)


def _locked(session: Session, table: TableRow) -> TableRow:
    if not (locked := tables.by_id(session, table.id, lock=True)) or locked.deleted_at:
        raise Overtaken
    if locked.erased_in > table.version:
        raise Overtaken
    return locked


_cache: list[FileCache] = []


def _files(runtime: Runtime) -> FileCache:
    """A server has one store, so one cache serves all of its tables."""
    found = next((cache for cache in _cache if cache.store is runtime.store), None)
    if not found:
        _cache[:] = [found := FileCache(runtime.store, _MAPPED_BYTES, runtime.config.upload_folder)]
    return found
