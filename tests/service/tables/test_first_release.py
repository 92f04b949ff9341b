"""A keyed table as the first release stored it: no row ids, no index, and a mask for each batch."""

import json
from contextlib import closing
from unittest.mock import Mock

import numpy as np
import pyarrow as pa
import sqlalchemy as sa
from alembic import command
from alembic.config import Config

from cubemill.app.settings import Settings
from cubemill.catalog import key_runs, tables
from cubemill.engine.ingest.writer import write_batch
from cubemill.engine.metadata.tables import Column
from cubemill.engine.storage.masks import removed_ranges
from cubemill.runtime.connections import Runtime
from tests.support.stored_table import StoredTable, eager_merges, open_runtime

COLUMNS = [Column(name="k", type="BIGINT"), Column(name="v", type="BIGINT")]
FIELDS = {"key", "bytes", "columns", "row_groups", "statistics", "ranges", "notations"}
THEN = "2025-01-01 00:00:00.000000"


def store_as_first_released(home):
    """Version 1 has keys 1 to 3. Then come key 1, key 2, and the removal of the batch with key 1."""
    runtime = Runtime.open(Settings(home=home).config(), Mock())
    with closing(runtime.catalog), runtime.catalog.write() as session:
        config = Config(attributes={"connection": session.connection()})
        config.set_main_option("script_location", "cubemill:migrations")
        command.upgrade(config, "0004")

        def insert(table, **values):
            session.execute(sa.insert(sa.table(table, *map(sa.column, values))).values(values))

        def life(added_in, removed_in):
            return {
                "table_id": "t",
                "added_in": added_in,
                "removed_in": removed_in,
                "removed_at": removed_in and THEN,
            }

        columns = json.dumps([column.model_dump() for column in COLUMNS])
        insert(
            "tables",
            id="t",
            name="t",
            folded_name="t",
            version=4,
            columns=columns,
            settings='{"key": ["k"]}',
            updated_at=THEN,
        )
        for version, (name, keys, shown, removed_in) in enumerate(
            [("a", [1, 2, 3], 2, None), ("b", [1], 1, 4), ("c", [2], 1, None)], 1
        ):
            rows = pa.record_batch({"k": keys, "v": [10 * version + key for key in keys]})
            batch = write_batch([rows], COLUMNS, runtime.store, f"batches/{name}/rows.parquet")
            record = json.dumps(
                {"format": 1, "mask": None, "among": None, **batch.model_dump(include=FIELDS)}
            )
            insert(
                "batches",
                id=name,
                name=name,
                position=version,
                record=record,
                rows=shown,
                bytes=batch.bytes,
                added_at=THEN,
                **life(version, removed_in),
            )
        for version, hidden, returned, removed_in in [
            (2, [1, 0, 0], 0, 3),
            (3, [1, 1, 0], 0, 4),
            (4, [0, 1, 0], 1, None),
        ]:
            with runtime.store.create(key := f"batches/m{version}/masks", durable=False) as file:
                size = file.write(pa.compress(np.packbits(hidden, bitorder="little"), "zstd"))
            mask = {"format": 1, "key": key, "bytes": [size], "hidden": [sum(hidden)], "returned": [returned]}
            insert(
                "masks",
                object_id=f"m{version}",
                batch_id="a",
                record=json.dumps(mask),
                **life(version, removed_in),
            )


def test_it_opens_takes_changes_and_gains_its_index(tmp_path):
    store_as_first_released(tmp_path)
    with open_runtime(tmp_path) as runtime, eager_merges():
        table = StoredTable(runtime, "k", "t")
        seen = {
            1: [(0, 11), (1, 12), (2, 13)],
            2: [(1, 12), (2, 13), (3, 21)],
            3: [(2, 13), (3, 21), (4, 32)],
        }

        for version in seen:
            table.pin(version)

        def check(expected):
            assert table.scan() == expected
            assert table.snapshot().rows == tables.row_count(table.ask()) == len(expected)
            for version, before in seen.items():
                change, removed = table.ask(tables.changes, version), sorted({*before} - {*expected})
                assert table.scan(table.snapshot(version)) == before
                assert sorted(table.scan(change.added)) == sorted({*expected} - {*before})
                assert sorted(table.scan(change.removed)) == removed and change.rows_removed >= len(removed)
                ranges = zip(*removed_ranges(runtime.store, change), strict=True)
                assert [id for bounds in ranges for id in range(*bounds)] == [id for id, _ in removed]
            seen[table.ask().version] = expected
            table.pin()
            table.collect()

        check([(0, 11), (2, 13), (4, 32)])
        table.put("d", {"k": [3], "v": [43]})
        check([(0, 11), (4, 32), (5, 43)])
        table.maintain()
        assert key_runs.end_of(table.ask(key_runs.live)) == 6
        table.delete("c")
        check([(0, 11), (1, 12), (5, 43)])
        table.set_key(())
        check([(0, 11), (1, 12), (2, 13), (5, 43)])
        table.set_key("k")
        table.delete("a")
        check([(5, 43)])
