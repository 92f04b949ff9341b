"""Read and write mask deltas: the sorted ids of the rows that some changes hid or showed again.

Each row is an int64 entry, twice its id, plus 1 if it is shown again. The file is blocks of entries. A block
holds the differences between neighbours, compressed with zstd.
"""

from bisect import bisect_left, bisect_right
from collections.abc import Iterable, Iterator, Sequence

import numpy as np
import pyarrow as pa

from cubemill.engine.kernels.compiler import Array
from cubemill.engine.metadata.tables import MaskDelta
from cubemill.engine.storage.store import Store
from cubemill.engine.storage.table_cache import TableCache

BLOCK_ENTRIES = 1 << 16
NO_ENTRIES: Array = np.empty(0, np.int64)

_CODEC = "zstd"
_blocks = TableCache(32 << 20)


def entries_of(hidden: Array, returned: Array) -> Array:
    return np.sort(np.concatenate([hidden * 2, returned * 2 + 1]).astype(np.int64))


def read_entries(store: Store, delta: MaskDelta, start: int = 0, stop: int = 2**62 - 1) -> Array:
    """The entries of the rows whose ids lie from `start` up to `stop`."""
    firsts, found = [first for first, _, _ in delta.blocks], [NO_ENTRIES]
    for index in range(max(bisect_right(firsts, start) - 1, 0), bisect_left(firsts, stop)):
        offset = sum(size for _, _, size in delta.blocks[:index])
        block = _read_block(store, delta.key, offset, *delta.blocks[index][1:])
        found.append(block[np.searchsorted(block, start * 2) : np.searchsorted(block, stop * 2)])
    return np.concatenate(found)


def net_entries(parts: Iterable[Array]) -> Array:
    """Combine the entries of consecutive deltas. Hiding a row and showing it again cancel out."""
    entries = np.sort(np.concatenate([NO_ENTRIES, *parts]), kind="stable")
    if not len(entries):
        return entries
    starts = np.flatnonzero(np.diff(entries >> 1, prepend=-1))
    balance = np.add.reduceat((entries & 1) * 2 - 1, starts)
    return np.asarray(((entries[starts] & ~1) | (balance > 0))[balance != 0])


def merged_entries(store: Store, deltas: Sequence[MaskDelta]) -> Iterator[Array]:
    """The net entries of consecutive deltas, in order, a few blocks at a time."""
    cuts = sorted(first for delta in deltas for first, _, _ in delta.blocks)[:: 4 * max(len(deltas), 1)]
    for start, stop in zip(cuts, [*cuts[1:], 2**62 - 1], strict=False):
        yield net_entries(read_entries(store, delta, start, stop) for delta in deltas)


def write_delta(store: Store, key: str, entries: Iterable[Array]) -> MaskDelta:
    """Write sorted entries, durably."""
    blocks, hidden, returned = [], 0, 0
    with store.create(key, durable=True) as file:
        for some in entries:
            for start in range(0, len(some), BLOCK_ENTRIES):
                block = some[start : start + BLOCK_ENTRIES]
                size = file.write(pa.compress(np.diff(block, prepend=0), _CODEC))
                blocks.append((int(block[0]) >> 1, len(block), size))
            shown = int(np.count_nonzero(some & 1))
            hidden, returned = hidden + len(some) - shown, returned + shown
    return MaskDelta(key=key, blocks=tuple(blocks), hidden=hidden, returned=returned)


def _read_block(store: Store, key: str, offset: int, count: int, size: int) -> Array:
    def read() -> pa.Table:
        [packed] = store.read_ranges(key, [(offset, size)])
        steps = np.frombuffer(pa.decompress(packed, count * 8, _CODEC), np.int64)
        return pa.table({"entry": np.cumsum(steps)})

    return np.asarray(_blocks.get((store, key, offset), read)[0].chunk(0))
