"""The tasks that make a layout: sample a table's keys, shuffle by range, sort, and divide into units.

An update runs the same tasks on the added rows and on the units that it merges.
"""

from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from itertools import chain, pairwise

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from cubemill.engine.cells import arrays, groups, ranges
from cubemill.engine.cells.cells import Cells
from cubemill.engine.cells.partition import hashes
from cubemill.engine.kernels.compiler import Array
from cubemill.engine.kernels.units import unit_boundaries
from cubemill.engine.metadata.layouts import Layout, LayoutSpec, UnitFile
from cubemill.engine.metadata.results import Result, Rows
from cubemill.engine.metadata.tables import ROW_ID, Table
from cubemill.engine.plan.plan import Plan
from cubemill.engine.plan.profile import Profile
from cubemill.engine.plan.task import TaskOutput
from cubemill.engine.plan.work import LayOut
from cubemill.engine.query.model import Input
from cubemill.engine.stages.attempt import Attempt
from cubemill.engine.stages.sampling.samples import profile_key, sample
from cubemill.engine.stages.scan.inputs import input_files, no_rows, read_splits, whole_table
from cubemill.engine.storage.cells import CellWriter
from cubemill.engine.storage.masks import removed_ranges
from cubemill.engine.storage.parquet import SourceFile, files_of
from cubemill.engine.storage.record_batches import coalesce_batches, concat_batches
from cubemill.engine.storage.removals import IdRanges, read_removal, united, without, write_removal
from cubemill.engine.storage.rows import bucket_rows, read_rows, write_rows
from cubemill.engine.storage.shuffle import ShuffleWriter
from cubemill.engine.storage.units import PAGE_ROWS, UnitReader, UnitWriter

_UNLIMITED = 2**62


def run_lay_out(attempt: Attempt, work: LayOut) -> TaskOutput:
    table = attempt.plan.tables[work.table]
    source = whole_table(table)
    if _has_row_ids(table):
        source = source.model_copy(update={"columns": (*source.columns, ROW_ID)})
    return {"sample": _sample, "shuffle": _shuffle, "cut": _cut, "commit": _commit}[work.step](
        attempt, work, source
    )


def files_to_lay_out(plan: Plan, work: LayOut) -> list[SourceFile]:
    """The table's batches. In an update, the layout's files follow, with rows only if they are merged."""
    table = plan.tables[work.table]
    if not work.update:
        return files_of(table)
    (layout,) = table.layouts
    return files_of(table) + [
        SourceFile(
            file.key, file.bytes, tuple(unit.rows for unit in file.units if file.delta >= work.update.delta)
        )
        for file in layout.files
    ]


def _has_row_ids(table: Table) -> bool:
    return bool(table.id) and table.has_row_ids


def _sample(attempt: Attempt, work: LayOut, source: Input) -> TaskOutput:
    key = tuple(column for column in source.columns if column.name in work.spec.partition_by)
    rows, scale = sample(attempt, source.model_copy(update={"columns": key}))
    found = {0: profile_key(_key(work.spec, rows), scale, boundaries=True)} if len(rows) else {}
    return TaskOutput(profile=Profile(values=found))


def _shuffle(attempt: Attempt, work: LayOut, source: Input) -> TaskOutput:
    """Range r has bucket 2r, after bucket 2r - 1 for its first key alone. A hot key starts a range."""
    bounds = ranges.from_text(work.bounds)
    own, splits = input_files(attempt, source), attempt.task.assignment.splits
    batches = read_splits(attempt, source, own, [split for split in splits if split.file < len(own)])
    with ExitStack() as files:
        if units := [
            (each.file - len(own), at) for each in splits if each.file >= len(own) for at in each.row_groups
        ]:
            batches = chain(batches, _rows_to_merge(attempt, work, source, units, files))
        shuffle = ShuffleWriter(attempt.store, f"{attempt.task.scratch}shuffle", files)
        for rows in coalesce_batches(batches, attempt.resources.chunk_rows):
            within, at_start = ranges.place(_key(work.spec, rows), bounds)
            write_rows(shuffle, rows, 2 * within - at_start, 2 * len(bounds[0]) + 1)
    return TaskOutput(rows_out=shuffle.rows, bytes_out=shuffle.bytes, shuffles=shuffle.index())


