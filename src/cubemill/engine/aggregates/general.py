"""The slow path: DuckDB computes an aggregate that we have no kernel for, given all of a cell's rows."""

from collections.abc import Mapping, Sequence

import pyarrow as pa

from cubemill.engine import duck
from cubemill.engine.cells import arrays
from cubemill.engine.metadata.tables import Column
from cubemill.engine.query.model import Expression, Measure


def inputs_of(measure: Measure) -> list[Expression]:
    """What each row must carry."""
    partial_states = [argument for argument in measure.arguments if not argument.constant]
    return [*partial_states, *(key.expression for key in measure.order_by), *filter(None, [measure.filter])]


def compute(
    measures: Sequence[Measure], inputs: Mapping[Expression, pa.Array], cell_ids: pa.Array | None, memory: int
) -> list[pa.Array]:
    """Each measure's value for each id from 0 up; with no ids, its one value over no rows."""
    names = {expression: f"a{position}" for position, expression in enumerate(inputs)}
    columns = [Column(name=name, type=expression.type) for expression, name in names.items()]
    ids = pa.nulls(0, pa.int32()) if cell_ids is None else cell_ids
    rows = pa.table([*inputs.values(), ids], names=[*names.values(), "cell"])
    calls = ", ".join(_call(measure, names) for measure in measures)
    grouped = "" if cell_ids is None else "GROUP BY cell ORDER BY cell"
    relation = duck.Relation(rows, [*columns, Column(name="cell", type="INTEGER")])
    values = duck.run(f"SELECT {calls} FROM cell_rows {grouped}", {"cell_rows": relation}, memory)
    return [arrays.plain(arrays.contiguous(column)) for column in values.columns]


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
