"""Split a resolved query into blocks, so that our engine runs every GROUP BY, aggregate and DISTINCT.

Each SELECT that aggregates becomes a `Grouping`, and is replaced by a reference to that block. What is left,
such as ORDER BY or a window, becomes a last `Selection`, which DuckDB runs.
"""

from collections.abc import Hashable, Sequence

from cubemill.engine.metadata.tables import Column
from cubemill.engine.query.analysis import flatten
from cubemill.engine.query.analysis.inputs import name_inputs
from cubemill.engine.query.analysis.join_facts import join_facts
from cubemill.engine.query.binding import duckdb_binder
from cubemill.engine.query.binding.statement import Mention, Statement
from cubemill.engine.query.lowering import cell_expressions, decorrelation
from cubemill.engine.query.lowering.grouping import build_grouping
from cubemill.engine.query.model import GROUPING_ID, Block, Grouping, Input, Query, Selection
from cubemill.engine.query.parsing import functions, syntax, tree
from cubemill.engine.query.parsing.faults import Fault
from cubemill.engine.query.parsing.tree import Node

MAX_BLOCKS = 64


def build_query(query: Node, names: Sequence[str], statement: Statement) -> Query:
    """`query` is resolved, and DuckDB has found it valid."""
    splitter = _BlockSplitter(query, statement)
    rest, inputs = name_inputs(flatten.prune(splitter.lift(query)), statement.mentions)
    blocks: list[Block] = list(splitter.groupings.values())
    only_projects = bool(blocks) and _only_projects(rest, inputs, blocks[-1])
    if not only_projects or rest["modifiers"] or len(rest["select_list"]) < len(blocks[-1].columns):
        blocks.append(_selection(f"b{len(blocks)}", rest, inputs, only_projects))
    if len(names) != len(blocks[-1].columns):
        raise Fault("This form of SQL is not supported. List the columns to select one by one.")
    return Query(
        blocks=_needed(blocks),
        columns=tuple(
            Column(name=name, type=c.type) for name, c in zip(names, blocks[-1].columns, strict=True)
        ),
        reads_clock=statement.now is not None,
    )


def _selection(name: str, query: Node, inputs: Sequence[Input], only_projects: bool) -> Selection:
    sql, *top = syntax.render([query, *filter(None, [_top(query, inputs)])])
    types = duckdb_binder.types(sql, {each.name: each.columns for each in inputs})
    facts = join_facts(query, inputs)
    return Selection(
        name=name,
        inputs=facts.inputs,
        sql=sql,
        columns=tuple(Column(name=tree.output_name(i), type=kind) for i, kind in enumerate(types)),
        only_sorts=only_projects
        and [modifier["type"] for modifier in query["modifiers"]] == ["ORDER_MODIFIER"],
        links=facts.equi_joins,
        semi_joins=facts.semi_joins,
        top=top[0] if top else None,
    )


def _top(query: Node, inputs: Sequence[Input]) -> Node | None:
    """Top-N pushdown: a query that keeps the first LIMIT + OFFSET rows of any part of a grouping's cells."""
    match query, inputs:
        case {
            "from_table": {"type": "BASE_TABLE"},
            "where_clause": None,
            "qualify": None,
            "modifiers": [
                {"type": "ORDER_MODIFIER"} as order,
                {"limit_type": "ROW_COUNT", "limit": dict()} as limit,
            ],
        }, [Input(block=str())]:
            counts = [
                bound.get("literal", {}).get("text", "")
                for bound in (limit["limit"], limit["offset"])
                if bound
            ]
            if all(count.isdecimal() and len(count) < 18 for count in counts) and not _has_window_or_unnest(
                query
            ):
                first = {**limit, "limit": tree.literal(sum(map(int, counts))), "offset": None}
                return tree.select([syntax.template("*")], query["from_table"], modifiers=[order, first])
    return None


def _needed(blocks: Sequence[Block]) -> tuple[Block, ...]:
    """Drop the groupings of subqueries in columns that nothing reads."""
    needed: set[str | None] = {blocks[-1].name}
    for block in reversed(blocks):
        if block.name in needed:
            needed.update(each.block for each in block.inputs)
    return tuple(block for block in blocks if block.name in needed)


def _only_projects(query: Node, inputs: Sequence[Input], block: Block) -> bool:
    """Whether a SELECT gives just the first columns of `block`, before its ORDER BY and LIMIT."""
    unsorted = {**query, "modifiers": []}
    if [each.block for each in inputs] != [block.name] or not flatten.is_row_by_row(unsorted):
        return False
    if query["from_table"]["type"] != "BASE_TABLE" or query["where_clause"]:
        return False
    selected = [tree.reference(item) for item in query["select_list"]]
    return selected == [(inputs[0].name, column.name) for column in block.columns[: len(selected)]]


