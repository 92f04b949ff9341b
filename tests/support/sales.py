"""A table to test with, and its cube as plain Python computes it."""

import random
from collections import Counter, defaultdict

import numpy as np
import pyarrow as pa


def sales(seed=0, rows=400):
    chance = random.Random(seed)
    return pa.table(
        {
            "region": [chance.choice(["north", "south", "east", None]) for _ in range(rows)],
            "shop": [chance.randrange(40) for _ in range(rows)],
            "amount": [chance.randrange(1000) for _ in range(rows)],
        }
    )


def cube_sql(table):
    return (
        "SELECT region, shop, grouping(region, shop) AS level, count(*) AS orders, sum(amount) AS revenue "
        f"FROM {table} GROUP BY CUBE (region, shop)"
    )


def expected_cells(*batches):
    amounts = defaultdict(list)
    for row in pa.concat_tables(batches).to_pylist():
        region, shop = row["region"], row["shop"]
        for cell in ((region, shop, 0), (region, None, 1), (None, shop, 2), (None, None, 3)):
            amounts[cell].append(row["amount"])
    return Counter((*cell, len(values), sum(values)) for cell, values in amounts.items())


def cells(api, path):
    return Counter(api.rows(path))


def large_sales(rows=300_000):
    """Just large enough for jobs to advise a layout."""
    chance = np.random.default_rng(0)
    regions = pa.array(["r0", "r1", "r2", "r3"]).take(chance.integers(4, size=rows))
    return pa.table({"region": regions, "shop": chance.integers(100_000, size=rows)})


def distinct_sql(table):
    return f"SELECT region, count(DISTINCT shop) AS shops FROM {table} GROUP BY ROLLUP (region)"


def expected_distinct(*batches):
    shops = defaultdict(set)
    for row in pa.concat_tables(batches).to_pylist():
        shops[row["region"]].add(row["shop"])
    total = len(set().union(*shops.values()))
    return Counter([*((region, len(found)) for region, found in shops.items()), (None, total)])
