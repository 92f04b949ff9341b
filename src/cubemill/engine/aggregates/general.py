"""The slow path: DuckDB computes an aggregate that we have no kernel for, given all of a cell's rows."""

from collections.abc import Mapping, Sequence

import pyarrow as pa

from cubemill.engine import duck
from cubemill.engine.cells import arrays
from cubemill.engine.metadata.tables import Column
from cubemill.engine.query.model import Expression, Measure, TwoLevelMeasure


def inputs_of(measure: Measure | TwoLevelMeasure) -> list[Expression]:
    """What each row must carry."""
    if isinstance(measure, TwoLevelMeasure):
        return [measure.per, *inputs_of(measure.inner)]
    partial_states = [argument for argument in measure.arguments if not argument.constant]
    others = filter(None, [measure.filter, measure.once_per])
    return [*partial_states, *(key.expression for key in measure.order_by), *others]


def compute(
    measures: Sequence[Measure | TwoLevelMeasure],
    inputs: Mapping[Expression, pa.Array],
    cell_ids: pa.Array | None,
    memory: int,
) -> list[pa.Array]:
    """Each measure's value for each id from 0 up; with no ids, its one value over no rows."""
    names = {expression: f"a{position}" for position, expression in enumerate(inputs)}
    columns = [Column(name=name, type=expression.type) for expression, name in names.items()]
    ids = pa.nulls(0, pa.int32()) if cell_ids is None else cell_ids
    rows = pa.table([*inputs.values(), ids], names=[*names.values(), "cell"])
    grouped = "" if cell_ids is None else "GROUP BY cell ORDER BY cell"
    relation = duck.Relation(rows, [*columns, Column(name="cell", type="INTEGER")])
    calls: dict[str, dict[int, str]] = {}
    for position, measure in enumerate(measures):
        source, call = _source_and_call(measure, names)
        calls.setdefault(source, {})[position] = call
    values: dict[int, pa.ChunkedArray] = {}
    for source, own in calls.items():
        found = duck.run(
            f"SELECT {', '.join(own.values())} FROM {source} {grouped}", {"cell_rows": relation}, memory
        )
        values.update(zip(own, found.columns, strict=True))
    return [arrays.plain(arrays.contiguous(values[position])) for position in range(len(measures))]


def _source_and_call(measure: Measure | TwoLevelMeasure, names: Mapping[Expression, str]) -> tuple[str, str]:
    if isinstance(measure, Measure):
        return _rows_for(measure, "cell", names), _call(measure, names)
    per, inner = names[measure.per], measure.inner
    source = _rows_for(inner, f"cell, {per}", names)
    entities = f"(SELECT cell, {per}, {_call(inner, names)} AS total FROM {source} GROUP BY cell, {per})"
    outer = _call(measure.outer, dict.fromkeys(measure.outer.arguments[:1], "total"))
    return entities, f"{outer} FILTER (WHERE {per} IS NOT NULL)"


def _rows_for(measure: Measure, group: str, names: Mapping[Expression, str]) -> str:
    """Of the rows that repeat one, some may pass a FILTER or a CASE and others not. One of each is kept."""
    if measure.once_per is None:
        return "cell_rows"
    alike = ", ".join(names[each] for each in inputs_of(measure))
    return f"(SELECT DISTINCT ON ({group}, {alike}) * FROM cell_rows)"


def _call(measure: Measure, names: Mapping[Expression, str]) -> str:
    arguments = [argument.sql if argument.constant else names[argument] for argument in measure.arguments]
    order = [
        f"{names[key.expression]} {'DESC' if key.descending else 'ASC'} "
        f"NULLS {'FIRST' if key.nulls_first else 'LAST'}"
        for key in measure.order_by
    ]
    return (
        f"{duck.quote(measure.function)}({'DISTINCT ' if measure.distinct else ''}{', '.join(arguments)}"
        + (f" ORDER BY {', '.join(order)})" if order else ")")
        + (f" FILTER (WHERE {names[measure.filter]})" if measure.filter else "")
    )
