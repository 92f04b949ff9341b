"""Syncs and imports of Delta and Iceberg tables, in process."""

import json
import shutil
import sys
from datetime import UTC, date, datetime
from decimal import Decimal

import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from deltalake import DeltaTable, write_deltalake
from pyiceberg.manifest import DataFileContent, FileFormat
from pyiceberg.types import LongType, StringType

from cubemill.engine.errors import InvalidFile, InvalidRequest
from cubemill.service.errors import Forbidden
from cubemill.service.tables import loading
from tests.support import lakes

MOMENT = datetime(2025, 6, 1, 12, tzinfo=UTC)
TYPED = pa.table(
    {
        "city": ["a b/%20=é", None],
        "day": [date(2025, 1, 1), date(2025, 1, 2)],
        "at": pa.array([MOMENT, None], pa.timestamp("us", "UTC")),
        "price": pa.array([Decimal("1.50"), None], pa.decimal128(9, 2)),
        "tags": [["x", None], None],
        "size": [{"w": 1, "h": "tall"}, None],
        "labels": pa.array([[("k", 1)], None], pa.map_(pa.string(), pa.int64())),
    }
)


def numbers(*values, **more):
    return pa.table({"x": pa.array(values, pa.int64()), **more})


def rows_of(arrow):
    return sorted((tuple(row.values()) for row in arrow.to_pylist()), key=repr)


def imported(follow, source):
    table = follow()
    table.configure(follow=None)
    loading.put_batch(table.runtime, table.name, "0", loading.ImportSource(str(source)))
    return table.rows()


@pytest.fixture
def iceberg(table):
    made = []

    def make(schema):
        made.append(lakes.iceberg_table(table.folder, schema))
        return made[-1]

    yield make
    for each in made:
        each.catalog.close()


def test_a_delta_table_through_appends_deletes_and_compaction(table, follow):
    for values in ((10, 20), (30,), (5,)):
        write_deltalake(table.folder, numbers(*values), mode="append")
    assert len(table.sync().added) == 3
    DeltaTable(table.folder).delete("x = 30")
    assert (table.sync().added, table.rows()) == ({}, [(10,), (20,), (5,)])
    DeltaTable(table.folder).optimize.compact()
    synced = table.sync()
    assert (len(synced.added), len(synced.removed), synced.table.version) == (1, 2, 3)
    assert table.rows() == imported(follow, table.folder) == [(10,), (20,), (5,)]
    assert (table.state().kind, table.state().source_version) == ("delta", "4")
    DeltaTable(table.folder).delete()
    table.poll()
    assert table.rows() == imported(follow, table.folder) == []


@pytest.mark.parametrize("mapping", ["none", "name", "id"])
def test_delta_s_types_and_partitions(table, mapping):
    configuration = {"delta.columnMapping.mode": mapping}
    write_deltalake(table.folder, TYPED, partition_by=["city", "day", "at"], configuration=configuration)
    table.sync()
    assert list(table.columns()) == TYPED.column_names
    assert [list(row) for row in table.rows()] == [list(row) for row in rows_of(TYPED)]


def test_delta_columns_that_are_added_renamed_and_retyped(table):
    write_deltalake(table.folder, numbers(1, y=[2]), configuration={"delta.columnMapping.mode": "name"})
    table.sync()
    lakes.delta_rename(table.folder, {"x": "y", "y": "z"})
    table.sync()
    assert (list(table.columns()), table.rows()) == (["y", "z"], [(1, 2)])
    shutil.rmtree(table.folder)
    write_deltalake(table.folder, pa.table({"y": ["a"]}))
    table.sync()
    write_deltalake(table.folder, pa.table({"y": ["b"], "n": [1]}), mode="append", schema_mode="merge")
    synced = table.sync()
    assert (len(synced.added), synced.replaced, table.rows()) == (1, {}, [("a", None), ("b", 1)])


def test_delta_s_deletion_vectors(table, follow):
    rows = numbers(*range(200_000), city=["a b%"] * 200_000)
    configuration = {"delta.enableDeletionVectors": "true"}
    write_deltalake(table.folder, rows, partition_by="city", configuration=configuration)
    table.sync()
    for kept in ([0, 3, 150_000, 199_999], [3, 150_000]):
        lakes.delta_delete(table.folder, sorted(set(range(200_000)) - set(kept)))
        assert len(table.sync().replaced) == 1
        assert sorted(table.rows("x")) == [(x,) for x in kept]
    assert imported(follow, table.folder) == table.rows()


