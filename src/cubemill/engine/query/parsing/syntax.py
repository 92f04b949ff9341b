"""Turn text into trees and back, with DuckDB's own parser and printer.

A second parser would have to agree with DuckDB on every function and operator. sqlglot, for one, prints
`date_add(day, 1)` as `day + INTERVAL 1 DAY`, which makes a DATE a TIMESTAMP.
"""

import json
import uuid
from collections.abc import Sequence
from functools import lru_cache

import duckdb

from cubemill.engine import duck
from cubemill.engine.query.parsing import tree
from cubemill.engine.query.parsing.bounds import CEILINGS
from cubemill.engine.query.parsing.faults import Fault
from cubemill.engine.query.parsing.text_cache import cached_up_to
from cubemill.engine.query.parsing.tree import Node

TOO_DEEP = "The SQL is nested too deeply. Flatten it, or split long chains of operators with parentheses."

_TESTS = ("COMPARE_IN", "COMPARE_NOT_IN", "OPERATOR_NOT", "OPERATOR_IS_NULL", "OPERATOR_IS_NOT_NULL")
_PART_DEPTH = 40
_PRINTED_ALONE = ("FUNCTION", "OPERATOR", "CASE", "CAST", "COMPARISON", "CONJUNCTION", "SUBQUERY")
_ONLY_SELECT = "Only a SELECT statement can be run. Tables change through their batches."


def parse(sql: str, max_length: int = CEILINGS.sql_length) -> Node:
    """Parse exactly one SELECT statement."""
    _check_text(sql, max_length)
    return _parse(sql)


def parse_expressions(printed: Sequence[str]) -> list[Node]:
    """Parse what `render` printed, which may be longer than anything that a user could write."""
    return list(_parse(f"SELECT {', '.join(printed)}")["select_list"]) if printed else []


@cached_up_to(1_000)
def _serialize(sql: str) -> str:
    [exported] = duck.scalars("SELECT json_serialize_sql(?::VARCHAR)", sql)
    return exported


@cached_up_to(20_000)
def _deserialize(lines: str) -> tuple[str, ...]:
    """JSON escapes its line breaks, and one string is passed in half the time that a list takes."""
    return tuple(duck.scalars("SELECT json_deserialize_sql(unnest(string_split(?, chr(10))))", lines))


def _parse(sql: str) -> Node:
    exported = _serialize(sql)
    try:
        reply = json.loads(exported)
    except RecursionError:
        raise Fault(TOO_DEEP) from None
    if reply["error"]:
        message = reply["error_message"]
        if message.startswith("Only SELECT"):
            raise Fault(_ONLY_SELECT)
        if message.startswith("Max expression depth"):
            raise Fault(TOO_DEEP)
        offset = int(reply["position"]) if "position" in reply else None
        raise Fault(f"The SQL does not parse: {message.rstrip('.')}.", offset)
    match reply["statements"]:
        case [{"node": dict(query)}]:
            return query
        case []:
            raise Fault("The SQL is empty. Send one SELECT statement.")
        case [_, second, *_]:
            raise Fault("The SQL holds more than one statement. Send one SELECT statement.", second)
    raise Fault(_ONLY_SELECT)


def _check_text(sql: str, max_length: int) -> None:
    if len(sql) > max_length:
        limit = f"the limit is {max_length:,} (CUBEMILL_MAX_SQL_LENGTH)"
        raise Fault(f"The SQL has {len(sql):,} characters, and {limit}.")
    try:
        encoded = sql.encode()
    except UnicodeEncodeError as error:
        raise Fault("The SQL is not valid Unicode.", len(sql[: error.start].encode())) from None
    if b"\0" in encoded:
        raise Fault("The SQL holds a NUL character. Write it as chr(0).", encoded.index(b"\0"))


@lru_cache(maxsize=256)
def template(sql: str) -> Node:
    """Parse an expression of our own or of DuckDB's. It has no place in the user's text."""

    def unplaced(node: Node) -> Node:
        copy = tree.rewrite_children(node, unplaced)
        copy.pop("query_location", None)
        return copy

    return unplaced(parse(f"SELECT {sql}")["select_list"][0])


def fill(sql: str, **operands: Node) -> Node:
    """Substitute trees for the names in an expression of our own, as in `fill("x + 1", x=column)`."""

    def operand(node: Node) -> Node | None:
        return operands.get(node["column_names"][0]) if node.get("class") == "COLUMN_REF" else None

    return tree.rewrite(template(sql), operand)


def text_literal(text: str) -> str:
    parts = ["'" + part.replace("'", "''") + "'" for part in text.split("\0")]
    return parts[0] if len(parts) == 1 else f"concat_ws(chr(0), {', '.join(parts)})"


def as_boolean(condition: Node) -> Node:
    """Cast a condition to BOOLEAN unless it is one. SQL also accepts a number or a string there."""
    is_test = condition["class"] in ("COMPARISON", "CONJUNCTION", "BETWEEN") or condition["type"] in _TESTS
    return condition if is_test else fill("CAST(condition AS BOOLEAN)", condition=condition)


def render(nodes: Sequence[Node]) -> list[str]:
    """Print queries, expressions and FROM clauses, in one call to DuckDB."""
    try:
        return _render(nodes)
    except _TooDeep:
        return list(map(_render_in_parts, nodes))


class _TooDeep(Fault):
    pass


def _render(nodes: Sequence[Node]) -> list[str]:
    if not nodes:
        return []
    wrapped = [_as_query(node) for node in nodes]
    documents = [json.dumps({"error": False, "statements": [{"node": query}]}) for query, _ in wrapped]
    try:
        texts = _deserialize("\n".join(documents))
    except duckdb.SerializationException as error:
        if "nesting depth" not in str(error):
            raise
        raise _TooDeep(TOO_DEEP) from None
    return [text.removeprefix(prefix) for text, (_, prefix) in zip(texts, wrapped, strict=True)]


def _render_in_parts(node: Node) -> str:
    """Print a tree that is too deep for DuckDB's JSON reader, such as a sum of 85 columns.

    Deep subtrees are replaced by placeholder names, printed separately, and substituted into the text.
    """
    parts: dict[str, Node] = {}

    def upper_part(below: Node, depth: int) -> Node:
        if depth < _PART_DEPTH or below.get("class") not in _PRINTED_ALONE:
            return tree.rewrite_children(below, lambda child: upper_part(child, depth + 1))
        name = f"part_{uuid.uuid4().hex}"
        parts[name] = below
        return {**template("name"), "column_names": [name], "alias": below["alias"]}

    [text] = _render([upper_part(node, 0)])
    for name, printed in zip(parts, render([*parts.values()]), strict=True):
        text = text.replace(name, printed)
    return text


def _as_query(node: Node) -> tuple[Node, str]:
    if tree.is_query(node):
        return node, ""
    if "class" in node:
        return tree.select([{**node, "alias": ""}]), "SELECT "
    return tree.select([tree.literal(1)], node), "SELECT 1 FROM "