class _BlockSplitter:
    def __init__(self, root: Node, statement: Statement) -> None:
        self._statement = statement
        self._decorrelator = decorrelation.Decorrelator(root, statement, self.lift)
        self.groupings: dict[Grouping, Grouping] = {}
        """Each named grouping, keyed by itself without a name, so that equal ones are computed once."""

    def lift(self, query: Node) -> Node:
        """Move each grouping in `query` to a block, and give the query that is left to read those blocks."""
        query = tree.rewrite_children(query, self._lift_nested)
        return self._lift_select(query) if query["type"] == "SELECT_NODE" else query

    def _lift_select(self, query: Node) -> Node:
        if tree.modifier(query, "DISTINCT"):
            query = self._distinct_as_grouping(query)
        if query["group_sets"]:
            query = self._lift_grouping(query)
        return _without_constant_keys(_with_stable_pages(flatten.flatten(query)))

    def _lift_nested(self, node: Node) -> Node | None:
        if node.get("subquery_type") in ("EXISTS", "ANY") and tree.outer_references(node["subquery"]):
            inner = node["subquery"]["node"]
            # Duplicates cannot change these tests, so the DISTINCT needs no block.
            kinds = [modifier["type"] for modifier in inner["modifiers"]]
            if kinds == ["DISTINCT_MODIFIER"]:
                without = {**node, "subquery": {"node": {**inner, "modifiers": []}}}
                return tree.rewrite_children(without, self._lift_nested)
        return self.lift(node) if tree.is_query(node) else None

    def _lift_grouping(self, query: Node) -> Node:
        cell = cell_expressions.Cell(query["group_expressions"], query["from_table"])
        items = [cell.restate(item) for item in query["select_list"]]
        having = query["having"] and cell.restate(query["having"])
        qualify = query["qualify"] and cell.restate(query["qualify"])
        keys = [cell.restate(key["expression"]) for key in tree.sort_keys(query)]
        if decorrelation.is_correlated(query, cell.measures):
            over_cells = tree.select(
                tree.outputs(items),
                where_clause=having,
                qualify=qualify,
                modifiers=_with_sort_keys(query, keys),
            )
            return self._lift_correlated(query, cell.measures, over_cells)
        # No expression may be evaluated for a cell that HAVING drops: it might divide by zero there.
        filters_early = having is None or cell_expressions.needs_one_cell(having)
        relation = self._statement.new_relation()
        outputs: list[Node] = []
        positions: dict[Hashable, int] = {}

        def output(value: Node, shared: bool = True) -> Node:
            position = positions.setdefault(tree.identity(value), len(outputs)) if shared else len(outputs)
            if position == len(outputs):
                outputs.append(value)
                positions.setdefault(tree.identity(value), position)
            return tree.column(relation, tree.output_name(position))

        def read(value: Node, shared: bool = True) -> Node:
            if filters_early and cell_expressions.needs_one_cell(value):
                return output(value, shared)
            return tree.rewrite(value, lambda node: output(node) if _is_cell_column(node) else None)

        rest = tree.select(
            tree.outputs([read(item, shared=False) for item in items]),
            tree.table(relation),
            where_clause=None if filters_early else read(having),
            qualify=qualify and read(qualify),
            modifiers=_with_sort_keys(query, [read(key) for key in keys]),
        )
        grouping = build_grouping(
            query,
            cell.measures,
            outputs or [tree.literal(1)],
            having if filters_early else None,
            self._statement.mentions,
        )
        self._add(grouping, relation)
        return rest

    def _lift_correlated(self, query: Node, calls: Sequence[Node], over_cells: Node) -> Node:
        """The block has every outer row's cells, so `over_cells` is evaluated only on those that match."""
        closed = self._decorrelator.decorrelate(query, calls)
        own_keys, added = len(query["group_expressions"]), len(closed.keys)
        read = sorted(
            name for relation, name in tree.references(over_cells) if relation == cell_expressions.CELL
        )
        stored = [*read, *(f"d{own_keys + position}" for position in range(added))]
        outputs = [tree.column(cell_expressions.CELL, name) for name in stored] or [tree.literal(1)]
        block, matched = self._statement.new_relation(), self._statement.new_relation()
        self._add(build_grouping(closed.query, closed.calls, outputs, None, self._statement.mentions), block)

        columns = [tree.column(block, tree.output_name(position)) for position in range(len(outputs))]
        where = closed.matches(columns[len(read) : len(stored)])
        cells = tree.derived_table(
            tree.select(tree.outputs(columns), tree.table(block), where_clause=where), matched
        )
        values = {}
        for position, name in enumerate(read):
            value = tree.column(matched, tree.output_name(position))
            if name == GROUPING_ID:
                shift, total = tree.literal(added), tree.literal((1 << own_keys) - 1)
                value = syntax.fill("coalesce(id >> shift, total)", id=value, shift=shift, total=total)
            elif name.startswith("m"):
                value = decorrelation.of_no_rows(calls[int(name[1:])], value)
            values[name] = value

        def read_cell(node: Node) -> Node | None:
            if not _is_cell_column(node):
                return None
            return {**values[node["column_names"][1]], "alias": node.get("alias", "")}

        # An empty grouping set gives a row even for an outer row that matches nothing.
        source = decorrelation.padded(cells, self._statement) if [] in query["group_sets"] else cells
        return {**tree.rewrite(over_cells, read_cell), "from_table": source}

    def _add(self, grouping: Grouping, relation: str) -> None:
        named = self.groupings.setdefault(
            grouping, grouping.model_copy(update={"name": f"b{len(self.groupings)}"})
        )
        if len(self.groupings) > MAX_BLOCKS:
            raise Fault(f"A statement can hold at most {MAX_BLOCKS} different SELECTs that aggregate.")
        self._statement.mentions[relation] = Mention(named.columns, block=named.name)

    def _distinct_as_grouping(self, query: Node) -> Node:
        relation = self._statement.new_relation()
        columns = [tree.column(relation, item["alias"]) for item in query["select_list"]]
        selected = {
            tree.identity(item): column for item, column in zip(query["select_list"], columns, strict=True)
        }

        def selected_column(node: Node) -> Node | None:
            found = selected.get(tree.identity(node)) if "class" in node else None
            reads_rows = tree.reference(node) or functions.is_aggregate(node) or node.get("class") == "WINDOW"
            if found is None and reads_rows:
                raise Fault("With SELECT DISTINCT, ORDER BY can use only what is selected.", node)
            return found

        keys = [tree.rewrite(key["expression"], selected_column) for key in tree.sort_keys(query)]
        return tree.select(
            tree.outputs(columns),
            tree.derived_table(self._lift_select({**query, "modifiers": []}), relation),
            group_expressions=columns,
            group_sets=[list(range(len(columns)))],
            modifiers=[m for m in _with_sort_keys(query, keys) if m["type"] != "DISTINCT_MODIFIER"],
        )


