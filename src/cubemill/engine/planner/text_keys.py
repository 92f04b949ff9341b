"""Count a large table's text ids as integers.

`count(DISTINCT user_id)` needs only to know which rows have equal ids. So a stage first numbers the values in
the row groups' dictionaries, and the scan reads those numbers as a pseudo-column. No text is then shuffled.
"""

import math
from collections.abc import Mapping

from cubemill.engine import duck
from cubemill.engine.metadata.tables import TEXT_TYPES, Column, Table, column_of_codes, text_behind
from cubemill.engine.plan.options import Resources
from cubemill.engine.plan.plan import Decision, Stage
from cubemill.engine.plan.work import EncodeText, NumberText
from cubemill.engine.planner.draft import BlockDraft
from cubemill.engine.planner.estimation.statistics import Statistics
from cubemill.engine.query.model import (
    Block,
    Expression,
    Grouping,
    Input,
    Measure,
    Origin,
    Query,
    TwoLevelMeasure,
)
from cubemill.engine.storage.text_codes import MOST_PARTITIONS

_LEAST_CHUNKS = 2
_CHUNK_ROWS_PER_VALUE = 16
"""With fewer values than that, a morsel's own dictionary is small enough to shuffle."""
_SORTING_BYTES = 32


def with_coded_keys(query: Query, tables: Mapping[str, Table], resources: Resources) -> Query:
    blocks = tuple(_with_coded_keys(block, tables, resources) for block in query.blocks)
    return query if blocks == query.blocks else query.model_copy(update={"blocks": blocks})


def coded_columns(block: Block) -> list[str]:
    """The names of the text columns whose codes a block reads."""
    columns = (each for source in block.inputs if source.table is not None for each in source.columns)
    return [name for each in columns if (name := text_behind(each.name))]


def add_numbering(draft: BlockDraft) -> tuple[str, ...]:
    """Add the stages that number a block's text ids, and return their names."""
    plan, (source,), names = draft.plan, draft.block.inputs, coded_columns(draft.block)
    table, stages = plan.statistics.tables[str(source.table)], []
    columns, listed = tuple(each for each in table.columns if each.name in names), ", ".join(names)
    if rows := _rows_without_codes(table, columns):
        summary, work = f"dictionary-encode {listed}", EncodeText(source=source, columns=columns)
        stages.append(
            Stage(
                name=f"encode-{draft.label}",
                kind="map",
                after=draft.after,
                tasks=plan.tasks(rows),
                summary=summary,
                work=work,
            )
        )
    sizes = [_dictionary_size(table, column) for column in columns]
    tasks, room = plan.tasks(sum(values for values, _ in sizes)), plan.resources.task_memory // 2
    least = max(
        1, tasks / len(columns), *(values * (2 * width + _SORTING_BYTES) / room for values, width in sizes)
    )
    partitions = min(1 << math.ceil(math.log2(least)), MOST_PARTITIONS)
    stages.append(
        Stage(
            name=f"number-{draft.label}",
            kind="reduce",
            after=(*draft.after, *(stage.name for stage in stages)),
            tasks=min(tasks, partitions * len(columns)),
            summary=f"number the values of {listed}",
            work=NumberText(source=source, columns=columns, partitions=partitions),
        )
    )
    plan.stages += stages
    reason = "each value is then hashed once for a row group, and only integers are shuffled"
    plan.decisions.append(
        Decision(topic="Text ids", choice=f"count codes in place of {listed}", reason=reason)
    )
    return tuple(stage.name for stage in stages)


def _with_coded_keys(block: Block, tables: Mapping[str, Table], resources: Resources) -> Block:
    if not isinstance(block, Grouping) or not block.bare or (source := block.inputs[0]).table is None:
        return block
    keys = (_key_of(measure) for measure in block.measures)
    named = {key.origin.column for key in keys if key and key.origin and key.type in TEXT_TYPES}
    table = tables[source.table]
    coded = {
        each.name: column_of_codes(each.name)
        for each in source.columns
        if each.name in named and _gains(block, table, each, resources)
    }
    if not coded:
        return block
    rewritten = block.model_copy(
        update={"measures": tuple(_counting_codes(each, source, coded) for each in block.measures)}
    )
    sql = " ".join([source.filter or "", block.where or "", *(each.sql for each in _expressions(rewritten))])
    kept = (
        each for each in source.columns if each.name not in coded or _is_named(each, sql, coded[each.name])
    )
    inputs = (source.model_copy(update={"columns": (*kept, *coded.values())}),)
    return rewritten.model_copy(update={"inputs": inputs})


def _gains(block: Grouping, table: Table, column: Column, resources: Resources) -> bool:
    """A layout may spare the shuffle, and a filter may leave far fewer rows than would be encoded."""
    if table.layouts or table.rows < _LEAST_CHUNKS * resources.chunk_rows:
        return False
    if block.where and 2 * _rows_without_codes(table, (column,)) > table.rows:
        return False
    values = Statistics({str(block.inputs[0].table): table}).distinct(block.inputs[0], column.name) or 0
    return resources.chunk_rows // _CHUNK_ROWS_PER_VALUE <= values <= table.rows // 2


def _key_of(measure: Measure | TwoLevelMeasure) -> Expression | None:
    """The expression of which the measure needs only equality, if there is one."""
    if isinstance(measure, TwoLevelMeasure):
        return measure.per
    is_count = measure.function == "count" and measure.distinct and len(measure.arguments) == 1
    return measure.arguments[0] if is_count and not measure.order_by else None


def _counting_codes(
    measure: Measure | TwoLevelMeasure, source: Input, coded: Mapping[str, Column]
) -> Measure | TwoLevelMeasure:
    key = _key_of(measure)
    if not key or not key.origin or key.type not in TEXT_TYPES or not (codes := coded.get(key.origin.column)):
        return measure
    origin = Origin(input=source.name, column=codes.name)
    key = Expression(
        sql=f"{source.name}.{duck.quote(codes.name)}", type=codes.type, origin=origin, inputs=(source.name,)
    )
    return measure.model_copy(
        update={"per": key} if isinstance(measure, TwoLevelMeasure) else {"arguments": (key,)}
    )


def _expressions(grouping: Grouping) -> list[Expression]:
    found = list(grouping.dimensions)
    for measure in grouping.measures:
        if isinstance(measure, TwoLevelMeasure):
            found.append(measure.per)
            measure = measure.inner
        found += [
            *measure.arguments,
            *filter(None, [measure.filter]),
            *(key.expression for key in measure.order_by),
        ]
    return found


def _is_named(column: Column, sql: str, codes: Column) -> bool:
    return column.may_be_named_in(sql.replace(duck.quote(codes.name), ""))


def _rows_without_codes(table: Table, columns: tuple[Column, ...]) -> int:
    return sum(
        sum(batch.row_groups) for batch in table.batches.values() if not all(map(batch.has_codes, columns))
    )


def _dictionary_size(table: Table, column: Column) -> tuple[int, float]:
    """The most entries that the row groups' dictionaries have together, and the bytes of one."""
    batches = table.batches.values()
    entries = sum(
        each.codes.values[column.name] if each.codes and each.has_codes(column) else sum(each.row_groups)
        for each in batches
    )
    return entries, max(
        (each.statistics[column.name].width for each in batches if column.name in each.statistics), default=0
    )