def _rows_to_merge(
    attempt: Attempt, work: LayOut, source: Input, units: Sequence[tuple[int, int]], files: ExitStack
) -> Iterator[pa.RecordBatch]:
    (layout,) = attempt.plan.tables[work.table].layouts
    columns = tuple((column.name, column.type) for column in attempt.plan.tables[work.table].columns)
    reader = UnitReader(attempt.store, layout.model_copy(update={"columns": columns}), source.columns, files)
    removed = _removed(attempt, work)
    for place in units:
        attempt.checkpoint()
        for rows in reader.read(*place):
            attempt.rows_in += len(rows)
            yield from without(rows, removed.positions_in(arrays.raw(rows[ROW_ID.name], np.int64)))


def _removed(attempt: Attempt, work: LayOut) -> IdRanges:
    """The rows that leave with this job's change."""
    change = work.update and work.update.removed
    return IdRanges(*removed_ranges(attempt.store, change)) if change else united([])


def _cut(attempt: Attempt, work: LayOut, source: Input) -> TaskOutput:
    files = [file for stage in attempt.task.inputs.values() for output in stage for file in output.shuffles]
    sizes, names = bucket_rows(files), [column.name for column in source.columns]
    chunk = attempt.resources.chunk_rows
    like = ranges.from_text(work.like) if work.like else None

    def pieces(within: int) -> Iterator[tuple[pa.RecordBatch, bool]]:
        """Yield a range's rows, and whether they are only a part of one key's."""
        first_key = read_rows(attempt.store, files, 2 * within - 1, names)
        if sizes[2 * within - 1] > chunk:
            yield from ((part, True) for part in coalesce_batches(first_key, chunk // 2))
        if rest := [*first_key, *read_rows(attempt.store, files, 2 * within, names)]:
            yield concat_batches(rest), False

    with CellWriter(attempt.store, attempt.task.keep, durable=True, page_rows=PAGE_ROWS) as cells:
        writer = UnitWriter(cells, attempt.store, work.spec.sort_by, work.update.delta if work.update else 0)
        for within in attempt.task.assignment.points:
            for rows, partial in pieces(within):
                attempt.rows_in += len(rows)
                for unit, split in _units(work.spec, rows, chunk):
                    attempt.checkpoint()
                    key = _key(work.spec, unit.slice(0, 1))
                    ends = _key(work.spec, unit.take([0, len(unit) - 1]))
                    number = int(ranges.range_of(key, like)[0]) if like else 0
                    member = int(hashes(Cells.of({0: key[-1]}, (), 1), [0])[0]) if split or partial else None
                    writer.write(_sorted(unit, work.spec.sort_by), ends, number, member)
    written = writer.files()
    return TaskOutput(
        rows_out=attempt.rows_in, bytes_out=sum(file.bytes for file in written), unit_files=written
    )


def _commit(attempt: Attempt, work: LayOut, source: Input) -> TaskOutput:
    table = attempt.plan.tables[work.table]
    files = [file for stage in attempt.task.inputs.values() for output in stage for file in output.unit_files]
    columns = tuple((column.name, column.type) for column in table.columns)
    if work.update:
        layout = _updated(attempt, work, work.update.delta, files)
        layout = layout.model_copy(update={"columns": columns, "table_version": table.version})
    else:
        index, files = (work.like, files) if work.like else _indexed(work.spec, source, files)
        layout = Layout(
            spec=work.spec,
            batches=() if table.id else table.identities,
            columns=columns,
            index=index,
            files=tuple(files),
            table_id=table.id,
            table_version=table.version,
            has_row_ids=_has_row_ids(table),
            indexed_rows=table.rows,
        )
    return TaskOutput(result=Result(rows=Rows(columns=(), stored_as=(), files=()), layout=layout))


def _indexed(spec: LayoutSpec, source: Input, files: Sequence[UnitFile]) -> tuple[str, list[UnitFile]]:
    """Make an index in which every unit is a partition of its own, but the units of a split key share one."""
    parts = [_key(spec, no_rows(source)), *(ranges.from_text(file.lows) for file in files)]
    lows = [pa.concat_arrays(column) for column in zip(*parts, strict=True)]
    numbers = ranges.dense_ranks(lows)
    index = ranges.to_text([column.take(np.flatnonzero(np.diff(numbers)) + 1) for column in lows])
    remaining = iter(numbers.tolist())
    return index, [
        file.model_copy(
            update={"units": tuple(unit.model_copy(update={"cut": next(remaining)}) for unit in file.units)}
        )
        for file in files
    ]


def _updated(attempt: Attempt, work: LayOut, delta: int, written: Sequence[UnitFile]) -> Layout:
    """The layout with `written` and one removal in place of its deltas from `delta` on."""
    (layout,) = attempt.plan.tables[work.table].layouts
    files = (*(file for file in layout.files if file.delta < delta), *written)
    if delta == 0:
        return layout.model_copy(update={"files": files, "removals": (), "hidden_rows": 0})
    removed, removals = _removed(attempt, work), [each for each in layout.removals if each.delta < delta]
    merged = (read_removal(attempt.store, each) for each in layout.removals if each.delta >= delta)
    if (ids := united([removed, *merged])).rows:
        removals.append(write_removal(attempt.store, f"{attempt.task.keep}removed", ids, delta))
    updated = layout.model_copy(update={"files": files, "removals": tuple(removals)})
    # A merge brings no change, and of the rows that it takes in, it leaves out only hidden ones.
    dropped = layout.stored_rows - updated.stored_rows if delta <= layout.deltas else 0
    return updated.model_copy(update={"hidden_rows": layout.hidden_rows + removed.rows - dropped})


def _units(spec: LayoutSpec, rows: pa.RecordBatch, most_rows: int) -> Iterator[tuple[pa.RecordBatch, bool]]:
    """Yield units in key order, and whether each holds only a part of a key."""
    keys, limit = ranges.ordered_keys(_key(spec, rows)), spec.unit_limit
    order, starts = groups.sort(keys, keys.packing)
    rows = rows.take(order)
    bounds = unit_boundaries(
        starts,
        _row_bytes(rows) if limit.bytes else np.zeros(len(rows), np.int64),
        ranges.dense_ranks([rows[name] for name in spec.sort_by])
        if limit.groups
        else np.zeros(len(rows), np.int32),
        limit.rows or (_UNLIMITED if limit.bytes or limit.groups else most_rows),
        limit.bytes or _UNLIMITED,
        limit.groups or _UNLIMITED,
    )
    for begin, end in pairwise(bounds):
        yield rows.slice(begin, end - begin), not (starts[begin] and (end == len(rows) or starts[end]))


def _sorted(unit: pa.RecordBatch, names: Sequence[str]) -> pa.RecordBatch:
    """Ties stay in the order of the partition key."""
    if not names:
        return unit
    keys = ranges.ordered_keys([unit[name] for name in names])
    return unit.take(groups.sort(keys, keys.packing)[0])


def _row_bytes(rows: pa.RecordBatch) -> Array:
    sizes = np.zeros(len(rows), np.int64)
    for column in (arrays.plain(rows[name]) for name in rows.schema.names if name != ROW_ID.name):
        if arrays.is_bytes(column.type):
            sizes += pc.binary_length(column).fill_null(0).to_numpy()
        else:
            sizes += max(1, column.nbytes // len(rows))
    return sizes


def _key(spec: LayoutSpec, rows: pa.RecordBatch) -> list[pa.Array]:
    return [rows[name] for name in spec.partition_by]
