"""Remove some batches of a table and add others, all in one new version."""

from collections import Counter
from collections.abc import Collection, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, replace
from functools import partial
from itertools import count

import numpy as np
from sqlalchemy.orm import Session

from cubemill.catalog import masks, snapshots, syncs, tables
from cubemill.catalog.masks import NewDelta
from cubemill.catalog.models import BatchRow, TableRow
from cubemill.catalog.snapshots import COLUMNS, Placed
from cubemill.catalog.syncs import NewBatch
from cubemill.engine.errors import MissingObject
from cubemill.engine.ingest.errors import naming
from cubemill.engine.ingest.widening import check_widening
from cubemill.engine.metadata.row_ranges import Span, union
from cubemill.engine.metadata.tables import Batch, Column, Table
from cubemill.engine.storage.mask_deltas import net_entries, write_delta
from cubemill.engine.upserts.key_index import PlacesAt
from cubemill.engine.upserts.keyed_rows import Place, PlacedBatches, Places
from cubemill.engine.upserts.masking import Flips, change_key, same_keys, swap_batch
from cubemill.runtime import keys
from cubemill.runtime.connections import Runtime
from cubemill.service.sources.leases import Lease
from cubemill.service.sources.staging import Staged, with_notations
from cubemill.service.tables.expectations import check_batch
from cubemill.service.tables.indexing import dropping_damaged_runs, other_rows, with_places
from cubemill.service.tables.table_changes import declared_for_cubes
from cubemill.service.tables.uploads import Overtaken, claim, upload

MOST_LOOKUPS = 32
"""With a key, each batch's keys are looked up. For more batches, it is cheaper to read all keys once."""


@dataclass(frozen=True)
class _Swap:
    gone: Sequence[Placed]
    fresh: Sequence[tuple[int, NewBatch]]
    """Each with its position. A batch that replaces another takes that one's."""


def swap_batches(
    runtime: Runtime,
    table: TableRow,
    removed: Collection[str],
    staged: Staged,
    lease: Lease,
    *,
    by_file: bool,
) -> TableRow:
    """Commit durably, and return the table. `Overtaken` if it has changed since `table` was read.

    `by_file` holds each batch to the table's `expect`. Otherwise all its rows together are.
    """
    with ExitStack() as uploads:
        with runtime.catalog.read() as session:
            swap = _place(session, table, removed, with_notations(staged.batches, staged.notations))
            _check_widening(session, table, staged.columns, swap)
            try:
                with dropping_damaged_runs(runtime):
                    flips = _flips(runtime, session, table, staged.columns, swap)
            except MissingObject as error:
                # A file may have been merged away meanwhile. A true loss comes up again at each try.
                raise Overtaken(str(error)) from error
        delta = None
        if flips and flips.counts:
            id = uploads.enter_context(upload(runtime))
            delta = NewDelta(
                id, write_delta(runtime.store, keys.masks_key(id), [flips.entries]), flips.counts
            )
        with runtime.change(durable=True) as change:
            session, locked = change.session, tables.by_id(change.session, table.id, lock=True)
            if not locked or (locked.version, locked.settings) != (table.version, table.settings):
                raise Overtaken
            lease.confirm(session)
            declared = () if tables.columns(locked) else declared_for_cubes(session, locked, staged.columns)
            tables.next_version(locked)
            syncs.remove_batches(session, locked, swap.gone)
            if by_file:
                _add_checking_each(session, locked, swap.fresh)
            else:
                rows = locked.rows + sum(new.record.rows for _, new in swap.fresh)
                check_batch(session, locked, "snapshot", rows, staged.columns)
                syncs.add_batches(session, locked, swap.fresh)
            syncs.add_shared_files(session, locked, [new for _, new in swap.fresh])
            locked.columns = COLUMNS.dump_json(staged.columns + declared).decode()
            tables.put_delta(session, locked, delta)
            in_use = {new.shared[0] if new.shared else new.id for _, new in swap.fresh}
            # Any other upload is of a file that proved half-written. It holds nothing, and will be collected.
            for id in [*in_use, *([delta.id] if delta else [])]:
                claim(session, id)
            change.wake_ups += 1
    return locked


def _add_checking_each(session: Session, table: TableRow, fresh: Sequence[tuple[int, NewBatch]]) -> None:
    for some in (fresh[:1], fresh[1:]):
        for _, new in some:
            check_batch(session, table, new.name, new.record.rows, new.record.columns)
        syncs.add_batches(session, table, some)
        if some and not tables.columns(table):
            # The others are compared with a table's first batch.
            table.columns = COLUMNS.dump_json(some[0][1].record.columns).decode()


def _place(session: Session, table: TableRow, removed: Collection[str], batches: Sequence[NewBatch]) -> _Swap:
    gone = syncs.named(session, table, [*removed, *(new.name for new in batches)])
    taken, free = {each.name: each.position for each in gone}, count(tables.next_position(session, table))
    return _Swap(gone, [(taken[new.name] if new.name in taken else next(free), new) for new in batches])


