"""Parquet's older types and rarer encodings, and dictionaries that hide how large their text is."""

import io
from datetime import datetime

import duckdb
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from cubemill.engine.errors import TooLarge
from cubemill.engine.ingest import decoded_sizes, writer
from cubemill.engine.ingest.limits import Limits
from cubemill.engine.ingest.parquet import check, loader

INT96 = {"use_deprecated_int96_timestamps": True, "store_schema": False}


def test_int96_keeps_far_years(load):
    moments = [datetime(2024, 1, 2, 3, 4, 5, 6), None, datetime(9999, 12, 31), datetime(1, 1, 1)]
    assert load(pa.table({"t": moments}), **INT96)["t"] == ("TIMESTAMP", moments)
    assert load(pa.table({"t": [moments]}), **INT96)["t"] == ("TIMESTAMP[]", [moments])
    assert load.batch(pa.table({"t": moments[:2]}), **INT96).columns[0].type == "TIMESTAMP_NS"
    both = pa.table({"far": moments[2:3], "fine": pa.array([1], pa.timestamp("ns"))})
    assert "both nanoseconds and years outside" in load.refusal(both, **INT96)


@pytest.mark.parametrize("encoding", ["DELTA_BYTE_ARRAY", "DELTA_LENGTH_BYTE_ARRAY"])
def test_delta_encoded_text_loads(load, encoding):
    ids = [f"{number % 7}" for number in range(5000)]
    assert load(pa.table({"id": ids}), use_dictionary=False, column_encoding=encoding)["id"][1] == ids


def test_an_interval_becomes_text_that_sql_casts_back(load, tmp_path):
    span = "INTERVAL '14 months 2 days 3.5 seconds'"
    duckdb.sql(f"COPY (SELECT * FROM (VALUES ({span}), (NULL)) t(span)) TO '{tmp_path}/in.parquet'")
    kind, (text, nothing) = load(tmp_path / "in.parquet")["span"]
    assert (kind, nothing) == ("VARCHAR", None)
    assert duckdb.execute(f"SELECT ?::INTERVAL = {span}", [text]).fetchone() == (True,)
    assert load(tmp_path / "in.parquet", {"span": "BLOB"})["span"][0] == "BLOB"


def test_an_enum_becomes_text(load):
    file = io.BytesIO()
    pq.write_table(pa.table({"suit": ["hearts", None]}), file, store_schema=False)
    # No writer at hand writes ENUM, so this changes the converted and the logical type that follow the name.
    as_text, as_enum = b"suit\x25\x00\x4c\x1c", b"suit\x25\x08\x4c\x4c"
    content = file.getvalue().replace(as_text, as_enum)
    assert pq.read_metadata(io.BytesIO(content)).schema.column(0).logical_type.type == "ENUM"
    assert load(content)["suit"] == ("VARCHAR", ["hearts", None])


def test_repeated_names_are_numbered(load):
    assert list(load(pa.Table.from_arrays([[1], [2]], names=["unit", "unit"]))) == ["unit", "unit_2"]


def as_arrow(table):
    file = io.BytesIO()
    with pa.ipc.new_stream(file, table.schema) as stream:
        stream.write(table)
    return file.getvalue()


@pytest.mark.parametrize("form", ["parquet", "checksummed", "nested", "arrow"])
def test_a_long_text_that_repeats_is_read_a_little_at_a_time(load, monkeypatch, form):
    for module, limit in ((check, "MAX_DECODED_BYTES"), (writer, "GROUP_BYTES")):
        monkeypatch.setattr(module, limit, 100_000)
    for module in (loader, decoded_sizes):
        monkeypatch.setattr(module, "CHUNK_BYTES", 50_000)
    text = ["x" * 10_000] * 200
    table = pa.table({"text": [[each] for each in text] if form == "nested" else text})
    content = as_arrow(pa.table({"text": table["text"].dictionary_encode()})) if form == "arrow" else table
    batch = load.batch(content, write_page_checksum=form == "checksummed")
    assert sum(batch.row_groups) == 200
    assert max(batch.row_groups) <= 20
    load.limits = Limits(1_000_000)
    with pytest.raises(TooLarge):
        load.batch(content)


def test_one_long_text_among_short_ones_is_no_reason_to_rewrite(load, monkeypatch):
    monkeypatch.setattr(check, "MAX_DECODED_BYTES", 100_000)
    load(pa.table({"text": ["x" * 10_000, *["y"] * 200]}))
    assert load.copied()
