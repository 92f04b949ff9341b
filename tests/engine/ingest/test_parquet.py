import errno
import io
import os
import random
import re
import uuid
from datetime import UTC, date, datetime, time, timedelta
from decimal import Decimal

import duckdb
import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from cubemill.engine.errors import InvalidFile
from cubemill.engine.ingest import writer
from cubemill.engine.ingest.parquet import copy, loader
from cubemill.engine.ingest.parquet import copy as parquet_copy
from cubemill.engine.storage.parquet_pages import ChunkForm, ChunkReader, UnknownPages, chunk_span

MOMENT = datetime(2024, 1, 2, 10)
ID = uuid.UUID(int=5)


def one(value, kind):
    return pa.table({"x": pa.array([value, None], kind)})


def encoded(table, **options):
    content = io.BytesIO()
    pq.write_table(table, content, **options)
    return content.getvalue()


@pytest.mark.parametrize(
    ("value", "kind", "sql_type"),
    [
        (True, pa.bool_(), "BOOLEAN"),
        (2**64 - 1, pa.uint64(), "UBIGINT"),
        (1.5, pa.float32(), "FLOAT"),
        (Decimal("1.25"), pa.decimal128(15, 2), "DECIMAL(15,2)"),
        ("é", pa.string(), "VARCHAR"),
        ("é", pa.large_string(), "VARCHAR"),
        ("é", pa.string_view(), "VARCHAR"),
        ("é", pa.dictionary(pa.int32(), pa.string()), "VARCHAR"),
        (b"\xff", pa.binary(), "BLOB"),
        (date(2024, 1, 2), pa.date32(), "DATE"),
        (MOMENT, pa.timestamp("us"), "TIMESTAMP"),
        (MOMENT.replace(tzinfo=UTC), pa.timestamp("us", "Asia/Tokyo"), "TIMESTAMP WITH TIME ZONE"),
        (None, pa.null(), '"NULL"'),
        ([1, 2], pa.list_(pa.int32()), "INTEGER[]"),
        ({"a": 1, "b": "x"}, pa.struct({"a": pa.int64(), "b": pa.string()}), "STRUCT(a BIGINT, b VARCHAR)"),
    ],
)
def test_a_file_is_copied_as_it_is(load, value, kind, sql_type):
    table = one(value, kind).append_column("x.a", pa.array([1, 2]))
    assert load(table) == {"x": (sql_type, [value, None]), "x.a": ("BIGINT", [1, 2])}
    assert load.copied()


@pytest.mark.parametrize(
    ("value", "kind", "sql_type", "stored"),
    [
        (1.5, pa.float16(), "FLOAT", 1.5),
        (Decimal("1.25"), pa.decimal256(50, 2), "DECIMAL(38,2)", Decimal("1.25")),
        (Decimal("1.25"), pa.decimal32(5, 2), "DECIMAL(5,2)", Decimal("1.25")),
        (MOMENT, pa.timestamp("ms"), "TIMESTAMP", MOMENT),
        (time(10), pa.time32("ms"), "TIME", time(10)),
        (ID.bytes, pa.uuid(), "VARCHAR", str(ID)),
        ("{}", pa.json_(), "VARCHAR", "{}"),
        (b"abc", pa.binary(3), "BLOB", b"abc"),
        ("a", pa.dictionary(pa.int8(), pa.string()), "VARCHAR", "a"),
        (["a"], pa.large_list(pa.large_string()), "VARCHAR[]", ["a"]),
    ],
)
def test_other_types_are_converted(load, value, kind, sql_type, stored):
    assert load(one(value, kind)) == {"x": (sql_type, [stored, None])}


def test_another_writers_file_is_copied(load, tmp_path):
    rows = "SELECT range AS n, 'v' || range % 3 AS s FROM range(300000)"
    duckdb.sql(rows).write_parquet(str(tmp_path / "duck"))
    stored = load((tmp_path / "duck").read_bytes())
    assert stored["s"][1] == [f"v{n % 3}" for n in range(300_000)]
    assert load.copied()


def test_names_take_the_tables_spelling(load):
    stored = load(pa.table({"ID": [1], " new ": [2]}), {"id": "DOUBLE"})
    assert stored == {"id": ("BIGINT", [1]), "new": ("BIGINT", [2])}


