"""Bad SQL gets an error that names the cause and the place."""

import pytest

from cubemill.engine.errors import InvalidRequest, Position
from cubemill.engine.query import bind_sql

# The caret marks where the error must point, and is not part of the SQL.
PLACED = [
    ("SELECT count(*) FROM ‸sails", 'no table "sails". Did you mean "sales"?'),
    ("SELECT count(*) FROM ‸zzz", 'Choose from "odd "table", "sales", "shops"'),
    ("SELECT 'é€😀',\n  ‸regoin FROM sales", 'no column "regoin". Did you mean "region"?'),
    ("SELECT ‸s.unit FROM sales s", 'Did you mean "s.units"?'),
    ("SELECT ‸sale.units FROM sales", 'no table in FROM "sale". Did you mean "sales"?'),
    ("SELECT count(*) AS total FROM sales HAVING ‸totl > 1", 'Did you mean "total"?'),
    ("SELECT ‸medain(units) FROM sales", 'no function "medain". Did you mean "median"?'),
    ("SELECT ‸region FROM sales, shops", "ambiguous. Write sales.region or shops.region"),
    ("SELECT 'é',\n\n ‸sum(region) FROM sales", "sum(VARCHAR)"),
    ("SELECT region, ‸units FROM sales GROUP BY region", "must appear in the GROUP BY clause"),
    ("SELECT count(*) FROM sales WHERE ‸sum(units) > 1", "cannot contain aggregates"),
    ("SELECT sum(‸max(units)) FROM sales", "cannot be nested"),
    ("SELECT region FROM sales GROUP BY ‸2", "GROUP BY 2 is out of range"),
    ("SELECT region FROM sales ORDER BY ‸0", "ORDER BY 0 is out of range"),
    ("SELECT ‸#99 FROM sales", "no column #99"),
    ("SELECT ‸grouping(shop) FROM sales GROUP BY region", "must be a grouping column"),
    ("SELECT region FROM sales GROUP BY ROLLUP (‸CUBE (region))", "cannot be nested"),
    ("SELECT 'é' FROM sales GROUP ‸region", "does not parse"),
    ("SELECT 1; SELECT ‸2", "more than one statement"),
    ("SELECT 1 ‸\0 FROM sales", "NUL"),
    ("SELECT '‸\ud800'", "not valid Unicode"),
    ("SELECT count(*) FROM sales WHERE id = ‸$1", "Parameters are not supported"),
    ("SELECT (SELECT sum(‸units)) FROM sales", "belongs to the outer query"),
    ("SELECT DISTINCT region FROM sales ORDER BY ‸units", "only what is selected"),
    ("SELECT DISTINCT ON (‸region) id FROM sales", "DISTINCT ON"),
    ("SELECT sum(‸COLUMNS('u.*')) FROM sales", "List the columns"),
    ("SELECT count(‸shops.*) FROM sales LEFT JOIN shops USING (shop)", "List the columns"),
    ("SELECT ‸* AS everything FROM sales", "List the columns"),
    ("SELECT ‸random()", "changes from call to call"),
    ("SELECT ‸reservoir_quantile(units, 0.5) FROM sales", "changes from call to call"),
    ("SELECT ‸version()", "not on the list of allowed functions"),
    ("SELECT ‸pg_sleep(1)", "changes from call to call"),
    ("SELECT ‸current_setting('temp_directory')", "engine's own state"),
    ("SELECT ‸pg_get_viewdef(1)", "engine's own state"),
    ("SELECT ‸json_serialize_plan('FROM sales')", "engine's own state"),
    ("SELECT ‸current_user", 'no column "current_user"'),
    ("FROM ‸duckdb_tables", 'no table "duckdb_tables"'),
    ("FROM ‸information_schema.tables", "Tables have no schema"),
    ("FROM ‸duckdb_settings()", "Table functions"),
]

