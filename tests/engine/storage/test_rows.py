"""Rows come through a join's shuffle unchanged, whichever of their columns were packed."""

import tempfile
from contextlib import ExitStack
from pathlib import Path

import numpy as np
import pyarrow as pa
from hypothesis import given
from hypothesis import strategies as st

from cubemill.engine.storage.directory import DirectoryStore
from cubemill.engine.storage.rows import RowBuffer, read_rows
from cubemill.engine.storage.shuffle import ShuffleWriter
from tests.support.examples import examples

COLUMNS = {
    "small": (pa.int8(), st.integers(-128, 127)),
    "long": (pa.int64(), st.sampled_from([-(2**63), -1, 0, 7, 2**40, 2**63 - 1])),
    "unsigned": (pa.uint64(), st.sampled_from([0, 5, 2**63, 2**64 - 1])),
    "flag": (pa.bool_(), st.booleans()),
    "day": (pa.date32(), st.dates()),
    "money": (pa.decimal128(30, 0), st.sampled_from([-3, 12, 10**25])),
    "float": (pa.float64(), st.sampled_from([0.0, -0.0, 1.5, float("nan")])),
    "label": (pa.dictionary(pa.int32(), pa.string()), st.sampled_from(["", "a", "é"])),
    "text": (pa.string(), st.text(max_size=2)),
    "nothing": (pa.null(), st.none()),
}


@st.composite
def batches(draw):
    names = draw(st.lists(st.sampled_from(list(COLUMNS)), min_size=1, unique=True))

    def column(name, rows):
        kind, values = COLUMNS[name]
        return pa.array(draw(st.lists(values | st.none(), min_size=rows, max_size=rows)), kind)

    sizes = draw(st.lists(st.integers(1, 4), min_size=1, max_size=4))
    return [pa.record_batch({name: column(name, rows) for name in names}) for rows in sizes]


def shuffled(store, parts, buckets, limit):
    """Deal each batch's rows to the buckets in turn, and return the file's index."""
    with ExitStack() as files:
        writer = ShuffleWriter(store, "shuffle", files)
        buffer = RowBuffer(writer, buckets, limit)
        for rows in parts:
            buffer.add(rows, np.arange(len(rows), dtype=np.int32) % buckets)
        buffer.flush()
    return writer.index()


@examples(50)
@given(batches(), st.sampled_from([1, 1 << 20]))
def test_each_bucket_gets_its_rows_unchanged(parts, limit):
    with tempfile.TemporaryDirectory() as home:
        store = DirectoryStore(Path(home))
        files = shuffled(store, parts, 2, limit)

        for bucket in range(2):
            found = read_rows(store, files, bucket, parts[0].schema.names)
            expected = [row for rows in parts for row in rows.to_pylist()[bucket::2]]
            # As text, NaN equals itself and the zeros differ.
            assert repr([row for rows in found for row in rows.to_pylist()]) == repr(expected)


def test_small_batches_share_blocks_and_narrow_columns_share_a_word(tmp_path):
    ids = np.arange(40_000).reshape(40, -1)
    parts = [pa.record_batch({"id": each, "twice": 2 * each, "rest": each % 7}) for each in ids]

    (file,) = shuffled(DirectoryStore(tmp_path), parts, 8, 1 << 20)

    (blocks,) = file.blocks.values()
    assert len(blocks) == 8
    assert sum(length for *_, length in blocks) < 9 * ids.size
