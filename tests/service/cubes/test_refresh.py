"""Cubes follow their tables through any changes and faults, and say what they reused."""

import random
import statistics
from collections import Counter, defaultdict

import pyarrow as pa
import pytest

from tests.support.client import WAIT, ok, unique
from tests.support.sales import cells, cube_sql, expected_cells, sales


def last_job(api, cube):
    state = api.cube(cube, **WAIT)
    assert state["fresh"], state["error"]
    return api.job(state["last_job"])


def test_a_job_says_what_it_reused_and_a_full_refresh_reuses_nothing(api):
    table = api.new_table(sales(1))
    cube = api.new_cube(cube_sql(table), partitions=2)
    assert (last_job(api, cube)["refresh"], last_job(api, cube)["reuse"]) == ("full", None)

    api.put_batch(table, "late", sales(2, rows=7))
    job = last_job(api, cube)
    assert (job["refresh"], job["plan"]["tables"]) == ("incremental", {table: 2})
    assert [job["reuse"][name] for name in ("reason", "rows_added", "rows_read")] == [None, 7, 7]
    assert sum(stage["rows_in"] for stage in job["stages"] if stage["kind"] == "map") == 7
    assert cells(api, f"/v1/cubes/{cube}") == expected_cells(sales(1), sales(2, rows=7))

    job = ok(api.post(f"/v1/cubes/{cube}/refresh", params=WAIT, json={"full": True}))
    assert (job["refresh"], job["reuse"]["reason"]) == ("full", "A full refresh was asked for.")


MEASURES = {
    "count(*), sum(amount)": lambda rows: (len(rows), sum(row["amount"] for row in rows) if rows else None),
    "count(DISTINCT shop), median(amount)": lambda rows: (
        len({row["shop"] for row in rows}),
        statistics.median(row["amount"] for row in rows) if rows else None,
    ),
    "max(amount)": lambda rows: (max((row["amount"] for row in rows), default=None),),
}


def by_hand(orders, regions, measure):
    groups = defaultdict(list, {None: []})
    for row in orders.values():
        if row["shop"] in regions:
            groups[regions[row["shop"]]].append(row)
            groups[None].append(row)
    return Counter((region, *measure(rows)) for region, rows in groups.items())


def latest(batches, key):
    return {row[key]: row for rows in batches.values() for row in rows}


@pytest.mark.slow
def test_random_changes_to_keyed_tables_with_kills_between_them(api, faults):
    chance, names = random.Random(1), {"id": unique("orders"), "shop": unique("shops")}
    batches = {"id": {}, "shop": {}}

    def put(key, batch):
        ids = chance.sample(range(60), 25) if key == "id" else chance.sample(range(8), 4)
        rows = [
            {"id": each, "shop": chance.randrange(8), "amount": chance.randrange(-5, 50)}
            if key == "id"
            else {"shop": each, "region": chance.choice("NSEW")}
            for each in ids
        ]
        api.put_batch(names[key], batch, pa.Table.from_pylist(rows))
        batches[key][batch] = rows

    for key, table in names.items():
        put(key, "first")
        api.configure(table, key=[key])
    source = f"{names['id']} JOIN {names['shop']} USING (shop) GROUP BY ROLLUP (region)"
    cubes = {
        api.new_cube(f"SELECT region, {sql} FROM {source}", refresh="incremental"): measure
        for sql, measure in MEASURES.items()
    }
    kinds = Counter()
    for step in range(8):
        if step % 3 == 1:
            faults.add(names["id"], chance.choice(["map", "reduce", "commit"]), "die", moment="after")
        for change in range(chance.randint(1, 2)):
            key = chance.choice(["id", "id", "shop"])
            if batches[key] and chance.random() < 0.3:
                gone = chance.choice(list(batches[key]))
                ok(api.delete(f"/v1/tables/{names[key]}/batches/{gone}"))
                del batches[key][gone]
            else:
                put(key, f"{step}-{change}")
        regions = {shop: row["region"] for shop, row in latest(batches["shop"], "shop").items()}
        for cube, measure in cubes.items():
            kinds[last_job(api, cube)["refresh"]] += 1
            assert cells(api, f"/v1/cubes/{cube}") == by_hand(latest(batches["id"], "id"), regions, measure)
    assert kinds["incremental"] >= 16