def _check_widening(session: Session, table: TableRow, columns: tuple[Column, ...], swap: _Swap) -> None:
    def kept() -> list[Batch]:
        gone = {each.id for each in swap.gone}
        return tables.with_zone_maps(
            session, (row for row in tables.batches(session, table) if row.id not in gone)
        )

    for index, (_, new) in enumerate(swap.fresh):
        with naming(new.name):
            check_widening(() if index else tables.columns(table), columns, new.record, kept)


def _flips(
    runtime: Runtime, session: Session, table: TableRow, columns: tuple[Column, ...], swap: _Swap
) -> Flips | None:
    """The rows of a keyed table that the swap hides, and those that it shows again."""
    old = tables.heading(table)
    if not old.key:
        return None
    new, fresh, first_row = old.model_copy(update={"columns": columns}), {}, table.next_row
    for position, batch in swap.fresh:
        fresh[position] = _numbered(batch, Place(first_row, batch.record.rows, position, batch.name))
        first_row += batch.record.rows
    few = len({*fresh, *(each.position for each in swap.gone)}) <= MOST_LOOKUPS
    # If columns are dropped or retyped, no batch stays, and those that go may not fit the new columns.
    if few and same_keys(old, new) and set(old.columns) <= set(columns):
        return _one_by_one(runtime, session, table, new, swap.gone, fresh)
    gone = {each.id for each in swap.gone}
    live = snapshots.placed(session, BatchRow.table_id == table.id, snapshots.in_version(table.version))
    kept = [each for each in live if each.id not in gone]
    batches = with_places(session, kept, masks.of_table(session, table, table.version)) + _all(fresh.values())
    deltas = masks.records(masks.deltas_at(session, table, table.version))
    new = new.model_copy(update={"deltas": deltas})
    return change_key(runtime.store, new, batches, runtime.config.upload_folder)


def _one_by_one(
    runtime: Runtime,
    session: Session,
    table: TableRow,
    new: Table,
    gone: Sequence[Placed],
    fresh: dict[int, PlacedBatches],
) -> Flips:
    """Work as if each position changed in a version of its own, and net the flips."""
    leaving = {each.position: with_places(session, [each]) for each in gone}
    others = other_rows(runtime, session, table, new, None)
    stored, left, came, steps = others.unindexed, list[Place](), PlacedBatches(), []
    for position in sorted({*leaving, *fresh}):
        old, added = leaving.get(position, PlacedBatches()), fresh.get(position, PlacedBatches())
        left += old.places
        places_at = partial(_places_at, others.places_at, set(left), came.places)
        rest = replace(others, unindexed=_without(stored, left) + came, places_at=places_at)
        steps.append(swap_batch(runtime.store, new, old, added, rest, runtime.config.upload_folder))
        came += added
    entries = net_entries(step.entries for step in steps)
    entries = entries[~Places(left).hold(entries >> 1)]
    firsts = np.array(sorted({first for step in steps for first in step.counts}), np.int64)
    owners = firsts[np.searchsorted(firsts, entries >> 1, "right") - 1]
    hidden, back = (Counter(owners[entries & 1 == side].tolist()) for side in (0, 1))
    return Flips(entries, {first: (hidden[first], back[first]) for first in {*hidden, *back}})


def _places_at(
    stored: PlacesAt, left: Collection[Place], came: Sequence[Place], positions: Sequence[int]
) -> Places:
    wanted = set(positions)
    staying = (place for place in stored(positions).places if place not in left)
    return Places([*staying, *(place for place in came if place.position in wanted)])


def _without(batches: PlacedBatches, left: Sequence[Place]) -> PlacedBatches:
    places = [place for place in batches.places if place not in left]
    ranges = union((place.first_row, place.first_row + place.rows) for place in places if place.rows)
    return PlacedBatches([part for entry in batches.entries if (part := entry.only_rows(ranges))], places)


def _numbered(batch: NewBatch, place: Place) -> PlacedBatches:
    entry = batch.record.model_copy(update={"first_row": place.first_row})
    if batch.shared:
        _, file, offset = batch.shared
        spans = (Span(offset, place.first_row, place.rows),)
        entry = file.model_copy(update={"first_row": place.first_row, "spans": spans})
    return PlacedBatches([entry] if place.rows else [], [place])


def _all(batches: Collection[PlacedBatches]) -> PlacedBatches:
    """Neighbours in a shared file become one entry, so that the file is read once."""
    entries: list[Batch] = []
    for entry in (entry for each in batches for entry in each.entries):
        if entries and entry.spans and entries[-1].key == entry.key:
            entries[-1] = entries[-1].model_copy(update={"spans": (*entries[-1].id_spans, *entry.spans)})
        else:
            entries.append(entry)
    return PlacedBatches(entries, [place for each in batches for place in each.places])
