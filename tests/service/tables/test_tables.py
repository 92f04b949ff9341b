import socket
from concurrent.futures import ThreadPoolExecutor

import pyarrow as pa
import pytest

from tests.support.client import detail, ok, parquet, unique
from tests.support.deployment import KEY
from tests.support.sales import sales

DAMAGED = parquet(pa.table({"x": range(100)}))[:-20]


def batch_rows(api, table):
    return [(batch["name"], batch["rows"]) for batch in ok(api.get(f"/v1/tables/{table}"))["batches"]]


def test_a_batch_creates_its_table_and_na_is_null(api):
    table = unique("t")
    stored = api.put_batch(table, "first", b"city,people\nOslo,7\nBergen,NA\n")
    assert (stored["table"], stored["name"], stored["rows"], stored["version"]) == (table, "first", 2, 1)
    found = ok(api.get(f"/v1/tables/{table}"))
    assert found["columns"] == [{"name": "city", "type": "VARCHAR"}, {"name": "people", "type": "BIGINT"}]
    assert api.query(f"SELECT count(*), count(people), sum(people) FROM {table}") == [(2, 1, 7)]


def test_a_replaced_batch_keeps_its_position_and_a_deleted_one_goes(api):
    table = api.new_table(b"x\n1\n", b"x\n10\n", b"x\n100\n")
    api.put_batch(table, 0, b"x\n2\n3\n")
    ok(api.delete(f"/v1/tables/{table}/batches/1"))
    assert batch_rows(api, table) == [("0", 2), ("2", 1)]
    assert ok(api.get(f"/v1/tables/{table}"))["version"] == 5
    assert api.query(f"SELECT sum(x) FROM {table}") == [(105,)]
    assert "no batch '1'" in detail(api.delete(f"/v1/tables/{table}/batches/1"), 404)


def test_deleting_a_batch_whose_name_the_client_resolves_away_keeps_the_table(api):
    table = api.new_table(b"x\n1\n")
    assert "Nothing was deleted" in detail(api.delete(f"/v1/tables/{table}/", follow_redirects=True), 404)
    assert batch_rows(api, table) == [("0", 1)]


def test_a_batch_can_add_a_column_and_widen_another(api):
    table = api.new_table(b"x\n1\n", b"x,note\n1.5,late\n")
    assert api.query(f"SELECT sum(x), count(note) FROM {table}") == [(2.5, 1)]


@pytest.mark.parametrize("content", [b"x\nwords\n", DAMAGED, b"\x00\x01\x02\xff", b""], ids=range(4))
def test_a_refused_batch_changes_nothing(deployment, api, content):
    table = api.new_table(b"x\n1\n")
    before, keys = ok(api.get(f"/v1/tables/{table}")), deployment.keys("batches/")
    assert detail(api.put(f"/v1/tables/{table}/batches/0", content=content), 422)
    assert ok(api.get(f"/v1/tables/{table}")) == before
    assert deployment.keys("batches/") <= keys


def test_a_refused_first_batch_creates_no_table(api):
    table = unique("t")
    detail(api.put(f"/v1/tables/{table}/batches/0", content=DAMAGED), 422)
    detail(api.get(f"/v1/tables/{table}"), 404)


def test_an_upload_that_is_cut_short_stores_nothing(deployment, api):
    table = unique("t")
    head = f"PUT /v1/tables/{table}/batches/0 HTTP/1.1\r\nHost: localhost\r\nAuthorization: Bearer {KEY}\r\n"
    with socket.create_connection(("127.0.0.1", deployment.server.port)) as connection:
        connection.sendall(f"{head}Content-Length: 100\r\n\r\nx\n1\n".encode())
    api.put_batch(table, "whole", b"x\n2\n")
    assert batch_rows(api, table) == [("whole", 1)]


def test_declared_types_apply_to_later_batches(api):
    table = unique("t")
    settings = ok(api.put(f"/v1/tables/{table}", json={"types": {"zip": "text"}}))["settings"]
    assert settings["types"] == {"zip": "VARCHAR"}
    api.put_batch(table, 0, b"zip\n10115\n")
    assert api.query(f"SELECT max(zip) FROM {table}") == [("10115",)]
    assert "'money'" in detail(api.put(f"/v1/tables/{table}", json={"types": {"zip": "money"}}), 422)


def test_names_are_only_text(api):
    table = unique("Sales \"2025\" 'ü'; --")
    api.put_batch(table, "year=2025/%2E%2E/part 0.csv", b"x\n1\n")
    assert batch_rows(api, table.upper()) == [("year=2025/../part 0.csv", 1)]
    quoted = table.replace('"', '""')
    assert api.query(f'SELECT sum(x) FROM "{quoted}"') == [(1,)]
    assert "control" in detail(api.put("/v1/tables/a%00b/batches/0", content=b"x\n1\n"), 422)


def test_a_deleted_table_can_be_made_again_with_other_columns(api):
    table = api.new_table(b"x\n1\n")
    ok(api.delete(f"/v1/tables/{table}"))
    detail(api.post("/v1/jobs", json={"sql": f"SELECT count(*) FROM {table}"}), 422)
    api.put_batch(table, 0, b"x\nwords\n")
    assert api.query(f"SELECT max(x), count(*) FROM {table}") == [("words", 1)]


def test_an_unknown_table_is_met_with_the_nearest_name(api):
    table = api.new_table(b"x\n1\n")
    assert f"Did you mean '{table}'" in detail(api.get(f"/v1/tables/{table}s"), 404)


def test_batches_that_arrive_together_all_count(api):
    table = unique("t")
    contents = [pa.table({"X" if number % 2 else "x": [number]}) for number in range(12)]
    with ThreadPoolExecutor(12) as threads:
        stored = list(threads.map(api.put_batch, [table] * 12, range(12), contents))
    assert sorted(batch["version"] for batch in stored) == list(range(1, 13))
    assert api.query(f"SELECT sum(x), count(x) FROM {table}") == [(66, 12)]


def test_the_list_of_tables_is_paged(api):
    made = {api.new_table(sales(rows=1)) for _ in range(3)}
    whole = [table["name"] for table in ok(api.get("/v1/tables", params={"limit": 10_000}))["items"]]
    first = ok(api.get("/v1/tables", params={"limit": len(whole) - 1}))
    last = ok(api.get("/v1/tables", params={"limit": 1, "cursor": first["next"]}))
    assert made <= set(whole)
    assert [table["name"] for table in first["items"] + last["items"]] == whole
    assert last["next"] is None
    assert "limit" in detail(api.get("/v1/tables", params={"limit": 10_001}), 422)
