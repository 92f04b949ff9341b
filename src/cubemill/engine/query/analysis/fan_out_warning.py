"""Put a fan-out into words."""

import re
from collections.abc import Collection, Sequence

from cubemill.engine.query.analysis.fan_out import FanOut, parsed_again
from cubemill.engine.query.analysis.measured_rows import aggregate_of_rows
from cubemill.engine.query.model import Grouping, Query, Selection
from cubemill.engine.query.parsing import syntax, tree
from cubemill.engine.query.parsing.tree import Node
from cubemill.engine.query.semantics import Term

_INPUT = re.compile(r"""('[^']*'|"[^"]*")|\b(i\d+)\.""")


def fan_out_warning(
    query: Query, block: str, fan_out: FanOut, measures: Collection[int], key: str
) -> str | None:
    """`key` was found to fan out. None if the measures have since been made to count rows once."""
    grouping = next(each for each in query.blocks if each.name == block)
    assert isinstance(grouping, Grouping)
    skewed = [at for at in sorted(measures) if aggregate_of_rows(grouping.measures[at]).once_per is None]
    if not skewed:
        return None
    readers = _readers(query, grouping)
    names = [f'"{name}"' for name, read in readers if not read.isdisjoint(skewed)]
    names += [_call(grouping, at) for at in skewed if not any(at in read for _, read in readers)]
    listed = " and ".join(filter(None, [", ".join(names[:-1]), names[-1]]))
    many, one = fan_out.many.source.table, fan_out.one.source.table
    return (
        f"The join of {one} with {many} repeats rows, so {listed} {'counts' if len(names) == 1 else 'count'} "
        f"some of them more than once: {many} has several rows with {key}. "
        "To count each row once, declare the join's `relationship` in a spec."
    )


def _readers(query: Query, grouping: Grouping) -> list[tuple[str, set[int]]]:
    """The result's columns, each with the grouping's measures that it is computed from."""
    values = syntax.parse_expressions([output.sql for output in grouping.outputs])
    by_output = {
        output.name: _measures_in(value) for output, value in zip(grouping.outputs, values, strict=True)
    }
    last = query.blocks[-1]
    read = list(by_output.values()) if last is grouping else []
    if isinstance(last, Selection):
        inputs = {each.name for each in last.inputs if each.block == grouping.name}
        read = [
            {at for name, column in tree.references(item) if name in inputs for at in by_output[column]}
            for item in parsed_again(last.sql).get("select_list", ())
        ]
    readers = list(zip((column.name for column in query.columns), read, strict=False))
    if last is grouping and query.semantics:
        derived, terms = query.semantics.derived, query.semantics.terms
        formulas = syntax.parse_expressions([each.sql for each in derived])
        readers += [
            (each.name, _measures_in(sql, terms)) for each, sql in zip(derived, formulas, strict=True)
        ]
    return readers


def _measures_in(value: Node, terms: Sequence[Term] = ()) -> set[int]:
    names = (node["column_names"][0] for node in tree.walk(value) if "column_names" in node)
    return {
        int(name[1:]) if name[0] == "m" else terms[int(name[1:])].measure for name in names if name[0] in "mt"
    }


def _call(grouping: Grouping, position: int) -> str:
    call, tables = aggregate_of_rows(grouping.measures[position]), {e.name: e.table for e in grouping.inputs}
    if not call.arguments:
        return "count(*)"
    sql = f"{call.function}({', '.join(each.sql for each in call.arguments)})"
    return _INPUT.sub(lambda found: found[1] or f"{tables.get(found[2]) or found[2]}.", sql)
