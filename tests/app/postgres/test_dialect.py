"""Postgres is the judge of a query's names, types, values and errors."""

import math
import random
import re
from datetime import UTC, date, datetime, timedelta
from decimal import Decimal
from pathlib import Path

import psycopg
import pyarrow as pa
import pytest

from cubemill.app.postgres import pg_types as pg
from tests.support.client import unique

ZONES = ("UTC", "America/New_York", "Asia/Kolkata")
DIGITS_OF_A_QUOTIENT = 12


def sections(name):
    found = {}
    for line in Path(__file__).with_name(name).read_text().splitlines()[1:]:
        if line.startswith("--"):
            lines = found[line[3:]] = []
        else:
            lines.append(line)
    return found


EXPRESSIONS, STATEMENTS = sections("expressions.sql"), sections("statements.sql")


@pytest.fixture(scope="module")
def sales(shared_embedded, oracle):
    chance = random.Random(5)
    moments = [datetime(2024, 2, 20) + timedelta(hours=17 * step) for step in range(70)]
    columns = {
        "region": (pa.string(), 'text COLLATE "C"', ["north", "South", "east", ""]),
        "shop": (pa.int32(), "integer", range(6)),
        "units": (pa.int64(), "bigint", range(1, 12)),
        "price": (
            pa.decimal128(9, 2),
            "numeric(9, 2)",
            [Decimal(n).scaleb(-2) for n in range(-50, 3000, 37)],
        ),
        "paid": (pa.bool_(), "boolean", [True, False]),
        "day": (pa.date32(), "date", [each.date() for each in moments]),
        "seen": (pa.timestamp("us"), "timestamp", moments),
        "instant": (pa.timestamp("us", "UTC"), "timestamptz", [each.replace(tzinfo=UTC) for each in moments]),
    }
    rows = {"id": pa.array(range(200))}
    for name, (kind, _, values) in columns.items():
        rows[name] = pa.array([chance.choice([None, *values]) for _ in range(200)], kind)
    table = unique("sales")
    shared_embedded.api.put_batch(table, "all", pa.table(rows))
    measures = "count(*) n, sum(units) u, avg(units) a, sum(price) p, count(shop) k, count(DISTINCT shop) s"
    keys = "region, day, seen, instant"
    shared_embedded.api.new_cube(f"SELECT {keys}, {measures} FROM {table} GROUP BY {keys}")
    oracle.execute(
        f"CREATE TABLE {table} (id bigint, {', '.join(f'{n} {c[1]}' for n, c in columns.items())})"
    )
    with oracle.cursor().copy(f"COPY {table} FROM STDIN") as copy:
        for row in pa.table(rows).to_pylist():
            copy.write_row(list(row.values()))
    return table


@pytest.fixture
def ours(embedded):
    with psycopg.connect(embedded.pg_url(), autocommit=True, prepare_threshold=None) as connection:
        yield connection


class Inexact:
    """A float, or a numeric that Postgres has had to round."""

    def __init__(self, text):
        self.value = float(text)

    def __eq__(self, other):
        return other is not None and math.isclose(self.value, float(other), rel_tol=1e-13)

    def __repr__(self):
        return f"about {self.value}"


def outcome(connection, sql):
    try:
        result = connection.execute(sql).pgresult
    except psycopg.Error as error:
        return error.sqlstate, error.diag.statement_position
    columns = range(result.nfields)
    heading = [(result.fname(i), result.ftype(i)) for i in columns]
    return heading, [[result.get_value(row, i) for i in columns] for row in range(result.ntuples)]


def tolerant(heading, rows):
    def cell(oid, text):
        is_rounded = oid == pg.NUMERIC.oid and len((text or b"").partition(b".")[2]) >= DIGITS_OF_A_QUOTIENT
        return Inexact(text) if text and (is_rounded or oid == pg.FLOAT8.oid) else text

    if isinstance(heading, str):
        return heading, rows
    return heading, [[cell(oid, text) for (_, oid), text in zip(heading, row, strict=True)] for row in rows]


def differences(ours, oracle, statements, zones):
    found = []
    for zone in zones:
        with oracle.transaction(force_rollback=True):
            for connection in (ours, oracle):
                connection.execute(f"SET TIME ZONE '{zone}'")
            for sql in statements:
                with oracle.transaction(force_rollback=True):
                    expected = tolerant(*outcome(oracle, sql))
                actual = outcome(ours, sql)
                # Postgres gives no position for some errors that it finds only as it runs.
                if expected != actual and expected != (actual[0], None):
                    found.append(f"{sql}\n  in {zone}\n  expected {expected}\n  got      {actual}")
    return "\n".join(found)


@pytest.mark.parametrize("section", EXPRESSIONS)
def test_an_expression_means_what_it_does_in_postgres(section, ours, oracle):
    statements = [f"SELECT {each}" for each in EXPRESSIONS[section]]
    zones = ZONES if section in ("dates", "templates") else ZONES[:1]

    if found := differences(ours, oracle, statements, zones):
        pytest.fail(found, pytrace=False)


