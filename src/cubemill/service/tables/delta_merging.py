"""Merge a keyed table's mask deltas by size tiers, so that a scan reads few."""

from collections.abc import Iterator

import numpy as np

from cubemill.catalog import masks, snapshots, tables
from cubemill.catalog.masks import NewDelta
from cubemill.catalog.models import TableRow
from cubemill.engine.kernels.compiler import Array
from cubemill.engine.storage.mask_deltas import merged_entries, write_delta
from cubemill.engine.storage.tiers import next_merge
from cubemill.runtime import keys
from cubemill.runtime.connections import Runtime
from cubemill.service.tables.uploads import Overtaken, claim, upload

_NEVER_FULL = 2**62


def merge_some_deltas(runtime: Runtime, table: TableRow) -> bool:
    """Return whether any were worth merging. The rows of batches that have been collected are dropped."""
    with runtime.catalog.read() as session:
        unmerged = masks.unmerged_deltas(session, table)
        sizes = [sum(rows for _, rows, _ in delta.blocks) for delta in masks.records(unmerged)]
        if not (chosen := next_merge([max(size, 1) / _NEVER_FULL for size in sizes])):
            return False
        inputs = unmerged[chosen.start : chosen.stop]
        firsts = np.array(sorted(masks.counts(inputs)), np.int64)
        known = np.isin(firsts, snapshots.known_first_rows(session, table, firsts.tolist()))
    deltas, pairs = masks.records(inputs), np.zeros(2 * len(firsts), np.int64)

    def kept_entries() -> Iterator[Array]:
        for entries in merged_entries(runtime.store, deltas):
            batches = np.searchsorted(firsts, entries >> 1, "right") - 1
            kept = known[batches]
            pairs[:] += np.bincount((batches * 2 + (entries & 1))[kept], minlength=len(pairs))
            yield entries[kept]

    with upload(runtime) as id:
        written = write_delta(runtime.store, keys.masks_key(id), kept_entries())
        totals = {
            "hidden": sum(each.hidden for each in deltas),
            "returned": sum(each.returned for each in deltas),
        }
        counted = zip(firsts.tolist(), pairs.reshape(-1, 2).tolist(), strict=True)
        counts = {first: (pair[0], pair[1]) for first, pair in counted if any(pair)}
        with runtime.catalog.write(durable=True) as session:
            tables.by_id(session, table.id, lock=True)
            if not masks.merge_deltas(
                session, inputs, NewDelta(id, written.model_copy(update=totals), counts)
            ):
                raise Overtaken
            claim(session, id)
    return True