def _is_cell_column(node: Node) -> bool:
    return (found := tree.reference(node)) is not None and found[0] == cell_expressions.CELL


def _with_sort_keys(query: Node, values: Sequence[Node]) -> list[Node]:
    keys = [{**key, "expression": value} for key, value in zip(tree.sort_keys(query), values, strict=True)]
    return [{**m, "orders": keys} if m["type"] == "ORDER_MODIFIER" else m for m in query["modifiers"]]


def _with_stable_pages(query: Node) -> Node:
    """Under LIMIT or OFFSET, tied rows need an order too, or pages would overlap and leave gaps."""
    is_cut = any(modifier["type"].startswith("LIMIT") for modifier in query["modifiers"])
    return _with_ties_broken(query) if is_cut else query


def _with_ties_broken(query: Node) -> Node:
    """Add the selected columns to the ORDER BY that gives the rows their order, if there is one."""
    if not (keys := tree.sort_keys(query)):
        if query["type"] != "SELECT_NODE" or not tree.is_derived_table(source := query["from_table"]):
            return query
        return {
            **query,
            "from_table": {**source, "subquery": {"node": _with_ties_broken(source["subquery"]["node"])}},
        }
    sorted_by = {tree.identity(key["expression"]) for key in keys}
    others = {tree.identity(item): {**item, "alias": ""} for item in query["select_list"]}
    added = [
        {"type": "ASCENDING", "null_order": "ORDER_DEFAULT", "expression": item}
        for identity, item in others.items()
        if identity not in sorted_by
    ]
    modifiers = [
        {**m, "orders": [*keys, *added]} if m["type"] == "ORDER_MODIFIER" else m for m in query["modifiers"]
    ]
    return {**query, "modifiers": modifiers}


def _without_constant_keys(query: Node) -> Node:
    """A constant sorts nothing, and once printed it could be taken for a position."""
    modifiers = []
    for modifier in query["modifiers"]:
        if modifier["type"] != "ORDER_MODIFIER":
            modifiers.append(modifier)
        elif keys := [key for key in modifier["orders"] if not _sorts_nothing(key["expression"])]:
            modifiers.append({**modifier, "orders": keys})
    return {**query, "modifiers": modifiers}


def _sorts_nothing(key: Node) -> bool:
    return tree.is_constant(key) and not _has_window_or_unnest(key)


def _has_window_or_unnest(root: Node) -> bool:
    return any(node.get("class") == "WINDOW" or functions.multiplies_rows(node) for node in tree.walk(root))
