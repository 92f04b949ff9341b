"""The index of a keyed table: immutable runs, each of which maps the keys in a range of row ids to their
rows.

A run lists every row of a key, hidden or not, the latest first. So it stays right whatever comes later, and
finds the row that comes back when a batch is removed. Rows of removed batches are passed over at a lookup,
and dropped by a merge. Besides the parts of `storage/key_runs.py`, a run has these:

    starts      int32, for each key and one more: where its rows start in the other two
    entries     as in `KeyedRows`
    positions   as in `KeyedRows`
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from cubemill.engine.kernels.compiler import Array
from cubemill.engine.storage.key_runs import find, run_of
from cubemill.engine.storage.keys import Keys
from cubemill.engine.storage.parts import MemoryParts, Part, Parts
from cubemill.engine.upserts.keyed_rows import KeyedRows, Places

PlacesAt = Callable[[Sequence[int]], Places]
"""The places of the batches that are now at some positions."""

_KEYS = "keys"


@dataclass(frozen=True)
class Latest:
    """For each of some keys, the position and the entry of the latest row so far. Both are -1 if none."""

    positions: Array
    entries: Array

    @classmethod
    def of_none(cls, keys: int) -> "Latest":
        return cls(np.full(keys, -1, np.int64), np.full(keys, -1, np.int64))

    def offer(self, keys: Array, positions: Array, entries: Array) -> None:
        """Take some rows into account. `keys` has the number of each one's key."""
        before = self.positions[keys]
        np.maximum.at(self.positions, keys, positions)
        after = self.positions[keys]
        self.entries[keys[after > before]] = -1
        np.maximum.at(self.entries, keys[positions == after], entries[positions == after])


def run_parts(rows: KeyedRows) -> Iterator[tuple[str, Part]]:
    keys, numbers = rows.keys.distinct()
    if len(keys) == len(rows):
        order = np.empty(len(rows), np.int32)
        order[numbers] = np.arange(len(rows), dtype=np.int32)
    else:
        order = np.lexsort((-rows.entries, -rows.positions, numbers)).astype(np.int32)
    yield from run_of(keys, _KEYS)
    yield "starts", np.concatenate([[0], np.cumsum(np.bincount(numbers))]).astype(np.int32)
    yield "entries", rows.entries[order]
    yield "positions", rows.positions[order]


def live_rows(run: Parts, places_at: PlacesAt) -> KeyedRows:
    """The rows of a run whose batches are still in the table."""
    starts, entries, positions = run.numbers("starts"), run.numbers("entries"), run.numbers("positions")
    if not len(entries):
        return KeyedRows.concat([])
    live = places_at(np.unique(positions).tolist()).hold(entries >> 1)
    numbers = np.repeat(np.arange(len(starts) - 1, dtype=np.int32), np.diff(starts))
    keys = Keys.read(run, _KEYS, 0, len(starts) - 1)
    return KeyedRows(keys.take(numbers[live]), entries[live], positions[live])


def look_up(keys: Keys, runs: Sequence[Parts], places_at: PlacesAt, latest: Latest) -> None:
    """Offer each key's latest live row in each run.

    The keys are distinct, and in hash order.
    """
    cursors = [_Cursor.at(keys, run) for run in runs]
    # A key's first row is nearly always live. Each round looks at more, so that a dead history ends soon.
    width = 1
    while cursors := [cursor for cursor in cursors if len(cursor.keys)]:
        found = [cursor.next_rows(width) for cursor in cursors]
        places = places_at(np.unique(np.concatenate([positions for _, positions, _ in found])).tolist())
        for cursor, (numbers, positions, entries) in zip(cursors, found, strict=True):
            live = places.hold(entries >> 1)
            latest.offer(numbers[live], positions[live], entries[live])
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
            latest.offer(found[found >= 0], some.positions[found >= 0], some.entries[found >= 0])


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

    def next_rows(self, width: int) -> tuple[Array, Array, Array]:
        """Up to `width` rows of each key: the numbers of their keys, their positions and their entries."""
        counts = np.minimum(self.stops - self.starts, width)
        rows = np.repeat(self.starts - np.cumsum(counts) + counts, counts) + np.arange(counts.sum())
        positions, entries = (
            self.run.numbers_at(name, self.starts, self.starts + counts)[rows]
            for name in ("positions", "entries")
        )
        return np.repeat(self.keys, counts), positions, entries

    def advance(self, width: int, done: Array) -> None:
        left = (self.starts + width < self.stops) & ~np.isin(self.keys, done)
        self.keys, self.starts, self.stops = self.keys[left], self.starts[left] + width, self.stops[left]
