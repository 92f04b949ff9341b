"""The tasks that make a layout: sample a table's keys, shuffle by range, sort, and divide into units."""

from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from itertools import pairwise

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from cubemill.engine.cells import arrays, groups, ranges
from cubemill.engine.cells.cells import Cells
from cubemill.engine.cells.partition import hashes
from cubemill.engine.kernels.compiler import Array
from cubemill.engine.kernels.units import unit_boundaries
from cubemill.engine.metadata.layouts import Layout, LayoutSpec
from cubemill.engine.metadata.results import Result, Rows
from cubemill.engine.plan.profile import Profile
from cubemill.engine.plan.task import TaskOutput
from cubemill.engine.plan.work import LayOut
from cubemill.engine.query.model import Input
from cubemill.engine.stages.attempt import Attempt
from cubemill.engine.stages.sampling.samples import profile_key, sample
from cubemill.engine.stages.scan.inputs import input_files, no_rows, read_splits, whole_table
from cubemill.engine.storage.cells import CellWriter
from cubemill.engine.storage.record_batches import coalesce_batches, concat_batches
from cubemill.engine.storage.rows import bucket_rows, read_rows, write_rows
from cubemill.engine.storage.shuffle import ShuffleWriter
from cubemill.engine.storage.units import UnitWriter

_UNLIMITED = 2**62


def run_lay_out(attempt: Attempt, work: LayOut) -> TaskOutput:
    source = whole_table(attempt.plan.tables[work.table])
    return {"sample": _sample, "shuffle": _shuffle, "cut": _cut, "commit": _commit}[work.step](
        attempt, work, source
    )


def _sample(attempt: Attempt, work: LayOut, source: Input) -> TaskOutput:
    key = tuple(column for column in source.columns if column.name in work.spec.partition_by)
    rows, scale = sample(attempt, source.model_copy(update={"columns": key}))
    found = {0: profile_key(_key(work.spec, rows), scale, boundaries=True)} if len(rows) else {}
    return TaskOutput(profile=Profile(values=found))


def _shuffle(attempt: Attempt, work: LayOut, source: Input) -> TaskOutput:
    """Range r has bucket 2r, after bucket 2r - 1 for its first key alone. A hot key starts a range."""
    bounds = ranges.from_text(work.bounds)
    batches = read_splits(attempt, source, input_files(attempt, source), attempt.task.assignment.splits)
    with ExitStack() as files:
        shuffle = ShuffleWriter(attempt.store, f"{attempt.task.scratch}shuffle", files)
        for rows in coalesce_batches(batches, attempt.resources.chunk_rows):
            within, at_start = ranges.place(_key(work.spec, rows), bounds)
            write_rows(shuffle, rows, 2 * within - at_start, 2 * len(bounds[0]) + 1)
    return TaskOutput(rows_out=shuffle.rows, bytes_out=shuffle.bytes, shuffles=shuffle.index())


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

    with CellWriter(attempt.store, attempt.task.keep, durable=True) as cells:
        writer = UnitWriter(cells, attempt.store)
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
    index = work.like
    if index is None:
        # Every unit is a partition of its own, but the units of a split key share one.
        parts = [_key(work.spec, no_rows(source)), *(ranges.from_text(file.lows) for file in files)]
        lows = [pa.concat_arrays(column) for column in zip(*parts, strict=True)]
        numbers = ranges.dense_ranks(lows)
        index = ranges.to_text([column.take(np.flatnonzero(np.diff(numbers)) + 1) for column in lows])
        remaining = iter(numbers.tolist())
        files = [
            file.model_copy(
                update={
                    "units": tuple(unit.model_copy(update={"cut": next(remaining)}) for unit in file.units)
                }
            )
            for file in files
        ]
    layout = Layout(
        spec=work.spec,
        batches=table.identities,
        columns=tuple((column.name, column.type) for column in table.columns),
        index=index,
        files=tuple(files),
    )
    return TaskOutput(result=Result(rows=Rows(columns=(), stored_as=(), files=()), layout=layout))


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
    for column in map(arrays.plain, rows.columns):
        if arrays.is_bytes(column.type):
            sizes += pc.binary_length(column).fill_null(0).to_numpy()
        else:
            sizes += max(1, column.nbytes // len(rows))
    return sizes


def _key(spec: LayoutSpec, rows: pa.RecordBatch) -> list[pa.Array]:
    return [rows[name] for name in spec.partition_by]
