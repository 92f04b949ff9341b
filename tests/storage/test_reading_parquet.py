"""Whichever reader takes a column chunk, a batch gives back the values that were written."""

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from cubemill.engine.storage.directory import DirectoryStore
from cubemill.engine.storage.parquet import SourceFile, plain_batch, read_file
from cubemill.engine.storage.parquet_codes import CodedChunk, chunk_span
from cubemill.engine.tables import Column

TYPES = {
    "VARCHAR": pa.string(),
    "BIGINT": pa.int64(),
    "INTEGER": pa.int32(),
    "DATE": pa.date32(),
    "DOUBLE": pa.float64(),
    "SMALLINT": pa.int16(),
}


def drawn(rows, entries, null_share):
    draws = np.random.default_rng(entries)
    # Long runs and scattered codes, since Parquet encodes them differently.
    numbers = np.where(np.arange(rows) % 700 < 200, 7, draws.integers(entries, size=rows)).astype(np.int32)
    nulls = (draws.random(rows) < null_share) | (null_share > 0) & (np.arange(rows) // 500 == 2)
    return pa.array(numbers - 3, mask=nulls)


@pytest.mark.parametrize("version", ["1.0", "2.0"])
@pytest.mark.parametrize("compression", ["none", "snappy", "zstd"])
@pytest.mark.parametrize("null_share", [0, 0.3, 1])
@pytest.mark.parametrize("dictionary_bytes", [None, 600], ids=["all coded", "writer gives up"])
def test_a_batch_is_read_as_it_was_written(tmp_path, version, compression, null_share, dictionary_bytes):
    values = drawn(5001, 300, null_share)
    schema = pa.schema([pa.field(name, kind, nullable=null_share > 0) for name, kind in TYPES.items()])
    table = pa.table([values.cast(kind) for kind in TYPES.values()], schema=schema)
    pq.write_table(
        table.add_column(0, "nested", pa.StructArray.from_arrays([values, values], ["DATE", "b"])),
        tmp_path / "batch",
        row_group_size=3000,
        data_page_size=200,
        write_batch_size=111,
        data_page_version=version,
        compression=compression,
        dictionary_pagesize_limit=dictionary_bytes,
    )
    columns = [Column(name=name, type=name) for name in TYPES]
    pieces = read_file(DirectoryStore(tmp_path), SourceFile("batch", 0, (3000, 2001)), columns, None, 777)
    assert [row for piece in pieces for row in plain_batch(piece).to_pylist()] == table.to_pylist()


@pytest.mark.parametrize("bits", range(18))
def test_codes_of_every_width_are_unpacked(bits):
    draws = np.random.default_rng(bits)
    values = pa.array(draws.permutation(np.arange((1 << bits) + 1003, dtype=np.int32) % (1 << bits)))
    pq.write_table(pa.table({"x": values}), sink := pa.BufferOutputStream())
    footer = pq.read_metadata(pa.BufferReader(content := sink.getvalue()))
    start, end = chunk_span(footer.row_group(0).column(0))
    coded = CodedChunk(len(values), pa.int32(), optional=True, snappy=True)
    assert coded.read(content[start:end]).equals(values)
