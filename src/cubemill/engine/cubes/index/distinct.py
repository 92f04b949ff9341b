"""Distinct and two-level measures, from the lists of a distinct key.

No value is in two partitions of the key's dictionary, so each partition is aggregated alone, and their states
merge. Within one, a group's lists in all segments are read together, since any of them may have a value.

A count sets a bit for each code: the lists `[0, 1]` and `[1]` set two. Stamping each code with the last group
that had it would need a group's cells in all segments to be visited before the next group's. Bitmaps let each
segment be read in its own order, and take one bit for a code.
"""

from collections.abc import Callable, Sequence

import numpy as np
import pyarrow as pa

from cubemill.engine.aggregates.aggregation_plan import AggregateClass, StateColumn
from cubemill.engine.aggregates.registry import argument_type
from cubemill.engine.aggregates.sums import Count
from cubemill.engine.cells import arrays
from cubemill.engine.cubes.index.contents import value_of
from cubemill.engine.cubes.index.dictionary import Partition
from cubemill.engine.cubes.index.lists import distinct_lists
from cubemill.engine.cubes.index.repeated_rows import row_states
from cubemill.engine.cubes.index.segment_writer import merge_entries
from cubemill.engine.cubes.index.selection import GroupedCells, in_batches
from cubemill.engine.cubes.index.states import StateMerger
from cubemill.engine.kernels import index_scan
from cubemill.engine.kernels.compiler import Array

_ENTRIES_PER_WORD = 2
"""A group with this many entries for each word of a bitmap gets one. Smaller groups share one, in turn."""
_BYTES_PER_ENTRY = 64


def distinct_states(
    cells: GroupedCells,
    partitions: Sequence[Partition],
    distinct: AggregateClass,
    wanted: Sequence[StateColumn],
    memory: int,
    check_cancelled: Callable[[], None],
) -> list[pa.Array]:
    if all(counts_keys(column, distinct) for column in wanted):
        counts = np.zeros(cells.count, np.int64)
        for partition in partitions:
            check_cancelled()
            _count_keys(cells, partition, memory, counts)
        return [arrays.from_raw(pa.int64(), counts)] * len(wanted)
    merger = StateMerger([column.accumulator for column in wanted], cells.count, memory)
    for partition in partitions:
        check_cancelled()
        if distinct.is_of_rows and (states := row_states(cells, partition, distinct, wanted, memory)):
            merger.add(np.arange(cells.count, dtype=np.int32), states)
        else:
            _aggregate_keys(cells, partition, distinct, wanted, memory, merger)
    return merger.finish()


def counts_keys(column: StateColumn, distinct: AggregateClass) -> bool:
    return column == StateColumn(Count(), (value_of(distinct),))


def _count_keys(cells: GroupedCells, partition: Partition, memory: int, counts: Array) -> None:
    name, words = distinct_lists(partition.key, partition.number), (partition.size + 63) // 64
    sizes = cells.count_entries(name)
    is_large = sizes >= _ENTRIES_PER_WORD * words
    for batch in in_batches(is_large * words, memory // 8):
        bitmap_of, bitmaps = np.full(cells.count, -1, np.int32), np.zeros((len(batch), words), np.uint64)
        bitmap_of[batch] = np.arange(len(batch))
        for lists, arguments in cells.lists(name):
            index_scan.mark_codes(*arguments, lists.entries("codes"), bitmap_of, bitmaps)
        counts[batch] += np.bitwise_count(bitmaps).sum(axis=1, dtype=np.int64)
    for batch in in_batches(sizes * ~is_large, memory // 4):
        bounds = np.concatenate([[0], np.cumsum(sizes[batch])])
        cursors, codes = np.full(cells.count, -1, np.int64), np.empty(bounds[-1], np.int32)
        cursors[batch] = bounds[:-1]
        for lists, arguments in cells.lists(name):
            index_scan.gather_lists(*arguments, lists.entries("codes"), cursors, codes)
        counts[batch] += index_scan.count_distinct_codes(codes, bounds, partition.size)


def _aggregate_keys(
    cells: GroupedCells,
    partition: Partition,
    distinct: AggregateClass,
    wanted: Sequence[StateColumn],
    memory: int,
    merger: StateMerger,
) -> None:
    """Merge each key's states within each group, finish the inner aggregates, and start the outer ones."""
    name, key = distinct_lists(partition.key, partition.number), value_of(distinct)
    entries = int(cells.count_entries(name).sum())
    needs_values = any(key in each.arguments and not counts_keys(each, distinct) for each in wanted)
    values = partition.values(argument_type(key)) if needs_values and entries else None
    # A key's entries must be merged together, so passes divide the keys, and not the cells.
    passes = min(-(-entries * _BYTES_PER_ENTRY // memory), partition.size)
    for number in range(passes):
        pieces = []
        for lists, (_, _, groups, first) in cells.lists(name):
            ids, codes = groups[lists.cell_of_each_entry() - first], lists.entries("codes")[lists.span]
            rows = np.flatnonzero(ids >= 0 if passes == 1 else (ids >= 0) & (codes % passes == number))
            stored = (
                lists.parts.arrow(f"{name}/state/{each}") for each in range(len(distinct.partial_states))
            )
            own_states = [arrays.gather(state[lists.span], rows.astype(np.int32)) for state in stored]
            pieces.append((ids[rows], codes[rows], own_states))
        all_ids, all_codes, all_states = zip(*pieces, strict=True)
        if not len(ids := np.concatenate(all_ids)):
            continue
        states = [arrays.concat(column) for column in zip(*all_states, strict=True)]
        ids, codes, merged = merge_entries(ids, np.concatenate(all_codes), states, distinct)
        columns = {inner: finish(distinct.partial_states, merged) for inner, finish in distinct.inner.items()}
        if values is not None:
            columns[key] = arrays.gather(values, codes)
        started = [
            Count().start([], len(ids)) if counts_keys(each, distinct) else each.start(columns, len(ids))
            for each in wanted
        ]
        merger.add(ids, started)
