"""`expect` refuses a batch on every way in, and tells of a table that is late."""

import pyarrow as pa
import pytest
from prometheus_client.parser import text_string_to_metric_families

from tests.support.client import detail, ok, unique
from tests.support.faults import eventually
from tests.support.hooks import Receiver, Sender

MONDAY = b"id,revenue\n1,10\n2,20\n"


def put(api, table, content, **query):
    return api.put(f"/v1/tables/{table}/batches/monday", content=content, params=query)


def gauge(api, name):
    families = text_string_to_metric_families(api.get("/metrics").text)
    samples = next(family.samples for family in families if family.name == name)
    return {next(iter(sample.labels.values())): sample.value for sample in samples}


def test_a_batch_that_breaks_an_expectation_changes_nothing(api):
    table = unique("t")
    api.configure(table, types={"revenue": "BIGINT"}, expect={"min_rows": 2, "columns": "fixed"})
    assert "lacks 'revenue'" in detail(put(api, table, b"id,income\n1,1\n2,2\n"), 422)
    version = ok(put(api, table, MONDAY))["version"]
    for content, fault in [
        (b"id,revenue\n", "has 0 rows"),
        (b"id,revenue\n1,10\n", "has 1 row,"),
        (b"id,income\n1,10\n2,20\n", "lacks 'revenue' and adds 'income'"),
        (b"id,revenue,tax\n1,10,1\n2,20,2\n", "adds 'tax'"),
    ]:
        for query in ({}, {"dry_run": True}):
            assert f"Batch 'monday' {fault}" in detail(put(api, table, content, **query), 422)
    sender = Sender(api, table)
    assert "has 0 rows" in detail(sender.send({"batch": "monday", "rows": []}), 422)
    assert "lacks 'revenue'" in detail(sender.send({"batch": "b", "rows": [{"id": 1}, {"id": 2}]}), 422)
    assert ok(api.get(f"/v1/tables/{table}"))["version"] == version

    ok(put(api, table, b"REVENUE,Id\n30,1\n,2\n"))
    ok(api.patch(f"/v1/tables/{table}", json={"types": {"tax": "BIGINT"}}))
    ok(put(api, table, b"id,revenue,tax\n1,10,1\n2,20,2\n"))
    assert api.query(f"SELECT sum(revenue), sum(tax) FROM {table}") == [(30, 3)]


def test_fixed_columns_let_a_keyed_table_take_deletes(embedded):
    api, table = embedded.api, unique("t")
    api.configure(table, key="id", expect={"columns": "fixed"})
    api.put_batch(table, "a", MONDAY)
    api.put_batch(table, "b", b"id,_deleted\n1,true\n")
    api.put_batch(table, "c", b"id,revenue\n3,5\n")
    assert "lacks 'revenue'" in detail(put(api, table, b"id\n2\n"), 422)
    assert api.query(f"SELECT sum(revenue) FROM {table}") == [(25,)]


def test_each_spell_of_lateness_is_told_once(api):
    table = api.new_table(pa.table({"x": [1]}))
    cube, path = api.new_cube(f"SELECT sum(x) AS total FROM {table}"), f"/v1/tables/{table}"
    api.configure(table, expect={"every": "26h"})
    assert ok(api.get(path))["late"] is False and gauge(api, "cubemill_table_late")[table] == 0
    with Receiver() as receiver:
        own, other = (
            ok(
                api.post(
                    "/v1/subscriptions", json={"url": receiver.url, "events": ["table.late"], "cube": name}
                )
            )
            for name in (cube, unique("c"))
        )
        api.configure(table, expect={"every": "1s"})
        first = receiver.next()
        assert first.is_signed_with(own["secret"]) and first.event["type"] == "table.late"
        loaded = ok(api.get(path))["batches"][0]["added_at"]
        assert first.event["data"] == {"table": table, "every": "1s", "last_batch_at": loaded}
        assert ok(api.get(path))["late"] is True and gauge(api, "cubemill_table_late")[table] == 1

        api.configure(table, expect={"every": "1s", "min_rows": 1})
        loaded = api.put_batch(table, "next", pa.table({"x": [2]}))["added_at"]
        assert receiver.next().event["data"]["last_batch_at"] == loaded
        for subscription, count in ((own, 2), (other, 0)):
            assert len(ok(api.get(f"/v1/subscriptions/{subscription['id']}/messages"))["items"]) == count
            ok(api.delete(f"/v1/subscriptions/{subscription['id']}"))
    api.configure(table)
    assert table not in gauge(api, "cubemill_table_late")


def test_a_failed_build_names_its_batch_and_the_metrics_its_cube(api):
    table = api.new_table(*(pa.table({"code": [code]}) for code in ("1", "many", "3")))
    cube = unique("c")
    failed = api.finish(api.define(cube, f"SELECT sum(code::INT) AS total FROM {table}"), "failed")
    assert failed["error"].endswith(f"The row is in batch '1' of table '{table}'.")
    assert gauge(api, "cubemill_cube_stale")[cube] == gauge(api, "cubemill_cube_failed")[cube] == 1

    api.put_batch(table, "1", pa.table({"code": ["2"]}))
    assert api.cube(cube, wait=90)["fresh"]
    assert gauge(api, "cubemill_cube_stale")[cube] == gauge(api, "cubemill_cube_failed")[cube] == 0
    api.put_batch(table, "tuesday", pa.table({"code": ["few"]}))
    api.put_batch(table, "wednesday", pa.table({"code": ["4"]}))
    assert "The row is in batch 'tuesday'" in eventually(lambda: api.cube(cube)["error"])


@pytest.mark.parametrize("measure", ["sum(x)", "sum(10 // x)::TINYINT"])
def test_a_failure_that_no_row_explains_names_the_new_batches(embedded, measure):
    api = embedded.api
    table = api.new_table(pa.table({"x": pa.nulls(1)}))
    cube = api.new_cube(f"SELECT {measure} AS total FROM {table}")
    api.put_batch(table, "tuesday", pa.table({"x": ["many"] if measure == "sum(x)" else [1] * 20}))
    error = eventually(lambda: api.cube(cube)["error"])
    assert error.endswith(f"Since version 1, table '{table}' has got batch 'tuesday'.")
