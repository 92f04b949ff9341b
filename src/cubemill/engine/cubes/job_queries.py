"""The queries of the jobs that answer a scan of a cube: one over its tables, and one over its index."""

from collections.abc import Iterator, Mapping

from cubemill.engine import duck
from cubemill.engine.cubes.shape import Cube
from cubemill.engine.metadata.tables import Column
from cubemill.engine.query.analysis.join_keys import sole_input
from cubemill.engine.query.conditions import Condition, CubeScan
from cubemill.engine.query.model import (
    GROUPING_ID,
    Conjunct,
    Expression,
    Grouping,
    Input,
    Output,
    Query,
    RangePredicate,
    dimensions_of,
)
from cubemill.engine.query.parsing import syntax, tree

_DAY = 86_400_000_000
_MICROSECONDS_IN = {"DATE": _DAY, "TIMESTAMP": 1, "TIMESTAMP WITH TIME ZONE": 1}
_MOST_DAYS_IN = {
    "year": 366,
    "quarter": 92,
    "month": 31,
    "week": 7,
    "day": 1,
    "hour": 1,
    "minute": 1,
    "second": 1,
}
_SIGNED = ("TINYINT", "SMALLINT", "INTEGER", "BIGINT")


def query_over_rows(scan: CubeScan, cube: Cube) -> Query:
    """It has only the dimensions and measures that the scan needs, and its filters go down to the inputs."""
    grouping, kept = cube.grouping, dimensions_of(scan.cuboids)
    added = [
        Conjunct(sql=own.sql(grouping.dimensions[i].sql), inputs=grouping.dimensions[i].inputs, link=False)
        for i, own in scan.conditions.items()
    ]
    where = [f"({grouping.where})"] if grouping.where else []
    narrowed = grouping.model_copy(
        update={
            "inputs": tuple(_filtered(source, cube, scan.conditions) for source in grouping.inputs),
            "where": " AND ".join([*where, *(each.sql for each in added)]) or None,
            "conditions": None if grouping.conditions is None else (*grouping.conditions, *added),
            "dimensions": tuple(grouping.dimensions[i] for i in kept),
            "cuboids": tuple(tuple(map(kept.index, cuboid)) for cuboid in scan.cuboids),
            "measures": tuple(grouping.measures[i] for i in scan.measures),
        }
    )
    return _selecting(narrowed, dict(enumerate(kept)), dict(enumerate(scan.measures)), cube)


def query_over_index(scan: CubeScan, cube: Cube) -> Query:
    """It keeps the cube's dimensions and measures, whose positions name the parts of the index."""
    grouping = cube.grouping.model_copy(update={"cuboids": scan.cuboids})
    dimensions, measures = dimensions_of(scan.cuboids), scan.measures
    return _selecting(grouping, {each: each for each in dimensions}, {each: each for each in measures}, cube)


def _selecting(
    grouping: Grouping, dimensions: Mapping[int, int], measures: Mapping[int, int], cube: Cube
) -> Query:
    """Give every cell, with its dimensions and measures named by their positions in the cube."""
    selected = {f"d{name}": (f"d{own}", grouping.dimensions[own].type) for own, name in dimensions.items()}
    selected |= {f"m{name}": (f"m{own}", grouping.measures[own].type) for own, name in measures.items()}
    selected[GROUPING_ID] = GROUPING_ID, "BIGINT"
    outputs = [Output(name=f"c{i}", type=kind, sql=sql) for i, (sql, kind) in enumerate(selected.values())]
    block = grouping.model_copy(update={"outputs": tuple(outputs), "having": None, "thresholds": ()})
    columns = tuple(Column(name=name, type=kind) for name, (_, kind) in selected.items())
    return Query(blocks=(*cube.earlier, block), columns=columns)


def _filtered(source: Input, cube: Cube, conditions: Mapping[int, Condition]) -> Input:
    if not source.splittable:
        return source
    grouping, levels = cube.grouping, cube.time_levels
    filters, limits = [f"({source.filter})"] if source.filter else [], list(source.limits)
    for position, condition in conditions.items():
        dimension = grouping.dimensions[position]
        if sole_input(dimension, grouping) != source.name and not grouping.bare:
            continue
        if position in levels.values():
            # Whatever its SQL, a time level lies within so many days of `day`.
            most_days = _MOST_DAYS_IN[cube.dimensions[position].removeprefix("fiscal_")]
            limits += _range_predicates(grouping.dimensions[levels["day"]], condition, source, most_days)
        else:
            limits += _range_predicates(dimension, condition, source)
        # An input's filter must not raise, which an expression might on a row that the join would drop.
        if dimension.origin:
            filters.append(condition.sql(f"{source.name}.{duck.quote(dimension.origin.column)}"))
    return source.model_copy(update={"filter": " AND ".join(filters) or None, "limits": tuple(limits)})


def _range_predicates(
    dimension: Expression, condition: Condition, source: Input, more_days: int = 0
) -> Iterator[RangePredicate]:
    """Bounds on the column that a dimension is, or that it rounds down, as `date_trunc('month', ts)` does."""
    if not condition.intervals or condition.passes_null:
        return
    low, high = condition.intervals[0][0], condition.intervals[-1][1]
    if dimension.origin and dimension.type in _SIGNED:
        yield RangePredicate(column=dimension.origin.column, low=low, high=high)
    elif dimension.type in _MICROSECONDS_IN and (found := _rounded_column(dimension)):
        name, most_days, zone_days = found
        kind = next((column.type for column in source.columns if column.name == name), None)
        if kind in _MICROSECONDS_IN:
            step, own_step = _MICROSECONDS_IN[condition.type], _MICROSECONDS_IN[kind]
            before, after = zone_days * _DAY, (most_days + zone_days + more_days) * _DAY
            yield RangePredicate(
                column=name, low=(low * step - before) // own_step, high=(high * step + after) // own_step
            )


def _rounded_column(dimension: Expression) -> tuple[str, int, int] | None:
    """The column's name, the most days by which the dimension is rounded down, and by which zones move it."""
    if dimension.origin:
        return dimension.origin.column, 0, 0
    (node,), days, zone_days = syntax.parse_expressions([dimension.sql]), 0, 0
    while not (column := tree.reference(node)):
        if node["class"] == "CAST" and node["type_expr"]["type_name"] in _MICROSECONDS_IN:
            node, days = node["child"], days + 1
        elif (
            tree.is_call(node, "date_trunc") and (unit := _text_of(tree.arguments(node)[0])) in _MOST_DAYS_IN
        ):
            node, days = tree.arguments(node)[1], days + _MOST_DAYS_IN[unit]
        elif (
            tree.is_call(node, "timezone")
            and len(node["arguments"]) == 2
            and _text_of(tree.arguments(node)[0])
        ):
            node, zone_days = tree.arguments(node)[1], zone_days + 1
        else:
            return None
    return column[1], days, zone_days


def _text_of(node: tree.Node) -> str:
    return str(node["literal"].get("text", "")).lower() if node["class"] == "CONSTANT" else ""
