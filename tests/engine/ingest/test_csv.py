import csv
import io
from datetime import UTC, date, datetime, time
from decimal import Decimal

import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.support.examples import examples

ZONED = "TIMESTAMP WITH TIME ZONE"
UNKNOWN = '"NULL"'
TEN = datetime(2024, 1, 2, 10)


def column(*fields):
    return "row,x\n" + "".join(f"{row},{field}\n" for row, field in enumerate(fields))


@pytest.mark.parametrize(
    ("fields", "kind", "values"),
    [
        (["1", "-2", "0", "NA", "", '""', '"NA"'], "BIGINT", [1, -2, 0, None, None, None, None]),
        ([" 1", "2 ", " NA"], "BIGINT", [1, 2, None]),
        (["9007199254740993"], "BIGINT", [2**53 + 1]),
        (["1", "1.7", "-0.5", "1e3", ".5", "-inf"], "DOUBLE", [1, 1.7, -0.5, 1000, 0.5, float("-inf")]),
        (["1", "12345678901234567891"], "DECIMAL(38,0)", [1, 12345678901234567891]),
        (["true", "FALSE", "NA"], "BOOLEAN", [True, False, None]),
        (["2024-02-29", ""], "DATE", [date(2024, 2, 29), None]),
        (
            ["2024-01-02T10:00:00", "2024-01-02 10:00", "2024-01-02"],
            "TIMESTAMP",
            [TEN, TEN, datetime(2024, 1, 2)],
        ),
        (["2024-01-02T10:00:00Z", "2024-01-02 12:00:00+02:00"], ZONED, [TEN.replace(tzinfo=UTC)] * 2),
        (["10:00:01", "23:59:59.5"], "TIME", [time(10, 0, 1), time(23, 59, 59, 500_000)]),
        (["NA", "", '""'], UNKNOWN, [None, None, None]),
        (["a", "NA", "", '"NA"', '""', " b "], "VARCHAR", ["a", "NA", None, "NA", "", " b "]),
        (
            ['"a,b"', '"say ""hi"""', '"two\nlines"', '5" nail'],
            "VARCHAR",
            ["a,b", 'say "hi"', "two\nlines", '5" nail'],
        ),
    ],
)
def test_types_are_inferred(load, fields, kind, values):
    assert load(column(*fields))["x"] == (kind, values)


@pytest.mark.parametrize(
    "fields",
    [
        ["1", "007"],
        ["1.5", "01.5"],
        ["-01"],
        ["+4930123"],
        ["0x1F"],
        ["9" * 39],
        ["1e400"],
        ["1e-400"],
        ["Nan", "Inf"],
        ["9007199254740993", "1.5"],
        ["T", "F"],
        ["true", "1"],
        ["14/02/2024", "02/14/2024"],
        ["1.2.3", "1.10.12"],
        ["192.168.100.200"],
        ["1,5", "1.5"],
        ["12,34,5"],
        ["$5", "€5"],
        ["12%", "7"],
        ["3:45"],
        ["May 2025"],
        ["2023-02-29"],
        ["2024-01-02T10:00:00Z", "2024-01-02T10:00:00"],
    ],
)
def test_what_a_type_would_change_stays_text(load, fields):
    assert load(column(*(f'"{field}"' for field in fields)))["x"] == ("VARCHAR", fields)


def test_nanoseconds_are_kept(load):
    assert load.batch(column("2024-01-02T10:00:00.123456789")).columns[1].type == "TIMESTAMP_NS"


@pytest.mark.parametrize(
    ("first", "last", "kind", "values"),
    [
        ("1", "1.7", "DOUBLE", (1, 1.7)),
        ("1", "007", "VARCHAR", ("1", "007")),
        ("1.50", "x", "VARCHAR", ("1.50", "x")),
        ("NA", "5", "BIGINT", (None, 5)),
        ("9007199254740993", "1.5", "VARCHAR", ("9007199254740993", "1.5")),
        ("true", "1", "VARCHAR", ("true", "1")),
        ("2024-01-02", "2024-01-02 10:00", "TIMESTAMP", (datetime(2024, 1, 2), TEN)),
    ],
)
def test_the_last_row_can_change_a_type(load, small_chunks, first, last, kind, values):
    assert load(column(*[first] * 300, last))["x"] == (kind, [values[0]] * 300 + [values[1]])


@pytest.mark.parametrize(
    ("known", "field", "kind", "value"),
    [
        ("VARCHAR", "12", "VARCHAR", "12"),
        ("DOUBLE", "12", "DOUBLE", 12),
        ("DATE", "NA", "DATE", None),
        (UNKNOWN, "12", "BIGINT", 12),
        ("TINYINT", "12", "TINYINT", 12),
        ("TINYINT", "1200", "BIGINT", 1200),
        ("BIGINT", "1.7", "DOUBLE", 1.7),
        ("FLOAT", "0.5", "FLOAT", 0.5),
        ("FLOAT", "1234567.891", "DOUBLE", 1234567.891),
        ("DECIMAL(5,2)", "0.1", "DECIMAL(5,2)", Decimal("0.1")),
        ("DECIMAL(5,2)", "0.125", "DECIMAL(38,3)", Decimal("0.125")),
        ("DECIMAL(5,2)", "12345", "DECIMAL(38,2)", 12345),
        ("DATE", "2024-01-02 10:00", "TIMESTAMP", TEN),
    ],
)
def test_a_later_batch_follows_the_table(load, known, field, kind, value):
    assert load(column(field), {"X": known})["X"] == (kind, [value])


