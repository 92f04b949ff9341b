"""Tell whether some of a table's rows cause an error that a job has met."""

from collections.abc import Callable, Iterator

import pyarrow as pa

from cubemill.engine import duck
from cubemill.engine.errors import DataError
from cubemill.engine.metadata.tables import Table
from cubemill.engine.plan.plan import Plan
from cubemill.engine.query.model import Expression, Grouping, Input, Measure
from cubemill.engine.storage.parquet import files_of, read_file
from cubemill.engine.storage.store import Store


def raises_alike(plan: Plan, rows: Table, store: Store, cause: str, checkpoint: Callable[[], None]) -> bool:
    """Whether a dimension, a measure or a condition that reads only this table raises `cause` on `rows`."""
    for block in plan.query.blocks:
        if not isinstance(block, Grouping):
            continue
        for source in block.inputs:
            statements = list(dict.fromkeys(_statements(block, source))) if source.table == rows.name else []
            for file in files_of(rows) if statements else ():
                groups = range(len(file.row_groups))
                for batch in read_file(store, file, source.columns, groups, plan.resources.chunk_rows):
                    checkpoint()
                    relation = duck.Relation(pa.Table.from_batches([batch]), source.columns)
                    if any(_error(sql, source, relation) == _gist(cause) for sql in statements):
                        return True
    return False


def _statements(block: Grouping, source: Input) -> Iterator[str]:
    def is_own(inputs: tuple[str, ...]) -> bool:
        return block.bare or inputs == (source.name,)

    own = (each.sql for each in block.conditions or () if is_own(each.inputs))
    tests = [f"({each})" for each in ([block.where] if block.bare else own) if each]
    where = " AND ".join(tests) or "true"
    if tests:
        yield f"SELECT count(*) FROM {source.name} WHERE {where}"
    for value in _row_expressions(block):
        if is_own(value.inputs) and not value.origin and not value.constant:
            yield f"SELECT {value.sql} FROM {source.name} WHERE {where}"


def _row_expressions(block: Grouping) -> Iterator[Expression]:
    yield from block.dimensions
    for measure in block.measures:
        if not isinstance(measure, Measure):
            yield measure.per
            measure = measure.inner
        yield from measure.arguments
        yield from (key.expression for key in measure.order_by)
        if measure.filter:
            yield measure.filter


def _error(sql: str, source: Input, rows: duck.Relation) -> str | None:
    try:
        duck.run(sql, {source.name: rows})
    except DataError as error:
        return _gist(str(error))
    return None


def _gist(cause: str) -> str:
    """DuckDB may add the name of the column, which differs from one statement to another."""
    return cause.partition(" when casting from source column")[0]
