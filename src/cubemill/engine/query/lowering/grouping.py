"""Build a `Grouping` block from the syntax trees of a SELECT that aggregates."""

from collections.abc import Hashable, Mapping, Sequence

from cubemill.engine.metadata.tables import Column
from cubemill.engine.query.analysis import flatten
from cubemill.engine.query.analysis.inputs import name_inputs
from cubemill.engine.query.analysis.join_facts import join_facts, named_inputs
from cubemill.engine.query.analysis.thresholds import find_thresholds
from cubemill.engine.query.binding import duckdb_binder
from cubemill.engine.query.binding.statement import Mention
from cubemill.engine.query.lowering import cell_expressions, measures
from cubemill.engine.query.model import (
    GROUPING_ID,
    MAX_DIMENSIONS,
    STATE_FORMAT,
    Expression,
    Grouping,
    Input,
    Measure,
    Origin,
    Output,
    SortKey,
    TwoLevelMeasure,
)
from cubemill.engine.query.parsing import syntax, tree
from cubemill.engine.query.parsing.faults import Fault
from cubemill.engine.query.parsing.tree import Node
from cubemill.engine.sql_types import UNKNOWN, is_nested


def build_grouping(
    query: Node,
    calls: Sequence[Node],
    outputs: Sequence[Node],
    having: Node | None,
    mentions: Mapping[str, Mention],
) -> Grouping:
    """Take FROM, WHERE and GROUP BY from a resolved `query`; the rest is over one cell. The name is blank."""
    keys = query["group_expressions"]
    if len(keys) > MAX_DIMENSIONS:
        raise Fault(f"A query can group by at most {MAX_DIMENSIONS} expressions.", keys[MAX_DIMENSIONS])
    rows, inputs = _rows(query, [*keys, *calls], mentions)
    keys, calls = rows["select_list"][: len(keys)], rows["select_list"][len(keys) :]
    over_cell = [
        cell_expressions.unqualified(node)
        for node in (*outputs, having and syntax.as_boolean(having))
        if node is not None
    ]
    operands = [*keys, *(operand for call in calls for operand in _operands(call))]
    aggregates = [call.get("inner", call) for call in calls]
    where = [syntax.as_boolean(rows["where_clause"])] if rows["where_clause"] else []
    text = _Text([rows["from_table"], *where, *operands, *aggregates, *over_cell])
    source = text.sql(rows["from_table"])
    schemas = {each.name: each.columns for each in inputs}
    text.bind(operands, source, schemas)
    text.bind(aggregates, source, schemas)

    dimensions = tuple(text.expression(key, inputs) for key in keys)
    typed = tuple(_measure(call, text, inputs) for call in calls)
    cell = [Column(name=f"d{i}", type=dimension.type) for i, dimension in enumerate(dimensions)]
    cell += [Column(name=f"m{i}", type=measure.type) for i, measure in enumerate(typed)]
    text.bind(
        over_cell,
        cell_expressions.CELL,
        {cell_expressions.CELL: [*cell, Column(name=GROUPING_ID, type="BIGINT")]},
    )
    facts = join_facts(rows, inputs)
    return Grouping(
        name="",
        inputs=facts.inputs,
        thresholds=find_thresholds(over_cell[-1] if having else None, typed),
        links=facts.equi_joins,
        semi_joins=facts.semi_joins,
        conditions=facts.conditions,
        source=source,
        bare=rows["from_table"]["type"] == "BASE_TABLE" and len(inputs) == 1,
        where=text.sql(where[0]) if where else None,
        dimensions=dimensions,
        cuboids=tuple(map(tuple, query["group_sets"])),
        measures=typed,
        outputs=tuple(
            Output(name=tree.output_name(position), type=text.type(node), sql=text.sql(node))
            for position, node in enumerate(over_cell[: len(outputs)])
        ),
        having=text.sql(over_cell[-1]) if having else None,
    )


