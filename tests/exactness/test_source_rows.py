"""The rows behind cells against Postgres: in the server at any budget, and as a job, page by page."""

import random
from collections import Counter
from unittest.mock import patch

import pyarrow as pa
import pytest

from cubemill.engine.cubes.manifest import Manifest, TableVersion
from cubemill.engine.cubes.source_rows import reading
from cubemill.engine.cubes.source_rows.columns import source_columns
from cubemill.engine.cubes.source_rows.fetching import fetch_page
from cubemill.engine.cubes.source_rows.finding import find_rows
from cubemill.engine.cubes.source_rows.request import RowsRequest
from cubemill.engine.cubes.source_rows.search import RowSearch
from cubemill.engine.plan.options import Options, Resources
from cubemill.engine.planner import plan_query
from cubemill.engine.query import bind_sql
from cubemill.engine.stages import run_plan
from cubemill.engine.storage.results import result_table
from tests.exactness.mill import tuples
from tests.support.client import unique
from tests.support.stored_table import StoredTable, eager_merges, open_runtime

SOURCES = [
    "a",
    "a JOIN b ON a.k = b.k",
    "a LEFT JOIN b ON a.k = b.k AND b.v > 2",
    "a LEFT JOIN b ON a.s = b.s AND a.v = b.v WHERE b.id IS NULL OR b.k > 3",
    "b RIGHT JOIN a ON a.k = b.k",
    "a FULL JOIN b ON a.k = b.k",
    "a JOIN b ON a.id > b.id + 25",
    "a LEFT JOIN b ON a.k = b.k LEFT JOIN a AS c ON b.id = c.k",
    "a WHERE a.k IN (SELECT k FROM b WHERE v < 3)",
    "a WHERE a.k NOT IN (SELECT k FROM b WHERE v < 3 AND k > 0)",
    "a WHERE NOT EXISTS (SELECT 1 FROM b WHERE b.k = a.k AND b.v < 2)",
]
FILTERS = [({"v": {"gte": 2}}, "a.v >= 2"), ({"s": ["x", None]}, "(a.s = 'x' OR a.s IS NULL)")]
AMPLE = 1 << 28


def some_rows(chance, ids):
    def values(choices):
        return [chance.choice([*choices, None]) for _ in ids]

    schema = pa.schema({"id": pa.int64(), "k": pa.int64(), "v": pa.int64(), "s": pa.string()})
    return pa.table([list(ids), values(range(15)), values(range(5)), values("xyz")], schema=schema)


@pytest.fixture(scope="module")
def stored(tmp_path_factory):
    """Keyed tables whose batches were replaced, removed and compacted, so that ids are in no order."""
    chance, snapshots, expected = random.Random(1), {}, {}
    with open_runtime(tmp_path_factory.mktemp("rows")) as runtime, eager_merges():
        for name in "ab":
            table, batches = StoredTable(runtime, key=("id",), name=name), {}
            for batch in "pqrstuqs":
                batches[batch] = some_rows(chance, chance.sample(range(50), 9))
                table.put(batch, batches[batch])
            table.delete("t")
            del batches["t"]
            table.maintain()
            latest = {row["id"]: row for rows in batches.values() for row in rows.to_pylist()}
            snapshots[name] = table.snapshot()
            expected[name] = pa.Table.from_pylist(list(latest.values()), batches["p"].schema)
        assert any(len(batch.id_spans) > 1 for batch in snapshots["a"].batches.values())
        yield runtime.store, snapshots, expected


def every_page(stored, sql, find, **request):
    store, tables, _ = stored
    versions = {
        name: TableVersion(id=t.id, version=t.version, columns=t.columns) for name, t in tables.items()
    }
    manifest = Manifest.model_construct(version=1, query=bind_sql(sql, tables), tables=versions)
    columns, rows, cursor = source_columns(manifest), [], None
    while cursor or not rows:
        search = RowSearch(RowsRequest(**request, cursor=cursor), manifest, columns, "", {})
        page = fetch_page(search, find(search), tables, store, AMPLE)
        rows += tuples(page.rows)
        cursor = page.next
        assert page.rows
    return rows, [each.shown.name for each in columns]


@pytest.mark.parametrize("source", SOURCES)
def test_every_route_gives_the_rows_that_postgres_does_in_one_order(stored, postgres, source):
    store, tables, expected = stored
    postgres.load(**expected)
    sql = f"SELECT a.v, a.s, count(*) AS n FROM {source} GROUP BY CUBE (a.v, a.s)"

    def as_job(search):
        resources = Resources(workers=2, task_memory=1 << 18)
        plan = plan_query(search.query, tables, Options(partitions=3), resources, cube=False)
        return result_table(run_plan(plan, store, f"jobs/{unique('j')}/").rows, store)

    def within(memory):
        def find(search):
            with patch.object(reading, "BATCH_ROWS", 4):
                found = find_rows(search, tables, store, memory)
            assert found is not None or "FULL" in source
            return as_job(search) if found is None else found

        return find

    for (where, condition), order in zip(FILTERS, ([], [{"name": "k", "descending": True}]), strict=True):
        joined, _, own = source.partition(" WHERE ")
        rows = postgres.rows(f"SELECT * FROM {joined} WHERE ({own or 'true'}) AND {condition}")
        request = {"where": where, "order": order}
        whole, names = every_page(stored, sql, within(AMPLE), **request)
        assert Counter(whole) == Counter(rows)
        keys = [row[names.index("k")] for row in whole]
        assert not order or keys == sorted(keys, key=lambda key: (key is None, -(key or 0)))
        # At this budget the second table is too large to hold, and is looked up for each window.
        for find, pages in ((within(12_000), 4), (as_job, 2)):
            assert every_page(stored, sql, find, **request, limit=len(rows) // pages + 1)[0] == whole
