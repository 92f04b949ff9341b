"""The task that runs a fragment: each of its blocks is one DuckDB statement over inputs in memory.

Inputs are read from the smallest to the largest. Each is filtered, and its remaining join keys reduce the
ones after it, so that DuckDB plans its joins on few rows and knows how many. DuckDB reads no file.
"""

import math
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from functools import cache

import pyarrow as pa

from cubemill.engine import duck
from cubemill.engine.cells import arrays
from cubemill.engine.errors import DataError
from cubemill.engine.metadata.results import Result
from cubemill.engine.plan.profile import Profile
from cubemill.engine.plan.task import TaskOutput
from cubemill.engine.plan.work import RunWhole
from cubemill.engine.query.lowering.statements import statement_of
from cubemill.engine.query.model import Block, Grouping, Input, Origin
from cubemill.engine.stages.attempt import Attempt, rows_of, stored_name
from cubemill.engine.stages.cell_limit import check_cells
from cubemill.engine.stages.whole.key_sets import KeyRange, Keys, KeySet
from cubemill.engine.stages.whole.reading import OutOfRoom, Reductions, read_reduced
from cubemill.engine.stages.whole.threads import thread_count

Wanted = Sequence[tuple[Origin, Keys]]
"""Columns of a block's inputs, each with the keys that it must be among."""

_BATCH_ROWS = 1 << 16
"""DuckDB's threads share an Arrow table by its batches."""
_MOST_KEYS = 1 << 21


def run_whole(attempt: Attempt, work: RunWhole) -> TaskOutput:
    """On DuckDB's errors it gives up. The distributed plan then needs less memory, or explains the fault."""
    block = attempt.plan.block(work.block)
    names = list(map(stored_name, block.outputs)) if isinstance(block, Grouping) else None
    try:
        with attempt.writer(block) as writer:
            for batch in _Fragment(attempt, work).batches(block, []):
                columns = map(arrays.plain, batch.columns)
                writer.write(dict(zip(names or [each.name for each in block.columns], columns, strict=True)))
    except OutOfRoom:
        return TaskOutput(profile=Profile(gave_up="its rows did not fit its memory"))
    except _DuckDbFailed as error:
        return TaskOutput(profile=Profile(gave_up=str(error).partition("\n")[0]))
    output = TaskOutput(
        rows_out=sum(file.rows for file in writer.files),
        bytes_out=sum(file.bytes for file in writer.files),
        files=tuple(writer.files),
    )
    if attempt.task.stage != attempt.plan.stages[-1].name:
        return output
    rows = rows_of(attempt.plan, block.name, {attempt.task.stage: [output]})
    return output.replace(result=Result(rows=rows.model_copy(update={"columns": attempt.plan.query.columns})))


class _DuckDbFailed(Exception):
    pass


