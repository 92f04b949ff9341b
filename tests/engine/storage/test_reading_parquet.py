"""Whichever reader takes a column chunk, a batch gives back the values that were written."""

from decimal import Decimal

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from cubemill.engine.metadata.tables import Column
from cubemill.engine.storage.directory import DirectoryStore
from cubemill.engine.storage.parquet import SourceFile, plain_batch, read_file
from cubemill.engine.storage.parquet_pages import ChunkForm, ChunkReader, UnknownPages, chunk_span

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
    form = ChunkForm(len(values), pa.int32(), width=4, optional=True, compression="SNAPPY")
    assert ChunkReader(form, content[start:end]).take(len(values)).equals(values)


def only_chunk(values, **options):
    pq.write_table(pa.table({"x": values}), sink := pa.BufferOutputStream(), **options)
    footer = pq.read_metadata(pa.BufferReader(content := sink.getvalue()))
    start, end = chunk_span(chunk := footer.row_group(0).column(0))
    return ChunkForm.of(chunk, footer.schema.column(0), values.type, len(values)), content[start:end]


DRAWS = np.random.default_rng(0)
PATTERNS = {
    "small numbers": DRAWS.integers(1 << 20, size=200_000),
    "one number": np.full(200_000, -1),
    "ascending": np.arange(200_000) // 3,
    "noise": DRAWS.integers(-(1 << 63), 1 << 63, size=200_000),
    **{
        f"period of {size} bytes": np.resize(DRAWS.integers(256, size=size, dtype=np.uint8), 80_000).view(
            "i8"
        )
        for size in (3, 7, 8, 9, 15, 17, 100, 3000)
    },
}


@pytest.mark.parametrize("pattern", PATTERNS)
@pytest.mark.parametrize("width", ["i4", "i8"])
@pytest.mark.parametrize("compression", ["snappy", "zstd"])
def test_whatever_compression_makes_of_numbers_is_undone(pattern, width, compression):
    values = pa.array(PATTERNS[pattern].view(width))
    reader = ChunkReader(
        *only_chunk(values, use_dictionary=False, write_page_checksum=True, compression=compression)
    )
    sizes = [1, 4999, 1000, len(values) - 6000]
    assert pa.concat_arrays([reader.take(size) for size in sizes]).equals(values)


@pytest.mark.parametrize("digits", [2, 4, 9, 15, 18])
@pytest.mark.parametrize("as_integer", [True, False])
@pytest.mark.parametrize("use_dictionary", [True, False])
def test_decimals_keep_their_sign_and_scale(digits, as_integer, use_dictionary):
    most = Decimal(10**digits - 1).scaleb(-2)
    values = pa.array([most, None, -most, Decimal("-0.01"), 0], pa.decimal128(digits, 2))
    reader = ChunkReader(
        *only_chunk(values, store_decimal_as_integer=as_integer, use_dictionary=use_dictionary)
    )
    assert reader.take(5).equals(values)


def test_arrow_takes_over_from_the_row_at_which_our_reader_gives_up(tmp_path, monkeypatch):
    pq.write_table(pa.table({"x": range(1000)}), tmp_path / "batch")
    take, answers = ChunkReader.take, iter(range(2))

    def take_twice(reader, rows):
        if next(answers, None) is None:
            raise UnknownPages
        return take(reader, rows)

    monkeypatch.setattr(ChunkReader, "take", take_twice)
    file, columns = SourceFile("batch", 0, (1000,)), [Column(name="x", type="BIGINT")]
    pieces = read_file(DirectoryStore(tmp_path), file, columns, None, 300)
    assert [value for piece in pieces for value in piece["x"].to_pylist()] == list(range(1000))
    assert next(answers, None) is None
