"""A bound query means what its SQL means."""

from pathlib import Path

import pytest

from cubemill.engine.query import bind_sql, functions, syntax, tree
from cubemill.engine.query.model import Grouping
from tests.query.interpreter import interpret
from tests.reference.compare import assert_same_rows

LINES = Path(__file__).with_name("statements.sql").read_text().splitlines()
STATEMENTS = [line for line in LINES if line and not line.startswith("--")]


@pytest.mark.parametrize("sql", STATEMENTS)
def test_names_types_and_rows_are_those_of_the_sql(sql, database, tables):
    query = bind_sql(sql, tables)

    described = database.sql(f"DESCRIBE {sql}").fetchall()
    assert [(column.name, column.type) for column in query.columns] == [row[:2] for row in described]
    expected = database.sql(sql).fetchall()
    assert_same_rows(interpret(query, database), expected, ordered=bool(tree.sort_keys(syntax.parse(sql))))
    for block in query.blocks:
        for source in block.inputs:
            if source.splittable:
                assert_same_rows(interpret(query, database, split=(block.name, source.name)), expected)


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
