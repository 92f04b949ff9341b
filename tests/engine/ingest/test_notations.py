"""Numbers, dates and NULLs as locales write them."""

from datetime import UTC, date, datetime, time
from decimal import Decimal

import pytest

from cubemill.engine.sql_types import UNKNOWN

PI_DAY = date(2025, 3, 14)


def column(*fields, delimiter=";", name="x"):
    return f"row{delimiter}{name}\n" + "".join(
        f"{row}{delimiter}{field}\n" for row, field in enumerate(fields)
    )


@pytest.mark.parametrize(
    ("fields", "kind", "values"),
    [
        (["1,5", "-0,25", "3"], "DOUBLE", [1.5, -0.25, 3]),
        (["1.234,5", "1.200"], "DOUBLE", [1234.5, 1200]),
        (["1,234.5", "1,200"], "DOUBLE", [1234.5, 1200]),
        (["1.200", "1.234.567"], "BIGINT", [1200, 1234567]),
        (["1,200", "12,34,567"], "BIGINT", [1200, 1234567]),
        (["1.200", "0.125"], "DOUBLE", [1.2, 0.125]),
        (["1 234,5", "1\u00a0234,5", "1\u202f234"], "DOUBLE", [1234.5, 1234.5, 1234]),
        (["1'234.5", "+2.5"], "DOUBLE", [1234.5, 2.5]),
        (["1,5E+03"], "DOUBLE", [1500]),
        (["(12)", "12-", "\u221212", "\uff11\uff12"], "BIGINT", [-12, -12, -12, 12]),
        (["$1,200.50", "-$3.00", "($4.00)"], "DOUBLE", [1200.5, -3, -4]),
        (["12,50 €", "-3 €"], "DOUBLE", [12.5, -3]),
        (["1", "NA", "N/A", "NULL", "null", "#N/A", "\\N", "-", " "], "BIGINT", [1, *[None] * 8]),
        (["12.345.678.901.234.567.891"], "DECIMAL(38,0)", [12345678901234567891]),
        (
            ["13.03.2025 9:30", "14.03.2025"],
            "TIMESTAMP",
            [datetime(2025, 3, 13, 9, 30), datetime(2025, 3, 14)],
        ),
        (
            ["3/14/2025 12:05 AM", "3/14/2025, 12:05:07 pm", "3/4/2025 1:00PM"],
            "TIMESTAMP",
            [datetime(2025, 3, 14, 0, 5), datetime(2025, 3, 14, 12, 5, 7), datetime(2025, 3, 4, 13)],
        ),
        (
            ["Fri, 14 Mar 2025 09:30:00 GMT", "2025-03-14 10:30:00 +0100", "2025-03-14 09:30:00 UTC"],
            "TIMESTAMP WITH TIME ZONE",
            [datetime(2025, 3, 14, 9, 30, tzinfo=UTC)] * 3,
        ),
        (["09:30", "1:05 PM", "7:00:01"], "TIME", [time(9, 30), time(13, 5), time(7, 0, 1)]),
    ],
)
def test_values_are_read_as_their_writer_meant(load, fields, kind, values):
    assert load(column(*fields))["x"] == (kind, values)


@pytest.mark.parametrize(
    "text",
    [
        "14.03.2025",
        "14.3.2025",
        "14. 3. 2025",
        "14.03.25",
        "3/14/2025",
        "03/14/25",
        "14/03/2025",
        "14-03-2025",
        "2025/03/14",
        "2025-3-14",
        "14 Mar 2025",
        "14-MAR-25",
        "14MAR2025",
        "March 14, 2025",
        "Mar. 14th 2025",
        "Friday, March 14, 2025",
        "14. März 2025",
        "14 mars 2025",
        "14 de marzo de 2025",
        "2025-Mar-14",
        "2025年3月14日",
    ],
)
def test_ways_to_write_a_day(load, text):
    assert load(column(text, "N/A"))["x"] == ("DATE", [PI_DAY, None])


@pytest.mark.parametrize(
    ("field", "option", "readings"),
    [
        ("1.200", "decimal", {".": 1.2, ",": 1200}),
        ("1,200", "decimal", {".": 1200, ",": 1.2}),
        ("1.125", "decimal", {".": 1.125, ",": 1125}),
        ("03/04/2025", "date_order", {"dmy": date(2025, 4, 3), "mdy": date(2025, 3, 4)}),
    ],
)
def test_an_ambiguous_value_is_refused_until_an_option_or_a_batch_resolves_it(load, field, option, readings):
    refusal = load.refusal(column(field))
    assert all(part in refusal for part in ("'x'", repr(field), f"`{option}="))
    assert set(load.question(column(field))[1]) == set(readings)
    for way, value in readings.items():
        assert load(column(field), options={"columns": {"X": {option: way}}})["x"][1] == [value]
        assert load(column(field), options={option: way})["x"][1] == [value]
        assert load(column(field), earlier=load.notations)["x"][1] == [value]
        assert "earlier batches" in load.notes


