"""The columns of a cube's source rows: all those of the relations in its FROM clause."""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import chain, count

from cubemill.engine.cubes.manifest import Manifest
from cubemill.engine.metadata.tables import Column
from cubemill.engine.query.binding import duckdb_binder
from cubemill.engine.query.model import Block, Grouping, Input, Measure
from cubemill.engine.query.parsing import syntax, tree
from cubemill.engine.query.parsing.tree import Node

_RELATION_PREFIX = re.compile(r"\b[it][0-9]+\.")


@dataclass(frozen=True)
class SourceColumn:
    shown: Column
    relation: str
    """What the grouping's SQL calls its table or derived table."""
    name: str
    """What that SQL calls the column."""
    table: str | None
    """None in a derived table, whose rows have no ids."""


def source_columns(manifest: Manifest, aliases: Sequence[str] = ()) -> tuple[SourceColumn, ...]:
    """In the order of FROM. A name that an earlier relation has taken becomes `table.column`.

    `aliases` are the user's names for the relations, if they are known.
    """
    grouping = manifest.query.cube_grouping
    blocks = {block.name: block for block in manifest.query.blocks}
    (probe,) = syntax.parse_expressions([f"(SELECT 1 FROM {grouping.source})"])
    relations = list(_relations(probe["subquery"]["node"]["from_table"]))
    found: list[SourceColumn] = []
    taken: set[str] = set()
    for position, node in enumerate(relations):
        relation = node.get("alias") or node["table_name"]
        table = next((each.table for each in grouping.inputs if each.name == relation), None)
        if table is None:
            columns = _derived_columns(node, relation, grouping, blocks)
        else:
            columns = [(each.name, each) for each in manifest.tables[table].columns]
        owner = aliases[position] if len(aliases) == len(relations) else table or "subquery"
        for wanted, column in columns:
            numbered = (f"{owner}_{number}.{wanted}" for number in count(2))
            name = next(n for n in chain([wanted, f"{owner}.{wanted}"], numbered) if n.lower() not in taken)
            taken.add(name.lower())
            found.append(SourceColumn(Column(name=name, type=column.type), relation, column.name, table))
    return tuple(found)


def _relations(source: Node) -> Iterator[Node]:
    """Those whose columns a SELECT can name, which the right side of a semi or anti join is not."""
    if source["type"] != "JOIN":
        yield source
        return
    yield from _relations(source["left"])
    if source["join_type"] not in ("SEMI", "ANTI"):
        yield from _relations(source["right"])


def _derived_columns(
    node: Node, relation: str, grouping: Grouping, blocks: Mapping[str, Block]
) -> list[tuple[str, Column]]:
    """Binding keeps only the columns that the cube reads, and numbers them. So each is named by its value."""
    if node["type"] == "BASE_TABLE":
        columns: Sequence[Column] = grouping.input(relation).columns
    else:
        schemas = {each.name: each.columns for each in grouping.inputs}
        columns = duckdb_binder.describe(f"SELECT {relation}.* FROM {grouping.source}", schemas)
    return [(_label(relation, each.name, node, grouping.inputs, blocks), each) for each in columns]


def _label(
    relation: str, column: str, source: Node, inputs: Sequence[Input], blocks: Mapping[str, Block]
) -> str:
    """The name of the table's column that a derived column copies, or else the text of its expression."""
    if own := next((each for each in inputs if each.name == relation), None):
        block = blocks.get(own.block or "")
        return _output_label(block, column) if isinstance(block, Grouping) else column
    derived = next(
        each for each in tree.walk(source) if "class" not in each and each.get("alias") == relation
    )
    items: list[Node] = next(
        (each["select_list"] for each in tree.walk(derived) if "select_list" in each), []
    )
    item = next((each for each in items if each.get("alias") == column), None)
    if item is None:
        return column
    if (copied := tree.reference(item)) and copied[0] in _relation_names(derived):
        return _label(*copied, source, inputs, blocks)
    return _RELATION_PREFIX.sub("", syntax.render([item])[0])


def _relation_names(source: Node) -> set[str]:
    relations = (each for each in tree.walk(source) if "class" not in each)
    return {name for each in relations if (name := each.get("alias") or each.get("table_name"))}


def _output_label(block: Grouping, column: str) -> str:
    def value(found: re.Match[str]) -> str:
        if found[1] == "d":
            return block.dimensions[int(found[2])].label
        measure = block.measures[int(found[2])]
        assert isinstance(measure, Measure)
        arguments = "DISTINCT " * measure.distinct + ", ".join(each.label for each in measure.arguments)
        return f"{measure.function}({arguments})" if arguments else "count(*)"

    sql = next(output.sql for output in block.outputs if output.name == column)
    return _RELATION_PREFIX.sub("", re.sub(r"(?<!')\b([dm])([0-9]+)\b(?!')", value, sql))
