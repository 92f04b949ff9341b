"""Read and write masks, which are deletion vectors: a compressed bitmap of hidden rows for each row group."""

from collections.abc import Mapping

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from cubemill.engine.metadata.tables import Batch, Mask
from cubemill.engine.storage.store import Store

Flags = NDArray[np.bool_]

_CODEC = "zstd"


def shown_rows(store: Store, batch: Batch, group: int) -> Flags | None:
    """A flag for each row of a row group that a scan should give. None means all of them."""
    if not batch.among and not (batch.mask and batch.mask.hidden[group]):
        return None
    rows = batch.row_groups[group]
    shown = ~hidden_rows(store, batch.mask, group, rows)
    return shown & hidden_rows(store, batch.among, group, rows) if batch.among else shown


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
