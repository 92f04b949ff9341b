"""Masks and differences, against a dictionary that replays every row."""

import itertools
import math
from collections import Counter
from datetime import date, datetime
from decimal import Decimal
from unittest.mock import patch

import numpy as np
import pyarrow as pa
import pytest
from hypothesis import given
from hypothesis import strategies as st

from cubemill.engine import duck
from cubemill.engine.errors import DataError
from cubemill.engine.ingest import merge_columns, writer
from cubemill.engine.metadata.table_diff import difference
from cubemill.engine.metadata.tables import Column, Table
from cubemill.engine.storage.directory import DirectoryStore
from cubemill.engine.storage.masks import write_masks
from cubemill.engine.storage.parquet import files_of, read_file
from cubemill.engine.upserts import key_search, masking
from tests.support.examples import examples


class Keyed:
    def __init__(self, folder, key):
        self.store, self.key = DirectoryStore(folder), key
        self.table = Table(name="t", version=0, columns=(), batches={})
        self._numbers = itertools.count()

    def put(self, name, columns):
        rows = pa.table(columns)
        described = [Column(name=field.name, type=duck.sql_type(field.type)) for field in rows.schema]
        with patch.object(writer, "GROUP_ROWS", 3):
            batch = writer.write_batch(rows.to_batches(3), described, self.store, str(next(self._numbers)))
        merged = merge_columns(self.table.columns, batch.columns)
        self.become(self.key, columns=merged, batches={**self.table.batches, name: batch})

    def delete(self, name):
        self.become(self.key, batches={key: each for key, each in self.table.batches.items() if key != name})

    def become(self, key, **changes):
        new = self.table.model_copy(update=changes)
        editors = masking.edit_masks(self.store, self.table, self.key, new, key)
        masks = write_masks(self.store, str(next(self._numbers)), editors)
        masked = {name: new.batches[name].model_copy(update={"mask": mask}) for name, mask in masks.items()}
        self.table, self.key = new.model_copy(update={"batches": new.batches | masked}), key

    def values(self, table=None):
        table = table or self.table
        columns = [column for column in table.columns if column.name == "v"]
        pieces = (
            piece for file in files_of(table) for piece in read_file(self.store, file, columns, None, 2)
        )
        return Counter(value for piece in pieces for value in piece["v"].to_pylist())


def replayed(batches, key):
    latest = {}
    for row in itertools.chain(*batches.values()):
        latest[tuple(row[name] for name in key) if key else row["v"]] = row
    return Counter(row["v"] for row in latest.values() if not (key and row["_deleted"]))


KEYS = st.sampled_from([("a",), ("b",), ("b", "a"), ()])
NAMES = st.sampled_from("wxyz")
ROWS = st.lists(
    st.tuples(st.integers(-2, 7), st.sampled_from(["", "p", "q"]), st.sampled_from([None, False, True])),
    max_size=8,
)
STEPS = st.one_of(
    *[st.tuples(st.just("put"), NAMES, ROWS)] * 2,
    st.tuples(st.just("delete"), NAMES),
    st.tuples(st.just("key"), KEYS),
)
SCHEMA = pa.schema({"a": pa.int64(), "b": pa.string(), "_deleted": pa.bool_(), "v": pa.int64()})


@examples(150)
@given(KEYS, st.lists(STEPS, min_size=3, max_size=10), st.sampled_from([1, 1000]))
def test_any_history_shows_the_last_row_of_each_key(tmp_path_factory, key, steps, keys_at_once):
    keyed, batches, serial, history = Keyed(tmp_path_factory.mktemp("keyed"), key), {}, itertools.count(), []
    for step in steps:
        with patch.object(masking, "KEYS_AT_ONCE", keys_at_once), patch.object(key_search, "PIECE_ROWS", 2):
            match step:
                case "put", name, rows:
                    batches[name] = [
                        dict(zip(SCHEMA.names, (*row, next(serial)), strict=True)) for row in rows
                    ]
                    keyed.put(name, pa.Table.from_pylist(batches[name], SCHEMA))
                case "delete", name:
                    batches.pop(name, None)
                    keyed.delete(name)
                case "key", key:
                    keyed.become(key)
        expected = replayed(batches, key)
        assert keyed.values() == expected
        assert keyed.table.rows == expected.total()
        for old, before in history:
            removed, added = difference(old, keyed.table)
            assert (keyed.values(removed), keyed.values(added)) == (before - expected, expected - before)
            assert removed.rows >= (before - expected).total() and added.rows >= (expected - before).total()
        history.append((keyed.table, expected))


