"""Split a grouping's multi-way join, so that a plan can join some of its inputs before the others.

A grouping over a, b and c becomes a selection that joins a and b, and a grouping over that and c.
"""

from collections.abc import Callable, Collection, Iterator, Sequence
from functools import partial, reduce

from cubemill.engine.metadata.tables import Column
from cubemill.engine.query.analysis.equi_joins import find_equi_joins
from cubemill.engine.query.analysis.inputs import column_types
from cubemill.engine.query.analysis.join_facts import join_facts, named_inputs
from cubemill.engine.query.analysis.join_keys import EqualColumns
from cubemill.engine.query.model import (
    EquiJoin,
    Expression,
    Grouping,
    Input,
    Measure,
    Origin,
    Selection,
    TwoLevelMeasure,
)
from cubemill.engine.query.parsing import syntax, tree
from cubemill.engine.query.parsing.tree import Node, Reference


def join_first(block: Grouping, inputs: Collection[str], name: str) -> tuple[Selection, Grouping]:
    """Give a block `name` that joins just `inputs`, and the same grouping reading that block in their place.

    The other inputs keep their names. Only a grouping with `conditions` can be split.
    """
    if block.conditions is None:
        raise ValueError(f"The joins of {block.name} cannot be reordered.")
    expressions = [*block.dimensions, *(part for measure in block.measures for part in _expressions(measure))]
    texts = list(dict.fromkeys([each.sql for each in block.conditions] + [each.sql for each in expressions]))
    trees = dict(zip(texts, syntax.parse_expressions(texts), strict=True))
    early = [trees[each.sql] for each in block.conditions if set(each.inputs) <= set(inputs)]
    late = [trees[each.sql] for each in block.conditions if not set(each.inputs) <= set(inputs)]
    read_later = tree.references(*late, *(trees[each.sql] for each in expressions))
    carried = sorted(found for found in read_later if found[0] in inputs)
    joined = [each for each in block.inputs if each.name in inputs]
    selection = _selection(name, joined, carried, [*early, *_implied_equalities(block.links, inputs)])

    number = max(int(each.name.removeprefix("i")) for each in block.inputs) + 1
    made = Input(name=f"i{number}", block=name, columns=selection.columns[: len(carried)], splittable=True)
    moved = {
        found: tree.column(made.name, column.name)
        for found, column in zip(carried, made.columns, strict=True)
    }

    def move(node: Node) -> Node:
        return tree.rewrite(node, lambda part: moved.get(found) if (found := tree.reference(part)) else None)

    remaining = [made, *(each for each in block.inputs if each.name not in inputs)]
    trees = {each.sql: move(trees[each.sql]) for each in expressions}
    rows = _product(list(trees.values()), remaining, list(map(move, late)))
    facts = join_facts(rows, _with_columns_read(remaining, rows))
    source, *printed = syntax.render([rows["from_table"], *trees.values()])
    sql = dict(zip(trees, printed, strict=True))

    def restate(expression: Expression) -> Expression:
        node = trees[expression.sql]
        origin = (found := tree.reference(node)) and Origin(input=found[0], column=found[1])
        changes = {"sql": sql[expression.sql], "origin": origin, "inputs": named_inputs(node, remaining)}
        return expression.model_copy(update=changes)

    changes = {
        "inputs": facts.inputs,
        "source": source,
        "bare": len(remaining) == 1,
        "where": rows["where_clause"] and syntax.render([syntax.as_boolean(rows["where_clause"])])[0],
        "links": facts.equi_joins,
        "semi_joins": facts.semi_joins,
        "conditions": facts.conditions,
        "dimensions": tuple(map(restate, block.dimensions)),
        "measures": tuple(_restated(measure, restate) for measure in block.measures),
    }
    return selection, block.model_copy(update=changes)


def _selection(
    name: str, inputs: Sequence[Input], carried: Sequence[Reference], conditions: Sequence[Node]
) -> Selection:
    # The rows still count when none of their columns is needed.
    items = [tree.column(*found) for found in carried] or [tree.literal(1)]
    types = [column_types(inputs)[found] for found in carried] or ["INTEGER"]
    query = _product(tree.outputs(items), inputs, conditions)
    # The inputs keep their filters, which may follow from conditions that are left to the grouping.
    filters = syntax.parse_expressions([each.filter for each in inputs if each.filter])
    read = _with_columns_read(inputs, tree.select([query, *filters]))
    return Selection(
        name=name,
        inputs=read,
        sql=syntax.render([query])[0],
        columns=tuple(Column(name=tree.output_name(i), type=kind) for i, kind in enumerate(types)),
        links=find_equi_joins(query, read),
    )


def _product(items: Sequence[Node], inputs: Sequence[Input], conditions: Sequence[Node]) -> Node:
    source = reduce(partial(tree.join, "INNER"), ({**tree.table(each.name), "alias": ""} for each in inputs))
    return tree.select(items, source, where_clause=tree.all_of(conditions))


def _with_columns_read(inputs: Sequence[Input], query: Node) -> tuple[Input, ...]:
    """Keep only the columns that `query` reads."""
    read = tree.references(query)
    return tuple(
        each.model_copy(update={"columns": tuple(c for c in each.columns if (each.name, c.name) in read)})
        for each in inputs
    )


def _implied_equalities(joins: Sequence[EquiJoin], inputs: Collection[str]) -> Iterator[Node]:
    """Yield the transitive equalities among `inputs`: `a = c AND b = c` gives `a = b`."""
    already = EqualColumns(join for join in joins if join.left.input in inputs and join.right.input in inputs)
    for kind, columns in EqualColumns(joins):
        chosen = sorted((each for each in columns if each.input in inputs), key=lambda each: each.input)
        for other in chosen[1:]:
            if other not in already.class_of(chosen[0], kind):
                left, right = (tree.column(each.input, each.column) for each in (chosen[0], other))
                yield tree.comparison("EQUAL", left, right)


def _expressions(measure: Measure | TwoLevelMeasure) -> list[Expression]:
    if isinstance(measure, TwoLevelMeasure):
        return [measure.per, *_expressions(measure.inner)]
    return [
        *measure.arguments,
        *(key.expression for key in measure.order_by),
        *filter(None, [measure.filter, measure.once_per]),
    ]


def _restated(
    measure: Measure | TwoLevelMeasure, restate: Callable[[Expression], Expression]
) -> Measure | TwoLevelMeasure:
    if isinstance(measure, TwoLevelMeasure):
        return measure.model_copy(
            update={"per": restate(measure.per), "inner": _restated(measure.inner, restate)}
        )
    changes = {
        "arguments": tuple(map(restate, measure.arguments)),
        "once_per": measure.once_per and restate(measure.once_per),
        "filter": measure.filter and restate(measure.filter),
        "order_by": tuple(
            key.model_copy(update={"expression": restate(key.expression)}) for key in measure.order_by
        ),
    }
    return measure.model_copy(update=changes)
