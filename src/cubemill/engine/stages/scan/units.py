"""Morsels from layouts: some whole groups of the driver's units, with the partners' units for those keys."""

from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from functools import partial

import numpy as np
import pyarrow as pa

from cubemill.engine.metadata.layouts import Layout
from cubemill.engine.plan.distribution import Units
from cubemill.engine.plan.pruning import passing_run, predicates_on, units_that_may_pass
from cubemill.engine.query.model import Block, Input
from cubemill.engine.stages.attempt import Attempt
from cubemill.engine.stages.scan.inputs import filtered, no_rows
from cubemill.engine.storage.parquet import batch_of
from cubemill.engine.storage.record_batches import concat_batches
from cubemill.engine.storage.unit_ranges import KeyRanks, key_ranks, overlapping, unit_groups
from cubemill.engine.storage.units import UnitReader


def unit_morsels(attempt: Attempt, block: Block, distribution: Units) -> Iterator[dict[str, pa.RecordBatch]]:
    layouts, driver = attempt.plan.layouts_of(block.name), distribution.driver
    ranks = dict(zip(layouts, key_ranks(list(layouts.values())), strict=True))
    partners = {
        name: units_that_may_pass(layout, block.input(name))
        for name, layout in layouts.items()
        if name != driver
    }
    with ExitStack() as files:
        scans = {
            name: _UnitScan(attempt, block.input(name), layout, files, filters=bool(partners))
            for name, layout in layouts.items()
        }
        for units in _assigned_units(attempt, layouts[driver], ranks[driver]):
            if not len(rows := scans[driver].read(units)):
                continue
            keys = KeyRanks(ranks[driver].lows[units], ranks[driver].highs[units])
            yield {driver: rows} | {
                name: scans[name].read(np.flatnonzero(kept & overlapping(ranks[name], keys)).tolist())
                for name, kept in partners.items()
            }


def _assigned_units(attempt: Attempt, layout: Layout, ranks: KeyRanks) -> Iterator[list[int]]:
    """The task's units by position, a morsel at a time."""
    assigned = {(split.file, unit) for split in attempt.task.assignment.splits for unit in split.row_groups}
    units, places = layout.units, layout.places
    morsel, rows = [], 0
    for group in unit_groups(layout, ranks):
        own = [position for position in group if places[position] in assigned]
        morsel += own
        rows += sum(units[position].rows for position in own)
        if rows >= attempt.resources.chunk_rows // 4:
            yield morsel
            morsel, rows = [], 0
    if morsel:
        yield morsel


class _UnitScan:
    def __init__(
        self, attempt: Attempt, source: Input, layout: Layout, files: ExitStack, *, filters: bool
    ) -> None:
        self._attempt, self._source, self._filters, self._places = attempt, source, filters, layout.places
        self._reader = UnitReader(attempt.store, layout, source.columns, files)
        predicates = predicates_on(source, layout.spec.order[0])
        self._search = partial(passing_run, predicates) if predicates else None

    def read(self, units: Sequence[int]) -> pa.RecordBatch:
        attempt, batches = self._attempt, []
        for position in units:
            attempt.checkpoint()
            batches += self._reader.read(*self._places[position], self._search)
        attempt.rows_in += sum(map(len, batches))
        attempt.bytes_in += sum(rows.nbytes for rows in batches)
        batches = _encoded_alike(batches)
        if self._filters:
            batches = list(filtered(attempt, self._source, batches))
        return concat_batches(batches or [no_rows(self._source)])


def _encoded_alike(batches: list[pa.RecordBatch]) -> list[pa.RecordBatch]:
    """Give delta units dictionaries where the largest unit has one, or concatenating would decode that."""
    kinds = max(batches, key=len).schema.types if batches else []

    def encoded(column: pa.Array, kind: pa.DataType) -> pa.Array:
        needs_one = pa.types.is_dictionary(kind) and not pa.types.is_dictionary(column.type)
        return column.dictionary_encode() if needs_one else column

    return [
        batch_of(rows.schema.names, list(map(encoded, rows.columns, kinds)), len(rows)) for rows in batches
    ]