class _Fragment:
    def __init__(self, attempt: Attempt, work: RunWhole) -> None:
        self._attempt = attempt
        self._blocks = {name: attempt.plan.block(name) for name in work.blocks}
        self._readers = Counter(each.block for block in self._blocks.values() for each in block.inputs)
        self._results: dict[str, pa.Table] = {}
        self._room = attempt.resources.task_memory // 2
        """The bytes that inputs and results may still take. DuckDB has the other half."""

    def batches(self, block: Block, wanted: Wanted) -> Iterator[pa.RecordBatch]:
        """Compute a block, of which only the rows that come from the `wanted` keys are needed."""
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

    def _inputs(self, block: Block, wanted: Wanted) -> dict[str, pa.Table]:
        inputs: dict[str, pa.Table] = {}
        key_set = cache(lambda end: KeySet.of(inputs[end.input][end.column]))
        for source in sorted(block.inputs, key=lambda each: self._turn(each, block)):
            reductions = [(end.column, keys) for end, keys in wanted if end.input == source.name]
            for join in block.semi_joins:
                is_ready = join.by.input in inputs and len(inputs[join.by.input]) <= _MOST_KEYS
                if join.reduced.input == source.name and is_ready and (keys := key_set(join.by)):
                    reductions.append((join.reduced.column, keys))
            reduces_others = any(
                join.by.input == source.name and join.reduced.input not in inputs for join in block.semi_joins
            )
            inputs[source.name] = self._input(block, source, reductions, filtered=reduces_others)
        return inputs

    def _input(self, block: Block, source: Input, reductions: Reductions, *, filtered: bool) -> pa.Table:
        """The block's statement filters in any case, so this is worth a call only to get fewer keys."""
        if source.block in self._blocks:
            rows = self._result(str(source.block), reductions).select([each.name for each in source.columns])
            return self._filtered(block, source, rows) if filtered else rows
        counters = self._attempt.meter.counters(block.name, "scan")
        with self._attempt.meter.timing(counters):
            ranges = [(limit.column, KeyRange.of(limit)) for limit in source.limits]
            rows, stored = read_reduced(self._attempt, source, [*ranges, *reductions], self._room)
            tested = {each.name for each in source.columns if each.may_be_named_in(source.filter or "")}
            ranges_did_it = tested <= {name for name, _ in ranges} and len(rows) < stored / 8
            if filtered and not ranges_did_it:
                rows = self._filtered(block, source, rows)
        counters.rows_in += stored
        counters.rows_out += len(rows)
        self._room -= rows.get_total_buffer_size()
        return rows

    def _turn(self, source: Input, block: Block) -> float:
        """Smaller tables go first.

        A block goes after them if it can take their keys, and otherwise before.
        """
        if source.table is not None:
            return self._attempt.plan.tables[source.table].rows
        inner = self._blocks.get(str(source.block))
        takes_keys = self._readers[source.block] == 1 and any(
            inner and join.reduced.input == source.name and _key_origin(inner, join.reduced.column)
            for join in block.semi_joins
        )
        # A HAVING often leaves so few cells that their keys are the ones to reduce by.
        return math.inf if takes_keys and not getattr(inner, "having", None) else -1

    def _wanted(self, block: Block, reductions: Reductions) -> Wanted:
        """Restate what a block's readers need of its keys as what it needs of its own inputs."""
        readers = [
            each for reader in self._blocks.values() for each in reader.inputs if each.block == block.name
        ]
        needed = list(reductions) if len(readers) == 1 else []
        for column in block.columns:
            limits = [[limit for limit in each.limits if limit.column == column.name] for each in readers]
            if all(limits):
                ranges = [KeyRange.of(own[-1]) for own in limits]
                hull = KeyRange(min(each.low for each in ranges), max(each.high for each in ranges))
                needed.append((column.name, hull))
        return [(origin, keys) for column, keys in needed if (origin := _key_origin(block, column))]

    def _result(self, name: str, reductions: Reductions) -> pa.Table:
        if name in self._results:
            return self._results[name]
        block, batches, size = self._blocks[name], [], 0
        for batch in self.batches(block, self._wanted(block, reductions)):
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
        if source.filter is None or not len(rows):
            return rows
        passes = self._run(f"SELECT {source.filter} FROM {source.name}", block, {source.name: rows})
        return rows.filter(pa.chunked_array([batch.column(0) for batch in passes]))

    def _run(self, sql: str, block: Block, inputs: Mapping[str, pa.Table]) -> Iterator[pa.RecordBatch]:
        relations = {
            name: duck.Relation(_in_batches(rows), block.input(name).columns) for name, rows in inputs.items()
        }
        resources = self._attempt.resources
        threads = thread_count(resources.workers, sum(map(len, inputs.values())))
        try:
            with (
                duck.data_errors(),
                duck.session(relations, resources.sql_memory, threads) as connection,
            ):
                for batch in connection.sql(sql).to_arrow_reader(resources.chunk_rows):
                    self._attempt.checkpoint()
                    yield batch
        except DataError as error:
            raise _DuckDbFailed(str(error)) from error


def _in_batches(rows: pa.Table) -> pa.Table:
    return pa.Table.from_batches(rows.to_batches(_BATCH_ROWS), rows.schema) if rows.num_columns else rows


def _key_origin(block: Block, column: str) -> Origin | None:
    """The input column that is one of a grouping's keys, if dropping its rows drops just those cells."""
    if not isinstance(block, Grouping):
        return None
    sql = next(output.sql for output in block.outputs if output.name == column)
    origin = next((each.origin for index, each in enumerate(block.dimensions) if sql == f"d{index}"), None)
    return origin if origin and block.input(origin.input).splittable else None
