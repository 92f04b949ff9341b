"""Snapshots, row ids and changes, with merges at any point, against a dictionary that replays every row."""

import itertools
from unittest.mock import patch

import pyarrow as pa
import pytest
from hypothesis import given
from hypothesis import strategies as st

from cubemill.catalog import tables
from cubemill.engine import duck
from cubemill.engine.ingest import writer
from cubemill.engine.ingest.report import Reading
from cubemill.engine.metadata.table_diff import change_between
from cubemill.engine.metadata.tables import ROW_ID
from cubemill.engine.storage import mask_deltas
from cubemill.engine.storage.masks import removed_ranges
from cubemill.engine.upserts import keyed_rows
from cubemill.service.tables import compaction, indexing, loading
from tests.support.examples import examples
from tests.support.stored_table import StoredTable, eager_merges, open_runtime

KEYS = st.sampled_from([("a",), ("a",), ("b",), ("b", "a"), ()])
NAMES = st.sampled_from("tuvwxyz")
ROWS = st.lists(
    st.tuples(st.integers(-2, 7), st.sampled_from(["o", "p", "qq"]), st.sampled_from([None, False, True])),
    max_size=6,
)
PUTS = st.tuples(st.just("put"), NAMES, ROWS)
DELETES = st.tuples(st.just("delete"), st.integers(0, 9))
STEPS = st.sampled_from([PUTS] * 6 + [DELETES] * 2 + [st.tuples(st.just("key"), KEYS)]).flatmap(
    lambda step: step
)
RANGES = st.lists(st.tuples(st.integers(0, 30), st.integers(0, 30)), max_size=3)
SCHEMA = pa.schema({"a": pa.int64(), "b": pa.string(), "_deleted": pa.bool_(), "v": pa.int64()})


@pytest.fixture(scope="module", params=["sqlite", "postgres"])
def runtime(request, tmp_path_factory):
    settings = {}
    if request.param == "postgres":
        settings["database_url"] = request.getfixturevalue("backing").postgres.create_database()
    with open_runtime(tmp_path_factory.mktemp("home"), **settings) as runtime:
        yield runtime


@pytest.fixture(scope="module", autouse=True)
def small_limits():
    with (
        eager_merges(),
        patch.multiple(keyed_rows, KEYS_AT_ONCE=7, PIECE_ROWS=3),
        patch.object(indexing, "FULL_RUN", 11),
        patch.object(compaction, "FULL_BATCHES", 4),
        patch.object(mask_deltas, "BLOCK_ENTRIES", 2),
    ):
        yield


def replayed(batches, key):
    """The values that the table shows, in order. Each row's value is the id that it should have."""
    rows, latest = list(itertools.chain(*batches.values())), {}
    for row in rows:
        latest[tuple(row[name] for name in key or "v")] = row
    return [row["v"] for row in rows if row in latest.values() and not (key and row["_deleted"])]


def ids_in(table, snapshot):
    found = table.scan(snapshot)
    assert all(id == value for id, value in found)
    return [id for id, _ in found]


def check_change(table, change, before, after):
    added, removed = sorted({*after} - {*before}), sorted({*before} - {*after})
    assert sorted(ids_in(table, change.added)) == added
    assert sorted(ids_in(table, change.removed)) == removed
    starts, stops = removed_ranges(table.runtime.store, change)
    assert [id for bounds in zip(starts, stops, strict=True) for id in range(*bounds)] == removed
    assert all(starts[1:] > stops[:-1])
    assert change.added.rows >= len(added) and change.rows_removed >= len(removed)
    assert not {id for bounds in change.removed_batches for id in range(*bounds)} & {*after}


def in_small_row_groups(path, store, key, *_):
    rows = pa.parquet.read_table(path)
    columns = [writer.Column(name=field.name, type=duck.sql_type(field.type)) for field in rows.schema]
    with patch.object(writer, "GROUP_ROWS", 4):
        return writer.write_batch(rows.to_batches(4), columns, store, key), Reading(
            format="parquet", columns=(), notes=()
        )


@pytest.mark.slow
@examples(25)
@given(KEYS, st.lists(st.tuples(STEPS, st.booleans(), st.booleans()), min_size=6, max_size=14), RANGES)
def test_any_history_shows_the_last_row_of_each_key(runtime, key, steps, ranges):
    table, batches, serial, history = StoredTable(runtime, key), {}, itertools.count(), []
    for step, maintains, pins in steps:
        match step:
            case "put", name, rows:
                batches[name] = [dict(zip(SCHEMA.names, (*row, next(serial)), strict=True)) for row in rows]
                with patch.object(loading, "store_batch", in_small_row_groups):
                    table.put(name, pa.Table.from_pylist(batches[name], SCHEMA))
            case "delete", number if batches:
                del batches[name := list(batches)[number % len(batches)]]
                table.delete(name)
            case "key", key:
                table.set_key(key)
        if maintains:
            before = table.snapshot()
            table.maintain()
            table.collect()
            assert (table.snapshot().version, table.snapshot().identities) == (
                before.version,
                before.identities,
            )
        expected, now = replayed(batches, key), table.snapshot()
        assert ids_in(table, now) == expected
        assert now.rows == tables.row_count(table.ask()) == len(expected)
        assert now.key == key
        assert [(row.name, row.rows) for row in table.ask(tables.batches)] == [
            (name, sum(row["v"] in expected for row in rows)) for name, rows in batches.items()
        ]
        wanted = [id for id in expected if any(start <= id < stop for start, stop in ranges)]
        assert ids_in(table, now.only_rows(ranges)) == wanted
        assert ids_in(table, table.ask(tables.snapshot_of_rows, ranges)) == wanted
        for old, before in history[-1:] + history[:-1:4]:
            check_change(table, table.ask(tables.changes, old.version), before, expected)
            check_change(table, change_between(old, now), before, expected)
            assert before == expected or old.identities != now.identities
        if pins:
            table.pin()
            history.append((now, expected))
    for old, before in history:
        assert ids_in(table, old) == before
        again = table.snapshot(old.version)
        assert (ids_in(table, again), again.rows, again.identities) == (before, len(before), old.identities)


def test_sql_can_name_the_row_id_and_a_file_cannot(runtime):
    rows = duck.Relation(pa.table({ROW_ID.name: [7]}), (ROW_ID,))
    assert duck.run(f"SELECT {duck.quote(ROW_ID.name)} + 1 AS n FROM t", {"t": rows}, 1 << 26)[
        "n"
    ].to_pylist() == [8]
    added = StoredTable(runtime).put("a", {ROW_ID.name: [7]})
    assert [column.name for column in tables.columns(added.table)] == ["row id"]
