import csv
import io
from datetime import UTC, date, datetime
from decimal import Decimal

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from tests.support.client import detail, ok

VALUES = pa.table(
    {
        "n": [1, 2, 3],
        "big": [2**53, -(2**53) - 1, None],
        "money": pa.array([Decimal("0.10"), Decimal("-12.00"), None], pa.decimal128(9, 2)),
        "ratio": [float("nan"), float("-inf"), 0.1],
        "day": [date(2024, 2, 29), None, date(1, 1, 1)],
        "moment": [datetime(2024, 2, 29, 1, 2, 3, tzinfo=UTC), None, None],
        "flag": [True, False, None],
        "word": ["", None, 'a "b",\nc'],
    }
)


def values_job(api):
    sql = f"SELECT *, sum(n) AS total FROM {api.new_table(VALUES)} GROUP BY ALL ORDER BY n"
    return f"/v1/jobs/{api.run(sql)}"


def test_json_loses_no_digit(api):
    page = ok(api.get(f"{values_job(api)}/result"))
    assert [column["name"] for column in page["columns"]] == [*VALUES.column_names, "total"]
    assert page["rows"] == [
        [1, 9007199254740992, "0.10", "NaN", "2024-02-29", "2024-02-29T01:02:03Z", True, "", 1],
        [2, "-9007199254740993", "-12.00", "-Infinity", None, None, False, None, 2],
        [3, None, None, 0.1, "0001-01-01", None, None, 'a "b",\nc', 3],
    ]


def test_csv_tells_null_from_empty_text(api):
    assert api.download(values_job(api), "csv").decode() == (
        '"n","big","money","ratio","day","moment","flag","word","total"\n'
        '1,9007199254740992,0.10,nan,"2024-02-29","2024-02-29T01:02:03Z",true,"",1\n'
        "2,-9007199254740993,-12.00,-inf,,,false,,2\n"
        '3,,,0.1,"0001-01-01",,,"a ""b"",\nc",3\n'
    )


def test_rarer_types_have_a_form_in_json_and_csv(api):
    forms = {
        "CAST(-0.00000001 AS DECIMAL(18, 10))": ("-0.0000000100", "-0.0000000100"),
        "CAST('infinity' AS DATE)": ("infinity", "infinity"),
        "TIMESTAMP_NS '2020-01-01 01:02:03.123456789'": ("2020-01-01T01:02:03.123456789",) * 2,
        "INTERVAL '-1 day'": ("-1 day", "'-1 day"),
        "CAST('\\xFF' AS BLOB)": ("\\xFF", "\\xFF"),
        "[max(x), 9007199254740993]": ([1, "9007199254740993"], "[1, 9007199254740993]"),
        "{'day': DATE '2020-01-01'}": ({"day": "2020-01-01"}, "{'day': 2020-01-01}"),
    }
    table = api.new_table(b"x\n1\n")
    job = "/v1/jobs/" + api.run(f"SELECT {', '.join(forms)} FROM {table}")
    _, fields = csv.reader(io.StringIO(api.download(job, "csv").decode()))
    [values] = ok(api.get(f"{job}/result"))["rows"]
    assert list(zip(values, fields, strict=True)) == list(forms.values())


def test_parquet_and_arrow_hold_the_same_values(api):
    job = values_job(api)
    exact = VALUES.drop_columns("ratio")
    for table in (
        pq.read_table(io.BytesIO(api.download(job, "parquet"))),
        pa.ipc.open_stream(api.download(job, "arrow")).read_all(),
    ):
        assert table.select(exact.column_names).to_pylist() == exact.to_pylist()
        assert str(table["ratio"].to_pylist()) == "[nan, -inf, 0.1]"


def test_text_stays_text_in_a_spreadsheet(api):
    table = api.new_table(
        pa.table({"=word": ["=1+1", "+1", "-1", "@a", "\t=1", "a=1"], "n": range(0, -6, -1)})
    )
    job_id = api.run(f"SELECT * FROM {table} ORDER BY n DESC")
    lines = api.download(f"/v1/jobs/{job_id}", "csv").decode().splitlines()
    defused = ['"\'=word","n"', '"\'=1+1",0', '"\'+1",-1', '"\'-1",-2', '"\'@a",-3', '"\'\t=1",-4']
    assert lines == [*defused, '"a=1",-5']


@pytest.mark.slow
def test_pages_and_files_keep_the_order_of_a_large_result(api):
    count = 150_000
    table = api.new_table(pa.table({"x": range(count)}))
    job = f"/v1/jobs/{api.run(f'SELECT x, count(*) FROM {table} GROUP BY x ORDER BY x DESC', partitions=3)}"
    expected, paged, cursor = list(range(count))[::-1], [], {}
    while cursor is not None:
        page = ok(api.get(f"{job}/result", params={"limit": 10_000, **cursor}))
        paged += [row[0] for row in page["rows"]]
        cursor = page["next"] and {"cursor": page["next"]}
    assert paged == expected
    assert [row[0] for row in api.rows(job)] == expected
    assert pq.read_table(io.BytesIO(api.download(job, "parquet")))["x"].to_pylist() == expected
    assert api.download(job, "csv").decode().splitlines()[1:] == [f"{x},1" for x in expected]
    assert "cursor" in detail(api.get(f"{job}/result", params={"cursor": "12"}), 422)


def test_an_empty_result_still_has_its_columns_even_if_their_names_repeat(api):
    table = api.new_table(b"x\n1\n")
    job = f"/v1/jobs/{api.run(f'SELECT x, count(*) AS x FROM {table} WHERE x > 1 GROUP BY 1')}"
    assert ok(api.get(f"{job}/result"))["rows"] == []
    assert api.download(job, "csv") == b'"x","x"\n'
    assert pa.ipc.open_stream(api.download(job, "arrow")).read_all().column_names == ["x", "x"]
    assert pq.ParquetFile(io.BytesIO(api.download(job, "parquet"))).schema_arrow.names == ["x", "x"]
