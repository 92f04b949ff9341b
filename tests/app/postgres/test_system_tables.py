"""Clients list tables and cubes through `pg_catalog` and `information_schema`."""

import asyncio
import os
import subprocess
from pathlib import Path
from types import SimpleNamespace

import adbc_driver_postgresql.dbapi as adbc
import asyncpg
import psycopg
import pyarrow as pa
import pytest
import sqlalchemy as sa

from cubemill.app.postgres.dialect.system.schema import system_relations
from tests.support.client import WAIT, ok, unique
from tests.support.deployment import KEY
from tests.support.needs import JDBC, PSQL

ROWS = pa.table({"Region": ["West", "East", "West"], "amount": [1, 2, 4]})
MEANING = "Takings, before tax; it's <b>gross</b>"


def make_cube(api):
    table, cube = api.new_table(ROWS), unique("c")
    measures = {"revenue": {"sql": "sum(amount)", "description": MEANING}, "orders": "count(*)"}
    spec = {"from": table, "dimensions": ["Region"], "measures": measures}
    ok(api.put(f"/v1/cubes/{cube}", params=WAIT, json=spec))
    return SimpleNamespace(table=table, cube=cube)


@pytest.fixture(scope="module")
def shop(shared_embedded):
    return make_cube(shared_embedded.api)


def test_psql_lists_cubes_with_their_descriptions(embedded, shop):
    commands = [
        *(r"\dt+ cubes.*", rf"\d+ cubes.{shop.cube}", rf"\d+ {shop.table}", r"\d", r"\dn+", r"\l", r"\du"),
        *(r"\dv", r"\di", r"\df", r"\dx", r"\dT", r"\dp"),
    ]
    arguments = [PSQL.path(), "-XA", embedded.pg_url(), *(f"--command={each}" for each in commands)]

    done = subprocess.run(arguments, env={"PATH": os.environ["PATH"]}, capture_output=True, text=True)

    assert "ERROR" not in done.stderr, done.stderr
    assert f"cubes|{shop.cube}|table|cubemill|" in done.stdout
    assert f"public|{shop.table}|table|cubemill\n" in done.stdout
    assert any(line.startswith("revenue|numeric|") and MEANING in line for line in done.stdout.splitlines())


def test_sqlalchemy_reflects_a_cube(embedded, shop):
    engine = sa.create_engine(embedded.pg_url(), poolclass=sa.NullPool)
    inspector = sa.inspect(engine)

    cube = sa.Table(shop.cube, sa.MetaData(), schema="cubes", autoload_with=engine)

    assert inspector.get_schema_names() == ["cubes", "information_schema", "public"]
    assert shop.cube in inspector.get_table_names("cubes") and not inspector.get_view_names()
    assert [(each.name, str(each.type), each.comment) for each in cube.columns] == [
        ("Region", "TEXT", "A dimension."),
        ("revenue", "NUMERIC", MEANING),
        ("orders", "BIGINT", "A measure."),
    ]


def test_adbc_lists_a_cube(embedded, shop):
    with adbc.connect(embedded.pg_url()) as connection:
        objects = connection.adbc_get_objects(db_schema_filter="cubes", table_name_filter=shop.cube)
        (database,) = objects.read_all().to_pylist()

    (table,) = database["catalog_db_schemas"][0]["db_schema_tables"]
    assert [each["column_name"] for each in table["table_columns"]] == ["Region", "revenue", "orders"]
    assert table["table_columns"][1]["remarks"] == MEANING


def test_asyncpg_looks_up_the_type_of_an_array(embedded):
    async def use():
        connection = await asyncpg.connect(embedded.pg_url())
        found = await connection.fetchval("SELECT $1::float8[] || 2.5::float8", [1.5, None])
        await connection.close()
        return found

    assert asyncio.run(use()) == [1.5, None, 2.5]


@pytest.mark.slow
def test_jdbc_describes_a_cube(embedded, shop):
    url = f"jdbc:postgresql://127.0.0.1:{embedded.server.pg_port}/cubemill?user=me&password={KEY}"
    java = ["java", "-XX:TieredStopAtLevel=1", "-XX:+UseSerialGC", "-cp", JDBC.path()]

    done = subprocess.run(
        [*java, Path(__file__).with_name("Metadata.java"), url, shop.cube], capture_output=True, text=True
    )

    assert done.stdout.splitlines() == [
        *("schemas cubes information_schema pg_catalog public", "tables TABLE", f"remarks {MEANING}"),
        *("primary", "foreign", "indexes", "functions", "procedures", "types true", "keywords true"),
    ], done.stderr


def test_a_scoped_key_sees_only_its_cubes(deployment):
    api = deployment.api
    own, other = make_cube(api), make_cube(api)
    scope = {"cubes": [own.cube], "where": {"Region": ["West"]}}
    key = ok(api.post("/v1/keys", json={"name": unique("k"), "role": "read", "scope": scope}))["secret"]

    with psycopg.connect(deployment.pg_url(key), autocommit=True) as connection:
        listed = "\n".join(
            str(connection.execute(f"SELECT * FROM {schema}.{name}").fetchall())
            for schema, name in system_relations()
        )
        assert own.cube in listed
        assert not any(name in listed for name in (own.table, other.table, other.cube))
        sizes = f"SELECT reltuples, pg_stat_get_live_tuples(oid) FROM pg_class WHERE relname = '{own.cube}'"
        assert connection.execute(sizes).fetchall() == [(-1, None)]
        for hidden in (own.table, f"cubes.{other.cube}", "missing", "cubes.missing"):
            assert connection.execute("SELECT to_regclass(%s)", [hidden]).fetchone() == (None,)
            with pytest.raises(psycopg.errors.InsufficientPrivilege):
                connection.execute(f"SELECT nothing FROM {hidden}")
        assert connection.execute(f"SELECT MEASURE(revenue) / 2 FROM cubes.{own.cube}").fetchone() == (2.5,)


@pytest.mark.parametrize(
    "sql",
    [
        "SELECT region, MEASURE(revenue) FROM cubes.{cube} GROUP BY 1 ORDER BY 2 DESC",
        'SELECT c."Region", sum(c.revenue) FROM cubes.{cube} c GROUP BY 1 ORDER BY MEASURE(orders) DESC',
        "SELECT region, sum(amount) FROM {table} WHERE region LIKE '%st' GROUP BY region ORDER BY 1 DESC",
    ],
)
def test_a_cube_answers_translated_sql(sql, embedded, shop):
    sql = sql.format(**vars(shop))
    with psycopg.connect(embedded.pg_url()) as connection:
        plan = connection.execute(f"EXPLAIN {sql}").fetchall()

        assert connection.execute(sql).fetchall() == [("West", 5), ("East", 2)]
        assert "with no job" in plan[0][0] and shop.cube in str(plan)


def test_the_system_tables_have_the_columns_of_postgres(oracle):
    for (schema, name), relation in system_relations().items():
        theirs = [each.name for each in oracle.execute(f"SELECT * FROM {schema}.{name} LIMIT 0").description]

        assert [each.name for each in relation.attributes] == theirs[: len(relation.attributes)]


def test_a_query_without_a_table_has_a_limit_on_its_result(embedded):
    with psycopg.connect(embedded.pg_url(), autocommit=True) as connection:
        with pytest.raises(psycopg.errors.ProgramLimitExceeded, match="at most"):
            connection.execute("SELECT repeat('x', 70000000)")

        assert connection.execute("SELECT 1 + 1").fetchone() == (2,)
