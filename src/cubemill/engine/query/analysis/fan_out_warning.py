"""Put a fan-out into words."""

import re

from cubemill.engine.query.analysis.fan_out import FanOut, aggregate_of_rows
from cubemill.engine.query.model import Grouping, Query, Selection
from cubemill.engine.query.parsing import syntax, tree

_INPUT = re.compile(r"""('[^']*'|"[^"]*")|\b(i\d+)\.""")


def fan_out_warning(query: Query, block: str, fan_out: FanOut, key: str) -> str | None:
    """`key` was found to fan out. None if the measures have since been made to count rows once."""
    grouping = next(each for each in query.blocks if each.name == block)
    assert isinstance(grouping, Grouping)
    skewed = [at for at in fan_out.measures if aggregate_of_rows(grouping.measures[at]).once_per is None]
    if not skewed:
        return None
    names = list(dict.fromkeys(name for position in skewed for name in _names(query, grouping, position)))
    listed = " and ".join(filter(None, [", ".join(names[:-1]), names[-1]]))
    many, one = fan_out.many.source.table, fan_out.one.source.table
    return (
        f"The join of {one} with {many} repeats rows, so {listed} {'counts' if len(names) == 1 else 'count'} "
        f"some of them more than once: {many} has several rows with {key}. "
        "To count each row once, declare the join's `relationship` in a spec."
    )


def _names(query: Query, grouping: Grouping, position: int) -> list[str]:
    """The result's columns that are computed from an aggregate, or else the call itself."""
    values = syntax.parse_expressions([output.sql for output in grouping.outputs])
    reading = {
        output.name
        for output, value in zip(grouping.outputs, values, strict=True)
        if any(node.get("column_names") == [f"m{position}"] for node in tree.walk(value))
    }
    last = query.blocks[-1]
    if last is grouping:
        shown = [output.name in reading for output in grouping.outputs]
    elif isinstance(last, Selection):
        inputs = {each.name for each in last.inputs if each.block == grouping.name}
        shown = [
            any(name in inputs and column in reading for name, column in tree.references(item))
            for item in syntax.parse(last.sql).get("select_list", ())
        ]
    else:
        shown = []
    named = [f'"{column.name}"' for column, is_shown in zip(query.columns, shown, strict=False) if is_shown]
    return named or [_call(grouping, position)]


def _call(grouping: Grouping, position: int) -> str:
    call, tables = aggregate_of_rows(grouping.measures[position]), {e.name: e.table for e in grouping.inputs}
    if not call.arguments:
        return "count(*)"
    sql = f"{call.function}({', '.join(each.sql for each in call.arguments)})"
    return _INPUT.sub(lambda found: found[1] or f"{tables.get(found[2]) or found[2]}.", sql)
