"""The cache behind slices stays within its bound."""

import pyarrow as pa

from cubemill.engine.storage.table_cache import TableCache


def test_the_least_recently_used_table_goes_and_one_too_big_never_enters():
    cache, made = TableCache(capacity=200_000), []

    def get(key, rows=10_000):
        return cache.get(key, lambda: made.append(key) or pa.table({"x": range(rows)}))

    for key in "abaca":
        get(key)
    assert get("huge", rows=50_000).num_rows == 50_000
    for key in "acb":
        get(key)

    assert made == ["a", "b", "c", "huge", "b"]