def test_a_clash_with_the_table_names_the_column(load):
    assert "'x' is BIGINT in the table and VARCHAR" in load.refusal(one("a", pa.string()), {"x": "BIGINT"})


@pytest.mark.parametrize("kind", [pa.string(), pa.float64()])
def test_a_column_without_values_takes_the_tables_type(load, kind):
    assert load(one(None, kind), {"x": "BIGINT"}) == {"x": ("BIGINT", [None, None])}


def test_no_rows(load):
    assert load(one(1, pa.int32()).slice(0, 0)) == {"x": ("INTEGER", [])}


@pytest.mark.parametrize(
    ("value", "kind", "declared", "stored"),
    [
        ("12", pa.string(), "BIGINT", 12),
        (12, pa.int64(), "VARCHAR", "12"),
        (12, pa.int64(), "DECIMAL(4,2)", 12),
        (12.0, pa.float64(), "BIGINT", 12),
        (0.1, pa.float64(), "DECIMAL(4,2)", Decimal("0.1")),
        (timedelta(seconds=2), pa.duration("ms"), "BIGINT", 2000),
        (datetime(2024, 1, 2), pa.timestamp("us"), "DATE", date(2024, 1, 2)),
    ],
)
def test_declared_types_convert(load, value, kind, declared, stored):
    assert load(one(value, kind), types={"x": declared}) == {"x": (declared, [stored, None])}


@pytest.mark.parametrize(
    ("value", "kind", "declared"),
    [
        ("1.7", pa.string(), "BIGINT"),
        (1.7, pa.float64(), "BIGINT"),
        (1.234, pa.float64(), "DECIMAL(4,2)"),
        (Decimal("1.234"), pa.decimal128(5, 3), "DECIMAL(4,2)"),
        (Decimal(10**45), pa.decimal256(50, 0), None),
        (300, pa.int64(), "TINYINT"),
        (2, pa.int64(), "BOOLEAN"),
        (20240102, pa.int32(), "DATE"),
        (MOMENT, pa.timestamp("us"), "DATE"),
        (MOMENT, pa.timestamp("us"), "TIMESTAMPTZ"),
        (timedelta(1), pa.duration("us"), None),
        (b"\xff", pa.binary(), "VARCHAR"),
    ],
)
def test_a_conversion_that_would_change_a_value_is_refused(load, value, kind, declared):
    assert "Column 'x'" in load.refusal(one(value, kind), types={"x": declared} if declared else None)


def test_huge_and_tiny_row_groups_are_rewritten(load, monkeypatch):
    monkeypatch.setattr(loader, "MAX_GROUP_ROWS", 1000)
    monkeypatch.setattr(loader, "REWRITE_ROWS", 100)
    monkeypatch.setattr(writer, "GROUP_ROWS", 500)
    table = pa.table({"n": range(1200)})
    for rows in (1200, 10):
        assert load.batch(table, row_group_size=rows).row_groups == (500, 500, 200)
        assert load(table, row_group_size=rows) == {"n": ("BIGINT", list(range(1200)))}


@pytest.mark.parametrize("table", [None, {"S": "VARCHAR"}], ids=["copied", "rewritten"])
@pytest.mark.parametrize("use_dictionary", [True, False])
@pytest.mark.parametrize("kind", [pa.string(), pa.large_string(), pa.string_view()])
def test_invalid_utf8_is_refused(load, table, use_dictionary, kind):
    text = pa.table({"s": pa.array(["a"] * 500 + ["mmmm"] + ["z"] * 500, kind)})
    content = encoded(text, compression="none", use_dictionary=use_dictionary)
    assert "UTF8" in load.refusal(content.replace(b"mmmm", b"m\xffmm"), table)


def test_a_page_checksum_is_verified(load):
    table = pa.table({"n": [0, 0x4142434445464748, 2**62 + 2**61]})
    content = encoded(table, compression="none", write_page_checksum=True)
    assert "checksum" in load.refusal(content.replace(b"HGFE", b"HGFF"))


