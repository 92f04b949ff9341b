"""The task that runs a fragment: each of its blocks is one DuckDB statement over inputs in memory.

Inputs are read from the smallest to the largest. Each is filtered, and its remaining join keys reduce the
ones after it, so that DuckDB plans its joins on few rows and knows how many. DuckDB reads no file.
"""

import math
import os
from collections import Counter
from collections.abc import Iterator, Mapping

import pyarrow as pa

from cubemill.engine import duck
from cubemill.engine.cells import arrays
from cubemill.engine.errors import DataError
from cubemill.engine.plan.profile import Profile
from cubemill.engine.plan.task import TaskOutput
from cubemill.engine.plan.work import RunWhole
from cubemill.engine.query.lowering.statements import statement_of
from cubemill.engine.query.model import Block, Grouping, Input, Origin
from cubemill.engine.stages.attempt import Attempt, source_of, stored_name
from cubemill.engine.stages.cell_limit import check_cells
from cubemill.engine.stages.whole.key_sets import KeySet
from cubemill.engine.stages.whole.reading import OutOfRoom, Reductions, read_reduced

_BATCH_ROWS = 1 << 16
"""DuckDB's threads share an Arrow table by its batches."""
_MOST_THREADS = 8
_MOST_KEYS = 1 << 21


def run_whole(attempt: Attempt, work: RunWhole) -> TaskOutput:
    """On DuckDB's errors it gives up. The distributed plan then needs less memory, or explains the fault."""
    block, cores = attempt.plan.block(work.block), os.cpu_count() or 1
    threads = min(attempt.resources.workers, cores, _MOST_THREADS)
    names = list(map(stored_name, block.outputs)) if isinstance(block, Grouping) else None
    try:
        with duck.threads(threads, attempt.resources.sql_memory), attempt.writer(block) as writer:
            for batch in _Fragment(attempt, work, threads).batches(block, {}):
                columns = map(arrays.plain, batch.columns)
                writer.write(dict(zip(names or [each.name for each in block.columns], columns, strict=True)))
    except OutOfRoom:
        return TaskOutput(profile=Profile(gave_up="its rows did not fit its memory"))
    except _DuckDbFailed as error:
        return TaskOutput(profile=Profile(gave_up=str(error).partition("\n")[0]))
    return TaskOutput(
        rows_out=sum(file.rows for file in writer.files),
        bytes_out=sum(file.bytes for file in writer.files),
        files=tuple(writer.files),
    )


class _DuckDbFailed(Exception):
    pass


