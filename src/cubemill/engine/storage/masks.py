"""Work out which rows of a file a scan gives, from its batch's spans and mask and its table's deltas."""

from collections.abc import Sequence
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
        hidden = _masked_rows(store, mask, group, self.batch.row_groups[group])
        if not deltas or not (spans := sorted(self.batch.spans_in(group), key=lambda span: span.first_row)):
            return hidden
        offsets, firsts, rows = np.array(spans, np.int64).T
        for delta in deltas:
            ids = read_entries(store, delta, spans[0].first_row, spans[-1].ids[1]) >> 1
            span = np.searchsorted(firsts, ids, "right") - 1
            steps = ids - firsts[span]
            hidden[(offsets[span] + steps)[steps < rows[span]]] ^= True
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


def _masked_rows(store: Store, mask: Mask | None, group: int, rows: int) -> Flags:
    if not mask or not mask.hidden[group]:
        return np.zeros(rows, bool)
    [bitmap] = store.read_ranges(mask.key, [(mask.offset + sum(mask.bytes[:group]), mask.bytes[group])])
    return _unpacked(bitmap, rows)


def _unpacked(bitmap: bytes | pa.Buffer, rows: int) -> Flags:
    bits = np.frombuffer(pa.decompress(bitmap, -(-rows // 8), _CODEC), np.uint8)
    return np.unpackbits(bits, count=rows, bitorder="little").view(bool)
