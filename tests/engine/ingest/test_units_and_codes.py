"""Numbers with units, codes that look like numbers, and the spellings that a declared type takes."""

from datetime import date, datetime
from decimal import Decimal

import pytest

from tests.engine.ingest.test_notations import column


@pytest.mark.parametrize(
    ("fields", "values"),
    [
        (["9.5%", "100%", "-2%", "0", "(7.1%)", "1.125%"], [0.095, 1, -0.02, 0, -0.071, 0.01125]),
        (["12,5 %", "1.200,5\u00a0%"], [0.125, 12.005]),
        (["1,050.25 SEK", "-49.75 SEK"], [1050.25, -49.75]),
        (["EUR 1.050,25", "EUR -3"], [1050.25, -3]),
        (["R$ 1.234,56", "-R$ 2,00"], [1234.56, -2]),
        (["12,- Kč", "1.200,-- Kč", "3,50 Kč"], [12, 1200, 3.5]),
        (["CHF 12.-", "CHF 1'200.50"], [12, 1200.5]),
        ([" $-   ", " $1,200.00 ", " $(45.10)", "$   7.00"], [None, 1200, -45.1, 7]),
        (["..", "3.5", ":", "…", "(X)", "."], [None, 3.5, None, None, None, None]),
    ],
)
def test_numbers_lose_their_units_and_marks(load, fields, values):
    assert load(column(*fields))["x"] == ("DOUBLE", values)


@pytest.mark.parametrize(
    "fields",
    [
        ["5 USD", "5 EUR"],
        ["US$5", "A$5"],
        ["5 KGS", "7 KGS"],
        ["TOP 10"],
        ["$5%"],
        ["5%", *["0"] * 200, "7"],
        ["7", *["0"] * 200, "5%"],
        ["12E3", "5510"],
        [*["1.5"] * 200, "120e2"],
        ["9007199254740993.0", "1.5"],
    ],
)
def test_what_a_number_would_change_stays_text(load, small_chunks, fields):
    assert load(column(*fields))["x"] == ("VARCHAR", fields)


def test_percents_are_exact_in_a_decimal(load):
    assert load(column("7.25%"), types={"x": "DECIMAL(5,4)"})["x"][1] == [Decimal("0.0725")]


def test_a_last_zero_is_kept_in_codes_and_warned_of_elsewhere(load):
    assert load(column("3.9", "3.10", name="appVersion"))["appVersion"] == ("VARCHAR", ["3.9", "3.10"])
    assert "as codes do" in load.notes
    assert load(column("3.1", "3.10", name="build_time"))["build_time"] == ("DOUBLE", [3.1, 3.1])
    assert "both '3.1' and '3.10'" in load.notes
    assert load(column("3.10", "4.25", "1.5e3"))["x"] == ("DOUBLE", [3.1, 4.25, 1500])
    assert not load.notes


def test_a_lone_comma_between_commas_gets_a_warning(load):
    load(column("1", '"1,2"', "3", delimiter=","))
    assert "'1,2' is read as 1.2" in load.notes


def test_a_century_is_asked_about_and_remembered(load):
    text = column("6/17/68", "5/14/09")
    option, choices = load.question(text)
    assert (option, list(choices.values())) == ("year_cutoff", ["17 June 1968", "17 June 2068"])
    past, future = map(int, choices)
    assert load(text, options={option: future})["x"][1] == [date(2068, 6, 17), date(2009, 5, 14)]
    assert load(text, options={option: past})["x"][1] == [date(1968, 6, 17), date(2009, 5, 14)]
    assert load(column("6/30/67"), {"x": "DATE"}, earlier=load.notations)["x"][1] == [date(1967, 6, 30)]


@pytest.mark.parametrize(
    ("kind", "fields", "values"),
    [
        (
            "BOOLEAN",
            ["Yes", "N", "t", "OFF", "1", "0.0", "FALSCH"],
            [True, False, True, False, True, False, False],
        ),
        ("DATE", ["20250101", "45658", "2025-01-01"], [date(2025, 1, 1)] * 3),
        ("TIMESTAMP", ["20250101093000", "45658.395833333336"], [datetime(2025, 1, 1, 9, 30)] * 2),
    ],
)
def test_a_declared_type_takes_more_spellings(load, kind, fields, values):
    assert load(column(*fields), types={"x": kind})["x"] == (kind, values)


@pytest.mark.parametrize(
    ("kind", "field"), [("BOOLEAN", "2"), ("DATE", "20251301"), ("DATE", "45658.5"), ("DATE", "2025")]
)
def test_a_declared_type_still_refuses_what_it_cannot_hold(load, kind, field):
    assert f"line 2 has '{field}'" in load.refusal(column(field), types={"x": kind})


def test_a_stray_number_is_no_date_unless_the_type_is_declared(load):
    assert "'45658'" in load.refusal(column("45658"), {"x": "DATE"})
