"""Queries and jobs that cubes answer, through the API."""

import pyarrow as pa
import pytest

from tests.support.client import Client, detail, ok, unique

ROWS = pa.table({"r": ["E", "E", "W", "N"], "u": ["a", "b", "a", "c"], "v": [1, 2, 4, 8]})
CUBE = "SELECT r, sum(v) AS total, count(DISTINCT u) AS users, string_agg(u) AS names FROM {} GROUP BY r"


@pytest.fixture
def shop(api):
    table = api.new_table(ROWS)
    return table, api.new_cube(CUBE.format(table))


def ask(api, sql, params=None, **options):
    return api.post("/v1/query", params=params, json={"sql": sql, "options": options})


def test_a_fresh_cube_answers_unless_it_is_kept_out(api, shop):
    table, cube = shop
    sql = f"SELECT count(DISTINCT u), sum(v) FROM {table} WHERE lower(r) <> 'n'"
    routed = ok(ask(api, sql))
    assert (routed["rows"], routed["cubes"], routed["job"]) == ([[2, 7]], [cube], None)
    assert routed["routing"][0].startswith(f'Answer from "{cube}", because it is fresh')
    for options in ({"route": False}, {"partitions": 2}):
        direct = ok(ask(api, sql, **options))
        assert (direct["columns"], direct["rows"], direct["cubes"]) == (routed["columns"], [[2, 7]], [])
        assert "options keep it off the cubes" in direct["routing"][0]
    missed = ok(ask(api, f"SELECT max(v) FROM {table}"))
    assert (missed["rows"], missed["cubes"]) == ([[8]], [])
    assert missed["routing"] == [f'"{cube}" cannot answer, because it has no measure that gives max(v).']


def test_an_answer_holds_every_change_at_once(api, shop):
    table, cube = shop
    sql = f"SELECT sum(v), count(DISTINCT u) FROM {table}"
    api.put_batch(table, "more", pa.table({"r": ["E"], "u": ["d"], "v": [16]}))
    assert ok(ask(api, sql))["rows"] == [[31, 4]]
    api.cube(cube, wait=90)
    after = ok(ask(api, sql))
    assert (after["rows"], after["cubes"]) == ([[31, 4]], [cube])


def test_a_job_is_routed_and_falls_back_on_the_tables(api, shop):
    table, cube = shop
    sql = f"SELECT repeat(r, 2), sum(v) FROM {table} GROUP BY r ORDER BY 2"
    assert ok(api.post("/v1/plans", json={"sql": sql}))["cubes"] == [cube]
    job = api.job(api.run(sql))
    assert ([stage["name"] for stage in job["stages"]], job["plan"]["cubes"]) == (["cubes"], [cube])
    assert api.rows(f"/v1/jobs/{job['id']}") == [("EE", 3), ("WW", 4), ("NN", 8)]
    assert api.query(f"SELECT MEASURE(users) FROM cubes.{cube}") == [(3,)]
    # A server does not evaluate repeat() itself.
    asked = ok(ask(api, sql))
    assert (asked["cubes"], asked["job"] is None) == ([cube], False)

    repeating = f"SELECT sum(v) FROM {table}, (SELECT r AS other FROM {table} GROUP BY r)"
    job = api.job(api.run(repeating))
    assert (api.rows(f"/v1/jobs/{job['id']}"), job["plan"]["cubes"]) == ([(45,)], [])
    assert "join repeats its rows" in job["plan"]["text"]
    assert ok(ask(api, repeating))["rows"] == [[45]]


def test_pages_of_a_routed_answer(api, shop):
    table, _ = shop
    sql = f"SELECT r, sum(v) FROM {table} GROUP BY r ORDER BY 2"
    first = ok(ask(api, sql, {"limit": 2}))
    api.put_batch(table, "more", pa.table({"r": ["S"], "u": ["d"], "v": [0]}))
    second = ok(ask(api, sql, {"limit": 2, "cursor": first["next"]}))
    assert (first["rows"] + second["rows"], second["next"]) == ([["E", 3], ["W", 4], ["N", 8]], None)
    assert "have changed" in detail(ask(api, f"{sql} DESC", {"cursor": first["next"]}), 410)
    file = ask(api, f"{sql} LIMIT 1", {"format": "csv"})
    assert file.text.split()[1:] == ['"S",0']


def test_previews_and_constants_need_no_job(api, shop):
    table, cube = shop
    for sql, count in ((f"FROM {table} LIMIT 2", 2), (f"FROM cubes.{cube} LIMIT 2", 2), ("SELECT 1", 1)):
        answer = ok(ask(api, sql))
        assert (len(answer["rows"]), answer["job"]) == (count, None)


def test_a_scoped_key_reads_only_its_cells_of_its_cubes(api, shop):
    table, cube = shop
    other = api.new_cube(CUBE.format(table))
    scope = {"cubes": [cube], "where": {"r": ["E", "W"]}}
    key = ok(api.post("/v1/keys", json={"name": unique("key"), "role": "read", "scope": scope}))["secret"]
    job = ok(ask(api, f"SELECT v FROM {table}", {"limit": 1}))
    with Client(api.base_url.port, key) as scoped:

        def rows(sql):
            return ok(ask(scoped, sql.format(f"cubes.{cube}")))["rows"]

        assert rows("SELECT MEASURE(total), MEASURE(users), count(DISTINCT r) FROM {}") == [[7, 2, 2]]
        assert rows("SELECT MEASURE(names) FROM {}") == [["a,a,b"]]
        assert rows("SELECT MEASURE(total) FROM {} WHERE r = 'N'") == [[None]]
        assert sorted(rows("SELECT r FROM {} LIMIT 9")) == [["E"], ["W"]]
        assert rows("SELECT MEASURE(total) FROM {} WHERE if(r = 'N', error(r), true)") == [[7]]
        for sql in (
            f"SELECT sum(v) FROM {table}",
            f"FROM {table} LIMIT 1",
            f"FROM cubes.{other}",
            "FROM cubes.no",
        ):
            message = detail(ask(scoped, sql), 403)
            assert table not in message
            assert other not in message
        detail(ask(scoped, f"SELECT v FROM {table}", {"cursor": job["next"]}), 403)
        assert "starts none" in detail(ask(scoped, f"SELECT repeat(r, 2) FROM cubes.{cube}"), 422)
