"""Deleting rows and jobs, and `retain`, through the API."""

from datetime import UTC, date, datetime, timedelta

import pyarrow as pa
import pytest

from cubemill.catalog.table_settings import Retain
from cubemill.service.deletions.retention import cutoff
from tests.support.client import WAIT, detail, ok, unique
from tests.support.faults import eventually

NORTH = "id,region,amount\n1,North,4\n2,North,9\n3,,1\n"
SOUTH = "id,region,amount\n4,South,2\n5,South,7\n"


def delete(api, table, where, **more):
    return api.post(f"/v1/tables/{table}/delete", params=WAIT, json={"where": where, **more})


def describe(api, table):
    return ok(api.get(f"/v1/tables/{table}"))


def test_rows_leave_the_table_its_layout_and_its_cubes(api):
    table = api.new_table(NORTH, SOUTH)
    api.configure(table, partition_by=["id"])
    cube = api.new_cube(f"SELECT region, sum(amount) AS total FROM {table} GROUP BY CUBE (region)")

    where = "region <> 'North' OR amount > 8 -- a NULL region does not match"
    job = ok(delete(api, table, where))
    assert (job["kind"], job["state"], job["rows"]) == ("delete", "succeeded", 3)
    assert job["request"] == {"where": where, "erase": False}
    assert job["deletion"] == {"table": table, "erase": False, "step": None, "version": 3}
    assert "has no result" in detail(api.get(f"/v1/jobs/{job['id']}/result"), 409)

    assert [(batch["name"], batch["rows"]) for batch in describe(api, table)["batches"]] == [("0", 2)]
    api.layouts(table, wait=90)
    assert sum(unit["rows"] for unit in api.units(table)) == 2
    api.cube(cube, wait=90)
    assert sorted(api.slice(cube, by=["region"])["rows"], key=str) == [["North", 4], [None, 1]]

    again = ok(delete(api, table, where))
    assert (again["rows"], describe(api, table)["version"]) == (0, 3)


def test_a_subquery_may_read_any_table(embedded):
    api = embedded.api
    table, closed = api.new_table(NORTH, SOUTH), api.new_table("id,why\n2,asked\n4,moved\n5,asked\n")
    assert ok(delete(api, table, f"id IN (SELECT id FROM {closed} WHERE why = 'asked')"))["rows"] == 2
    later = f"EXISTS (SELECT 1 FROM {table} other WHERE other.id > {table}.id + 2)"
    assert ok(delete(api, table, later))["rows"] == 1
    assert api.query(f"SELECT id FROM {table} ORDER BY id") == [(3,), (4,)]


def test_long_ids_that_a_delete_has_moved_still_stop_a_widening(embedded):
    api = embedded.api
    table = api.new_table(*(f"id\n{2**53 + 1}\n{number}\n" for number in range(8)))
    eventually(lambda: describe(api, table)["files"] == 1)
    assert ok(delete(api, table, "id < 8"))["rows"] == 8
    assert str(2**53 + 1) in detail(api.put(f"/v1/tables/{table}/batches/more", content="id\n1.5\n"), 422)


def test_a_bad_condition_deletes_nothing(embedded):
    api = embedded.api
    table = api.new_table(NORTH, SOUTH)
    for where, words in {
        "id = 1 AND regoin = 'x'": 'Did you mean "region"? (line 1, column 12)',
        " ": "where",
        "id > 1 LIMIT 1": "only a condition",
        "false UNION ALL SELECT 3": "only a condition",
        "true; SELECT 1": "more than one statement",
        "random() < 0.5": "not supported",
        "id IN (SELECT * FROM read_csv('x'))": "Table functions",
        f"id = (SELECT max(id) FROM {table})": "no aggregate",
    }.items():
        assert words in detail(delete(api, table, where), 422)
    assert "erase" in detail(delete(api, table, "true", erase="no"), 422)
    assert "where" in detail(api.post(f"/v1/tables/{table}/delete", json={}), 422)
    detail(delete(api, unique("absent"), "true"), 404)

    fails_late = "CASE WHEN id < 5 THEN true ELSE CAST(region AS INT) = 1 END"
    job = ok(delete(api, table, fails_late))
    assert job["state"] == "failed" and "No row was deleted" in job["error"] and "South" in job["error"]
    job = ok(delete(api, table, fails_late, erase=True))
    assert job["state"] == "failed" and "South" not in job["error"]
    assert (describe(api, table)["rows"], describe(api, table)["version"]) == (5, 2)


def test_a_repeat_with_an_idempotency_key_spares_later_rows(embedded):
    api = embedded.api
    table, headers = api.new_table(NORTH), {"Idempotency-Key": unique("key")}

    def send():
        return ok(
            api.post(f"/v1/tables/{table}/delete", params=WAIT, json={"where": "true"}, headers=headers)
        )

    first = send()
    api.put_batch(table, "later", SOUTH)
    assert send()["id"] == first["id"] and describe(api, table)["rows"] == 2


