"""How keys compare, and what a change to a keyed table reads."""

import math
from datetime import date, datetime
from decimal import Decimal
from unittest.mock import patch

import numpy as np
import pyarrow as pa
import pytest

from cubemill.catalog import key_runs, tables
from cubemill.engine.errors import DataError, InvalidFile
from cubemill.engine.storage.keys import encode_keys
from cubemill.service.tables import table_changes
from tests.support.stored_table import StoredTable, eager_merges, open_runtime


@pytest.fixture(scope="module")
def runtime(tmp_path_factory):
    with open_runtime(tmp_path_factory.mktemp("home")) as runtime:
        yield runtime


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
def test_keys_are_equal_when_sql_says_so_whatever_the_batches_types(runtime, first, second, others):
    table = StoredTable(runtime, ("K", *others))
    with eager_merges():
        table.put("first", {"k": first, "v": [1, 2], **others})
        table.maintain()
        table.put("second", {"k": second, "v": [3, 4], **others})
        assert table.values() == [1, 3, 4]
        table.maintain()
    table.delete("second")
    assert table.values() == [1, 2]


def test_a_batch_that_would_make_two_keys_equal_is_refused(runtime):
    table = StoredTable(runtime, "k")
    table.put("integers", {"k": [2**53, 2**53 + 1], "v": [1, 2]})
    with pytest.raises(InvalidFile, match="would round"):
        table.put("floats", {"k": [0.5], "v": [3]})
    assert table.values() == [1, 2]


def same_hash_as(key):
    """Another key of 16 bytes. The hash mixes in a word at a time, so the second can undo the first."""

    def mixed(word):
        x = word ^ (0x9E3779B97F4A7C15 * 17 % 2**64)
        x = (x ^ x >> 30) * 0xBF58476D1CE4E5B9 % 2**64
        x = (x ^ x >> 27) * 0x94D049BB133111EB % 2**64
        return x ^ x >> 31

    first, second = key
    return first + 1, second ^ mixed(first) ^ mixed(first + 1)


@pytest.mark.parametrize("indexed", [False, True])
def test_keys_with_one_hash_stay_apart(runtime, indexed):
    twin = next(found for first in range(2, 999) if (found := same_hash_as((first, 0)))[1] < 2**61)
    one, other = Decimal(twin[0] - 1), Decimal(twin[0] + (twin[1] << 64))
    keys = pa.array([one, other], pa.decimal128(38, 0))
    assert len(set(encode_keys(keys)[0].hashes)) == 1
    table = StoredTable(runtime, "k")
    with eager_merges():
        for name, value in enumerate([0, 1, 1]):
            table.put(str(name), {"k": keys[value : value + 1], "v": [name]})
            if indexed:
                table.maintain()
    assert table.values() == [0, 2]


def test_a_change_opens_no_batch_that_is_indexed_and_writes_only_its_own_flips(runtime):
    table, ids = StoredTable(runtime, "k"), np.arange(50_000)
    table.put("large", {"k": ids.astype(str), "v": ids})
    table.put("half", {"k": ids[::2].astype(str), "v": ids[::2]})
    table.maintain()
    indexed = {batch.key for batch in table.snapshot().batches.values()}
    with patch.object(runtime.store, "open", wraps=runtime.store.open) as opened:
        table.put("few", {"k": ["7", "8", "new"], "v": [-1, -2, -3]})
    assert opened.called and not indexed & {call.args[0] for call in opened.call_args_list}
    assert table.snapshot().deltas[-1].blocks[0][:2] == (7, 2)
    assert table.snapshot().rows == 50_001


def test_a_row_comes_back_from_behind_many_removed_batches(runtime):
    table = StoredTable(runtime, "k")
    for number in range(17):
        table.put(str(number), {"k": [1], "v": [number]})
    table.maintain()
    assert [run.rows for run in table.ask(key_runs.live).values()] == [17]
    for number in range(16, 0, -1):
        table.delete(str(number))
        assert table.values() == [number - 1]
    table.maintain()
    assert [run.rows for run in table.ask(key_runs.live).values()] == [1]


def test_a_deleted_table_leaves_no_file_and_no_row(tmp_path):
    with open_runtime(tmp_path) as runtime, eager_merges():
        table = StoredTable(runtime, "k")
        for number in range(4):
            table.put(str(number), {"k": [1, number + 2], "v": [1, 2]})
            table.maintain()
        id = table.ask().id
        assert table.files("keys") and table.files("masks")
        table_changes.delete_table(runtime, table.name)
        table.collect()
        table.collect()
        with runtime.catalog.read() as session:
            assert (table.files(), tables.by_id(session, id)) == (set(), None)


@pytest.mark.parametrize(
    ("columns", "cause"),
    [
        ({"k": [1, 2, 3, 4, None]}, "Row 5 of batch 'b' has no value for 'k'"),
        ({"other": [1]}, "names 'k', but its rows have no such column"),
        ({"k": [1], "_deleted": [2]}, "'_deleted' is int64 in the file, and cannot become BOOLEAN"),
        ({"k": [[1]]}, "cannot be in a `key`"),
    ],
)
def test_rows_that_do_not_fit_the_key_are_refused(runtime, columns, cause):
    with pytest.raises((DataError, InvalidFile), match=cause):
        StoredTable(runtime, "k").put("b", columns)