def test_batches_that_disagree_resolve_nothing(load):
    load(column("14/03/2025"))
    assert load(column("03/14/2025"), earlier=load.notations)["x"][1] == [PI_DAY]
    assert load.question(column("03/04/2025"), earlier=load.notations)[0] == "date_order"


def test_other_columns_resolve_it_unless_they_disagree(load):
    assert load("a;b\n1.200;0,5\n")["a"] == ("BIGINT", [1200])
    assert load("a;b\n03/04/2025;3/14/2025\n")["a"][1] == [date(2025, 3, 4)]
    assert load.question("a;b;c\n1.200;0,5;0.5\n")[0] == "decimal"


def test_what_is_usual_is_taken_and_noted(load):
    assert load(column("1.125", delimiter=","))["x"][1] == [1.125]
    assert "`decimal`" in load.notes
    assert load.question(column("1.125", "1.200", delimiter=","))[0] == "decimal"
    assert load(column("03.04.2025"))["x"][1] == [date(2025, 4, 3)]
    assert "`date_order`" in load.notes


def test_a_value_that_both_orders_read_alike_needs_no_option(load):
    assert load(column("05/05/2025"))["x"][1] == [date(2025, 5, 5)]


MISFITS = [("1.555", "DECIMAL(12,2)", 1555), ("1.555", "BIGINT", 1555), ("1.500", "BIGINT", 1500)]


@pytest.mark.parametrize(("field", "kind", "grouped"), MISFITS)
@pytest.mark.parametrize("form", ["a,x\nq,%s\n", "x\n%s\n", '{"x": "%s"}', "a;x\n0.5;%s\n"])
def test_a_fraction_that_misfits_its_declared_type_is_not_taken_for_thousands(
    load, form, field, kind, grouped
):
    refusal = load.refusal(form % field, types={"x": kind})
    assert f"has '{field}'" in refusal and f"If it means {grouped}, set `decimal=,`" in refusal
    assert load(form % field, types={"x": kind}, options={"decimal": ","})["x"] == (kind, [grouped])


@pytest.mark.parametrize(("field", "kind", "grouped"), MISFITS)
def test_earlier_batches_overrule_a_declared_type(load, field, kind, grouped):
    load(column("2.5"))
    assert f"has '{field}'" in load.refusal(column(field), types={"x": kind}, earlier=load.notations)
    load(column("2,5"))
    assert load(column(field, delimiter=","), types={"x": kind}, earlier=load.notations)["x"][1] == [grouped]


@pytest.mark.parametrize("between", [0, 200])
def test_a_later_row_shows_which_row_misfits(load, small_chunks, between):
    text = column("1.555", *["7"] * between, "2.5")
    assert "line 2 has '1.555'" in load.refusal(text, types={"x": "DECIMAL(12,2)"})


def test_a_stored_type_widens_for_a_fraction(load):
    text = column("1.555", delimiter=",")
    assert load(text, {"x": "DECIMAL(12,2)"})["x"] == ("DECIMAL(38,3)", [Decimal("1.555")])
    assert load(text, {"x": "BIGINT"})["x"] == ("DOUBLE", [1.555])


def test_a_round_thousand_in_a_column_of_declared_integers(load, small_chunks):
    types = {"x": "BIGINT"}
    assert load(column("1.000"), types=types, options={"decimal": ","})["x"][1] == [1000]
    assert load("x;y\n1.000;0,5\n", types=types)["x"][1] == [1000]
    assert load(column(*["1.000"] * 200, "2.500"), types=types)["x"][1] == [1000] * 200 + [2500]
    assert load(column("1.000", delimiter=","), types=types)["x"][1] == [1]
    assert "'1.000' is read as 1," in load.notes


def test_a_declared_type_can_leave_one_reading(load):
    assert load(column("1.200", "950"), types={"x": "INTEGER"})["x"][1] == [1200, 950]
    assert "'1.200' is read as 1200, as fits its declared type" in load.notes
    assert load("x;y\n1.200;1.300\n", types={"x": "INTEGER"})["y"][1] == [1300]
    assert load(column("12.0"), types={"x": "INTEGER"})["x"][1] == [12]
    assert load(column("1.200,50"), types={"x": "DECIMAL(6,2)"})["x"][1] == [Decimal("1200.50")]
    assert load(column("123"), options={"columns": {"x": {"type": "text"}}})["x"] == ("VARCHAR", ["123"])


