"""Snapshots, row ids and changes after any history, against a dictionary that replays every row."""

import itertools
from unittest.mock import patch

import pyarrow as pa
import pytest
from hypothesis import given
from hypothesis import strategies as st

from cubemill.catalog import tables
from cubemill.engine import duck
from cubemill.engine.ingest import writer
from cubemill.engine.metadata.table_diff import change_between
from cubemill.engine.metadata.tables import ROW_ID
from cubemill.engine.storage.masks import removed_ranges
from cubemill.service.tables import loading
from tests.support.examples import examples
from tests.support.stored_table import StoredTable, open_runtime

KEYS = st.sampled_from([("a",), ("a",), ("b",), ("b", "a"), ()])
NAMES = st.sampled_from("tuvwxyz")
ROWS = st.lists(
    st.tuples(st.integers(-2, 7), st.sampled_from(["o", "p", "qq"]), st.sampled_from([None, False, True])),
    max_size=6,
)
PUTS = st.tuples(st.just("put"), NAMES, ROWS)
STEPS = st.one_of(PUTS, PUTS.map(tuple), st.tuples(st.just("delete"), NAMES), st.tuples(st.just("key"), KEYS))
RANGES = st.lists(st.tuples(st.integers(0, 30), st.integers(0, 30)), max_size=3)
SCHEMA = pa.schema({"a": pa.int64(), "b": pa.string(), "_deleted": pa.bool_(), "v": pa.int64()})


@pytest.fixture(scope="module")
def runtime(tmp_path_factory):
    with open_runtime(tmp_path_factory.mktemp("home")) as runtime:
        yield runtime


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
        return writer.write_batch(rows.to_batches(4), columns, store, key), None


@examples(25)
@given(KEYS, st.lists(STEPS, min_size=5, max_size=12), RANGES)
def test_any_history_shows_the_last_row_of_each_key(runtime, key, steps, ranges):
    table, batches, serial, history = StoredTable(runtime, key), {}, itertools.count(), []
    for step in steps:
        match step:
            case "put", name, rows:
                batches[name] = [dict(zip(SCHEMA.names, (*row, next(serial)), strict=True)) for row in rows]
                with patch.object(loading, "store_batch", in_small_row_groups):
                    table.put(name, pa.Table.from_pylist(batches[name], SCHEMA))
            case "delete", name if name in batches:
                del batches[name]
                table.delete(name)
            case "key", key:
                table.set_key(key)
        expected, now = replayed(batches, key), table.snapshot()
        assert ids_in(table, now) == expected
        assert now.rows == tables.row_count(table.ask()) == len(expected)
        assert now.key == key
        wanted = [id for id in expected if any(start <= id < stop for start, stop in ranges)]
        assert ids_in(table, now.only_rows(ranges)) == wanted
        assert ids_in(table, table.ask(tables.snapshot_of_rows, ranges)) == wanted
        for old, before in history[-1:] + history[:-1:3]:
            check_change(table, table.ask(tables.changes, old.version), before, expected)
            check_change(table, change_between(old, now), before, expected)
            assert before == expected or old.identities != now.identities
        history.append((now, expected))
    for old, before in history:
        again = table.snapshot(old.version)
        assert (ids_in(table, again), again.rows, again.identities) == (before, len(before), old.identities)


def test_sql_can_name_the_row_id_and_a_file_cannot(runtime):
    rows = duck.Relation(pa.table({ROW_ID.name: [7]}), (ROW_ID,))
    assert duck.run(f"SELECT {duck.quote(ROW_ID.name)} + 1 AS n FROM t", {"t": rows}, 1 << 26)[
        "n"
    ].to_pylist() == [8]
    added = StoredTable(runtime).put("a", {ROW_ID.name: [7]})
    assert [column.name for column in tables.columns(added.table)] == ["row id"]