class _Fragment:
    def __init__(self, attempt: Attempt, work: RunWhole, threads: int) -> None:
        self._attempt, self._threads = attempt, threads
        self._blocks = {name: attempt.plan.block(name) for name in work.blocks}
        self._readers = Counter(each.block for block in self._blocks.values() for each in block.inputs)
        self._results: dict[str, pa.Table] = {}
        self._room = attempt.resources.task_memory // 2
        """The bytes that inputs and results may still take. DuckDB has the other half."""

    def batches(self, block: Block, wanted: Mapping[Origin, KeySet]) -> Iterator[pa.RecordBatch]:
        """Compute a block. Its reader needs only the rows that come from input rows with the
        `wanted` keys.
        """
        room = self._room
        kept_before = sum(rows.get_total_buffer_size() for rows in self._results.values())
        inputs = self._inputs(block, wanted)
        counters, made = self._attempt.meter.counters(block.name, "duckdb"), 0
        counters.rows_in = sum(map(len, inputs.values()))
        for batch in self._attempt.meter.timed(counters, self._run(statement_of(block), block, inputs)):
            counters.rows_out = made = made + len(batch)
            if isinstance(block, Grouping):
                check_cells(made, self._attempt.resources)
            yield batch
        self._room = room + kept_before - sum(rows.get_total_buffer_size() for rows in self._results.values())

    def _inputs(self, block: Block, wanted: Mapping[Origin, KeySet]) -> dict[str, pa.Table]:
        inputs: dict[str, pa.Table] = {}
        key_sets: dict[Origin, KeySet | None] = {}
        counters = self._attempt.meter.counters(block.name, "scan")
        for source in sorted(block.inputs, key=lambda each: self._turn(each, block)):
            reductions = [(end.column, keys) for end, keys in wanted.items() if end.input == source.name]
            for join in block.semi_joins:
                if (
                    join.reduced.input == source.name
                    and len(inputs.get(join.by.input, range(1 << 62))) <= _MOST_KEYS
                ):
                    if join.by not in key_sets:
                        key_sets[join.by] = KeySet.of(inputs[join.by.input][join.by.column])
                    if keys := key_sets[join.by]:
                        reductions.append((join.reduced.column, keys))
            if source.block in self._blocks:
                rows = self._result(str(source.block), reductions).select([c.name for c in source.columns])
            else:
                with self._attempt.meter.timing(counters):
                    rows, stored = read_reduced(self._attempt, source, reductions, self._threads, self._room)
                counters.rows_in += stored
                counters.rows_out += len(rows)
            reduces_others = any(
                join.by.input == source.name and join.reduced.input not in inputs for join in block.semi_joins
            )
            if source.filter and reduces_others and len(rows):
                with self._attempt.meter.timing(counters):
                    rows = self._filtered(block, source, rows)
            inputs[source.name] = rows
            if source.block not in self._blocks:
                self._room -= rows.get_total_buffer_size()
        return inputs

    def _turn(self, source: Input, block: Block) -> float:
        """Smaller inputs go first. A block goes last if keys can be passed into it, and otherwise first."""
        if source.block not in self._blocks:
            found = source_of(self._attempt.plan, source, self._attempt.task.inputs)
            return found.rows if source.table is not None else 0  # type: ignore[union-attr]
        inner = self._blocks[str(source.block)]
        takes_keys = any(
            join.reduced.input == source.name and self._key_origin(inner, join.reduced.column)
            for join in block.semi_joins
        )
        gives_keys = any(join.by.input == source.name for join in block.semi_joins)
        return math.inf if takes_keys and not gives_keys else -1

    def _key_origin(self, block: Block, column: str) -> Origin | None:
        """The input column that is one of a grouping's keys, if dropping its rows drops just those cells."""
        if not isinstance(block, Grouping) or self._readers[block.name] > 1:
            return None
        sql = next(output.sql for output in block.outputs if output.name == column)
        origins = (each.origin for index, each in enumerate(block.dimensions) if sql == f"d{index}")
        origin = next(origins, None)
        return origin if origin and block.input(origin.input).splittable else None

    def _result(self, name: str, reductions: Reductions) -> pa.Table:
        if name in self._results:
            return self._results[name]
        block, batches, size = self._blocks[name], [], 0
        wanted = {origin: keys for column, keys in reductions if (origin := self._key_origin(block, column))}
        for batch in self.batches(block, wanted):
            batches.append(batch)
            size += batch.get_total_buffer_size()
            if size > self._room:
                raise OutOfRoom
        names = [column.name for column in block.columns]
        schema = pa.schema([(column.name, duck.arrow_type(column.type)) for column in block.columns])
        rows = pa.Table.from_batches(batches).rename_columns(names) if batches else schema.empty_table()
        self._results[name] = rows
        self._room -= size
        return rows

    def _filtered(self, block: Block, source: Input, rows: pa.Table) -> pa.Table:
        passes = self._run(f"SELECT {source.filter} FROM {source.name}", block, {source.name: rows})
        return rows.filter(pa.chunked_array([batch.column(0) for batch in passes]))

    def _run(self, sql: str, block: Block, inputs: Mapping[str, pa.Table]) -> Iterator[pa.RecordBatch]:
        relations = {
            name: duck.Relation(_in_batches(rows), block.input(name).columns) for name, rows in inputs.items()
        }
        try:
            with (
                duck.data_errors(),
                duck.session(relations, self._attempt.resources.sql_memory) as connection,
            ):
                for batch in connection.sql(sql).to_arrow_reader(self._attempt.resources.chunk_rows):
                    self._attempt.checkpoint()
                    yield batch
        except DataError as error:
            raise _DuckDbFailed(str(error)) from error


def _in_batches(rows: pa.Table) -> pa.Table:
    return pa.Table.from_batches(rows.to_batches(_BATCH_ROWS), rows.schema) if rows.num_columns else rows
