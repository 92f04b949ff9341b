"""The index of a keyed table: immutable runs, each of which maps the keys in a range of row ids to their
rows.

A run lists every row of a key, hidden or not, the latest first. So it stays right whatever comes later, and
finds the row that comes back when a batch is removed. Rows of removed batches are passed over at a lookup,
and dropped by a merge. Besides the parts of `storage/key_runs.py`, a run has these:

    starts      int32, for each key and one more: where its rows start in the others
    entries     as in `KeyedRows`
    positions   as in `KeyedRows`
    sequences   as in `KeyedRows`, if the table has `sequence_by`. "Latest" then goes by these first
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from cubemill.engine.cells import arrays, ordinals
from cubemill.engine.kernels.compiler import Array
from cubemill.engine.storage.key_runs import find, run_of
from cubemill.engine.storage.keys import Keys
from cubemill.engine.storage.parts import MemoryParts, Part, Parts
from cubemill.engine.upserts.keyed_rows import KeyedRows, Places

PlacesAt = Callable[[Sequence[int]], Places]
"""The places of the batches that are now at some positions."""

_KEYS = "keys"
_SEQUENCES = "sequences"


@dataclass
class Latest:
    """For each of some keys, the position and the entry of the latest row so far. Both are -1 if none."""

    positions: Array
    entries: Array
    sequences: pa.Array | None = None

    @classmethod
    def of_none(cls, keys: int) -> "Latest":
        return cls(np.full(keys, -1, np.int64), np.full(keys, -1, np.int64))

    def with_rows(self, keys: Array, rows: KeyedRows, chosen: Array) -> "Latest":
        """A copy that has been offered the rows for which `chosen` is true."""
        copy = Latest(self.positions.copy(), self.entries.copy(), self.sequences)
        copy.offer(keys[chosen], rows.positions[chosen], rows.entries[chosen], _where(rows.sequences, chosen))
        return copy

    def offer(self, keys: Array, positions: Array, entries: Array, sequences: pa.Array | None) -> None:
        """Take some rows into account. `keys` has the number of each one's key."""
        if sequences is not None and len(keys):
            greatest = self._raise_sequences(keys, sequences)
            keys, positions, entries = keys[greatest], positions[greatest], entries[greatest]
        before = self.positions[keys]
        np.maximum.at(self.positions, keys, positions)
        after = self.positions[keys]
        self.entries[keys[after > before]] = -1
        np.maximum.at(self.entries, keys[positions == after], entries[positions == after])

    def _raise_sequences(self, keys: Array, offered: pa.Array) -> Array:
        """Forget the rows that a greater value outranks, and return the offered rows that tie for first."""
        count = len(self.entries)
        held = pa.nulls(count, offered.type) if self.sequences is None else self.sequences
        values = arrays.concat([held, offered])
        ranks = ordinals.ranks(values)
        before = np.where(self.entries >= 0, ranks[:count], np.iinfo(np.int64).min)
        after = before.copy()
        np.maximum.at(after, keys, ranks[count:])
        self.positions[after > before] = self.entries[after > before] = -1
        greatest, sources = np.flatnonzero(ranks[count:] == after[keys]), np.arange(count)
        sources[keys[greatest]] = count + greatest
        self.sequences = values.take(sources)
        return greatest


def run_parts(rows: KeyedRows) -> Iterator[tuple[str, Part]]:
    keys, numbers = rows.keys.distinct()
    if len(keys) == len(rows):
        order = np.empty(len(rows), np.int32)
        order[numbers] = np.arange(len(rows), dtype=np.int32)
    else:
        # Inverting the bits reverses the order, where negating would overflow.
        by_sequence = () if rows.sequences is None else (~ordinals.ranks(rows.sequences),)
        order = np.lexsort((-rows.entries, -rows.positions, *by_sequence, numbers)).astype(np.int32)
    yield from run_of(keys, _KEYS)
    yield "starts", np.concatenate([[0], np.cumsum(np.bincount(numbers))]).astype(np.int32)
    yield "entries", rows.entries[order]
    yield "positions", rows.positions[order]
    if rows.sequences is not None:
        yield _SEQUENCES, rows.sequences.take(order)


