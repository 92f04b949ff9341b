"""A table to test with, and its cube as plain Python computes it."""

import random
from collections import Counter, defaultdict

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
