"""Work out which rows a change to a keyed table hides, and which it shows again.

Of the rows with one key, only the last is shown, in the order of the batches and then of the rows. It too is
hidden if its `_deleted` is true. If batch 1 has key 7 and batch 2 has it again, batch 1's row is hidden. A
hidden row stays stored, so removing batch 2 shows that row again.

With `sequence_by`, that column orders a key's rows, and arrival only breaks ties. A delete is a stored row
like any other, so it goes on hiding the older versions that come after it.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from cubemill.engine.kernels.compiler import Array
from cubemill.engine.metadata.tables import Table
from cubemill.engine.sql_types import FLOATS
from cubemill.engine.storage.mask_deltas import NO_ENTRIES, entries_of
from cubemill.engine.storage.masks import MaskedBatch
from cubemill.engine.storage.parts import Parts
from cubemill.engine.storage.store import Store
from cubemill.engine.upserts.key_index import Latest, PlacesAt, look_up, search
from cubemill.engine.upserts.keyed_rows import PlacedBatches, Places, partitioned, read_keyed


@dataclass(frozen=True)
class OtherRows:
    """The rows of the batches that a change leaves alone."""

    runs: Sequence[Parts]
    unindexed: PlacedBatches
    places_at: PlacesAt


@dataclass(frozen=True)
class Flips:
    """The content of a mask delta."""

    entries: Array
    counts: dict[int, tuple[int, int]]
    """By the id of a batch's first row, how many of its rows are hidden, and how many are shown again."""

    @classmethod
    def of(cls, hidden: Sequence[Array], returned: Sequence[Array], places: Places) -> "Flips":
        entries = entries_of(np.concatenate([NO_ENTRIES, *hidden]), np.concatenate([NO_ENTRIES, *returned]))
        pairs = np.bincount(
            places.index_of(entries >> 1) * 2 + (entries & 1), minlength=2 * len(places.places)
        )
        counts = zip(places.places, pairs.reshape(-1, 2).tolist(), strict=True)
        return cls(entries, {place.first_row: (pair[0], pair[1]) for place, pair in counts if any(pair)})


def same_keys(old: Table, new: Table) -> bool:
    """Whether rows that have equal keys in one do in the other, and come in the same order.

    Different integers can become equal when their column widens to a float.
    """

    def floats(table: Table, columns: Sequence[str]) -> dict[str, bool]:
        names = {column.name.lower() for column in table.columns if column.type in FLOATS}
        return {name.lower(): name.lower() in names for name in columns}

    same_order = floats(old, [old.sequence_by or ""]) == floats(new, [new.sequence_by or ""])
    return same_order and floats(old, old.key) == floats(new, new.key)


def swap_batch(
    store: Store, table: Table, gone: PlacedBatches, fresh: PlacedBatches, others: OtherRows, scratch: Path
) -> Flips:
    """The flips when a batch is removed, or added, or both at one position. Only its keys are looked up.

    `table` gives the columns and the key after the change. `DataError` if the key does not fit.
    """
    both, is_fresh = gone + fresh, Places(fresh.places).hold
    hidden, returned, positions = [], [], set[int]()
    for rows in partitioned(read_keyed(store, table, both), both.rows, scratch):
        if not len(rows):
            continue
        keys, numbers = rows.keys.distinct()
        other = Latest.of_none(len(keys))
        look_up(keys, others.runs, others.places_at, other)
        search(keys, read_keyed(store, table, others.unindexed), other)
        new = is_fresh(rows.entries >> 1)
        before, after = (other.with_rows(numbers, rows, chosen).entries for chosen in (~new, new))
        # Another batch's row is shown while it is its key's latest, unless it deletes the key.
        was_latest, is_latest = before == other.entries, after == other.entries
        flips = (other.entries & 1 == 0) & (was_latest != is_latest)
        loses = (rows.entries != after[numbers]) | (rows.entries & 1 == 1)
        hidden += [other.entries[flips & was_latest] >> 1, rows.entries[new & loses] >> 1]
        returned.append(other.entries[flips & is_latest] >> 1)
        positions.update(np.unique(other.positions[flips]).tolist())
    return Flips.of(hidden, returned, Places([*fresh.places, *others.places_at(sorted(positions)).places]))


def change_key(store: Store, table: Table, batches: PlacedBatches, scratch: Path) -> Flips:
    """The flips that make all of a table's batches right for its key, or for having none.

    `table` gives the columns and the key after the change, and the deltas before it.
    """
    should, does = [NO_ENTRIES], [NO_ENTRIES]
    for rows in partitioned(read_keyed(store, table, batches), batches.rows, scratch) if table.key else ():
        keys, numbers = rows.keys.distinct()
        latest = Latest.of_none(len(keys))
        latest.offer(numbers, rows.positions, rows.entries, rows.sequences)
        should.append(rows.entries[(rows.entries != latest.entries[numbers]) | (rows.entries & 1 == 1)] >> 1)
    for entry in batches.entries:
        masked = MaskedBatch.of(table, entry)
        for group in range(len(entry.row_groups)):
            if (shown := masked.shown_rows(store, group)) is not None:
                ids = masked.row_ids(group)
                does.append(ids[~shown & (ids >= 0)])
    after, before = np.concatenate(should), np.concatenate(does)
    return Flips.of(
        [after[~np.isin(after, before)]], [before[~np.isin(before, after)]], Places(batches.places)
    )
