"""A bound query means what its SQL means."""

from pathlib import Path

import pytest

from cubemill.engine.duck import quote
from cubemill.engine.query import bind_sql
from cubemill.engine.query.lowering.splitting import join_first
from cubemill.engine.query.model import Grouping
from cubemill.engine.query.parsing import functions, syntax, tree
from tests.engine.query.interpreter import interpret, stored
from tests.reference.compare import assert_same_rows
from tests.reference.cube import subsets

LINES = Path(__file__).with_name("statements.sql").read_text().splitlines()
STATEMENTS = [line for line in LINES if line and not line.startswith("--")]


@pytest.mark.parametrize("sql", STATEMENTS)
def test_names_types_and_rows_are_those_of_the_sql(sql, database, tables):
    query = bind_sql(sql, tables)

    described = database.sql(f"DESCRIBE {sql}").fetchall()
    assert [(column.name, column.type) for column in query.columns] == [row[:2] for row in described]
    expected = database.sql(sql).fetchall()
    assert_same_rows(interpret(query, database), expected, ordered=bool(tree.sort_keys(syntax.parse(sql))))


@pytest.mark.parametrize("sql", STATEMENTS)
def test_the_parts_of_splittable_and_co_partitioned_inputs_add_up(sql, database, tables):
    query, expected = bind_sql(sql, tables), database.sql(sql).fetchall()

    for block in query.blocks:
        cuts = [
            [{each.name: f"rowid % 3 = {part}"} for part in range(3)]
            for each in block.inputs
            if each.splittable
        ]
        cuts += [[_co_partitioned_part(link, block, part) for part in range(3)] for link in block.links]
        for pieces in cuts:
            assert_same_rows(interpret(query, database, {block.name: pieces}), expected)


def _co_partitioned_part(link, block, part):
    def bucket(end):
        return f"hash(CAST({quote(end.column)} AS {link.type})) % 3 = {part}"

    right = bucket(link.right)
    if link.kind == "not_in":
        source = next(each for each in block.inputs if each.name == link.right.input)
        first_row = f"(SELECT min(rowid) FROM {stored(source)})"
        right = f"({right} OR {quote(link.right.column)} IS NULL OR rowid = {first_row})"
    return {link.left.input: bucket(link.left), link.right.input: right}


@pytest.mark.parametrize(
    "sql", [sql for sql in STATEMENTS if " JOIN " in sql or "sales," in sql or "shops a," in sql]
)
def test_any_inputs_can_be_joined_first(sql, database, tables):
    query, expected = bind_sql(sql, tables), database.sql(sql).fetchall()

    for position, block in enumerate(query.blocks):
        names = [each.name for each in block.inputs] if getattr(block, "conditions", None) is not None else []
        for chosen in subsets(names)[1:]:
            first, rest = join_first(block, chosen, "first")
            second, rest = join_first(rest, [each.name for each in rest.inputs[:2]], "second")
            blocks = (*query.blocks[:position], first, second, rest, *query.blocks[position + 1 :])
            assert_same_rows(interpret(query.model_copy(update={"blocks": blocks}), database), expected)


@pytest.mark.parametrize("sql", STATEMENTS)
def test_duckdb_is_left_nothing_to_aggregate(sql, tables):
    for block in bind_sql(sql, tables).blocks:
        if isinstance(block, Grouping):
            selected = ", ".join(part.sql for part in (*block.dimensions, *block.outputs))
            left = f"SELECT {selected} FROM {block.source} WHERE {block.where or 'true'}"
        else:
            left = block.sql
        for node in tree.walk(syntax.parse(left)):
            assert not functions.is_aggregate(node)
            assert not node.get("group_sets")
            assert node.get("type") != "DISTINCT_MODIFIER"
            assert node.get("setop_type") != "UNION" or node["setop_all"]
