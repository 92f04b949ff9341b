"""Let SQL read a cube as `cubes.NAME`, and its measures with `MEASURE()`.

The binder sees the cube as a table, whose columns are its dimensions and measures. `MEASURE(x)` becomes an
aggregate that has the type of `x`, and routing puts the cube's own measure in its place.
"""

from collections.abc import Sequence

from cubemill.engine.metadata.tables import Column, Table
from cubemill.engine.query.binding.statement import Statement
from cubemill.engine.query.parsing import tree
from cubemill.engine.query.parsing.faults import Fault, unknown
from cubemill.engine.query.parsing.tree import Node

SCHEMA = "cubes"
MEASURE = "any_value"

_ID = "cube:"


def cube_table(name: str, columns: Sequence[Column], version: int = 0) -> Table:
    return Table(name=f"{SCHEMA}.{name}", version=version, columns=tuple(columns), batches={}, id=_ID + name)


def cube_behind(table: Table) -> str | None:
    """The cube's name, if `cube_table` made this."""
    return table.id.removeprefix(_ID) if table.id and table.id.startswith(_ID) else None


def with_cube_tables(query: Node, statement: Statement) -> Node:
    """The same tree, if it names no cube."""
    cubes = {name: table.name for table in statement.tables.values() if (name := cube_behind(table))}
    if not cubes or not any(map(_is_in_schema, tree.walk(query))):
        return query

    def rewrite(node: Node) -> Node | None:
        if _is_in_schema(node):
            written = node["table_name"]
            alike = [name for name in cubes if name.lower() == written.lower()]
            if not alike:
                raise Fault(unknown("cube", written, cubes), node)
            table = tree.table(cubes[written if written in cubes else alike[0]])
            return {**node, **table, "schema_name": "", "alias": node["alias"] or written}
        if node.get("type") == "SELECT_NODE":
            items = [{**each, "alias": each["alias"] or _name_of(each)} for each in node["select_list"]]
            return tree.rewrite_children({**node, "select_list": items}, rewrite)
        if _is_measure(node):
            if not _name_of(node) or node["distinct"]:
                raise Fault("MEASURE() takes the name of one measure, as in MEASURE(revenue).", node)
            call = {"function_name": MEASURE, "qualified_name": {"path": [MEASURE]}}
            return {**tree.rewrite_children(node, rewrite), **call}
        if node.get("class") == "COLUMN_REF" and len(names := node["column_names"]) == 3:
            return {**node, "column_names": names[1:]} if names[0].lower() == SCHEMA else None
        return None

    return tree.rewrite(query, rewrite)


def _is_in_schema(node: Node) -> bool:
    path = node["qualified_name"]["path"] if node.get("type") == "BASE_TABLE" else []
    return len(path) == 2 and path[0].lower() == SCHEMA


def _is_measure(node: Node) -> bool:
    return node.get("class") == "FUNCTION" and node["function_name"].lower() == "measure"


def _name_of(item: Node) -> str:
    """Of the measure, if the item is just `MEASURE(name)`."""
    operands = tree.arguments(item) if _is_measure(item) else []
    return str(operands[0].get("column_names", [""])[-1]) if len(operands) == 1 else ""
