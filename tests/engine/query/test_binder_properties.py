"""Whatever the text, the binder either refuses it with a reason, or gives a query that means the same."""

import re
from contextlib import suppress
from pathlib import Path

import duckdb
import pytest
from hypothesis import event, given
from hypothesis import strategies as st

from cubemill.engine.duck import quote
from cubemill.engine.errors import InvalidRequest
from cubemill.engine.metadata.tables import Column
from cubemill.engine.query import Spec, bind_spec, bind_sql
from cubemill.engine.query.parsing.syntax import text_literal
from tests.engine.query.interpreter import interpret
from tests.reference.compare import assert_same_rows
from tests.support.examples import examples

LINES = Path(__file__).with_name("statements.sql").read_text().splitlines()
STATEMENTS = [re.findall(r"""'[^']*'|"[^"]*"|[\w.]+|::|[<>!]=|\S""", line) for line in LINES]
STATEMENTS = [tokens for tokens in STATEMENTS if tokens and tokens[0] != "-"]
TOKENS = sorted({token for tokens in STATEMENTS for token in tokens})
AWKWARD = st.text("a A'\"\\;-/*$?{}().,%\né😀", min_size=1, max_size=8)


@st.composite
def damaged_statements(draw):
    tokens = list(draw(st.sampled_from(STATEMENTS)))
    for _ in range(draw(st.integers(1, 2))):
        at = draw(st.integers(0, len(tokens)))
        source = st.sampled_from(TOKENS) | st.sampled_from(tokens or TOKENS)
        tokens[at : at + draw(st.integers(0, 2))] = draw(st.lists(source, max_size=2))
    return " ".join(tokens)


def combined(leaves, *forms):
    def extend(inner):
        return st.builds(lambda form, a, b: form.format(a, b), st.sampled_from(forms), inner, inner)

    return st.recursive(leaves, extend, max_leaves=3)


ARITHMETIC = (
    "({} + {})",
    "({} - {})",
    "coalesce({}, {})",
    "nullif({}, {})",
    "greatest({}, {})",
    "-({} * {})",
)
NUMBERS = combined(
    st.sampled_from(["id", "s.units", "units", "s.shop", "price", "point.x", "tags[2]", "month(day)", "2"]),
    *ARITHMETIC,
    "CASE WHEN paid THEN {} ELSE {} END",
    "(SELECT max(shop) FROM shops) + {}",
)
CONDITIONS = combined(
    st.builds("{} {} {}".format, NUMBERS, st.sampled_from(["<", "=", "IS DISTINCT FROM"]), NUMBERS)
    | st.builds("{} {} (SELECT shop FROM shops)".format, NUMBERS, st.sampled_from(["IN", "NOT IN"])),
    "({} AND {})",
    "({} OR {})",
    "NOT ({})",
)
CALLS = st.builds(
    "{}({}{}){}".format,
    st.sampled_from(["sum", "count", "min", "max"]),
    st.sampled_from(["", "DISTINCT "]),
    NUMBERS,
    st.just("") | CONDITIONS.map(" FILTER (WHERE {})".format),
)
SOURCES = [
    "sales s",
    "sales s LEFT JOIN shops h ON s.shop = h.shop",
    "sales s JOIN shops h USING (shop)",
    "shops h FULL JOIN sales s ON s.region = h.region AND s.id < 9",
    "(SELECT * REPLACE (units + 1 AS units) FROM sales WHERE id > 3) s",
    "sales s ANTI JOIN shops h ON s.shop = h.shop",
]
KEYS = ["s.region", "paid", "s.shop % 2", "year(day)", "lower(s.region)", "units > 4"]
GROUPINGS = ["{}", "CUBE ({})", "ROLLUP ({})", "GROUPING SETS (({}), ())"]


@st.composite
def valid_statements(draw):
    keys = draw(st.lists(st.sampled_from(KEYS), min_size=1, max_size=3, unique=True))
    measures = draw(st.lists(combined(CALLS, *ARITHMETIC[:5]), min_size=1, max_size=2))
    where = draw(st.just("") | CONDITIONS.map("WHERE {}".format))
    having = draw(st.just("") | CALLS.map("HAVING {} > 3".format))
    return (
        f"SELECT {', '.join(keys + measures)}, grouping({keys[0]}) FROM {draw(st.sampled_from(SOURCES))} "
        f"{where} GROUP BY {draw(st.sampled_from(GROUPINGS)).format(', '.join(keys))} {having}"
    )


@examples(40)
@given(valid_statements())
def test_a_generated_statement_keeps_its_names_types_and_rows(database, tables, sql):
    query, expected = bind_sql(sql, tables), database.sql(sql)
    assert [(c.name, c.type) for c in query.columns] == [
        *zip(expected.columns, map(str, expected.types), strict=True)
    ]
    try:
        rows = expected.fetchall()
    except duckdb.OutOfRangeException:
        event("overflow")
    else:
        assert_same_rows(interpret(query, database), rows)


@examples(300)
@given(damaged_statements() | st.text(max_size=30).map("SELECT {}".format))
def test_any_text_is_bound_or_refused_with_a_place_inside_it(database, tables, sql):
    try:
        query = bind_sql(sql, tables)
    except InvalidRequest as refusal:
        event("refused")
        assert str(refusal)
        if place := refusal.position:
            assert place.column <= len(sql.split("\n")[place.line - 1]) + 1
    else:
        event("bound")
        assert [column.type for column in query.columns] == list(map(str, database.sql(sql).types))


@examples(60)
@given(AWKWARD, AWKWARD, AWKWARD)
def test_names_and_text_stay_what_they_are(database, tables, table, column, text):
    heading = tables["shops"].model_copy(
        update={"name": table, "columns": (Column(name=column, type="VARCHAR"),)}
    )
    spec = {
        "from": table,
        "dimensions": [column],
        "measures": {f"{column}!": f"max({quote(column)} || {text_literal(text)})"},
    }
    query = bind_spec(Spec.model_validate(spec), {table: heading})
    assert [each.name for each in query.columns] == [column, f"{column}!", "grouping_id"]
    database.execute(f"CREATE TABLE {quote(table)} AS SELECT 'v' AS {quote(column)}")
    try:
        assert_same_rows(interpret(query, database), [("v", f"v{text}", 0), (None, f"v{text}", 1)])
    finally:
        database.execute(f"DROP TABLE {quote(table)}")


@pytest.mark.parametrize("field", ["where", "having"])
@examples(100)
@given(
    tokens=st.lists(st.sampled_from([")", "(", "true", "UNION", "FROM shops", ";", "--", "/*", "*/", "OR"]))
)
def test_a_specs_expression_cannot_reach_outside_its_field(tables, field, tokens):
    spec = Spec.model_validate(
        {"from": "sales", "dimensions": ["region"], field: " ".join(["true", *tokens])}
    )
    with suppress(InvalidRequest):
        query = bind_spec(spec, tables)
        assert [column.name for column in query.columns] == ["region", "grouping_id"]
        assert len(query.blocks[0].cuboids) == 2
