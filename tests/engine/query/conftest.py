import duckdb
import pytest

from tests.engine.query.interpreter import catalog

TABLES = """
SET GLOBAL TimeZone = 'UTC';
CREATE TABLE sales AS
SELECT i::INTEGER AS id,
       ['north', 'south', 'East', NULL][i % 4 + 1] AS region,
       nullif(i % 5, 4)::SMALLINT AS shop,
       nullif(i * 7 % 11, 3)::INTEGER AS units,
       (i * 13 % 29 / 4)::DECIMAL(9, 2) AS price,
       DATE '2024-01-20' + (i % 6 * 9)::INTEGER AS day,
       i % 3 = 0 AS paid,
       [i % 2, i % 3] AS tags,
       {'x': i % 2, 'y': 'k'} AS point
FROM range(40) AS numbers(i);
CREATE TABLE shops AS
FROM (VALUES (0::SMALLINT, 'Ash', 'north'), (1, 'Birch', 'north'), (1, 'Beech', NULL), (7, 'Oak', 'west'))
    AS shops(shop, name, region);
CREATE TABLE "odd ""table" AS
FROM (VALUES (1, 2, 3, 4), (1, 5, 6, 7)) AS odd("a b", "x""; --", "t.u", "Größe");
"""


@pytest.fixture(scope="session")
def database():
    with duckdb.connect(config={"threads": 1}) as connection:
        connection.execute(TABLES).fetchall()
        yield connection


@pytest.fixture(scope="session")
def tables(database):
    return catalog(database)