def test_a_job_that_has_ended_can_be_deleted_with_its_result(deployment, api, faults):
    table = api.new_table(NORTH)
    sql = f"SELECT region, sum(amount) FROM {table} GROUP BY CUBE (region)"
    hold = faults.add(table, "map", "hold")
    job_id = api.start(sql)
    hold.wait_for_hit()
    assert "Cancel it first" in detail(api.delete(f"/v1/jobs/{job_id}"), 409)
    hold.lift()
    api.finish(job_id)
    assert deployment.keys(f"jobs/{job_id}/")
    ok(api.delete(f"/v1/jobs/{job_id}"))
    assert not deployment.keys(f"jobs/{job_id}/")
    detail(api.get(f"/v1/jobs/{job_id}"), 404)
    detail(api.delete(f"/v1/jobs/{job_id}"), 404)

    cube = unique("c")
    build = api.finish(api.define(cube, sql))["id"]
    assert cube in detail(api.delete(f"/v1/jobs/{build}"), 409)
    api.put_batch(table, "more", SOUTH)
    api.cube(cube, wait=90)
    # The new version still reads segments that the first job wrote.
    ok(api.delete(f"/v1/jobs/{build}"))
    assert api.slice(cube, by=[])["rows"] == [[23]] and api.cube(cube)["error"] is None

    api.configure(table, partition_by=["id"])
    jobs = ok(api.get("/v1/jobs"))["items"]
    [layout] = [job["id"] for job in jobs if job["layout_of"] == table]
    assert "layout" in detail(api.delete(f"/v1/jobs/{layout}"), 409)


def test_retain_removes_old_rows_now_and_as_they_arrive(api):
    now = datetime.now(UTC)

    def aged(*days):
        times = [None if each is None else now - timedelta(days=each) for each in days]
        return pa.table({"age": list(days), "at": pa.array(times, pa.timestamp("us", "UTC"))})

    table = api.new_table(aged(400, 33, 27, None), aged(90))
    for column, words in (("age", "must be a date or a timestamp"), ("att", 'Did you mean "at"')):
        refused = api.patch(f"/v1/tables/{table}", json={"retain": {"column": column, "for": "30 days"}})
        assert words in detail(refused, 422)
    ok(api.patch(f"/v1/tables/{table}", json={"retain": {"column": "AT", "for": "30 days"}}))
    eventually(lambda: describe(api, table)["rows"] == 2)
    api.put_batch(table, "late", aged(50, 1))
    eventually(lambda: describe(api, table)["rows"] == 3)
    assert api.query(f"SELECT age FROM {table} ORDER BY age") == [(1,), (27,), (None,)]


def test_retain_can_be_set_before_the_first_batch(embedded):
    api, table, today = embedded.api, unique("t"), datetime.now(UTC).date()
    api.configure(table, retain={"column": "day", "for": "13 months"})
    api.put_batch(table, "all", pa.table({"day": [date(1999, 1, 1), today]}))
    eventually(lambda: describe(api, table)["rows"] == 1)
    assert api.query(f"SELECT day FROM {table}") == [(today,)]


@pytest.mark.parametrize(
    ("length", "expected"),
    [
        ("13 months", "2024-02-29 00:00"),
        ("7 days", "2025-03-24 17:00"),
        ("1h", "2025-03-31 16:45"),
        ("10s", "2025-03-31 17:45:20"),
    ],
)
def test_the_cutoff_moves_in_steps_and_is_never_early(length, expected):
    moment = datetime(2025, 3, 31, 17, 45, 30, 250_000, UTC)
    retain = Retain.model_validate({"column": "at", "for": length})
    assert cutoff(retain, moment) == datetime.fromisoformat(expected).replace(tzinfo=UTC)


def test_a_sync_does_not_undo_a_delete(embedded):
    api, table = embedded.api, unique("t")
    (folder := embedded.imports / table).mkdir()
    (folder / "north.csv").write_text(NORTH)
    (folder / "south.csv").write_text(SOUTH)
    api.configure(table, follow={"source": str(folder), "every": "1h"})
    ok(api.post(f"/v1/tables/{table}/sync"))
    job = ok(delete(api, table, "id > 2"))
    assert job["rows"] == 3 and "follows a source" in job["warnings"][0]
    (folder / "west.csv").write_text("id,region,amount\n6,West,3\n")
    ok(api.post(f"/v1/tables/{table}/sync"))
    assert api.query(f"SELECT id FROM {table} ORDER BY id") == [(1,), (2,), (6,)]