UNPLACED = [
    ("", "empty"),
    ("DROP TABLE sales", "Only a SELECT"),
    ("SET threads = 4", "Only a SELECT"),
    ("SELECT 1; DROP TABLE sales", "Only a SELECT"),
    ("WITH gone AS (DELETE FROM sales RETURNING *) SELECT 1", "Only SELECT"),
    ("SUMMARIZE sales", "SUMMARIZE"),
    ("WITH RECURSIVE r AS (SELECT 1 UNION ALL FROM r) FROM r", "Recursive"),
    ("FROM sales PIVOT (count(*) FOR shop IN (1))", "PIVOT"),
    ("SELECT count(*) FROM sales USING SAMPLE 10%", "Sampling"),
    ("SELECT count(*) FROM sales TABLESAMPLE 10%", "Sampling"),
    ("SELECT count(*) FROM sales POSITIONAL JOIN shops", "POSITIONAL JOIN"),
    ("SELECT count(*) FROM sales JOIN shops USING (id)", 'no column "id"'),
    ("SELECT count(*) FROM sales GROUP BY region COLLATE nocase", "use lower()"),
    ("SELECT max(region COLLATE nocase) FROM sales", "use lower()"),
    ("SELECT region COLLATE nocase AS r FROM sales GROUP BY r", "use lower()"),
    ("SELECT quantile_cont(units, 2) FROM sales", "[-1, 1]"),
    ("SELECT quantile_cont(units, price) FROM sales", "constant"),
    ("SELECT 1" + " " * 100_000, "the limit is 100,000"),
    ("SELECT " + "abs(" * 200 + "1" + ")" * 200, "nested too deeply"),
    ("SELECT " + "abs(" * 5000 + "1" + ")" * 5000, "nested too deeply"),
    ("SELECT 1" + " + 1 - 1" * 400, "nested too deeply"),
    ("SELECT 1 a0, " + ", ".join(f"a{i} + a{i} a{i + 1}" for i in range(60)), "Simplify"),
    (
        "WITH t0 AS (SELECT 1), "
        + ", ".join(f"t{i + 1} AS (SELECT 1 FROM t{i} a, t{i} b)" for i in range(40))
        + " FROM t40",
        "Simplify",
    ),
    (
        "WITH t0 AS (SELECT 1), " + ", ".join(f"t{i + 1} AS (FROM t{i})" for i in range(900)) + " FROM t900",
        "nested too deeply",
    ),
    (f"SELECT 1 FROM sales GROUP BY CUBE ({', '.join(f'id + {i}' for i in range(16))})", "65535"),
    (f"SELECT 1 FROM sales GROUP BY {', '.join(f'id + {i}' for i in range(64))}", "at most 63"),
    (" UNION ALL ".join(f"SELECT sum(id + {i}) FROM sales" for i in range(65)), "at most 64"),
]


def shortened(value):
    return ascii(value[:50])


@pytest.mark.parametrize(("marked", "message"), PLACED, ids=shortened)
def test_an_error_points_at_its_cause(marked, message, tables):
    before = marked.partition("‸")[0].split("\n")

    with pytest.raises(InvalidRequest) as caught:
        bind_sql(marked.replace("‸", ""), tables)

    assert message in str(caught.value)
    assert caught.value.position == Position(line=len(before), column=len(before[-1]) + 1)


@pytest.mark.parametrize(("sql", "message"), UNPLACED, ids=shortened)
def test_an_error_names_its_cause(sql, message, tables):
    with pytest.raises(InvalidRequest) as caught:
        bind_sql(sql, tables)

    assert message in str(caught.value)
    assert len(str(caught.value)) < 400


@pytest.mark.parametrize(
    "sql",
    [
        "FROM '{path}'",
        'FROM "{path}"',
        "FROM read_csv('{path}')",
        "SELECT (SELECT content FROM read_text('{path}')) FROM sales",
        "WITH unused AS (FROM read_csv('{path}')) FROM sales",
        "COPY sales TO '{path}'",
        "ATTACH '{path}'",
    ],
)
def test_sql_cannot_reach_a_file(sql, tables, tmp_path):
    path = tmp_path / "private.csv"
    path.write_text("secret\n42\n")

    with pytest.raises(InvalidRequest, match=r"no table|Table functions|Only a SELECT"):
        bind_sql(sql.format(path=path), tables)

    assert path.read_text() == "secret\n42\n"