def _rows(
    query: Node, read: Sequence[Node], mentions: Mapping[str, Mention]
) -> tuple[Node, tuple[Input, ...]]:
    """The rows under a grouping, as a SELECT of its keys and calls."""
    source = flatten.unsorted(query["from_table"])
    if source["type"] == "EMPTY":
        source = tree.derived_table(tree.select(tree.outputs([tree.literal(1)])), "one_row")
    rows = tree.select(read, source, where_clause=query["where_clause"])
    return name_inputs(flatten.prune(flatten.flatten(rows)), mentions)


class _Text:
    """The printed form and the type of each of a grouping's trees."""

    def __init__(self, nodes: Sequence[Node]) -> None:
        self._sql: dict[Hashable, str] = dict(zip(map(id, nodes), syntax.render(nodes), strict=True))
        self._types: dict[Hashable, str] = {}

    def sql(self, node: Node) -> str:
        return self._sql[id(node)]

    def type(self, node: Node) -> str:
        return self._types[id(node)]

    def bind(self, nodes: Sequence[Node], source: str, schemas: duckdb_binder.Schemas) -> None:
        """Find the nodes' types. DuckDB is asked only if some are not plain columns."""
        known: dict[tuple[str, ...], str] = {
            (name, each.name): each.type for name, columns in schemas.items() for each in columns
        }
        types = [known.get((source, *node.get("column_names", ()))[-2:], UNKNOWN) for node in nodes]
        if UNKNOWN in types:
            types = duckdb_binder.types(f"SELECT {', '.join(map(self.sql, nodes))} FROM {source}", schemas)
        self._types.update(zip(map(id, nodes), types, strict=True))

    def expression(self, node: Node, inputs: Sequence[Input]) -> Expression:
        found = tree.reference(node)
        is_input = found is not None and any(each.name == found[0] for each in inputs)
        return Expression(
            sql=self.sql(node),
            type=self.type(node),
            origin=Origin(input=found[0], column=found[1]) if found and is_input else None,
            constant=tree.is_constant(node),
            inputs=named_inputs(node, inputs),
        )


def _operands(call: Node) -> list[Node]:
    if call["class"] == cell_expressions.TWO_LEVEL_MEASURE:
        return [call["per"], *_operands(call["inner"])]
    keys = [key["expression"] for key in call["order_bys"]["orders"]]
    return [*tree.arguments(call), *keys, *([call["filter"]] if call["filter"] else [])]


def _measure(call: Node, text: _Text, inputs: Sequence[Input]) -> Measure | TwoLevelMeasure:
    if call["class"] != cell_expressions.TWO_LEVEL_MEASURE:
        return _aggregate(call, text, inputs)
    per, inner = text.expression(call["per"], inputs), _aggregate(call["inner"], text, inputs)
    return TwoLevelMeasure(per=per, inner=inner, outer=call["outer"])


def _aggregate(call: Node, text: _Text, inputs: Sequence[Input]) -> Measure:
    kept = call["filter"] and text.expression(call["filter"], inputs)
    if kept and kept.type != "BOOLEAN":
        kept = kept.model_copy(
            update={"sql": f"CAST({kept.sql} AS BOOLEAN)", "type": "BOOLEAN", "origin": None}
        )
    keys = call["order_bys"]["orders"]
    if call["function_name"] == "mode" and is_nested(text.type(call)):
        # DuckDB finds the mode of these, and gives a tie to the value that it met first.
        keys = [measures.ascending(*tree.arguments(call))]
    return Measure(
        function=call["function_name"],
        arguments=tuple(text.expression(operand, inputs) for operand in tree.arguments(call)),
        type=text.type(call),
        distinct=call["distinct"],
        filter=kept,
        order_by=tuple(
            SortKey(
                expression=text.expression(key["expression"], inputs),
                descending=measures.is_descending(key),
                nulls_first="FIRST" in key["null_order"],
            )
            for key in keys
        ),
        state_format=STATE_FORMAT,
    )
