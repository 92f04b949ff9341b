"""The name that Postgres gives a column that has no alias."""

from cubemill.app.postgres.dialect.syntax import nodes


def output_name(node: nodes.Node) -> str:
    return _own_name(node) or _kind_name(node)


def _own_name(node: nodes.Node | None) -> str | None:
    match node:
        case nodes.ColumnName() | nodes.Call() | nodes.FieldOf():
            return node.name
        case nodes.Cast() | nodes.Collate() | nodes.Subscript():
            return _own_name(node.operand)
        case nodes.Case():
            return _own_name(node.otherwise)
        case nodes.Array() | nodes.Row():
            return type(node).__name__.lower()
        case nodes.Subquery(kind="scalar", query=nodes.Query(body=nodes.Select(targets=(target,)))):
            return target.alias or output_name(target.value)
        case nodes.Subquery(kind="exists" | "array"):
            return node.kind
    return None


def _kind_name(node: nodes.Node) -> str:
    if isinstance(node, nodes.Cast):
        return node.target.name
    return "case" if isinstance(node, nodes.Case) else "?column?"
