"""JSON, xlsx, Arrow, compressed files and directories, and the limits on them."""

import bz2
import gzip
import io
import lzma
import random
import tracemalloc
import zipfile
from datetime import date, datetime, time
from decimal import Decimal

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from cubemill.engine.errors import InvalidFile, TooLarge
from cubemill.engine.ingest.arrow import reader as arrow_reader
from cubemill.engine.ingest.limits import Limits
from tests.support.workbooks import workbook

EXPECTED = {"n": ("BIGINT", [1, None]), "s": ("VARCHAR", ["é", "007"])}
ROWS = pa.table({name: values for name, (_, values) in EXPECTED.items()})


def written(open_writer, table=ROWS, **options):
    content = io.BytesIO()
    with open_writer(content, table.schema, **options) as writer:
        writer.write_table(table)
    return content.getvalue()


def zipped(content, **others):
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, data in {"folder/rows": content, "__MACOSX/._rows": b"\0", **others}.items():
            archive.writestr(name, data)
    return packed.getvalue()


FILES = {
    "csv": "n,s\n1,é\n,007\n".encode(),
    "lines": '{"n": 1, "s": "é"}\r\n\n{"s": "007"}'.encode(),
    "array": '\ufeff[\n {"n": 1, "s": "\\u00e9"},\n {"s": "007", "n": null}\n]'.encode("utf-16-le"),
    "envelope": '{"count": 2, "data": [{"n": 1, "s": "é"}, {"s": "007"}]}'.encode(),
    "xlsx": workbook(data=[["n", "s"], [1, "é"], [None, "007"]]),
    "parquet": written(pq.ParquetWriter),
    "feather": written(pa.ipc.new_file, options=pa.ipc.IpcWriteOptions(compression="lz4")),
    "stream": written(pa.ipc.new_stream),
}
PACKERS = {
    None: bytes,
    "gzip": lambda data: gzip.compress(data[:9]) + gzip.compress(data[9:]),
    "zstd": lambda data: b"".join(pa.compress(part, "zstd", asbytes=True) for part in (data[:9], data[9:])),
    "zip": zipped,
    "bzip2": bz2.compress,
    "xz": lzma.compress,
}


@pytest.mark.parametrize("compression", PACKERS)
@pytest.mark.parametrize("format", FILES)
def test_each_format_in_each_compression(load, format, compression):
    assert load(PACKERS[compression](FILES[format])) == EXPECTED
    assert load.reading.compression == compression


@pytest.mark.parametrize("compression", list(PACKERS)[1:])
def test_a_compressed_file_that_is_cut_short_is_refused(load, compression):
    content = PACKERS[compression](b"n\n" + b"".join(b"%d\n" % n for n in range(5000)))
    assert "cut short" in load.refusal(content[:-9])


@pytest.mark.parametrize("format", [*FILES, "gzip", "zstd", "zip"])
def test_damage_is_refused_or_harmless_and_never_a_crash(load, format):
    good, draws = FILES.get(format) or PACKERS[format](FILES["csv"]), random.Random(1)
    refused = 0
    for _ in range(60):
        content = bytearray(good)
        content[draws.randrange(len(good))] = draws.randrange(256)
        try:
            load(bytes(content[: draws.choice([len(good), draws.randrange(len(good))])]))
        except (InvalidFile, TooLarge):
            refused += 1
    assert refused


def test_a_zip_file_holds_one_file(load):
    assert "2 files" in load.refusal(zipped(b"a\n1\n", other=b"a\n2\n"))


@pytest.mark.parametrize("compression", ["gzip", "zstd", "zip"])
def test_a_bomb_stops_at_the_limit(load, compression):
    bomb = PACKERS[compression](b"n\n" + b"1\n" * 15_000_000)
    load.limits = Limits(decompressed=3_000_000)
    tracemalloc.start()
    try:
        with pytest.raises(TooLarge, match="CUBEMILL_MAX_DECOMPRESSED"):
            load(bomb)
        assert tracemalloc.get_traced_memory()[1] < 10_000_000
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("open_writer", [pa.ipc.new_file, pa.ipc.new_stream])
def test_an_arrow_batch_is_measured_before_it_is_inflated(load, monkeypatch, open_writer):
    zeros = pa.table({"n": pa.repeat(0, 1_000_000)})
    monkeypatch.setattr(arrow_reader, "MAX_INFLATED_BYTES", 7_999_999)
    with pytest.raises(TooLarge, match="record batch"):
        load(written(open_writer, zeros, options=pa.ipc.IpcWriteOptions(compression="zstd")))


