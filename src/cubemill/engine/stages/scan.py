"""Read a block's inputs a chunk at a time, and run its row-wise SQL on them."""

from collections.abc import Iterable, Iterator, Mapping, Sequence

import pyarrow as pa

from cubemill.engine import duck
from cubemill.engine.cells import arrays
from cubemill.engine.errors import DataError
from cubemill.engine.query.model import Block, Expression, Grouping, Input
from cubemill.engine.stages.attempt import Attempt, source_of
from cubemill.engine.storage.parquet import batch_of, conform, declared_type, files_of, plain_batch, read_file
from cubemill.engine.tables import Column
from cubemill.engine.task import Split

Columns = Mapping[Expression, pa.Array]


def read_splits(attempt: Attempt, source: Input, splits: Sequence[Split]) -> Iterator[pa.RecordBatch]:
    files = files_of(source_of(attempt.plan, source, attempt.task.inputs))
    rows = 2 * attempt.resources.chunk_rows
    for split in splits:
        for batch in read_file(attempt.store, files[split.file], source.columns, split.row_groups, rows):
            attempt.checkpoint()
            attempt.rows_in += len(batch)
            attempt.bytes_in += batch.nbytes
            yield batch


def driver_chunks(attempt: Attempt, block: Block) -> Iterator[pa.RecordBatch] | None:
    """This task's share of the block's driver, with small batches put together."""
    driver = driver_of(attempt, block)
    if driver is None:
        return None
    return _gathered(
        read_splits(attempt, driver, attempt.task.assignment.splits), attempt.resources.chunk_rows // 4
    )


def driver_of(attempt: Attempt, block: Block) -> Input | None:
    return next((each for each in block.inputs if each.name == attempt.plan.blocks[block.name].driver), None)


def evaluate(
    attempt: Attempt,
    block: Grouping,
    expressions: Iterable[Expression],
    chunks: Iterable[pa.RecordBatch] | None,
) -> Iterator[tuple[Columns, int]]:
    """Yield the expressions' values, and the number of rows, for what FROM and WHERE make of each chunk."""
    wanted = list(dict.fromkeys(expressions))
    if block.bare and chunks is not None:
        yield from _evaluate_bare(block, wanted, chunks, attempt.resources.sql_memory)
        return
    selected = ", ".join(expression.sql for expression in wanted) or "NULL"
    sql = f"SELECT {selected} FROM {block.source}" + (f" WHERE {block.where}" if block.where else "")
    for batch in run_sql(attempt, block, sql, chunks):
        yield dict(zip(wanted, map(_typed, batch.columns, wanted), strict=False)), len(batch)


def run_sql(
    attempt: Attempt, block: Block, sql: str, chunks: Iterable[pa.RecordBatch] | None
) -> Iterator[pa.RecordBatch]:
    """Run `sql` on each chunk of the driver, with the other inputs whole; with no driver, run it once."""
    driver, rows = driver_of(attempt, block), attempt.resources.chunk_rows
    others = [source for source in block.inputs if source is not driver]
    # With no driver each input is read just once, so it can stream, and DuckDB can spill.
    streams = driver is None
    relations = {
        source.name: duck.Relation(_whole(attempt, source, streams), source.columns) for source in others
    }
    with duck.data_errors(), duck.session(relations, attempt.resources.sql_memory) as connection:
        for chunk in [None] if chunks is None else chunks:
            if driver:
                duck.expose(
                    connection, driver.name, duck.Relation(pa.Table.from_batches([chunk]), driver.columns)
                )
            for batch in connection.sql(sql).to_arrow_reader(rows):
                attempt.checkpoint()
                yield batch


def _evaluate_bare(
    block: Grouping, wanted: Sequence[Expression], chunks: Iterable[pa.RecordBatch], memory: int
) -> Iterator[tuple[Columns, int]]:
    """Plain columns bypass DuckDB, which would turn their dictionaries into strings."""
    source = block.inputs[0]
    computed = [expression for expression in wanted if expression.origin is None]

    def select(selected: str, chunk: pa.RecordBatch) -> list[pa.Array]:
        relations = {source.name: duck.Relation(pa.Table.from_batches([chunk]), source.columns)}
        values = duck.run(f"SELECT {selected} FROM {block.source}", relations, memory)
        return [arrays.contiguous(column) for column in values.columns]

    for whole in chunks:
        chunk = whole
        if block.where:
            passes = select(block.where, whole)[0]
            chunk = whole.filter(passes) if whole.num_columns else whole.slice(0, passes.true_count)
        if len(chunk):
            columns = {each: chunk[each.origin.column] for each in wanted if each.origin}
            if computed:
                values = select(", ".join(expression.sql for expression in computed), chunk)
                columns |= zip(computed, map(_typed, values, computed), strict=True)
            yield columns, len(chunk)


def _typed(values: pa.Array, expression: Expression) -> pa.Array:
    return conform(values, Column(name="", type=expression.type))


def _whole(attempt: Attempt, source: Input, streams: bool) -> pa.Table | pa.RecordBatchReader:
    files = files_of(source_of(attempt.plan, source, attempt.task.inputs))
    splits = [
        Split(input=source.name, file=index, row_groups=tuple(range(len(file.row_groups))))
        for index, file in enumerate(files)
    ]
    schema = pa.schema([(column.name, declared_type(column)) for column in source.columns])
    batches = map(plain_batch, read_splits(attempt, source, splits))
    if streams and source.columns:
        return pa.RecordBatchReader.from_batches(schema, batches)
    held, size = [], 0
    for batch in batches:
        held.append(batch)
        size += batch.nbytes
        if size > attempt.resources.sql_memory:
            raise DataError(
                f"{f'Table {source.table!r}' if source.table else 'A derived table'} is too large to send to "
                "every task of a join. Raise CUBEMILL_TASK_MEMORY, or read fewer of its columns."
            )
    return pa.Table.from_batches(held, schema)


def _gathered(batches: Iterable[pa.RecordBatch], rows: int) -> Iterator[pa.RecordBatch]:
    held: list[pa.RecordBatch] = []
    count = 0
    for batch in batches:
        held.append(batch)
        count += len(batch)
        if count >= rows:
            yield joined(held)
            held, count = [], 0
    if count:
        yield joined(held)


def joined(batches: Sequence[pa.RecordBatch]) -> pa.RecordBatch:
    if len(batches) == 1:
        return batches[0]
    columns = []
    for parts in zip(*(batch.columns for batch in batches), strict=True):
        alike = len({part.type for part in parts}) == 1
        columns.append(pa.concat_arrays(parts if alike else [arrays.plain(part) for part in parts]))
    return batch_of(batches[0].schema.names, columns, sum(map(len, batches)))
