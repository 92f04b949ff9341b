"""Make each measure count its own table's rows once, where declared joins repeat them.

In `orders` joined one-to-many with `lines`, `sum(orders.shipping)` gets the order's row id as its `once_per`.
`sum(lines.quantity)` stays as it is, since no line is repeated. Looker calls these symmetric aggregates.
"""

from collections.abc import Collection, Sequence

from cubemill.engine.duck import quote
from cubemill.engine.metadata.tables import ROW_ID
from cubemill.engine.query.analysis.measured_rows import (
    aggregate_of_rows,
    aggregated_inputs,
    filtering_case,
    is_skewed_by_repeats,
    measured_inputs,
)
from cubemill.engine.query.model import (
    DeclaredJoin,
    Expression,
    Measure,
    Origin,
    Query,
    SortKey,
    TwoLevelMeasure,
)

_TO_ONE = ("one_to_one", "many_to_one")
_FROM_ONE = ("one_to_one", "one_to_many")


def count_rows_once(query: Query, joins: Sequence[DeclaredJoin]) -> Query:
    """`joins` are all those of the query's last grouping. It may have been through this with others."""
    grouping = query.cube_grouping
    measures = tuple(_counting_once(each, joins) for each in grouping.measures)
    keys = (aggregate_of_rows(each).once_per for each in measures)
    identified = {name for key in keys if key for name in key.inputs}
    inputs = tuple(
        each.model_copy(update={"columns": tuple(dict.fromkeys([*each.columns, ROW_ID]))})
        if each.name in identified
        else each
        for each in grouping.inputs
    )
    rewritten = grouping.model_copy(update={"inputs": inputs, "measures": measures})
    blocks = tuple(rewritten if each is grouping else each for each in query.blocks)
    return query.model_copy(update={"blocks": blocks, "joins": tuple(joins)})


def as_many_to_many(query: Query, positions: Collection[int]) -> Query:
    """For one-to-many joins whose earlier side repeats its key too. The same object if none is new."""
    joins = tuple(
        join.model_copy(update={"relationship": "many_to_many"}) if position in positions else join
        for position, join in enumerate(query.joins)
    )
    return query if joins == query.joins else count_rows_once(query, joins)


def relies_on_earlier_key(query: Query, join: DeclaredJoin) -> bool:
    """Whether a measure could count rows too often if the "one" side of a one-to-many join repeated a key."""
    joined = _joined_inputs(query.joins)
    beyond = {join.input}
    for each in query.joins:
        if not beyond.isdisjoint(each.parents):
            beyond.add(each.input)
    at_risk = filter(is_skewed_by_repeats, query.cube_grouping.measures)
    return any(measured_inputs(each, joined) & beyond for each in at_risk)


def _joined_inputs(joins: Sequence[DeclaredJoin]) -> list[str]:
    return [joins[0].parents[0], *(join.input for join in joins)]


def _counting_once(
    measure: Measure | TwoLevelMeasure, joins: Sequence[DeclaredJoin]
) -> Measure | TwoLevelMeasure:
    joined = _joined_inputs(joins)
    measured = measured_inputs(measure, joined)
    if not aggregated_inputs(measure, joined) and measured - _determined(joined[:1], joins, trusting=True):
        # A count whose FILTER tests a child table is of that table's rows.
        measured -= {joined[0]}
    if not is_skewed_by_repeats(measure) or _determined(measured, joins, trusting=True) == set(joined):
        return measure
    needed = [name for name in joined if name in measured]
    for name in needed[::-1]:
        if name in _determined([each for each in needed if each != name], joins, trusting=False):
            needed.remove(name)
    call, key = aggregate_of_rows(measure), _row_key(needed, joins)
    if (case := filtering_case(call)) and case.else_zero:
        key = _apart_from_zeros(key, call.arguments[0])
    call = call.model_copy(update={"once_per": key})
    if call.function == "mode":
        # DuckDB then finds it, and gives a tie to the value that it met first.
        call = call.model_copy(update={"order_by": (SortKey(expression=call.arguments[0]),)})
    return measure.model_copy(update={"inner": call}) if isinstance(measure, TwoLevelMeasure) else call


def _determined(inputs: Collection[str], joins: Sequence[DeclaredJoin], *, trusting: bool) -> set[str]:
    """The inputs of which one row of each of `inputs` joins at most one row.

    With `trusting`, a join that declares nothing is taken to repeat no rows.
    """
    found, trusted = set(inputs), (None,) if trusting else ()
    for _ in joins:
        for join in joins:
            if join.relationship in (*_TO_ONE, *trusted) and found.issuperset(join.parents):
                found.add(join.input)
            if join.relationship in (*_FROM_ONE, *trusted) and join.input in found:
                found.update(join.parents)
    return found


def _row_key(inputs: Sequence[str], joins: Sequence[DeclaredJoin]) -> Expression:
    """What tells one combination of these inputs' rows from another. It is never NULL."""
    joined, paths = _joined_inputs(joins), [_with_fallbacks(name, joins) for name in inputs]
    named = tuple(name for name in joined if any(name in path for path in paths))
    if len(named) == 1:
        origin = Origin(input=named[0], column=ROW_ID.name)
        return Expression(sql=_row_id(named[0]), type=ROW_ID.type, origin=origin, inputs=named)
    # Each table numbers its own rows, so its position goes into the key too.
    parts = [
        f"COALESCE({', '.join(f'{_row_id(name)} * {len(joined)} + {joined.index(name)}' for name in path)})"
        for path in paths
    ]
    if len(parts) == 1:
        return Expression(sql=parts[0], type=ROW_ID.type, inputs=named)
    return Expression(sql=f"concat_ws(' ', {', '.join(parts)})", type="VARCHAR", inputs=named)


def _apart_from_zeros(key: Expression, value: Expression) -> Expression:
    """A row may have its own value with some matches, and 0 with others. Adding each once gives the value."""
    is_zero = f"CAST(COALESCE(({value.sql}) = 0, false) AS INTEGER)"
    sql = f"concat({key.sql}, {is_zero})" if key.type == "VARCHAR" else f"{key.sql} * 2 + {is_zero}"
    return Expression(sql=sql, type=key.type, inputs=tuple(dict.fromkeys([*key.inputs, *value.inputs])))


def _with_fallbacks(name: str, joins: Sequence[DeclaredJoin]) -> list[str]:
    """A row of NULLs that a left join made up has no id, and goes by that of the row which it pads."""
    join = next((each for each in joins if each.input == name), None)
    return [name, *_with_fallbacks(join.parents[-1], joins)] if join and join.is_left else [name]


def _row_id(name: str) -> str:
    return f"{name}.{quote(ROW_ID.name)}"
