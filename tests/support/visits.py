"""A table of visits, a cube of it with a distinct count and a median, and DuckDB's answers to compare."""

import random
from collections import Counter
from datetime import date, timedelta

import duckdb
import pyarrow as pa

from tests.support.client import WAIT, ok

MEASURES = "count(*) AS n, count(DISTINCT visitor) AS visitors, median(ms) AS middle"
SPRING = {"day": {"gte": "2024-03-04", "lt": "2024-03-17"}}
IN_SPRING = "day >= '2024-03-04' AND day < '2024-03-17'"


def visits(seed=0, rows=400, first_id=None):
    """Batches with different seeds have different ids, unless `first_id` is given."""
    chance, first_id = random.Random(seed), seed * 1_000_000 if first_id is None else first_id
    return pa.table(
        {
            "id": range(first_id, first_id + rows),
            "day": [date(2024, 3, 1) + timedelta(chance.randrange(20)) for _ in range(rows)],
            "country": pa.array([chance.choice(["de", "fr", "jp", None]) for _ in range(rows)], pa.string()),
            "visitor": [f"v{chance.randrange(100 + rows + 10 * seed)}" for _ in range(rows)],
            "ms": [chance.randrange(10_000) for _ in range(rows)],
        }
    )


def visits_sql(table):
    return (
        f"SELECT country, day, grouping(country, day) AS level, {MEASURES} "
        f"FROM {table} GROUP BY ROLLUP (country, day)"
    )


def by_duckdb(sql, *batches, **others):
    """The batches make up the table `visits`."""
    with duckdb.connect(config={"threads": 1}) as connection:
        for name, rows in {"visits": pa.concat_tables(batches), **others}.items():
            connection.register(name, rows)
        return connection.execute(sql).fetchall()


def spring_slice(api, cube):
    """No stored cuboid holds it."""
    return api.slice(cube, by=["country"], where=SPRING, measures=["n", "visitors", "middle"])


def expected_spring(*batches):
    sql = f"SELECT country, {MEASURES} FROM visits WHERE {IN_SPRING} GROUP BY country ORDER BY country"
    return [list(row) for row in by_duckdb(sql, *batches)]


def expected_visits(*batches):
    return Counter(by_duckdb(visits_sql("visits"), *batches))


def assert_holds(api, cube, *batches):
    """Once fresh, the cube's index, its count of rows and its download all have just these visits."""
    shown, expected = api.cube(cube, **WAIT), expected_visits(*batches)
    assert (shown["fresh"], shown["error"], shown["rows"]) == (True, None, expected.total())
    answer = spring_slice(api, cube)
    assert (answer["rows"], answer["answered_from"]) == (expected_spring(*batches), "index")
    assert Counter(api.rows(f"/v1/cubes/{cube}")) == expected


def jobs_of(api, cube, **filters):
    return ok(api.get("/v1/jobs", params={"cube": cube, **filters}))["items"]


def slice_jobs(api, table):
    """The latest jobs that slices have needed on a table."""
    latest = ok(api.get("/v1/jobs", params={"limit": 20}))["items"]
    return [job for job in latest if job["kind"] == "slice" and table in job["plan"]["tables"]]