@pytest.mark.parametrize("others", [{}, {"o": ["x", "x"]}], ids=["alone", "compound"])
@pytest.mark.parametrize(
    ("first", "second"),
    [
        (pa.array([1, 2], pa.int8()), pa.array([2, 2**40])),
        (pa.array([1, 2**63 + 1], pa.uint64()), pa.array([2**63 + 1, 2**63], pa.uint64())),
        (pa.array([1, 2]), pa.array([Decimal("2.00"), Decimal("1.01")])),
        (pa.array([Decimal(1), Decimal(10**30)]), pa.array([Decimal(10**30), Decimal(2**64 + 1)])),
        (pa.array([Decimal(1), Decimal(2)]), pa.array([Decimal(2), Decimal(10**30)])),
        (pa.array([1, 2]), pa.array([2.0, 1.5])),
        (pa.array([1.0, 0.0]), pa.array([-0.0, 2.0])),
        (pa.array([1.0, math.nan]), pa.array([-math.nan, 2.0])),
        (
            pa.array([date(2024, 1, 1), date(2024, 1, 2)]),
            pa.array([datetime(2024, 1, 2), datetime(2024, 1, 1, 9)]),
        ),
        (pa.array([date(1960, 1, 1), date(1960, 1, 2)]), pa.array([date(1960, 1, 2), date(2024, 1, 1)])),
        (pa.array(["a", "é"]), pa.array(["é", "A"])),
        (pa.array([b"\0", b"\0\0"]), pa.array([b"\0\0", b""])),
    ],
)
def test_keys_are_equal_when_sql_says_so_whatever_the_batches_types(tmp_path, first, second, others):
    keyed = Keyed(tmp_path, ("K", *others))
    keyed.put("first", {"k": first, "v": [1, 2], **others})
    keyed.put("second", {"k": second, "v": [3, 4], **others})
    assert sorted(keyed.values()) == [1, 3, 4]
    keyed.delete("second")
    assert sorted(keyed.values()) == [1, 2]


def test_keys_that_widening_makes_equal_become_one(tmp_path):
    keyed = Keyed(tmp_path, ("k",))
    keyed.put("integers", {"k": [2**53, 2**53 + 1], "v": [1, 2]})
    keyed.put("floats", {"k": [0.5], "v": [3]})
    assert sorted(keyed.values()) == [2, 3]


def test_keys_with_one_hash_stay_apart(tmp_path):
    keyed = Keyed(tmp_path, ("k",))
    with patch.object(key_search, "_hashes", lambda columns: np.zeros(len(columns[0]), np.int64)):
        keyed.put("first", {"k": ["a", "b"], "v": [1, 2]})
        keyed.put("second", {"k": ["b", "c"], "v": [3, 4]})
    assert sorted(keyed.values()) == [1, 3, 4]


@pytest.mark.parametrize(
    ("key", "upserted", "read"),
    [("k", [4], {"1"}), ("k", [99], set()), ("text", [99], set()), ("text", [1, 7], {"0", "2"})],
)
def test_a_change_reads_only_batches_that_may_hold_its_keys(tmp_path, key, upserted, read):
    def rows(numbers):
        return {"k": numbers, "text": list(map(str, numbers)), "v": numbers}

    keyed = Keyed(tmp_path, (key,))
    for number in range(4):
        keyed.put(str(number), rows([3 * number, 3 * number + 1, 3 * number + 2]))
    # This reads the last batch, as each batch has read those before it.
    keyed.put("4", rows([50]))
    keyed.delete("4")
    names = {batch.key: name for name, batch in keyed.table.batches.items()}
    with patch.object(keyed.store, "open", wraps=keyed.store.open) as opened:
        keyed.put("new", rows(upserted))
    assert {names[call.args[0]] for call in opened.call_args_list if call.args[0] in names} == read


@pytest.mark.parametrize(
    ("columns", "cause"),
    [
        ({"k": [1, 2, 3, 4, None]}, "Row 5 of batch 'b' has no value for 'k'"),
        ({"other": [1]}, "names 'k', but its rows have no such column"),
        ({"k": [1], "_deleted": [1]}, "'_deleted' is BIGINT"),
        ({"k": [[1]]}, "cannot be in a `key`"),
    ],
)
def test_rows_that_do_not_fit_the_key_are_refused(tmp_path, columns, cause):
    with pytest.raises(DataError, match=cause):
        Keyed(tmp_path, ("k",)).put("b", columns)