def test_a_file_cut_short_is_refused(load):
    content = encoded(one(1, pa.int64()))
    for size in (4, 8, len(content) // 2, len(content) - 1):
        assert "cut short" in load.refusal(content[:size])


@pytest.mark.slow
@pytest.mark.parametrize("table", [None, {"N": "BIGINT"}], ids=["copied", "rewritten"])
@pytest.mark.parametrize("compression", ["none", "snappy", "zstd"])
def test_whatever_is_accepted_of_a_damaged_file_can_be_read(load, table, compression):
    numbers = np.arange(600)
    columns = {"n": numbers, "few": pa.array(numbers % 5, mask=numbers % 7 == 0), "s": ["a", "é", "c"] * 200}
    good = encoded(
        pa.table(columns), compression=compression, row_group_size=300, use_dictionary=["few", "s"]
    )
    draws, refused = random.Random(1), 0
    for _ in range(300):
        content = bytearray(good)
        content[draws.randrange(5, len(good))] = draws.randrange(256)
        try:
            batch = load.batch(bytes(content), table)
        except InvalidFile:
            refused += 1
            assert list(load.store.objects("")) == []
            continue
        for dictionaries in (None, [2]):
            file = pq.ParquetFile(pa.BufferReader(load.stored()), read_dictionary=dictionaries)
            # As tasks read it. A read across row groups would also trip on a page that overstates its rows.
            pieces = [
                each for group in range(file.num_row_groups) for each in file.iter_batches(1 << 20, [group])
            ]
            stored = pa.Table.from_batches(pieces)
            stored.validate(full=True)
            assert stored.num_rows == batch.rows == 600
    assert refused > 30


@pytest.mark.parametrize("place", range(4))
@pytest.mark.parametrize("codec", [3, 9, 50], ids=["LZO", "next", "far"])
def test_an_unknown_codec_is_refused_in_any_column_and_row_group(load, place, codec):
    content = bytearray(encoded(pa.table({"aa": [1, 2], "bb": [3, 4]}), row_group_size=1))
    # In a chunk's record, the codec follows the column's name.
    content[list(re.finditer(rb"(aa|bb)\x15\x02", content))[place].end() - 1] = 2 * codec
    assert "damaged" in load.refusal(bytes(content))


def test_a_footer_that_contradicts_itself_is_refused(load):
    # Field 3 of the column's schema element says "optional"; its chunk then describes two levels.
    content = encoded(one(1, pa.int64()), store_schema=False)
    assert content.count(b"\x25\x02\x18\x01x") == 1
    assert "its footer" in load.refusal(content.replace(b"\x25\x02\x18\x01x", b"\x25\x00\x18\x01x"))


def test_a_change_to_the_source_cannot_reach_the_store_unchecked(load, monkeypatch):
    content, check = encoded(pa.table({"n": range(1000)})), copy.check_group

    def overwrite_then_check(*arguments):
        with load.source.open("r+b") as file:
            file.write(bytes(len(content)))
        check(*arguments)

    monkeypatch.setattr(parquet_copy, "check_group", overwrite_then_check)
    assert load(content) == {"n": ("BIGINT", list(range(1000)))}


@pytest.mark.parametrize("table", [None, {"KEY": "BIGINT"}], ids=["copied", "rewritten"])
def test_statistics_are_near_the_truth_in_a_sorted_file(load, table):
    rows = np.arange(400_000)
    columns = {
        "key": rows,
        "day": rows // 4000,
        "member": rows // 8,
        "label": pa.array(rows // 40_000).cast(pa.string()),
        "none": pa.nulls(len(rows), pa.int64()),
    }
    found = list(load.batch(pa.table(columns), table, row_group_size=50_000).statistics.values())
    assert [column.distinct for column in found] == pytest.approx([400_000, 100, 50_000, 10, 0], rel=0.2)
    assert [found[0].width, found[3].width] == pytest.approx([8, 5], rel=0.1)


@pytest.mark.parametrize("table", [None, {"N": "BIGINT"}], ids=["copied", "rewritten"])
def test_each_row_group_has_its_range(load, monkeypatch, table):
    monkeypatch.setattr(writer, "GROUP_ROWS", 2)
    numbers = pa.array([7, -3, None, None, None, 9], pa.int32())
    columns = {
        "n": numbers,
        "day": numbers.cast(pa.date32()),
        "moment": numbers.cast(pa.int64()).cast(pa.timestamp("us", "Asia/Tokyo")),
        "nanoseconds": numbers.cast(pa.int64()).cast(pa.timestamp("ns")),
        "float": numbers.cast(pa.float64()),
    }
    ranges = load.batch(pa.table(columns), table, row_group_size=2).ranges
    expected = ((-3, 7), None, (9, 9))
    assert ranges == dict.fromkeys(["N" if table else "n", "day", "moment"], expected)


def test_ranges_do_not_trust_the_footer(load):
    content = encoded(pa.table({"n": [1, 0x4142434445464748]}), compression="none", write_statistics=True)
    footer = len(content) - 8 - int.from_bytes(content[-8:-4], "little")
    lying = content[:footer] + content[footer:].replace(b"HGFEDCBA", b"HGFEDCB\0")
    assert lying != content
    assert load.batch(lying).ranges == {"n": ((1, 0x4142434445464748),)}


@pytest.mark.parametrize("compression", ["none", "snappy", "zstd"])
@pytest.mark.parametrize("entries", [1, 3, 4, 5, 11, 100, 600, 700])
@pytest.mark.parametrize("version", ["1.0", "2.0"])
def test_our_reader_vouches_only_for_what_arrow_reads_alike(compression, entries, version):
    draws = np.random.default_rng(entries)
    codes = np.concatenate([draws.integers(entries, size=1500), np.full(300, entries - 1)])
    values = pa.array(codes * 1000 - 5, mask=(draws.random(len(codes)) < 0.1) if entries % 2 else None)
    table = pa.table({"x": values.cast(pa.string()) if entries in (3, 100) else values})
    good = encoded(
        table,
        compression=compression,
        data_page_version=version,
        data_page_size=300,
        write_batch_size=333,
        use_dictionary=entries != 5,
        dictionary_pagesize_limit=1000 if entries == 600 else None,
    )
    footer = pq.read_metadata(pa.BufferReader(good))
    chunk = footer.row_group(0).column(0)
    start, end = chunk_span(chunk)
    form, doubted = ChunkForm.of(chunk, footer.schema.column(0), table["x"].type, len(codes)), 0
    for attempt in range(400):
        content = bytearray(good)
        if attempt:
            content[draws.integers(start, end)] = draws.integers(256)
        try:
            ours = ChunkReader(form, pa.py_buffer(content[start:end]))
            present = ours.count_present()
            ours.dictionary.validate(full=True)
        except (UnknownPages, pa.ArrowInvalid):
            assert attempt
            doubted += 1
            continue
        read = pq.ParquetFile(pa.BufferReader(content)).read(use_threads=False)["x"]
        assert (len(read), len(read) - read.null_count) == (len(codes), present)
        assert ours.take(len(codes)).cast(read.type).to_pylist() == read.to_pylist()
    assert doubted > 3


@pytest.mark.parametrize("use_dictionary", [True, False])
def test_a_decimal_past_its_precision_is_refused(load, use_dictionary):
    table = pa.table({"x": pa.array([Decimal(0x4142434445), 1, 2 * 10**11], pa.decimal128(12, 0))})
    content = encoded(table, compression="none", store_decimal_as_integer=True, use_dictionary=use_dictionary)
    assert "precision" in load.refusal(content.replace(b"EDCBA\0\0", b"EDCBA\0\1"))


def test_coded_decimals_are_counted_across_row_groups(load):
    table = pa.table({"x": pa.array([Decimal(n // 2) for n in range(-500, 500)], pa.decimal128(12, 2))})
    batch = load.batch(table, row_group_size=301, store_decimal_as_integer=True)
    assert batch.statistics["x"].distinct == 500


@pytest.mark.parametrize("done", [0, 100])
def test_the_copy_goes_on_where_the_kernel_refuses_to(load, monkeypatch, done):
    allowed = [done] if done else []

    def send_a_little(target, source, start, _):
        if not allowed:
            raise OSError(errno.EINVAL, "Invalid argument")
        return os.write(target, os.pread(source, allowed.pop(), start))

    monkeypatch.setattr(os, "sendfile", send_a_little)
    assert load(pa.table({"n": range(1000)})) == {"n": ("BIGINT", list(range(1000)))}
    assert load.copied()
