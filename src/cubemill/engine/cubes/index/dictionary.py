"""The dictionary of a distinct key, which may be too large to load whole.

The leading bits of a value's hash choose its partition. A partition is a few immutable runs, each sorted by
hash. A run's values have consecutive ordinals, unless it was merged from several and so lists them.
"""

import math
from collections.abc import Iterable, Iterator, Sequence

import numpy as np
import pyarrow as pa

from cubemill.engine.kernels.compiler import Array
from cubemill.engine.metadata.index import DraftSummary, KeyDictionary
from cubemill.engine.storage.file_cache import FileCache
from cubemill.engine.storage.key_runs import find, run_of
from cubemill.engine.storage.keys import Keys, decode_keys
from cubemill.engine.storage.parts import MemoryParts, Parts

MOST_PARTITIONS = 4096
SKETCH_SIZE = 64
"""The smallest hashes that a draft reports. They estimate the distinct values of all drafts together."""

_VALUE_BYTES = 64


def value_weight(drafts: Sequence[DraftSummary], key: int) -> int:
    """Partitions are sized in values, and a long one counts as this many."""
    size = sum(draft.rows * draft.key_widths.get(key, 0) for draft in drafts)
    return size // max(1, _VALUE_BYTES * sum(draft.rows for draft in drafts)) + 1


def choose_partitions(smallest_hashes: Iterable[int], values_each: int) -> int:
    """The fewest partitions, as a power of two, that leave about `values_each` in each.

    The number of distinct values is estimated from the k-th smallest hash, as in a KMV sketch.
    """
    smallest = sorted(set(smallest_hashes))[:SKETCH_SIZE]
    values = len(smallest) if len(smallest) < SKETCH_SIZE else (SKETCH_SIZE - 1) * 2**64 / smallest[-1]
    return min(1 << math.ceil(math.log2(max(1, values / values_each))), MOST_PARTITIONS)


class Partition:
    def __init__(self, files: FileCache, dictionary: KeyDictionary, key: int, number: int) -> None:
        """`key` is the position of the distinct key's aggregate class."""
        self._files, self._dictionary, self._name = files, dictionary, f"{key}/{number}"
        self.key, self.number, self.count = key, number, len(dictionary.sizes)
        self.size = dictionary.sizes[number]

    def add(self, keys: Keys) -> tuple[Array, MemoryParts]:
        """Give distinct keys, in hash order, their int32 ordinals.

        Also returns a run of the new ones, if any.

        New values are numbered in that order, so a second attempt gives them the same ordinals.
        """
        ordinals = np.full(len(keys), -1, np.int32)
        for run in self._stored_runs():
            missing = np.flatnonzero(ordinals < 0)
            found = find(keys if len(missing) == len(keys) else keys.take(missing), run, self._name)
            ordinals[missing[found >= 0]] = self._ordinals_at(run, found[found >= 0])
        new = np.flatnonzero(ordinals < 0)
        if not len(new):
            return ordinals, MemoryParts()
        ordinals[new] = np.arange(self.size, self.size + len(new))
        run_parts = MemoryParts(run_of(keys if len(new) == len(keys) else keys.take(new), self._name))
        run_parts[f"{self._name}/first"] = np.array([self.size], np.int32)
        return ordinals, run_parts

    def values(self, kind: pa.DataType) -> pa.Array:
        """All of its values, by ordinal."""
        keys, ordinals = self._everything()
        positions = np.empty(len(keys), np.int32)
        positions[ordinals] = np.arange(len(keys))
        return decode_keys(keys.take(positions), kind)

    def merged(self) -> MemoryParts:
        """One run in place of all of its runs."""
        keys, ordinals = self._everything()
        if not len(keys):
            return MemoryParts()
        in_order, positions = keys.distinct()
        listed = np.empty(len(keys), np.int32)
        listed[positions] = ordinals
        return MemoryParts([*run_of(in_order, self._name), (f"{self._name}/ordinals", listed)])

    def _everything(self) -> tuple[Keys, Array]:
        keys, ordinals = [], [np.empty(0, np.int32)]
        for run in self._stored_runs():
            count = int(run.numbers(f"{self._name}/count")[0])
            keys.append(Keys.read(run, self._name, 0, count))
            ordinals.append(self._ordinals_at(run, np.arange(count, dtype=np.int32)))
        return Keys.concat(keys), np.concatenate(ordinals)

    def _stored_runs(self) -> Iterator[Parts]:
        opened = (self._files.parts(run.file) for run in self._dictionary.runs_of(self.number))
        return (run for run in opened if f"{self._name}/count" in run)

    def _ordinals_at(self, run: Parts, positions: Array) -> Array:
        if f"{self._name}/first" in run:
            return np.asarray(positions + run.numbers(f"{self._name}/first")[0])
        wide = positions.astype(np.int64)
        return np.asarray(run.numbers_at(f"{self._name}/ordinals", wide, wide + 1)[positions])


def partitions_of(files: FileCache, dictionary: KeyDictionary, key: int) -> list[Partition]:
    return [Partition(files, dictionary, key, number) for number in range(len(dictionary.sizes))]


def values_in(run: MemoryParts) -> int:
    return sum(int(part[0]) for name, part in run.items() if name.endswith("/count"))
