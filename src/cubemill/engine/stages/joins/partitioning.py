"""The map side of a shuffled join: write each row of one input under its coordinates on the grid."""

from collections.abc import Sequence
from contextlib import ExitStack

import numpy as np
import pyarrow as pa

from cubemill.engine import duck
from cubemill.engine.cells.cells import Cells
from cubemill.engine.cells.partition import are_among, hashes
from cubemill.engine.kernels.compiler import Array
from cubemill.engine.kernels.hashing import buckets_of
from cubemill.engine.plan.distribution import Axis, Grid
from cubemill.engine.plan.task import TaskOutput
from cubemill.engine.plan.work import Partition
from cubemill.engine.query.analysis.join_keys import JoinKey
from cubemill.engine.query.model import Input
from cubemill.engine.stages.attempt import Attempt
from cubemill.engine.stages.scan.inputs import filtered, input_files, read_splits, select
from cubemill.engine.storage.record_batches import coalesce_batches
from cubemill.engine.storage.rows import RowBuffer
from cubemill.engine.storage.shuffle import ShuffleWriter


def run_partition(attempt: Attempt, work: Partition) -> TaskOutput:
    planned = attempt.plan.blocks[work.block]
    grid, source, resources = planned.distribution, planned.block.input(work.input), attempt.resources
    assert isinstance(grid, Grid)
    axes = [axis for axis in grid.axes if source.name in axis.key.columns]
    batches = read_splits(attempt, source, input_files(attempt, source), attempt.task.assignment.splits)
    with ExitStack() as files:
        shuffle = ShuffleWriter(attempt.store, f"{attempt.task.scratch}shuffle", files)
        buffer = RowBuffer(shuffle, grid.buckets(source.name), resources.buffer_bytes // 2)
        for rows in coalesce_batches(filtered(attempt, source, batches), resources.chunk_rows // 4):
            keys = [key_cells(axis.key, source, rows, resources.sql_memory) for axis in axes]
            bucket_of, picks = _coordinates(
                axes, source, [hashes(key, list(key.packing.fields)) for key in keys]
            )
            buffer.add(rows, bucket_of, picks)
        buffer.flush()
    return TaskOutput(rows_out=shuffle.rows, bytes_out=shuffle.bytes, shuffles=shuffle.index())


def key_columns(key: JoinKey, source: Input, rows: pa.RecordBatch, memory: int) -> list[pa.Array]:
    """An input's side of a join key, in the types that it is compared as."""
    declared = {column.name: column.type for column in source.columns}
    columns = []
    for name, kind in zip(key.columns[source.name], key.types, strict=True):
        if declared[name] == kind:
            columns.append(rows[name])
        elif pa.types.is_integer(rows[name].type) and pa.types.is_integer(duck.arrow_type(kind)):
            columns.append(rows[name].cast(duck.arrow_type(kind)))
        else:
            columns += select([f"CAST({duck.quote(name)} AS {kind})"], source, rows, memory)
    return columns


def key_cells(key: JoinKey, source: Input, rows: pa.RecordBatch, memory: int) -> Cells:
    return Cells.of(dict(enumerate(key_columns(key, source, rows, memory))), (), len(rows))


def _coordinates(axes: Sequence[Axis], source: Input, keys: Sequence[Array]) -> tuple[Array, Array | None]:
    """The bucket of each row to be written; and which rows those are, if hot keys call for copies."""
    bucket_of: Array = np.zeros(len(keys[0]), np.int32)
    picks: Array | None = None
    for axis, all_hashes in zip(axes, keys, strict=True):
        own = all_hashes if picks is None else all_hashes[picks]
        coordinate = buckets_of(own, axis.share)
        hot = np.flatnonzero(are_among(own, axis.hot)) if axis.hot else ()
        if len(hot) and source.name == axis.salted:
            coordinate[hot] = (coordinate[hot] + np.arange(len(hot)) % axis.copies) % axis.share
        elif len(hot):
            rows = np.concatenate([np.arange(len(own)), np.tile(hot, axis.copies - 1)]).astype(np.int32)
            steps = np.repeat(np.arange(axis.copies), [len(own)] + [len(hot)] * (axis.copies - 1))
            coordinate = ((coordinate[rows] + steps) % axis.share).astype(np.int32)
            bucket_of, picks = bucket_of[rows], rows if picks is None else picks[rows]
        bucket_of = bucket_of * np.int32(axis.share) + coordinate
    return bucket_of, picks
