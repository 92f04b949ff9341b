"""The rows behind cells, against the same rows picked in plain Python or by DuckDB."""

import random
from collections import Counter
from datetime import date, timedelta
from decimal import Decimal

import duckdb
import numpy as np
import pyarrow as pa
import pytest

from tests.support.client import WAIT, Client, detail, ok, unique
from tests.support.faults import eventually
from tests.support.visits import slice_jobs

REGIONS = ["north", "south", "it's", None]


def orders(first, count):
    chance = random.Random(first)
    return [
        {
            "id": id,
            "day": date(2024, 2, 25) + timedelta(chance.randrange(10)),
            "region": chance.choice(REGIONS),
            "customer": chance.choice([*range(8), None]),
            "amount": chance.choice([None, Decimal(chance.randrange(2000)) / 100]),
            "Note": f"=note {id}",
        }
        for id in range(first, first + count)
    ]


def as_table(rows):
    kinds = [pa.int64(), pa.date32(), pa.string(), pa.int64(), pa.decimal128(9, 2), pa.string()]
    return pa.Table.from_pylist(rows, pa.schema(zip(rows[0], kinds, strict=True)))


def as_json(values):
    return [f"{v:.2f}" if isinstance(v, Decimal) else str(v) if isinstance(v, date) else v for v in values]


def listed(rows):
    return [as_json(row.values()) for row in rows]


def new_cube(api, table, **fields):
    spec = {"from": table, "dimensions": ["region", "day"], "measures": {"n": "count(*)"}, **fields}
    job = ok(api.put(f"/v1/cubes/{(name := unique('c'))}", params=WAIT, json=spec))
    assert job["state"] == "succeeded", job["error"]
    return name


def ask(api, cube, **request):
    return api.post(f"/v1/cubes/{cube}/rows", json=request)


def pages(api, cube, **request):
    found = [ok(ask(api, cube, **request))]
    while cursor := found[-1]["next"]:
        found.append(ok(ask(api, cube, **request, cursor=cursor)))
    return found


def rows(api, cube, **request):
    return [row for page in pages(api, cube, **request) for row in page["rows"]]


def names(reply):
    return [column["name"] for column in reply["columns"]]


def test_each_cell_has_the_rows_that_it_counted(api):
    loaded = orders(0, 120)
    table = api.new_table(as_table(loaded[:70]), as_table(loaded[70:]))
    cube = new_cube(api, table, where="id % 5 <> 0", having="count(*) > 1000")
    counted = [row for row in loaded if row["id"] % 5]

    reply = ok(ask(api, cube))
    assert (names(reply), reply["version"], reply["next"]) == (list(loaded[0]), 1, None)
    assert reply["rows"] == listed(counted)
    for where, passes in [
        ({"region": "it's"}, lambda row: row["region"] == "it's"),
        ({"region": None, "day": "2024-02-29"}, lambda row: (row["region"], row["day"].day) == (None, 29)),
        ({"REGION": {"not": ["north"]}}, lambda row: row["region"] != "north"),
        ({"region": {"contains": "TH"}}, lambda row: row["region"] in ("north", "south")),
        ({"day": {"gte": "2024-03-01"}}, lambda row: row["day"].month == 3),
        ({"region": []}, lambda row: False),
    ]:
        assert rows(api, cube, where=where, limit=25) == listed(filter(passes, counted)), where

    order = [{"name": "amount", "descending": True}, "Customer"]
    expected = sorted(
        counted,
        key=lambda row: (
            row["amount"] is None,
            -(row["amount"] or 0),
            row["customer"] is None,
            row["customer"],
        ),
    )
    assert rows(api, cube, order=order, limit=16) == listed(expected)
    assert slice_jobs(api, table) == []