@pytest.mark.parametrize("section", STATEMENTS)
def test_a_query_of_a_table_means_what_it_does_in_postgres(section, ours, oracle, sales):
    statements = [each.replace("$sales", sales) for each in STATEMENTS[section]]
    zoned = [each for each in statements if "instant" in each]

    if found := differences(ours, oracle, statements, ZONES[:1]) + differences(
        ours, oracle, zoned, ZONES[1:2]
    ):
        pytest.fail(found, pytrace=False)


@pytest.mark.parametrize("zone", ZONES[:2])
def test_a_cube_answers_the_forms_that_tools_send(zone, ours, sales):
    ours.execute(f"SET TIME ZONE '{zone}'")
    for sql in STATEMENTS["the forms that tools send"]:
        plan = [line for (line,) in ours.execute(f"EXPLAIN {sql.replace('$sales', sales)}")]

        assert "with no job" in plan[0], "\n".join([sql, *plan])


@pytest.mark.parametrize(
    "sql",
    [
        "SELECT $1, $2::int, $3 + 1.5, $4 || 'a', lower($5), coalesce($6, 1), NOT $7",
        "SELECT 1 FROM $sales WHERE day >= $1 AND units IN ($2, $3) AND region LIKE $4 LIMIT $5 OFFSET $6",
        "SELECT $5 = paid FROM $sales WHERE shop = ANY($1) AND instant BETWEEN $2 AND $3 AND price < $4",
        "SELECT date_trunc($1, seen + $2), round(avg(price), $3), sum(shop) / $4 FROM $sales GROUP BY 1",
        "SELECT percentile_cont($1) WITHIN GROUP (ORDER BY price), to_char(min(day), $2) FROM $sales",
        "SELECT $1 FROM $sales WHERE $2::date = day AND $2 > '2024-01-01' UNION SELECT 1",
    ],
)
def test_parameters_get_the_types_that_postgres_gives_them(sql, ours, oracle, sales):
    def described(connection):
        assert not connection.pgconn.prepare(b"", sql.replace("$sales", sales).encode()).error_message
        result = connection.pgconn.describe_prepared(b"")
        return [*map(result.param_type, range(result.nparams))], [*map(result.ftype, range(result.nfields))]

    assert described(ours) == described(oracle)


def test_a_tables_other_types_compute_as_those_that_the_catalog_gives(embedded, ours):
    small = pa.array([200], pa.uint8())
    table = embedded.api.new_table(pa.table({"a": small, "b": small, "place": [{"city": "Oslo"}]}))

    found = ours.execute(f"SELECT a + b, -a, a - b - b, place ->> 'city', place::text FROM {table}")

    assert found.fetchall() == [(400, -200, -200, "Oslo", '{"city":"Oslo"}')]


def test_parameters_are_values_and_never_sql(ours, oracle, sales):
    rows = f"{sales} WHERE day > %s AND shop = ANY(%s)"
    sql = f"SELECT %s, %s, %s, count(*) FROM {rows} GROUP BY 1, 2, 3 LIMIT %s"
    values = ["'); DROP TABLE x; -- \\ {0}", 7, Decimal("-1.50"), date(2024, 3, 1), [1, 2], 5]

    assert ours.execute(sql, values).fetchall() == oracle.execute(sql, values).fetchall()


@pytest.mark.parametrize(
    ("sql", "sqlstate", "words"),
    [
        ("SELECT 1 INTO copied", "25006", "read-only"),
        ("WITH gone AS (DELETE FROM $sales RETURNING *) SELECT 1", "25006", "DELETE"),
        ("WITH one AS (SELECT 1) INSERT INTO $sales SELECT 1", "25006", "INSERT"),
        ("SELECT * FROM $sales FOR UPDATE", "25006", "row lock"),
        ("SELECT nextval('s')", "25006", "nextval"),
        ("SELECT * FROM read_csv('sales.csv')", "42883", "read_csv"),
        ("SELECT count(*) FROM $sales, pg_class", "0A000", "both"),
        ("SELECT to_char(now(), 'RM')", "0A000", "RM"),
        ("SELECT now() AT TIME ZONE 'PST'", "22023", "full name"),
        pytest.param(f"SELECT {'(' * 5000}1{')' * 5000}", "54001", "nested", id="deep"),
        pytest.param(f"SELECT {'sqrt(' * 40}1{')' * 40}", "54001", "complex", id="doubling"),
    ],
)
def test_a_refusal_names_its_cause(sql, sqlstate, words, ours, sales):
    with pytest.raises(psycopg.Error, match=words) as raised:
        ours.execute(sql.replace("$sales", sales))

    assert raised.value.sqlstate == sqlstate


def test_a_mangled_query_is_never_an_internal_error(ours):
    chance = random.Random(3)
    lines = [re.findall(r"'[^']*'|\w+|::|\S", line) for each in EXPRESSIONS.values() for line in each]
    words = [word for line in lines for word in line]
    for _ in range(500):
        line = list(chance.choice(lines))
        at = chance.randrange(len(line))
        line[at : at + chance.randrange(3)] = chance.choices([chance.choice(words), "$1", "NULL"], k=1)
        sql = f"SELECT {' '.join(line)}"

        result = ours.pgconn.prepare(b"", sql.encode())

        assert result.error_field(psycopg.pq.DiagnosticField.SQLSTATE) != b"XX000", sql
