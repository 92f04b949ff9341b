"""Reduce a block of SQL to what a cube would need in order to hold it."""

import re
from collections.abc import Iterator, Sequence

from cubemill.engine.duck import quote
from cubemill.engine.query.model import Grouping, Measure, TwoLevelMeasure
from cubemill.engine.query.parsing import syntax, tree
from cubemill.engine.query.parsing.tree import Node
from cubemill.engine.query.spec.model import Join
from cubemill.service.advice.entries import From, Key, Miss

_DATE_PARTS = (
    *("day", "week", "month", "quarter", "year", "decade", "isoyear", "yearweek", "weekofyear"),
    *("dow", "isodow", "doy", "dayofweek", "dayofmonth", "dayofyear", "dayname", "monthname"),
)
_MIDNIGHT = re.compile(r"[0-9]{4}-[0-9]{2}-[0-9]{2}([ T]00:00(:00(\.0+)?)?)?")
_HALF_OPEN = ("COMPARE_GREATERTHANOREQUALTO", "COMPARE_LESSTHAN")


def miss_of(grouping: Grouping) -> Miss | None:
    """None if no spec could hold the block, or if its aggregates cannot be told without their literals."""
    block = Block(grouping)
    found, aggregates = block.source(), [block.aggregate(each) for each in grouping.measures]
    if found is None or None in aggregates:
        return None
    source, filters = found
    keys = syntax.parse_expressions([each.sql for each in grouping.dimensions])
    return Miss(
        source=source,
        keys=block.keys_in(keys),
        filtered=block.keys_in(filters),
        aggregates=tuple(sorted(set(filter(None, aggregates)))),
    )


