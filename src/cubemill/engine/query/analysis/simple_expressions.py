"""Recognise the expressions that a scan can evaluate without passing every row to DuckDB."""

from functools import lru_cache

from cubemill.engine.query.parsing import syntax, tree
from cubemill.engine.query.parsing.tree import Node

Comparison = tuple[str, str, int]
"""The column, DuckDB's name for the operator, and the literal of a test such as `revenue > 0`."""

_PARTS = frozenset(
    {"day", "dayofweek", "dayofyear", "dow", "doy", "isodow", "isoyear", "month", "quarter", "week", "year"}
)
_FUNCTIONS = _PARTS | {"dayname", "dayofmonth", "last_day", "monthname", "weekday", "weekofyear", "yearweek"}
_TAKING_A_PART = ("date_part", "date_trunc", "datepart", "datetrunc")


@lru_cache(maxsize=1024)
def column_read_by_day(sql: str) -> str | None:
    """The expression's one column, if only its day matters, as in `date_trunc('month', ts)::DATE`."""
    (node,), drops_time = syntax.parse_expressions([sql]), False
    while not (column := tree.reference(node)):
        if node["class"] == "CAST":
            node, drops_time = node["child"], node["type_expr"].get("type_name") == "DATE"
        elif operand := _calendar_operand(node):
            node, drops_time = operand, True
        else:
            return None
    return column[1] if drops_time else None


@lru_cache(maxsize=1024)
def comparison_with_integer(sql: str) -> Comparison | None:
    return _comparison(syntax.parse_expressions([sql])[0])


@lru_cache(maxsize=1024)
def filtered_column(sql: str) -> tuple[str, Comparison] | None:
    """The column and the test of `CASE WHEN revenue > 0 THEN user_id END`, which is what a FILTER becomes."""
    match syntax.parse_expressions([sql]):
        case [{"case_checks": [check], "else_expr": {"literal": {"kind": "NULL_LITERAL"}}}]:
            column, comparison = tree.reference(check["then_expr"]), _comparison(check["when_expr"])
            if column and comparison:
                return column[1], comparison
    return None


def _comparison(node: Node) -> Comparison | None:
    match node:
        case {"class": "COMPARISON", "type": operator, "left": left, "right": {"literal": literal}}:
            column, text = tree.reference(left), literal["text"] if literal["kind"] == "INTEGER" else ""
            # A longer literal may not fit the decimal type that both sides are cast to, which is an error.
            if column and text.isdecimal() and len(text) <= 9:
                return column[1], operator, int(text)
    return None


def _calendar_operand(node: Node) -> Node | None:
    if node["class"] != "FUNCTION":
        return None
    match tree.arguments(node):
        case [operand] if node["function_name"] in _FUNCTIONS:
            return operand
        case [{"literal": {"kind": "STRING", "text": part}}, operand] if part.lower() in _PARTS:
            return operand if node["function_name"] in _TAKING_A_PART else None
    return None
