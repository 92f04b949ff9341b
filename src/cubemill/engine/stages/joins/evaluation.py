"""Run a block's row-wise SQL on a morsel: its joins, its WHERE and its expressions."""

from collections.abc import Container, Iterable, Iterator, Mapping
from contextlib import ExitStack

import duckdb
import pyarrow as pa

from cubemill.engine import duck
from cubemill.engine.errors import DataError, OutOfMemory
from cubemill.engine.plan.profile import InputProfile
from cubemill.engine.query.analysis.join_keys import can_hash_join
from cubemill.engine.query.model import Block, Expression, Grouping, Input
from cubemill.engine.stages.attempt import Attempt
from cubemill.engine.stages.joins.hash_join import HashJoin
from cubemill.engine.stages.scan.inputs import (
    all_splits,
    filtered,
    input_files,
    keep_where,
    no_rows,
    read_splits,
    select,
    typed,
)
from cubemill.engine.stages.scan.morsels import Morsel
from cubemill.engine.stages.scan.simple_expressions import simple_values
from cubemill.engine.storage.parquet import plain_batch
from cubemill.engine.storage.record_batches import coalesce_batches, concat_batches

Columns = Mapping[Expression, pa.Array]

# The rows that are kept are looked up twice, so this pays only if at most one in so many is.
_WORTH_REDUCING = 4


class Evaluator(ExitStack):
    """Holds the broadcast inputs from one morsel to the next. With `once`, it streams them instead."""

    def __init__(self, attempt: Attempt, block: Block, *, once: bool) -> None:
        super().__init__()
        self._attempt, self._block, self._once = attempt, block, once
        self._connection: duckdb.DuckDBPyConnection | None = None
        self._uses_hash_join = can_hash_join(block) and not once
        self._hash_join: HashJoin | None = None
        self._failure: Exception | None = None

    def values(self, expressions: Iterable[Expression], morsel: Morsel) -> Iterator[tuple[Columns, int]]:
        """Yield the expressions' values, and the row count, for what FROM and WHERE make of a morsel."""
        block, wanted = self._block, list(dict.fromkeys(expressions))
        assert isinstance(block, Grouping)
        if block.bare and morsel:
            source, memory = block.inputs[0], self._attempt.resources.sql_memory
            if len(rows := keep_where(block.where, source, morsel[source.name], memory)):
                yield values_over(wanted, source, rows, memory), len(rows)
            return
        if self._uses_hash_join and morsel:
            for joined_rows in self._join(morsel).values(wanted, morsel):
                self._attempt.checkpoint()
                yield joined_rows
            return
        selected = ", ".join(expression.sql for expression in wanted) or "NULL"
        sql = f"SELECT {selected} FROM {block.source}" + (f" WHERE {block.where}" if block.where else "")
        for batch in self.run(sql, morsel):
            yield dict(zip(wanted, map(typed, batch.columns, wanted), strict=False)), len(batch)

    def semi_join_reduced(self, driver: str, morsels: Iterable[Morsel]) -> Iterable[Morsel]:
        """Drop the driver's rows that join nothing, and pack the rest into fewer morsels.

        Each morsel costs some calls to DuckDB, however few rows it has.
        """
        if not self._uses_hash_join:
            return morsels
        batches = self._joinable(driver, (morsel[driver] for morsel in morsels))
        return (
            {driver: batch} for batch in coalesce_batches(batches, self._attempt.resources.chunk_rows // 2)
        )

    def run(self, sql: str, morsel: Morsel) -> Iterator[pa.RecordBatch]:
        resources = self._attempt.resources
        try:
            with duck.data_errors():
                if self._connection is None:
                    others = {
                        each.name: self._whole(each) for each in self._block.inputs if each.name not in morsel
                    }
                    self._connection = self.enter_context(duck.session(others, resources.sql_memory))
                for name, rows in morsel.items():
                    relation = duck.Relation(pa.Table.from_batches([rows]), self._block.input(name).columns)
                    duck.expose(self._connection, name, relation)
                for batch in self._connection.sql(sql).to_arrow_reader(resources.chunk_rows):
                    self._attempt.checkpoint()
                    yield batch
        except DataError:
            # DuckDB reports a failure of ours, met while it pulled rows, as one of its own.
            if self._failure:
                raise self._failure from None
            raise

    def _joinable(self, driver: str, batches: Iterator[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
        for batch in batches:
            kept = self._join({driver}).joinable(driver, batch, len(batch) // _WORTH_REDUCING)
            if kept is None:
                yield batch
                yield from batches
            elif len(kept):
                yield kept

    def _join(self, partitioned: Container[str]) -> HashJoin:
        if self._hash_join is None:
            assert isinstance(self._block, Grouping)
            whole = {
                each.name: self._held(each) for each in self._block.inputs if each.name not in partitioned
            }
            self._hash_join = HashJoin(self._block, whole, self._attempt.resources)
        return self._hash_join

    def _whole(self, source: Input) -> duck.Relation:
        if self._once and source.columns:
            stream = pa.RecordBatchReader.from_batches(no_rows(source).schema, self._watched(source))
            return duck.Relation(stream, source.columns)
        return duck.Relation(pa.Table.from_batches([self._held(source)]), source.columns)

    def _read(self, source: Input) -> Iterator[pa.RecordBatch]:
        files = input_files(self._attempt, source)
        return read_splits(self._attempt, source, files, all_splits(source, files))

    def _held(self, source: Input) -> pa.RecordBatch:
        attempt, held, size, rows = self._attempt, [], 0, 0
        for batch in filtered(attempt, source, self._read(source)):
            size, rows = size + batch.nbytes, rows + len(batch)
            # Past the limit it is only measured, for the next plan.
            if size <= attempt.resources.sql_memory:
                held.append(batch)
        if size > attempt.resources.sql_memory:
            attempt.counted[source.name] = InputProfile(rows=rows, width=size / rows)
            raise OutOfMemory(
                f"{f'Table {source.table!r}' if source.table else 'A derived table'} is too large to "
                'broadcast. Set `options.join` to "one_phase", or raise CUBEMILL_TASK_MEMORY.'
            )
        return concat_batches(held or [no_rows(source)])

    def _watched(self, source: Input) -> Iterator[pa.RecordBatch]:
        try:
            yield from map(plain_batch, self._read(source))
        except Exception as error:
            self._failure = error
            raise


def values_over(
    expressions: Iterable[Expression], source: Input, rows: pa.RecordBatch, memory: int
) -> Columns:
    """Expressions over one input. Plain columns bypass DuckDB, which would undo their dictionaries."""
    wanted = list(dict.fromkeys(expressions))
    columns = {each: rows[each.origin.column] for each in wanted if each.origin}
    columns |= simple_values([each for each in wanted if not each.origin], source, rows, memory)
    if computed := [each for each in wanted if each not in columns]:
        values = select([each.sql for each in computed], source, rows, memory)
        columns |= zip(computed, map(typed, values, computed), strict=True)
    return columns