class Block:
    """A grouping, in the names of its tables."""

    def __init__(self, grouping: Grouping) -> None:
        self._grouping = grouping
        self._tables = {each.name: each.table or "" for each in grouping.inputs}

    def source(self) -> tuple[From, list[Node]] | None:
        """Its tables as a spec's `from` and `joins`, and the conditions that are left as filters."""
        tables, grouping = self._tables, self._grouping
        if not all(tables.values()) or len(set(tables.values())) < len(tables):
            return None
        where = f" WHERE {grouping.where}" if grouping.where else ""
        query = syntax.parse(f"SELECT 1 FROM {grouping.source}{where}")
        node, filters = query["from_table"], tree.conjuncts(query["where_clause"])
        joins: list[Join] = []
        if any(map(tree.is_query, tree.walk(node, *filters))):
            return None
        while node["type"] == "JOIN":
            if node["right"]["type"] != "BASE_TABLE" or node["ref_type"] not in ("REGULAR", "CROSS"):
                return None
            joined, tests = node["right"]["table_name"], tree.conjuncts(node["condition"])
            earlier = {each["table_name"] for each in tree.walk(node["left"]) if "table_name" in each}
            if is_inner := node["join_type"] == "INNER":
                tests, filters = [*tests, *filters], []
            pairs = [self._pair(test, earlier, joined) for test in tests]
            on = dict(sorted(filter(None, pairs)))
            filters += [test for test, pair in zip(tests, pairs, strict=True) if not pair]
            if not on or len(on) < len(set(filter(None, pairs))):
                return None
            if not is_inner and (node["join_type"] != "LEFT" or None in pairs):
                return None
            joins.insert(0, Join(table=tables[joined], on=on, type="inner" if is_inner else "left"))
            node = node["left"]
        if node["type"] != "BASE_TABLE":
            return None
        return From(table=tables[node["table_name"]], joins=tuple(joins)), filters

    def aggregate(self, measure: Measure | TwoLevelMeasure) -> str | None:
        """None if it has a literal other than a quantile's fraction, or has no plain form in a spec."""
        if isinstance(measure, TwoLevelMeasure) or measure.order_by or measure.once_per:
            return None
        parts = [*measure.arguments, *filter(None, [measure.filter])]
        nodes = syntax.parse_expressions([each.sql for each in parts])
        is_quantile = measure.function in ("quantile_cont", "quantile_disc")
        values = [node for position, node in enumerate(nodes) if not (is_quantile and position == 1)]
        if any(node.get("class") == "CONSTANT" or tree.is_query(node) for node in tree.walk(*values)):
            return None
        texts = syntax.render([tree.rewrite(node, self._named) for node in nodes])
        condition = f" FILTER (WHERE {texts.pop()})" if measure.filter else ""
        if measure.function == "count_star":
            return f"count(*){condition}"
        return f"{measure.function}({'DISTINCT ' * measure.distinct}{', '.join(texts)}){condition}"

    def keys_in(self, nodes: Sequence[Node]) -> tuple[Key, ...]:
        """The columns that these expressions read."""
        found: dict[tuple[str, str], bool] = {}
        for key in (key for node in nodes for key in self._keys(node)):
            found[key.table, key.column] = key.by_day and found.get((key.table, key.column), True)
        return tuple(
            Key(table=table, column=column, by_day=by_day)
            for (table, column), by_day in sorted(found.items())
        )

    def key_that_is(self, node: Node) -> Key | None:
        """If the expression is a column, or the date of one."""
        is_date = node.get("class") == "CAST" and node["type_expr"].get("type_name", "").upper() == "DATE"
        found = tree.reference(node["child"] if is_date else node)
        return found and Key(table=self._tables[found[0]], column=found[1], by_day=is_date)

    def _keys(self, node: Node) -> Iterator[Key]:
        column = node if tree.reference(node) else _read_by_day(node)
        if column is None or (found := tree.reference(column)) is None or found[0] not in self._tables:
            for child in tree.children(node):
                yield from self._keys(child)
            return
        types = {each.name: each.type for each in self._grouping.input(found[0]).columns}
        by_day = column is not node and types.get(found[1], "").startswith("TIMESTAMP")
        yield Key(table=self._tables[found[0]], column=found[1], by_day=by_day)

    def _pair(self, test: Node, earlier: set[str], joined: str) -> tuple[str, str] | None:
        """An entry of a join's `on`, if the test equates an earlier input's column with the joined one's."""
        if test["type"] == "COMPARE_EQUAL":
            for sides in (("left", "right"), ("right", "left")):
                old, new = (tree.reference(test[side]) for side in sides)
                if old and new and old[0] in earlier and new[0] == joined:
                    return f"{self._tables[old[0]]}.{old[1]}", new[1]
        return None

    def _named(self, node: Node) -> Node | None:
        if (found := tree.reference(node)) and found[0] in self._tables:
            return tree.column(*[self._tables[found[0]]] * (len(self._tables) > 1), found[1])
        return None


def key_sql(key: Key, source: From) -> str:
    column = f"{quote(key.table)}.{quote(key.column)}" if source.joins else quote(key.column)
    return f"CAST({column} AS DATE)" if key.by_day else column


def _read_by_day(node: Node) -> Node | None:
    """The operand of which this expression tells nothing finer than the date, if it has one."""
    operand: Node | None = None
    if node.get("class") == "CAST" and node["type_expr"].get("type_name", "").upper() == "DATE":
        operand = node["child"]
    elif node.get("type") in _HALF_OPEN and _MIDNIGHT.fullmatch(_text_of(node["right"])):
        operand = node["left"]
    elif node.get("class") == "FUNCTION":
        match node["function_name"].lower(), tree.arguments(node):
            case (("date_trunc" | "date_part"), [part, value]) if _text_of(part).lower() in _DATE_PARTS:
                operand = value
            case name, [value] if name in _DATE_PARTS:
                operand = value
    return operand


def _text_of(node: Node) -> str:
    """Of a literal, which may be cast. Empty for anything else."""
    node = node["child"] if node.get("class") == "CAST" else node
    return str(node["literal"]["text"]) if node.get("class") == "CONSTANT" else ""