@pytest.mark.parametrize("format", ["xlsx", "parquet", "feather"])
def test_formats_that_compress_themselves_count_too(load, format):
    load.limits = Limits(decompressed=20)
    with pytest.raises(TooLarge, match="CUBEMILL_MAX_DECOMPRESSED"):
        load(FILES[format])


@pytest.mark.parametrize("format", FILES)
def test_columns_are_limited(load, format):
    load.limits = Limits(columns=2)
    assert load(FILES[format]) == EXPECTED
    assert "table would have 3 columns" in load.refusal(FILES[format], {"n": "BIGINT", "other": "DATE"})
    load.limits = Limits(columns=1)
    assert "CUBEMILL_MAX_COLUMNS" in load.refusal(FILES[format])


@pytest.mark.parametrize(
    ("values", "known", "kind", "stored"),
    [
        (["1", "1.200"], None, "DOUBLE", [1, 1.2]),
        (["1", "12345678901234567891"], None, "DECIMAL(38,0)", [1, 12345678901234567891]),
        (["0.10", '"0.2"'], "DECIMAL(5,2)", "DECIMAL(5,2)", [Decimal("0.1"), Decimal("0.2")]),
        (["1e-2"], "DECIMAL(5,2)", "DECIMAL(5,2)", [Decimal("0.01")]),
        (['"1.200"'], "DOUBLE", "DOUBLE", [1.2]),
        (['"12"', '"true"', '""'], None, "VARCHAR", ["12", "true", ""]),
        (['""', "null"], None, "VARCHAR", ["", None]),
        (['"12"'], None, "VARCHAR", ["12"]),
        (['"NA"', "null"], None, "VARCHAR", ["NA", None]),
        (["1", '"N/A"', '"2"', '""'], None, "BIGINT", [1, None, 2, None]),
        (["1.50", '"x"'], None, "VARCHAR", ["1.50", "x"]),
        (["12"], "VARCHAR", "VARCHAR", ["12"]),
        (["true", "null"], None, "BOOLEAN", [True, None]),
        (['"2025-03-14"', '"14 Mar 2025"'], None, "DATE", [date(2025, 3, 14)] * 2),
        (['{"a": [1.10, "é", null]}'], None, "VARCHAR", ['{"a":[1.10,"é",null]}']),
    ],
)
def test_json_values(load, values, known, kind, stored):
    text = "".join(f'{{"x": {value}}}\n' for value in values)
    assert load(text, known and {"x": known}) == {"x": (kind, stored)}


def test_a_json_key_may_come_late(load, small_chunks):
    stored = load('{"a": 1}\n' * 100 + '{"b": "x", "A": 1.5}')
    assert stored == {"a": ("DOUBLE", [1] * 100 + [1.5]), "b": ("VARCHAR", [None] * 100 + ["x"])}


def test_an_object_with_other_arrays_is_a_row(load):
    assert load('{"order": 1, "lines": [{"n": 2}]}') == {
        "order": ("BIGINT", [1]),
        "lines": ("VARCHAR", ['[{"n":2}]']),
    }


def test_no_json_rows_is_an_empty_batch_of_a_known_table(load):
    assert load.batch("[]", {"a": "DATE"}).rows == 0
    assert "no columns" in load.refusal("[]")


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ('{"x": 1}\n' * 50 + '{"x": 1,}\n', "Line 51 is not valid JSON"),
        ('{"x": 1}\n' * 50 + '{"x": "many"}\n', "line 51 has 'many'"),
        ('[{"x": 1}, {"x": "many"}]', "row 2 has 'many'"),
        ('[{"x": 1}, {"x": 2}', "ends inside an array"),
        ('[{"x": 1},', "not valid JSON"),
        ('{"x": 1, "x": 2}', "key 'x' twice"),
        ('{"x": 1, "X": 2}', "Two columns"),
        ("[[1, 2]]", "must be an object"),
        ('{"x": 1, "s": "\\ud800"}', "surrogate"),
        ('{"x": 1, "\\ud800": 1}', "control character"),
        ('{"x": ' + "[" * 100_000, "nested too deeply"),
    ],
    ids=lambda value: value[-20:],
)
def test_bad_json_is_placed(load, small_chunks, text, cause):
    assert cause in load.refusal(text, {"x": "BIGINT"})