def test_a_join_gives_the_columns_of_every_table(api):
    loaded = orders(0, 40)
    customers = [{"id": id, "region": f"zone {id % 2}", "boss": id // 2 or None} for id in range(6)]
    lines = [{"order_id": id, "item": item} for id in range(0, 40, 2) for item in "aab"[: id % 4 + 1]]
    tables = [
        api.new_table(each) for each in (as_table(loaded), *map(pa.Table.from_pylist, (customers, lines)))
    ]
    joins = [
        {"table": tables[1], "as": "buyer", "on": {"customer": "id"}, "type": "left"},
        {"table": tables[1], "as": "head", "on": {"buyer.boss": "id"}, "type": "left"},
        {"table": tables[2], "on": {"id": "order_id"}, "type": "left"},
    ]
    cube = new_cube(api, tables[0], joins=joins, dimensions=[{"name": "zone", "sql": "buyer.region"}, "item"])

    def customer(id):
        return next((list(each.values()) for each in customers if each["id"] == id), [None] * 3)

    joined = [
        [*as_json(row.values()), *(buyer := customer(row["customer"])), *customer(buyer[2]), *line]
        for row in loaded
        for line in [each.values() for each in lines if each["order_id"] == row["id"]] or [[None, None]]
    ]
    added = ["buyer.id", "buyer.region", "boss", "head.id", "head.region", "head.boss", "order_id", "item"]
    assert names(ok(ask(api, cube, limit=1))) == [*loaded[0], *added]
    # A page of two rows ends between the lines of one order.
    assert rows(api, cube, where={"zone": "zone 0"}, limit=2) == [row for row in joined if row[7] == "zone 0"]
    assert rows(api, cube, where={"zone": None, "item": None}) == [
        row for row in joined if row[7] is None and row[-1] is None
    ]
    assert rows(api, cube, order=["head.id"]) == sorted(joined, key=lambda row: (row[9] is None, row[9]))


@pytest.mark.parametrize(
    ("source", "columns", "shown"),
    [
        ("{t} WHERE amount > 5", "*", None),
        ("(SELECT region FROM {t} WHERE customer = 3)", "* FROM {t} WHERE customer = 3 --", None),
        ("{t} a WHERE EXISTS (SELECT 1 FROM {t} b WHERE b.id = a.id + 1 AND b.region = a.region)", "*", None),
        ("{t} WHERE amount > (SELECT avg(amount) FROM {t})", "*", None),
        ("{t} a SEMI JOIN {t} b ON a.id = b.customer", "*", None),
        (
            "(SELECT region, id FROM {t} UNION ALL SELECT region, -id FROM {t}) WHERE id <> 2",
            "*",
            ["region", "id"],
        ),
        (
            "(SELECT region, customer, max(amount) AS most FROM {t} GROUP BY ALL) WHERE most > 3",
            "*",
            ["region", "customer", "max(amount)"],
        ),
    ],
    ids=["where", "projection", "exists", "scalar", "semi", "union", "grouped"],
)
def test_a_cube_in_sql_gives_the_rows_of_its_from_clause(embedded, source, columns, shown):
    api, loaded = embedded.api, as_table(orders(0, 60))
    table = api.new_table(loaded)
    count = "count(customer)" if "GROUP" in source else "count(*)"
    cube = api.new_cube(
        f"SELECT upper(region) AS area, {count} AS n FROM {source.format(t=table)} GROUP BY 1"
    )
    with duckdb.connect() as oracle:
        oracle.register("t", loaded)
        everything = oracle.sql(f"SELECT {columns} FROM {source}".format(t="t"))
        expected = everything.filter("region IN ('north', 'south')").fetchall()
    found = pages(api, cube, where={"area": ["NORTH", "SOUTH"]}, limit=max(1, len(expected) - 2))
    assert names(found[0]) == (shown or loaded.column_names) and expected
    assert Counter(tuple(row) for page in found for row in page["rows"]) == Counter(
        tuple(as_json(row)) for row in expected
    )


def test_the_rows_follow_upserts_and_removals_and_keep_to_their_version(api):
    table, first, later = unique("t"), orders(0, 30), orders(20, 20)
    api.configure(table, key=["id"])
    api.put_batch(table, "first", as_table(first))
    cube = new_cube(api, table)
    page = ok(ask(api, cube, limit=25))

    api.put_batch(table, "later", as_table(later))
    api.put_batch(table, "gone", pa.table({"id": [3], "_deleted": [True]}))
    version = api.cube(cube, **WAIT)["version"]
    rest = ok(ask(api, cube, cursor=page["next"]))
    assert (page["rows"] + rest["rows"], rest["version"]) == (listed(first), 1)
    assert rows(api, cube, version=1, order=["id"]) == listed(first)
    kept = [row for row in first[:20] + later if row["id"] != 3]
    assert rows(api, cube, version=version) == [[*row, None] for row in listed(kept)]

    ok(api.delete(f"/v1/tables/{table}/batches/later"))
    api.cube(cube, **WAIT)
    assert [row[:6] for row in rows(api, cube)] == listed(row for row in first if row["id"] != 3)


def test_a_cube_that_is_behind_gives_the_rows_of_its_own_version(embedded):
    api, table = embedded.api, embedded.api.new_table("region,n\nnorth,1\n")
    cube = new_cube(api, table, dimensions=["region"], measures={"n": "sum(CAST(n AS TINYINT))"})
    api.put_batch(table, "bad", "region,n,more\nnorth,1000,x\n")
    assert api.cube(cube, **WAIT)["error"]
    assert rows(api, cube) == [["north", 1]]


def test_a_version_that_is_gone_is_refused(small):
    api, table = small.api, small.api.new_table(as_table(orders(0, 5)))
    cube = new_cube(api, table)
    cursor = ok(ask(api, cube, limit=1))["next"]
    api.put_batch(table, 0, as_table(orders(5, 5)))
    assert api.cube(cube, **WAIT)["version"] == 2
    eventually(lambda: ask(api, cube, version=1).status_code != 200)
    for request in ({"version": 1}, {"cursor": cursor}):
        assert "Version 1 of cube" in detail(ask(api, cube, **request), 410)
    assert "version: " in detail(ask(api, cube, version=3), 422)
    assert "cursor: " in detail(ask(api, cube, version=2, cursor=cursor), 422)


def test_a_search_that_passes_the_memory_of_a_slice_is_a_job(small):
    api, chance, count = small.api, np.random.default_rng(0), 140_000
    kinds, prices = chance.integers(50, size=count), chance.integers(1000, size=count)
    facts = api.new_table(pa.table({"id": np.arange(count), "kind": kinds, "price": prices}))
    cube = new_cube(api, facts, dimensions=["kind"])
    ids = np.flatnonzero(kinds == 7)
    expected = [[id, 7, prices[id]] for id in ids.tolist()]

    assert ok(ask(api, cube, where={"kind": 7}, limit=100))["rows"] == expected[:100]
    assert slice_jobs(api, facts) == []
    found = rows(api, cube, where={"kind": 7}, order=["price"], limit=len(ids) // 2 + 1)
    assert found == sorted(expected, key=lambda row: row[2]) and len(slice_jobs(api, facts)) == 2

    few = api.new_table(pa.table({"kind": [9, 7, 77], "name": ["nine", "seven", "none"]}))
    cube = new_cube(
        api, few, joins=[{"table": facts, "on": {"kind": "kind"}, "type": "left"}], dimensions=["name"]
    )
    found = rows(api, cube, where={"name": ["seven", "none"]}, limit=len(ids) // 2 + 1)
    assert found == [*([7, "seven", *row] for row in expected), [77, "none", None, None, None]]


def test_a_value_of_any_type_comes_as_a_job_gives_it(embedded):
    api, table = embedded.api, unique("t")
    values = (
        "uuid '00000000-0000-0000-0000-000000000001', 1.5::DECIMAL(30,4), TIME '09:30', [1, NULL], {'a': 'b'}"
    )
    values += ", TIMESTAMPTZ '2025-03-14 09:30:01Z', 'nan'::DOUBLE, 'x'::BLOB, true, NULL, 255::UTINYINT"
    with duckdb.connect() as writer:
        rows_of = f"SELECT * FROM (VALUES ({values})), range(2)"
        writer.sql(rows_of).write_parquet(str(path := embedded.imports / f"{table}.parquet"))
    api.put_batch(table, "typed", path.read_bytes())
    api.put_batch(table, "widened", "range,late\n2.5,x\n")
    cube = new_cube(api, table, dimensions=[])
    expected = ok(api.get(f"/v1/jobs/{api.run(f'SELECT * FROM {table} ORDER BY range')}/result"))
    for order in ([], names(expected)):
        reply = ok(ask(api, cube, order=order))
        assert (reply["columns"], reply["rows"]) == (expected["columns"], expected["rows"])
    for batch in ("typed", "widened"):
        ok(api.delete(f"/v1/tables/{table}/batches/{batch}"))
    api.cube(cube, **WAIT)
    assert rows(api, cube) == []


def test_very_wide_rows_come_in_shorter_pages(small_embedded):
    api, texts = small_embedded.api, [f"{number:02}" * 10_000 for number in range(20)]
    cube = new_cube(api, api.new_table(pa.table({"text": texts})), dimensions=[])
    found = pages(api, cube)
    assert len(found) > 2 and [text for page in found for [text] in page["rows"]] == texts


def test_a_reader_may_ask_and_a_bad_request_names_its_field(embedded):
    api = embedded.api
    cube = new_cube(api, api.new_table(as_table(orders(0, 5))))
    with Client(embedded.server.port, api.new_key("read")["secret"]) as reader:
        cursor = ok(ask(reader, cube, limit=2))["next"]
    for request, start in [
        ({"where": {"amount": 1}}, 'where: There is no dimension "amount"'),
        ({"where": {"day": "soon"}}, "where.day: "),
        ({"order": ["n"]}, 'order: There is no column in these rows called "n"'),
        ({"order": ["id", "ID"]}, "order: "),
        ({"limit": 10_001}, "limit: "),
        ({"by": ["region"]}, "by: "),
        ({"cursor": "1"}, "cursor: "),
        ({"cursor": cursor, "order": ["id"]}, "cursor: "),
        ({"cursor": cursor, "where": {"region": "north"}}, "cursor: "),
    ]:
        assert detail(ask(api, cube, **request), 422).startswith(start), request
    detail(ask(api, "absent"), 404)