def live_rows(run: Parts, places_at: PlacesAt) -> KeyedRows:
    """The rows of a run whose batches are still in the table."""
    starts, entries, positions = run.numbers("starts"), run.numbers("entries"), run.numbers("positions")
    if not len(entries):
        return KeyedRows.concat([])
    live = places_at(np.unique(positions).tolist()).hold(entries >> 1)
    numbers = np.repeat(np.arange(len(starts) - 1, dtype=np.int32), np.diff(starts))
    keys = Keys.read(run, _KEYS, 0, len(starts) - 1)
    sequences = run.arrow(_SEQUENCES).filter(live) if _SEQUENCES in run else None
    return KeyedRows(keys.take(numbers[live]), entries[live], positions[live], sequences)


def look_up(keys: Keys, runs: Sequence[Parts], places_at: PlacesAt, latest: Latest) -> None:
    """Offer each key's latest live row in each run.

    The keys are distinct, and in hash order.
    """
    cursors = [_Cursor.at(keys, run) for run in runs]
    # A key's first row is nearly always live. Each round looks at more, so that a dead history ends soon.
    width = 1
    while cursors := [cursor for cursor in cursors if len(cursor.keys)]:
        found = [cursor.next_rows(width) for cursor in cursors]
        places = places_at(np.unique(np.concatenate([positions for _, positions, _, _ in found])).tolist())
        for cursor, (numbers, positions, entries, sequences) in zip(cursors, found, strict=True):
            live = places.hold(entries >> 1)
            latest.offer(numbers[live], positions[live], entries[live], _where(sequences, live))
            cursor.advance(width, numbers[live])
        width *= 8


def search(keys: Keys, pieces: Iterable[KeyedRows], latest: Latest) -> None:
    """Like `look_up`, for live rows that are in no run."""
    run = MemoryParts(run_of(keys, _KEYS))
    # A one-hash Bloom filter spares nearly all other rows the sort.
    mask = np.uint64((1 << (len(keys).bit_length() + 5)) - 1)
    marked = np.zeros(int(mask) + 1, bool)
    marked[keys.hashes & mask] = True
    for piece in pieces:
        if len(likely := np.flatnonzero(marked[piece.keys.hashes & mask])):
            some = piece.take(likely)
            distinct, numbers = some.keys.distinct()
            found = find(distinct, run, _KEYS)[numbers]
            same = some.take(np.flatnonzero(found >= 0))
            latest.offer(found[found >= 0], same.positions, same.entries, same.sequences)


def _where(sequences: pa.Array | None, chosen: Array) -> pa.Array | None:
    return None if sequences is None else sequences.filter(chosen)


@dataclass
class _Cursor:
    """For the keys that have no live row in a run yet, the range of their rows that is left."""

    run: Parts
    keys: Array
    starts: Array
    stops: Array

    @classmethod
    def at(cls, keys: Keys, run: Parts) -> "_Cursor":
        found = find(keys, run, _KEYS).astype(np.int64)
        numbers = np.flatnonzero(found >= 0)
        found = found[numbers]
        starts = run.numbers_at("starts", found, found + 2)
        return cls(run, numbers, starts[found].astype(np.int64), starts[found + 1].astype(np.int64))

    def next_rows(self, width: int) -> tuple[Array, Array, Array, pa.Array | None]:
        """Up to `width` rows of each key, as `Latest.offer` takes them."""
        counts = np.minimum(self.stops - self.starts, width)
        rows = np.repeat(self.starts - np.cumsum(counts) + counts, counts) + np.arange(counts.sum())
        positions, entries = (
            self.run.numbers_at(name, self.starts, self.starts + counts)[rows]
            for name in ("positions", "entries")
        )
        sequences = None
        if _SEQUENCES in self.run:
            sequences = self.run.arrow_at(_SEQUENCES, self.starts, self.starts + counts).take(rows)
        return np.repeat(self.keys, counts), positions, entries, sequences

    def advance(self, width: int, done: Array) -> None:
        left = (self.starts + width < self.stops) & ~np.isin(self.keys, done)
        self.keys, self.starts, self.stops = self.keys[left], self.starts[left] + width, self.stops[left]
