"""Read and write masks, which are deletion vectors: a compressed bitmap of hidden rows for each row group."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from cubemill.engine.kernels.compiler import Array
from cubemill.engine.metadata.table_diff import TableChange
from cubemill.engine.metadata.tables import Batch, Mask, MaskDelta, Table
from cubemill.engine.storage.mask_deltas import NO_ENTRIES, net_entries, read_entries
from cubemill.engine.storage.store import Store

Flags = NDArray[np.bool_]

_CODEC = "zstd"


@dataclass(frozen=True)
class MaskedBatch:
    """A batch, with what its table knows of which rows it shows."""

    batch: Batch
    deltas: Sequence[MaskDelta] = ()
    other_deltas: Sequence[MaskDelta] = ()

    @classmethod
    def of(cls, table: Table, batch: Batch) -> "MaskedBatch":
        return cls(batch, table.deltas, table.other_deltas)

    def shown_rows(self, store: Store, group: int) -> Flags | None:
        """A flag for each row of a row group that a scan should give. None means all of them."""
        batch = self.batch
        compares = batch.changed_only or batch.among
        if not (compares or self.deltas or batch.mask) and batch.spans is None:
            return None
        shown = ~self._hidden(store, batch.mask, self.deltas, group)
        if compares:
            shown &= self._hidden(store, batch.among, self.other_deltas, group)
        if batch.spans is not None:
            inside = np.zeros(len(shown), bool)
            for span in batch.spans_in(group):
                inside[span.offset : span.offset + span.rows] = True
            shown &= inside
        return None if shown.all() else shown

    def row_ids(self, group: int) -> Array:
        """The int64 id of each row of a row group. It is -1 for a row that is not the batch's."""
        ids = np.full(self.batch.row_groups[group], -1, np.int64)
        for span in self.batch.spans_in(group):
            ids[span.offset : span.offset + span.rows] = np.arange(*span.ids)
        return ids

    def _hidden(self, store: Store, mask: Mask | None, deltas: Sequence[MaskDelta], group: int) -> Flags:
        hidden = hidden_rows(store, mask, group, self.batch.row_groups[group])
        for delta in deltas:
            for span in self.batch.spans_in(group):
                ids = read_entries(store, delta, *span.ids) >> 1
                hidden[ids - span.first_row + span.offset] ^= True
        return hidden


def removed_ranges(store: Store, change: TableChange) -> tuple[Array, Array]:
    """The ids of exactly the rows that left, as the int64 starts and stops of sorted, disjoint ranges."""
    entries = net_entries(read_entries(store, delta) for delta in change.deltas or ())
    newly_hidden = entries[entries & 1 == 0] >> 1
    found = [(NO_ENTRIES, NO_ENTRIES)]
    for batch in change.removed.batches.values():
        if change.deltas is not None and batch.changed_only and batch.among == batch.mask:
            for span in batch.id_spans:
                ids = newly_hidden[slice(*np.searchsorted(newly_hidden, span.ids))]
                found.append((ids, ids + 1))
            continue
        masked = MaskedBatch.of(change.removed, batch)
        for group in np.flatnonzero(batch.live).tolist():
            if (shown := masked.shown_rows(store, group)) is None:
                found.append(tuple(np.array([span.ids for span in batch.spans_in(group)], np.int64).T))
            else:
                ids = masked.row_ids(group)[shown]
                found.append(_joined(ids, ids + 1))
    starts, stops = zip(*found, strict=True)
    return _joined(np.concatenate(starts), np.concatenate(stops))


def _joined(starts: Array, stops: Array) -> tuple[Array, Array]:
    """Sort disjoint ranges, and join those that touch."""
    starts, stops = np.sort(starts), np.sort(stops)
    apart = np.flatnonzero(starts[1:] != stops[:-1])
    return np.concatenate([starts[:1], starts[apart + 1]]), np.concatenate([stops[apart], stops[-1:]])


def hidden_rows(store: Store, mask: Mask | None, group: int, rows: int) -> Flags:
    if not mask or not mask.hidden[group]:
        return np.zeros(rows, bool)
    [bitmap] = store.read_ranges(mask.key, [(mask.offset + sum(mask.bytes[:group]), mask.bytes[group])])
    return _unpacked(bitmap, rows)


class MaskEditor:
    """Makes a batch's next mask from its present one."""

    def __init__(self, store: Store, batch: Batch) -> None:
        self._store, self._batch = store, batch
        self._bitmaps: dict[int, bytes] = {}
        self._hidden = list(batch.mask.hidden if batch.mask else [0] * len(batch.row_groups))
        self._returned = list(batch.mask.returned if batch.mask else self._hidden)

    @property
    def changed(self) -> bool:
        return bool(self._bitmaps)

    def hidden(self, group: int) -> Flags:
        rows = self._batch.row_groups[group]
        if group in self._bitmaps:
            return _unpacked(self._bitmaps[group], rows)
        return hidden_rows(self._store, self._batch.mask, group, rows)

    def set(self, group: int, rows: NDArray[np.integer], hide: Flags) -> None:
        """Hide or show some rows of a row group."""
        hidden = self.hidden(group)
        if np.array_equal(hidden[rows], hide):
            return
        self._returned[group] += int(np.count_nonzero(hidden[rows] & ~hide))
        hidden[rows] = hide
        self._hidden[group] = int(np.count_nonzero(hidden))
        self._bitmaps[group] = pa.compress(np.packbits(hidden, bitorder="little"), _CODEC, asbytes=True)

    def show_all(self) -> None:
        """Show every row. The batch still keeps a mask, because its `returned` counts must carry on."""
        for group, rows in enumerate(self._batch.row_groups):
            if self._hidden[group]:
                self.set(group, np.arange(rows), np.zeros(rows, bool))

    def shows_any(self, group: int) -> bool:
        return self._hidden[group] < self._batch.row_groups[group]

    def write(self, file: pa.NativeFile, key: str) -> Mask:
        """Append the mask to the object that is being written under `key`."""
        kept = any(hidden and group not in self._bitmaps for group, hidden in enumerate(self._hidden))
        bitmaps = {**(self._old_bitmaps() if kept else {}), **self._bitmaps}
        ordered = [bitmaps[group] if hidden else b"" for group, hidden in enumerate(self._hidden)]
        offset, sizes = file.tell(), tuple(map(len, ordered))
        file.write(b"".join(ordered))
        return Mask(
            key=key, offset=offset, bytes=sizes, hidden=tuple(self._hidden), returned=tuple(self._returned)
        )

    def _old_bitmaps(self) -> Mapping[int, bytes]:
        if not (mask := self._batch.mask):
            return {}
        whole = self._store.read_ranges(mask.key, [(mask.offset, sum(mask.bytes))])[0].to_pybytes()
        ends = np.cumsum(mask.bytes).tolist()
        return {group: whole[end - mask.bytes[group] : end] for group, end in enumerate(ends)}


def write_masks(store: Store, key: str, editors: Mapping[str, MaskEditor]) -> dict[str, Mask]:
    """Write several batches' masks as one object, so that the change waits for only one sync."""
    if not editors:
        return {}
    with store.create(key, durable=True) as file:
        return {name: editor.write(file, key) for name, editor in editors.items()}


def _unpacked(bitmap: bytes | pa.Buffer, rows: int) -> Flags:
    bits = np.frombuffer(pa.decompress(bitmap, -(-rows // 8), _CODEC), np.uint8)
    return np.unpackbits(bits, count=rows, bitorder="little").view(bool)
