"""Resolve a select list, and GROUP BY and ORDER BY, which may refer to its items by alias or position."""

from collections.abc import Hashable
from dataclasses import replace

from cubemill.engine.query.binding.names import Names
from cubemill.engine.query.binding.scope import fold
from cubemill.engine.query.parsing import functions, tree
from cubemill.engine.query.parsing.faults import Fault
from cubemill.engine.query.parsing.tree import Node


class SelectList:
    def __init__(self, names: Names) -> None:
        self.items: list[Node] = []
        self.labels: list[str | Node] = []
        self.aliases: dict[str, Node] = {}
        """What was named with AS."""
        self.by_name: dict[str, Node] = {}
        """Those, and plain columns under their own names."""
        self._names = replace(names, aliases=self.aliases)

    def add(self, item: Node) -> None:
        """Resolve the next item, which may use the aliases before it."""
        value = {**self._names.resolve(item), "alias": "", tree.ITEM: len(self.items)}
        if item["alias"]:
            self.aliases[fold(item["alias"])] = value
        self.add_resolved(item["alias"] or item.get("column_names", [item])[-1], value)

    def add_resolved(self, label: str | Node, value: Node) -> None:
        value = {**value, tree.ITEM: len(self.items)}
        self.items.append(value)
        self.labels.append(label)
        if isinstance(label, str):
            self.by_name[fold(label)] = self.aliases.get(fold(label), value)

    def grouping_sets(self, query: Node) -> tuple[list[Node], list[list[int]]]:
        """Give the distinct keys, and the sets as positions among them. The parser has expanded the sets."""
        if query["aggregate_handling"] == "FORCE_AGGREGATES":
            written = [item for item in self.items if _is_key(item)]
            sets = [list(range(len(written)))] if written else []
        else:
            written = [
                self._by_position(key, "GROUP BY") or self._names.resolve(key)
                for key in query["group_expressions"]
            ]
            sets = query["group_sets"]
        keys: list[Node] = []
        seen: dict[Hashable, int] = {}
        positions = []
        first = {tree.identity(item): item for item in reversed(self.items)} if written else {}
        for key in written:
            # As in Postgres, `x AS a, x AS b` are two keys: one can be rolled up while the other is kept.
            same = tree.identity(key)
            key = key if tree.ITEM in key else first.get(same, key)
            positions.append(seen.setdefault((same, key.get(tree.ITEM)), len(keys)))
            if positions[-1] == len(keys):
                keys.append(key)
        return keys, [sorted({positions[key] for key in kept}) for kept in sets]

    def order(self, modifier: Node) -> Node:
        keys = []
        for key in modifier["orders"]:
            written = key["expression"]
            is_all = written["class"] == "STAR" and written["columns"] and not written["expr"]
            for value in self.items if is_all else [self._sort_key(written)]:
                keys.append({**key, "expression": value})
        return {**modifier, "orders": keys}

    def _sort_key(self, key: Node) -> Node:
        match key:
            case {"class": "COLLATE"}:
                return {**key, "child": self._sort_key(key["child"])}
            case {"class": "COLUMN_REF", "column_names": [name]} if fold(name) in self.by_name:
                return self.by_name[fold(name)]
            case {"class": "POSITIONAL_REFERENCE"}:
                key = {**tree.literal(key["index"]), "query_location": key["query_location"]}
        return self._by_position(key, "ORDER BY") or self._names.resolve(key)

    def _by_position(self, key: Node, clause: str) -> Node | None:
        if key["class"] != "CONSTANT" or key["literal"]["kind"] != "INTEGER":
            return None
        text = key["literal"]["text"]
        if not text.isdecimal() or len(text) > 9 or not 1 <= int(text) <= len(self.items):
            raise Fault(f"{clause} {text} is out of range: the columns are 1 to {len(self.items)}.", key)
        return self.items[int(text) - 1]


def _is_key(item: Node) -> bool:
    """GROUP BY ALL takes the items that read a column and do not aggregate."""
    nodes = list(tree.walk(item, into_subqueries=False))
    if any(functions.is_aggregate(node) or node.get("type") == "GROUPING_FUNCTION" for node in nodes):
        return False
    return bool(tree.outer_references(item))
