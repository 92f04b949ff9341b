"""Find the inputs of which a block needs only a few rows, as in `SELECT * FROM t LIMIT 100`."""

from collections.abc import Iterator

from cubemill.engine.cubes.routing import constants
from cubemill.engine.query.model import Block, Grouping
from cubemill.engine.query.parsing import functions, syntax, tree
from cubemill.engine.query.parsing.tree import Node

MOST_ROWS = 100_000


def rows_needed(block: Block) -> dict[str, int]:
    """By input. Any that many of its rows will do."""
    sql = f"SELECT 1 FROM {block.source}" if isinstance(block, Grouping) else block.sql
    if " LIMIT " not in sql:
        return {}
    (subquery,) = syntax.parse_expressions([f"({sql})"])
    return dict(found for node in tree.walk(subquery) if tree.is_query(node) for found in _limited(node))


def _limited(query: Node) -> Iterator[tuple[str, int]]:
    if query["type"] != "SELECT_NODE" or query["from_table"]["type"] != "BASE_TABLE":
        return
    limit = tree.modifier(query, "LIMIT")
    if not limit or limit["limit_type"] != "ROW_COUNT" or not limit["limit"]:
        return
    count = constants.integer_of(limit["limit"])
    offset = constants.integer_of(limit["offset"]) if limit["offset"] else 0
    parts = tree.walk(*query["select_list"])
    needs_all = any(each.get("class") == "WINDOW" or functions.multiplies_rows(each) for each in parts)
    needs_all = needs_all or len(query["modifiers"]) > 1 or query["where_clause"] or query["qualify"]
    if count == 0:
        yield query["from_table"]["table_name"], 0
    elif count and offset is not None and not needs_all and 0 < count + offset <= MOST_ROWS:
        yield query["from_table"]["table_name"], count + offset
