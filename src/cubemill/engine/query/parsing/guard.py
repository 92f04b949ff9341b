"""Refuse SQL that is outside our dialect, before DuckDB's binder sees it.

Only listed kinds of node pass, so whatever a later DuckDB adds is refused until someone has thought about it.
"""

from cubemill.engine.query.parsing import functions, syntax, tree
from cubemill.engine.query.parsing.faults import Fault, unknown
from cubemill.engine.query.parsing.tree import Node

_EXPRESSIONS = frozenset(
    """BETWEEN CASE CAST COLLATE COLUMN_REF COMPARISON CONJUNCTION CONSTANT FUNCTION LAMBDA OPERATOR
    POSITIONAL_REFERENCE STAR SUBQUERY TYPE WINDOW""".split()  # noqa: SIM905
)
_SOURCES = ("BASE_TABLE", "EMPTY", "EXPRESSION_LIST", "JOIN", "SUBQUERY")
_JOINS = ("ASOF", "CROSS", "NATURAL", "REGULAR")
_EXPLANATIONS = {
    "PARAMETER": "Parameters are not supported. Write the value in the SQL.",
    "PIVOT": "PIVOT and UNPIVOT are not supported. Use aggregates with FILTER.",
    "RECURSIVE_CTE_NODE": "Recursive CTEs are not supported.",
    "SHOW_REF": "DESCRIBE, SHOW and SUMMARIZE are not supported. GET /v1/tables/{table} lists the columns.",
    "TABLE_FUNCTION": "Table functions are not supported: SQL reads only the service's tables. "
    "Load the data as a batch.",
}


def check(query: Node, max_depth: int) -> None:
    """Raise a Fault at the first thing in `query` that we do not run."""
    stack: list[tuple[Node, Node, int]] = [(query, query, 0)]
    while stack:
        node, parent, depth = stack.pop()
        if depth > max_depth:
            limit = f"The limit is {max_depth} levels (CUBEMILL_MAX_SQL_DEPTH)."
            raise Fault(f"{syntax.TOO_DEEP} {limit}", node)
        if "class" in node:
            _check_expression(node, parent)
        elif tree.is_query(node):
            _check_query(node)
        elif "sample" in node:
            _check_source(node)
        if node.get("sample"):
            raise Fault("Sampling is not supported: results are exact. Filter with WHERE.", node)
        # Arguments and sort keys are wrappers, not levels.
        is_level = "alias" in node or tree.is_query(node)
        below = (node, depth + 1) if is_level else (parent, depth)
        stack.extend((child, *below) for child in reversed([*tree.children(node)]))


def _check_query(query: Node) -> None:
    if query["type"] not in ("SELECT_NODE", "SET_OPERATION_NODE"):
        raise Fault(_EXPLANATIONS.get(query["type"], "Only SELECT statements can be run."), query)
    if (distinct := tree.modifier(query, "DISTINCT")) and distinct["distinct_on_targets"]:
        raise Fault("DISTINCT ON is not supported. Use GROUP BY with arg_min or arg_max.", distinct)


def _check_source(source: Node) -> None:
    if source["type"] not in _SOURCES:
        raise _unsupported(source["type"], source)
    if source["type"] == "JOIN" and source["ref_type"] not in _JOINS:
        raise _unsupported(f"{source['ref_type']} JOIN", source)
    if source.get("at_clause"):
        raise _unsupported("AT", source)


def _check_expression(node: Node, parent: Node) -> None:
    match node["class"]:
        case "FUNCTION" | "WINDOW":
            _check_call(node)
        case "COLLATE" if not _only_compares(node, parent):
            raise Fault(
                "COLLATE is supported only in a comparison or in the query's ORDER BY, since keys are "
                "compared byte by byte. To group without regard to case, use lower().",
                node,
            )
        case kind if kind not in _EXPRESSIONS:
            raise _unsupported(kind, node)


def _check_call(node: Node) -> None:
    name = node["function_name"].lower()
    if name in ("cube", "rollup"):
        raise Fault("CUBE and ROLLUP belong in GROUP BY, and cannot be nested in one another.", node)
    if name not in functions.names():
        offered = sorted(known for known in functions.ALLOWED if known.isidentifier())
        raise Fault(unknown("function", name, offered), node)
    if reason := functions.refusal(name):
        raise Fault(f"{name}() is not supported: {reason}.", node)
    if node.get("export_state"):
        raise _unsupported("EXPORT_STATE", node)


def _only_compares(node: Node, parent: Node) -> bool:
    if tree.is_query(parent):
        return any(key["expression"] is node for key in tree.sort_keys(parent))
    return parent.get("class") in ("COMPARISON", "BETWEEN") or parent.get("type") in (
        "COMPARE_IN",
        "COMPARE_NOT_IN",
    )


def _unsupported(kind: str, node: Node) -> Fault:
    return Fault(_EXPLANATIONS.get(kind, f"{kind} is not supported."), node)
