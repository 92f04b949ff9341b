"""Each real client does the same with the endpoint and with Postgres, and must see the same."""

import asyncio
import os
import subprocess
from datetime import UTC, date, datetime
from decimal import Decimal
from pathlib import Path
from types import SimpleNamespace
from urllib.parse import urlsplit

import adbc_driver_postgresql.dbapi as adbc
import asyncpg
import pandas as pd
import psycopg
import pyarrow as pa
import pytest
import sqlalchemy as sa

from tests.support.client import ok, unique
from tests.support.needs import JDBC, PSQL

COLUMNS = {
    "id": (pa.int64(), "bigint", [1, 2, 3, 4]),
    "name": (pa.string(), "text", ["Zoë", "a,'b\"", None, ""]),
    "price": (
        pa.decimal128(9, 2),
        "numeric(9, 2)",
        [Decimal("0.05"), Decimal("-10000.10"), None, Decimal(7)],
    ),
    "ratio": (pa.float64(), "float8", [0.1, -1e20, None, 2.0]),
    "ok": (pa.bool_(), "boolean", [True, False, None, True]),
    "day": (pa.date32(), "date", [date(2024, 2, 29), date(1969, 12, 31), None, date(2000, 1, 1)]),
    "seen": (pa.timestamp("us"), "timestamp", [datetime(2024, 1, 2, 3, 4, 5, 60), None, None, None]),
    "instant": (
        pa.timestamp("us", "UTC"),
        "timestamptz",
        [None, datetime(2024, 5, 1, 20, tzinfo=UTC), None, None],
    ),
}
ROWS = pa.table({name: pa.array(values, kind) for name, (kind, _, values) in COLUMNS.items()})


def make_table(deployment, oracle):
    table = unique("t")
    deployment.api.put_batch(table, "all", ROWS)
    oracle.execute(
        f"CREATE TABLE {table} ({', '.join(f'{name} {each[1]}' for name, each in COLUMNS.items())})"
    )
    with oracle.cursor().copy(f"COPY {table} FROM STDIN") as copy:
        for row in ROWS.to_pylist():
            copy.write_row(list(row.values()))
    return table


@pytest.fixture
def both(deployment, oracle, oracle_url):
    table = make_table(deployment, oracle)

    def same(use):
        found = use(deployment.pg_url(), table)
        assert found == use(oracle_url, table)
        return found

    return SimpleNamespace(table=table, same=same, urls=(deployment.pg_url(), oracle_url))


def psql(url, *commands):
    arguments = [PSQL.path(), "-X", url, *(f"--command={each}" for each in commands)]
    environment = {"PATH": os.environ["PATH"], "PGTZ": "America/New_York", "LC_ALL": "C.UTF-8"}
    done = subprocess.run(arguments, env=environment, capture_output=True, text=True, timeout=120)
    assert not done.stderr
    return done.stdout


@pytest.mark.slow
def test_psql(both):
    def use(url, table):
        rows = f"SELECT * FROM {table} ORDER BY id"
        copy = f"\\copy ({rows}) TO STDOUT CSV HEADER"
        return psql(url, f"\\dt {table}", f"\\d {table}", rows, copy, "\\set FETCH_COUNT 3", rows)

    printed = both.same(use)
    assert "numeric(9,2)" in printed and "2024-05-01 16:00:00-04" in printed


def test_psycopg(both):
    def use(url, table):
        sql = f"SELECT * FROM {table} WHERE id = ANY(%s) OR day = %s OR name = %s OR price < %s ORDER BY id"
        values = [[3], date(2024, 2, 29), "", Decimal("-0.5")]
        with psycopg.connect(url, prepare_threshold=1, options="-c timezone=Asia/Kolkata") as connection:
            seen = [connection.execute(sql, values, binary=each).fetchall() for each in (False, False, True)]
            with connection.cursor("named") as cursor:
                cursor.execute(sql, values)
                seen += [[tuple(each) for each in cursor.description], cursor.fetchmany(3), cursor.fetchall()]
            with pytest.raises(psycopg.errors.UndefinedColumn) as raised, connection.transaction():
                connection.execute(f"SHOW jit; SELECT 'é', nope FROM {table}")
            with connection.pipeline():
                cursors = [connection.execute(f"SELECT count(*) + %s FROM {table}", [n]) for n in (1, 2)]
            return [*seen, raised.value.diag.statement_position, [each.fetchall() for each in cursors]]

    assert both.same(use)[2] == [tuple(row.values()) for row in ROWS.to_pylist()]