@pytest.mark.parametrize(
    ("known", "good", "bad"),
    [
        ("BIGINT", "1", "many"),
        ("BIGINT", "1.5", "007"),
        ("DOUBLE", "1", "9007199254740993"),
        ("DATE", "2024-01-02", "2024-02-30"),
        (ZONED, "2024-01-02 10:00Z", "2024-01-02 10:00"),
        ("TIMESTAMP", "2024-01-02 10:00", "2024-01-02 10:00Z"),
    ],
)
def test_a_value_that_does_not_fit_the_table_is_placed(load, small_chunks, known, good, bad):
    text = 'note,x\n"two\nlines",NA\n\n' + f"a,{good}\n" * 100 + f"a,{bad}\na,{good}\n"
    assert f"Column 'x' is {known}, but line 105 has '{bad}'" in load.refusal(text, {"x": known})


def test_declared_types_overrule_inference(load):
    types = {"A": "text", "b": "int", "c": "numeric(4,2)", "d": "bool", "absent": "date"}
    assert load("a,b,c,d\n1,007,+1.5,1\n", types=types) == {
        "a": ("VARCHAR", ["1"]),
        "b": ("INTEGER", [7]),
        "c": ("DECIMAL(4,2)", [Decimal("1.5")]),
        "d": ("BOOLEAN", [True]),
    }


@pytest.mark.parametrize(
    ("kind", "field"),
    [("BIGINT", "1.7"), ("BIGINT", "0x1F"), ("DECIMAL(4,2)", "1.234"), ("DECIMAL(38,0)", "9" * 39)],
)
def test_a_declared_type_never_rounds(load, kind, field):
    assert f"line 2 has '{field}'" in load.refusal(column(field), types={"x": kind})


@pytest.mark.parametrize("kind", ["wibble", "INT); SELECT (1", "", "INTERVAL"])
def test_an_unknown_declared_type_is_refused(load, kind):
    assert "is not a type" in load.refusal(column("1"), types={"x": kind})


@pytest.mark.parametrize(
    "text",
    [
        "a,b\n1,é",
        "\ufeffa,b\n1,é\n",
        '\ufeff"a","b"\r\n"1","é"\r\n',
        "a,b\r1,é\r",
        "\n\na,b\n\n1,é\n\n",
        " a , b\n1,é\n",
    ],
)
def test_ways_to_save_the_same_rows(load, text):
    assert load(text) == {"a": ("BIGINT", [1]), "b": ("VARCHAR", ["é"])}


@pytest.mark.parametrize("text", ["a,b", "a,b\n"])
def test_a_header_alone_is_an_empty_batch(load, text):
    assert load(text, {"a": "DATE"}) == {"a": ("DATE", []), "b": (UNKNOWN, [])}


def test_an_empty_line_in_a_single_column_is_null(load):
    assert load("a\n1\n\n3\n") == {"a": ("BIGINT", [1, None, 3])}


def test_unnamed_row_labels(load):
    assert load(",a\n0,x\n") == {"column0": ("BIGINT", [0]), "a": ("VARCHAR", ["x"])}


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "empty"),
        ("\n\n", "no header"),
        ("1,2.5\n3,4\n", "header_row=0"),
        ("a,b\n" + "1,2\n" * 200 + "3\n", "Line 202 has 1 field"),
        ('a,b\n1,"x\ny"\n3,4,5\n', "Line 4 has 3 fields"),
        ('a,b\n1,"x\n2,y\n3,z\n', "line 2 has a quote"),
        ('a,b\n1,"x\n2,"y"\n', "line 2 has a quote"),
        ('a,b\n1,x\n2,"cut sho', "line 3 has a quote"),
        ('a,b\n1,"The "Big" One"\n', "line 2 has a quote"),
        ('a,b\n"Big" Joe,1\n', "line 2 has a quote"),
        ("a,b\n" + "1,x\n" * 300 + "1," + "x" * 3000, "line 302 is longer"),
        ("<!DOCTYPE html>\n<p>Not found", "HTML"),
        (bytes(range(256)), "binary"),
    ],
    ids=lambda value: value[:20] if isinstance(value, str) else "bytes",
)
def test_what_cannot_be_read_is_refused_by_name(load, small_chunks, content, cause):
    assert cause in load.refusal(content)


def test_a_file_of_another_table_is_refused(load):
    assert "none of the table's" in load.refusal("UA,EWR\nAA,JFK\n", {"carrier": "VARCHAR"})


@pytest.mark.parametrize("name", ["PAR1", "PARENT", "ORCHARD", "[id]"])
def test_a_header_may_look_like_a_signature(load, name):
    assert load(f"{name},b\n1,2\n")[name] == ("BIGINT", [1])


@examples(60)
@given(st.lists(st.tuples(st.integers(-(10**37), 10**37), st.text('aé0 ,"\r\nNA', max_size=8)), min_size=1))
def test_what_python_writes_reads_back(load, small_chunks, rows):
    text = io.StringIO()
    csv.writer(text, quoting=csv.QUOTE_NONNUMERIC).writerows([("n", "s"), *rows])
    stored = load(text.getvalue(), {"s": "VARCHAR"})
    assert list(zip(stored["n"][1], stored["s"][1], strict=True)) == rows