def test_what_is_wrong_with_a_delta_table_is_named(table, follow, tmp_path, monkeypatch):
    write_deltalake(table.folder, numbers(1, day=[1]), partition_by="day")
    table.sync()
    with pytest.raises(InvalidFile, match="part of a Delta table"):
        imported(follow, table.folder / "day=1")
    [add], log = lakes.delta_actions(table.folder, "add"), table.folder / f"_delta_log/{1:020}.json"
    pq.write_table(numbers(2), tmp_path / "private.parquet")
    protocol = {"minReaderVersion": 3, "minWriterVersion": 7}
    protocol |= {"readerFeatures": ["timeTravelInk"], "writerFeatures": ["timeTravelInk"]}
    for content, error, cause in (
        (json.dumps({"add": add | {"path": "gone.parquet"}}), InvalidFile, "does not exist"),
        (
            json.dumps({"add": add | {"path": (tmp_path / "private.parquet").as_uri()}}),
            Forbidden,
            "import root",
        ),
        (json.dumps({"protocol": protocol}), InvalidFile, "timeTravelInk"),
        ('{"add": {"pa', InvalidFile, "cannot be read"),
    ):
        log.write_text(content)
        with pytest.raises(error, match=cause):
            table.sync()
    monkeypatch.setitem(sys.modules, "cubemill.service.sources.delta", None)
    with pytest.raises(InvalidRequest, match=r"cubemill\[delta\]"):
        table.sync()
    assert table.rows() == [(1, 1)]


def test_an_iceberg_table_through_overwrites_and_a_move(table, iceberg, follow):
    source = iceberg(numbers().schema)
    table.sync()
    assert (table.columns(), table.rows()) == ({"x": "BIGINT"}, [])
    source.append(numbers(10, 20))
    source.append(numbers(30))
    table.sync()
    source.delete("x = 10")
    synced = table.sync()
    assert (len(synced.added), len(synced.removed), table.rows()) == (1, 1, [(20,), (30,)])
    assert table.state().source_version == str(source.current_snapshot().snapshot_id)
    with pytest.raises(InvalidFile, match="part of an Iceberg table"):
        imported(follow, table.folder / "data")
    moved = table.folder.rename(f"{table.folder}-moved")
    assert imported(follow, moved) == [(20,), (30,)]
    (moved / "metadata/version-hint.text").write_text("1\n")
    assert imported(follow, moved) == [(10,), (20,)]
    [first] = moved.glob("metadata/00001-*.json")
    shutil.copy(first, moved / "metadata/00001-other.metadata.json")
    with pytest.raises(InvalidFile, match="which was committed"):
        imported(follow, moved)


def test_iceberg_s_types(table, iceberg):
    iceberg(TYPED.schema).append(TYPED)
    table.sync()
    assert table.rows() == rows_of(TYPED)


def test_iceberg_columns_are_matched_by_their_ids(table, iceberg):
    rows = pa.table({"a": pa.array([1], pa.int32()), "b": [2], "c": ["old"], "s": [{"m": 3}]})
    source = iceberg(rows.schema)
    source.append(rows)
    table.sync()
    with source.update_schema() as change:
        change.update_column("a", LongType()).delete_column("c").rename_column("s.m", "n")
    for old, new in (("a", "spare"), ("b", "a"), ("spare", "b")):
        source.update_schema().rename_column(old, new).commit()
    source.update_schema().add_column("c", StringType()).commit()
    table.sync()
    assert table.rows("a", "b", "c", "s") == [(2, 1, None, {"n": 3})]


def test_files_added_to_iceberg_have_no_ids_and_may_lack_their_partition(table, iceberg):
    rows = numbers(1, day=[date(2025, 1, 1)])
    source, path = iceberg(rows.schema), table.folder / "added.parquet"
    source.update_spec().add_identity("day").commit()
    pq.write_table(rows, path)
    source.add_files([path.as_uri()])
    pq.write_table(rows.select(["x"]), path)
    source.update_schema().rename_column("x", "y").commit()
    table.sync()
    assert table.rows("y", "day") == [(1, date(2025, 1, 1))]


@pytest.mark.parametrize("format", [FileFormat.PARQUET, FileFormat.PUFFIN])
def test_iceberg_s_position_deletes_are_read_and_equality_deletes_refused(table, iceberg, format):
    source = iceberg(numbers().schema)
    source.append(numbers(0, 1, 2, 3))
    table.sync()
    lakes.iceberg_delete(source, [0, 2], format)
    assert (len(table.sync().replaced), table.rows()) == (1, [(1,), (3,)])
    lakes.iceberg_delete(source, [1], content=DataFileContent.EQUALITY_DELETES)
    with pytest.raises(InvalidFile, match="equality deletes"):
        table.sync()