def test_asyncpg(both):
    async def use(url, table):
        async with asyncpg.create_pool(url, min_size=1, max_size=1) as pool:
            async with pool.acquire() as connection, connection.transaction():
                sql = f"SELECT * FROM {table} WHERE id = ANY($1) OR day = $2 OR price > $3 ORDER BY id"
                statement = await connection.prepare(sql)
                types = [each.name for each in statement.get_parameters()]
                rows = [tuple(row) async for row in statement.cursor([2, 3], date(2000, 1, 1), 0, prefetch=3)]
            # The pool has reset the connection in between.
            totals = await pool.fetch(f"SELECT ok, sum(price), count(*) FROM {table} GROUP BY ok ORDER BY ok")
        return rows, types, [dict(each) for each in totals]

    rows, *_ = both.same(lambda url, table: asyncio.run(use(url, table)))
    assert rows == [tuple(row.values()) for row in ROWS.to_pylist()]


def test_a_prepared_statement_follows_a_table_that_has_changed(embedded):
    api = embedded.api
    table = api.new_table(pa.table({"a": [1]}))

    async def use():
        connection = await asyncpg.connect(embedded.pg_url())
        before = await connection.fetchval(f"SELECT a FROM {table}")
        ok(api.delete(f"/v1/tables/{table}"))
        api.put_batch(table, "all", pa.table({"a": ["8 bytes!"]}))
        after = await connection.fetchval(f"SELECT a FROM {table}")
        await connection.close()
        return before, after

    assert asyncio.run(use()) == (1, "8 bytes!")


@pytest.mark.slow
def test_sqlalchemy_with_pandas(both):
    def use(url, table):
        engine = sa.create_engine(url, poolclass=sa.NullPool)
        inspector = sa.inspect(engine)
        assert table in inspector.get_table_names()
        columns = [(each["name"], repr(each["type"])) for each in inspector.get_columns(table)]
        whole = pd.read_sql_table(table, engine).sort_values("id", ignore_index=True)
        sql = sa.text(f"SELECT ok, sum(price) AS total FROM {table} WHERE id < :most GROUP BY ok ORDER BY ok")
        totals = pd.read_sql(sql, engine, params={"most": 9})
        return columns, whole.dtypes.to_dict(), whole.to_csv(), totals.to_csv()

    assert [name for name, _ in both.same(use)[0]] == list(COLUMNS)


def test_adbc(both):
    def use(url, table):
        with adbc.connect(url) as connection, connection.cursor() as cursor:
            tables = []
            for where in ("true", "false"):
                cursor.execute(f"SELECT * FROM {table} WHERE {where} ORDER BY id")
                tables.append(cursor.fetch_arrow_table())
            cursor.execute(f"SELECT name FROM {table} WHERE id = $1", (1,))
            return tables, cursor.fetchall(), connection.adbc_get_table_schema(table)

    tables, *_ = both.same(use)
    assert tables[0].drop_columns("price") == ROWS.drop_columns("price")


@pytest.mark.slow
def test_jdbc(embedded, oracle, oracle_url):
    def jdbc(url):
        parts = urlsplit(url)
        place = f"{parts.hostname}:{parts.port}{parts.path}"
        return f"jdbc:postgresql://{place}?user={parts.username}&password={parts.password}"

    program, table = Path(__file__).with_name("Client.java"), make_table(embedded, oracle)
    java = ["java", "-XX:TieredStopAtLevel=1", "-XX:+UseSerialGC", "-cp", JDBC.path(), program]
    done = subprocess.run(
        [*java, table, *map(jdbc, (embedded.pg_url(), oracle_url))], capture_output=True, timeout=300
    )
    assert done.returncode == 0, done.stderr.decode()
    found, expected, _ = done.stdout.decode().split("--\n")
    assert found == expected
    assert found.count("2024-05-02 01:30:00.0") == 7