@pytest.mark.parametrize("options", [{}, {"date_1904": True}, {"constant_memory": True}])
def test_cells_keep_their_types(load, small_chunks, options):
    moment = datetime(2025, 3, 14, 9, 30, 1)
    rows = [
        [None, "Sales"],
        [],
        [None, "day", "at", "clock", "price", "paid", "id", "note"],
        [None, date(2025, 3, 4), moment, time(9, 30), 1.2, True, 123456789012345, "a\rb"],
        [],
        [None, "14.03.2025", date(2025, 3, 14), None, "1.234,5", False, "12345678901234567891", 7],
    ]
    assert load(workbook(options, data=rows)) == {
        "day": ("DATE", [date(2025, 3, 4), date(2025, 3, 14)]),
        "at": ("TIMESTAMP", [moment, datetime(2025, 3, 14)]),
        "clock": ("TIME", [time(9, 30), None]),
        "price": ("DOUBLE", [1.2, 1234.5]),
        "paid": ("BOOLEAN", [True, False]),
        "id": ("DECIMAL(38,0)", [123456789012345, 12345678901234567891]),
        "note": ("VARCHAR", ["a\rb", "7"]),
    }


def test_a_sheet_is_chosen_only_where_one_stands_out(load):
    notes, sales, costs = [["Read me"], ["first"]], [["k", "n"], ["a", 1]], [["item", "cost"], ["b", 2]]
    assert load(workbook(notes=notes, sales=sales))["n"][1] == [1]
    both = workbook(sales=sales, costs=costs)
    assert list(load.question(both)[1]) == ["sales", "costs"]
    assert load(both, options={"sheet": "Costs"})["cost"][1] == [2]
    assert load(both, {"item": "VARCHAR", "cost": "BIGINT"})["cost"][1] == [2]
    assert "no sheet 'x'" in load.refusal(both, options={"sheet": "x"})


def test_what_a_sheet_has_around_its_table(load):
    rows = [["k", "n"], ["a", 1], ["b", 2]]
    assert load.question(workbook(data=[*rows, ["Total", 3]]))[0] == "skip_footer"
    assert load(workbook(data=[*rows, ["Total", 3]]), options={"skip_footer": 1})["n"][1] == [1, 2]
    assert load(workbook(data=[*rows, ["c", 3, None, "check"]]))["column3"][1] == [None, None, "check"]


def test_a_formula_without_a_result_is_not_an_empty_cell(load):
    import openpyxl

    book, content = openpyxl.Workbook(), io.BytesIO()
    for row in (["a", "b"], [1, "=A2*2"]):
        book.active.append(row)
    book.save(content)
    assert "Cell B2" in load.refusal(content.getvalue())


def folder(root, files):
    for name, content in files.items():
        (root / "in" / name).parent.mkdir(parents=True, exist_ok=True)
        (root / "in" / name).write_bytes(content)
    return root / "in"


def test_a_directory_mixes_formats_and_has_its_folders_as_columns(load, tmp_path):
    files = {
        "day=2025-03-14/city=S%C3%A3o%2FP/0.parquet": written(pq.ParquetWriter, pa.table({"n": [1]})),
        "day=2025-03-15/city=NA/0.csv.gz": gzip.compress(b"N;more\n1,5;x\n"),
        "day=2025-03-15/city=__HIVE_DEFAULT_PARTITION__/0": b'{"n": 3}',
        "day=2025-03-15/empty": b"",
        "_SUCCESS": b"ok",
        "_temporary/0": b"\0",
    }
    assert load(folder(tmp_path, files)) == {
        "n": ("DOUBLE", [1, 1.5, 3]),
        "day": ("DATE", [date(2025, 3, 14), date(2025, 3, 15), date(2025, 3, 15)]),
        "city": ("VARCHAR", ["São/P", "NA", None]),
        "more": ("VARCHAR", [None, "x", None]),
    }
    assert [file.format for file in load.reading.files] == ["parquet", "csv", "json"]


@pytest.mark.parametrize(
    ("files", "cause"),
    [
        ({"a": b"n,m\n1,2\n", "b": b"n,m\n1\n"}, "b: Line 2"),
        ({"a": b"n\n1\n", "b.pdf": b"%PDF-1"}, "b.pdf: This file is a PDF"),
        ({"a": b"n,m\n1,2\n", "README": b"Our sales\nof March\n"}, "no column in common"),
        ({"a": FILES["parquet"], "_delta_log/0.json": b"{}"}, "Delta Lake"),
    ],
)
def test_a_directory_is_refused_for_any_of_its_files(load, tmp_path, files, cause):
    assert cause in load.refusal(folder(tmp_path, files))
