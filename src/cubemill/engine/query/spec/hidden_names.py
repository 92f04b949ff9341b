"""Let a formula name an earlier measure that is called like a column or a table.

In SQL those come before an alias, so with `count(*) AS orders FROM orders`, `revenue / orders` divides by the
table's row. Outside an aggregate only the measure can be meant, so it is written out in the name's place.
"""

from collections.abc import Iterable, Sequence, Set

from cubemill.engine.errors import InvalidRequest
from cubemill.engine.query.binding.scope import fold
from cubemill.engine.query.parsing import functions, syntax, tree
from cubemill.engine.query.parsing.tree import Node
from cubemill.engine.query.spec.text import Piece, blaming

_LONGEST_FORMULA = 100_000


def write_out(named: Sequence[tuple[str, Piece]], hidden: Set[str]) -> list[tuple[str, Piece]]:
    """Replace each of these folded names, where a later expression has it outside its aggregates."""
    earlier: dict[str, Piece] = {}
    written = []
    for name, piece in named:
        written.append((name, _with_names_written_out(piece, earlier) if earlier else piece))
        if fold(name) in hidden:
            earlier[fold(name)] = written[-1][1]
    return written


def names_in(pieces: Iterable[Piece]) -> set[str]:
    """Every part of every column's name, folded. A table counts only where it stands alone."""
    names = (node.get("column_names", ()) for piece in pieces for node in tree.walk(_parsed(piece)))
    return {fold(part) for parts in names for part in parts[1:] or parts}


def aggregates(node: Node) -> bool:
    """Whether it is a call of an aggregate, of a macro that has one, or of GROUPING."""
    if node.get("class") == "FUNCTION":
        return not functions.calls(node["function_name"].lower()).isdisjoint(functions.aggregates())
    return node.get("type") == "GROUPING_FUNCTION"


def _with_names_written_out(piece: Piece, earlier: dict[str, Piece]) -> Piece:
    added = 0

    def replace(node: Node) -> Node | None:
        nonlocal added
        if aggregates(node) or node.get("class") in ("SUBQUERY", "LAMBDA"):
            return node
        if len(names := node.get("column_names", ())) != 1 or not (found := earlier.get(fold(names[0]))):
            return None
        if (added := added + len(found.sql)) > _LONGEST_FORMULA:
            raise InvalidRequest(
                f"{piece.field}: With its measures written out, it has over {_LONGEST_FORMULA:,} characters."
            )
        return _parsed(found)

    with blaming(piece.field):
        formula = tree.rewrite(_parsed(piece), replace)
        return Piece(piece.field, f"({syntax.render([formula])[0]})") if added else piece


def _parsed(piece: Piece) -> Node:
    return syntax.parse_expressions([piece.sql])[0]
