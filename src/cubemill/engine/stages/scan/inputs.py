"""Read an input's rows from the store."""

from collections.abc import Iterable, Iterator, Sequence

import pyarrow as pa

from cubemill.engine import duck
from cubemill.engine.cells import arrays
from cubemill.engine.metadata.tables import Column, Table, text_behind
from cubemill.engine.plan.pruning import may_pass
from cubemill.engine.plan.task import Split
from cubemill.engine.query.model import Expression, Input
from cubemill.engine.stages.attempt import Attempt, source_of
from cubemill.engine.stages.scan.text_keys import with_codes
from cubemill.engine.storage.parquet import SourceFile, batch_of, conform, declared_type, files_of, read_file
from cubemill.engine.storage.record_batches import concat_batches, group_batches


def input_files(attempt: Attempt, source: Input) -> list[SourceFile]:
    files = files_of(source_of(attempt.plan, source, attempt.task.inputs))
    reads_codes = source.table is not None and any(text_behind(each.name) for each in source.columns)
    return with_codes(attempt, files) if reads_codes else files


def read_splits(
    attempt: Attempt, source: Input, files: Sequence[SourceFile], splits: Iterable[Split], batch_rows: int = 0
) -> Iterator[pa.RecordBatch]:
    batch_rows = batch_rows or attempt.resources.chunk_rows // 2
    for split in splits:
        for batch in read_file(
            attempt.store, files[split.file], source.columns, split.row_groups, batch_rows
        ):
            attempt.checkpoint()
            attempt.rows_in += len(batch)
            attempt.bytes_in += batch.nbytes
            yield batch


def all_splits(source: Input, files: Sequence[SourceFile]) -> list[Split]:
    """Every row group that has rows, less those whose zone maps rule out the input's range predicates."""
    splits = (
        Split(
            file=position,
            row_groups=tuple(i for i in range(len(file.row_groups)) if may_pass(file, i, source)),
        )
        for position, file in enumerate(files)
    )
    return [split for split in splits if split.row_groups]


def select(
    expressions: Sequence[str], source: Input, rows: pa.RecordBatch | pa.Table, memory: int
) -> list[pa.Array]:
    """Evaluate SQL over one input's rows, keeping their order."""
    table = rows if isinstance(rows, pa.Table) else pa.Table.from_batches([rows])
    sql = f"SELECT {', '.join(expressions)} FROM {source.name}"
    values = duck.run(sql, {source.name: duck.Relation(table, source.columns)}, memory)
    return [arrays.contiguous(column) for column in values.columns]


def keep_where(condition: str | None, source: Input, rows: pa.RecordBatch, memory: int) -> pa.RecordBatch:
    if condition is None or len(rows) == 0:
        return rows
    return _kept(rows, select([condition], source, rows, memory)[0])


def filtered(attempt: Attempt, source: Input, batches: Iterable[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
    """Drop the rows that cannot matter to a join, as early as can be."""
    if source.filter is None:
        yield from batches
        return
    # One call to DuckDB serves several batches, which need not be copied together for it.
    for run in group_batches(batches, attempt.resources.chunk_rows):
        parts = run if all(batch.schema == run[0].schema for batch in run) else [concat_batches(run)]
        passes = select([source.filter], source, pa.Table.from_batches(parts), attempt.resources.sql_memory)[
            0
        ]
        for batch in parts:
            yield _kept(batch, passes[: len(batch)])
            passes = passes[len(batch) :]


def _kept(rows: pa.RecordBatch, passes: pa.Array) -> pa.RecordBatch:
    if passes.true_count == len(rows):
        return rows
    return rows.filter(passes) if rows.num_columns else rows.slice(0, passes.true_count)


def no_rows(source: Input) -> pa.RecordBatch:
    names = [column.name for column in source.columns]
    return batch_of(names, [pa.nulls(0, declared_type(column)) for column in source.columns], 0)


def whole_table(table: Table) -> Input:
    return Input(name="i0", table=table.name, columns=table.columns, splittable=True)


def typed(values: pa.Array, expression: Expression) -> pa.Array:
    return conform(values, Column(name="", type=expression.type))