@pytest.mark.parametrize(
    ("first", "last", "values"),
    [
        ("1.200", "1.234.567", (1200, 1234567)),
        ("1.200", "0,5", (1200, 0.5)),
        ("1,200", "0,5", (1.2, 0.5)),
        ("7", "0,5", (7, 0.5)),
        ("1.5", "0,5", ("1.5", "0,5")),
        ("03/04/2025", "3/14/2025", (date(2025, 3, 4), PI_DAY)),
        ("03/04/2025", "14/3/2025", (date(2025, 4, 3), PI_DAY)),
    ],
)
def test_the_last_row_can_resolve_the_first(load, small_chunks, first, last, values):
    assert load(column(*[first] * 200, last))["x"][1] == [values[0]] * 200 + [values[1]]


def test_a_value_against_the_option_is_placed(load):
    refusal = load.refusal(column("01/02/2025", "3/14/2025"), {"x": "DATE"}, options={"date_order": "dmy"})
    assert "with `date_order=dmy`, but line 3 has '3/14/2025'" in refusal


def test_years_may_come_first(load):
    assert load(column("25/03/14"), options={"date_order": "ymd"})["x"][1] == [PI_DAY]


def test_a_stray_word_among_numbers_is_pointed_out(load):
    text = column("1", "2", "#DIV/0!")
    assert load(text)["x"] == ("VARCHAR", ["1", "2", "#DIV/0!"])
    assert "row 3 of the data has '#DIV/0!'" in load.notes
    assert load(text, options={"nulls": ["#DIV/0!"]})["x"] == ("BIGINT", [1, 2, None])


def test_a_number_may_stand_for_null(load):
    for text in (column("1", "-999"), '[{"x": 1}, {"x": -999}]'):
        assert load(text, options={"nulls": ["-999"]})["x"] == ("BIGINT", [1, None])


@pytest.mark.parametrize(
    ("text", "stored", "note"),
    [
        ('n,x\n1,""\n2,\n', ("VARCHAR", ["", None]), "is text"),
        ('n,x\n1,""\n2,""\n', ("VARCHAR", ["", ""]), "is text"),
        ('"n","x"\n1,""\n2,\n', ("VARCHAR", ["", None]), "is text"),
        ('"n","x"\n1,""\n2,""\n', (UNKNOWN, [None, None]), '`""` is read as NULL'),
    ],
)
def test_a_column_of_nothing_but_empty_text(load, text, stored, note):
    assert load(text)["x"] == stored
    assert note in load.notes


def test_empty_text_in_a_late_chunk_is_kept(load, small_chunks):
    assert load(column(*[""] * 200, '""'))["x"] == ("VARCHAR", [None] * 200 + [""])
    assert load(column('""'), {"x": "BIGINT"})["x"] == ("BIGINT", [None])


def test_namibia_stays_while_a_missing_name_goes(load, small_chunks):
    text = "land,plane,delay\n" + "DE,N14228,1\nNA,NA,2\n" * 50 + "FR,N24211,NA\n"
    stored = load(text)
    assert (stored["land"][1][1], stored["plane"][1][1], stored["delay"][1][-1]) == ("NA", None, None)
    assert "'land', 'NA' is kept" in load.notes and "'plane', 'NA' is read as NULL" in load.notes
    later = load(
        "land,plane,delay\nNA,NA,1\n", {"land": "VARCHAR", "plane": "VARCHAR"}, earlier=load.notations
    )
    assert (later["land"][1], later["plane"][1]) == (["NA"], [None])
    assert load(text, options={"nulls": ["NA"]})["land"][1][1] is None
    assert load(text, options={"nulls": []})["plane"][1][1] == "NA"


def test_a_column_of_nothing_but_na(load):
    assert load(column("NA", name="country"))["country"] == ("VARCHAR", ["NA"])
    assert load(column("NA"))["x"][1] == [None]
    assert "`nulls=`" in load.notes
    assert load(column("NA"), options={"nulls": []})["x"] == ("VARCHAR", ["NA"])


def test_r_quotes_namibia(load):
    assert load('"land","n"\n"NA",1\nNA,NA\n') == {
        "land": ("VARCHAR", ["NA", None]),
        "n": ("BIGINT", [1, None]),
    }


def test_a_question_keeps_the_zeros_of_an_exponent(load):
    assert load.question("a;b\n1.200e10;x\n") == ("decimal", {".": "1.2e10", ",": "1200e10"})
