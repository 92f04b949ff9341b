"""Before its first batch, a table has the columns that `types` declares."""

from tests.support.client import detail, ok, unique


def test_declared_columns_serve_queries_and_cubes_before_the_first_batch(api):
    table, cube = unique("t"), unique("c")
    types = {"id": "int", "region": "text", "amount": "int", "tip": "int"}
    reply = api.configure(table, key="id", types=types)
    assert [column["name"] for column in reply["columns"]] == list(types)
    assert api.query(f"SELECT * FROM {table}") == []
    assert api.query(f"SELECT count(*), sum(amount) FROM {table}") == [(0, None)]

    measures = {"revenue": "sum(amount)", "tips": "sum(tip)", "orders": "count(DISTINCT id)"}
    spec = {"from": table, "dimensions": ["region"], "measures": measures}
    api.finish(ok(api.put(f"/v1/cubes/{cube}", json=spec))["id"])
    assert api.slice(cube, by=["region"])["rows"] == []

    ok(api.patch(f"/v1/tables/{table}", json={"types": {"amount": "double"}}))
    assert api.cube(cube, wait=90)["version"] == 2
    api.put_batch(table, "first", "Region,id,amount\n007,1,2.5\n007,2,4\n")
    api.cube(cube, wait=90)
    assert api.slice(cube, by=["region"])["rows"] == [["007", 6.5, None, 2]]


def test_the_first_batch_gives_the_columns_their_order(api):
    table = unique("t")
    api.configure(table, types={"zip": "text", "misspelt": "int"})
    api.put_batch(table, "first", "n,zip\n1,02134\n")
    assert api.query(f"SELECT * FROM {table}") == [(1, "02134")]


def test_a_table_with_no_columns_says_so(api):
    table = unique("t")
    api.configure(table, key="id")
    assert "no columns yet" in detail(api.post("/v1/jobs", json={"sql": f"SELECT * FROM {table}"}), 422)
    assert api.query(f"SELECT count(*) FROM {table}") == [(0,)]
