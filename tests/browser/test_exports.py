"""An export holds what the explorer shows."""

import csv
import io
from datetime import date, datetime

import openpyxl
import pyarrow as pa
import pytest
from playwright.sync_api import expect

from tests.browser.pages import button, choose, expect_rows, explorer, new_cube, serious_violations

SALES = [
    ("Köln", "tea", date(2025, 1, 5), "ann", 50),
    ("Köln", None, date(2025, 2, 5), "ann", 30),
    ("Köln", "jam", date(2025, 2, 6), "bob", 1),
    (None, "tea", date(2025, 1, 9), "bob", 20),
    (None, "NULL", date(2025, 2, 9), "cy", 10),
    ("=1+1", "tea", date(2025, 1, 9), "cy", -15),
    ("(All)", "tea", date(2025, 3, 10), "ann", 4),
]


@pytest.fixture(scope="module")
def sales(api):
    names = ("city", "item", "sold", "buyer", "amount")
    table = api.new_table(pa.Table.from_pylist([dict(zip(names, row, strict=True)) for row in SALES]))
    measures = {
        "revenue": {"sql": "sum(amount)", "label": "Revenue", "format": "$#,##0"},
        "buyers": "count(DISTINCT buyer)",
    }
    return new_cube(api, table, ["city", "item"], measures, time={"column": "sold"})


def download(page, item):
    with page.expect_download() as event:
        choose(page, "Export", item)
    return event.value.path().read_bytes()


def lines(page, item="CSV"):
    text = download(page, item).decode()
    assert text.startswith("\ufeff")
    return text[1:].splitlines()


def workbook(page, item="Excel"):
    return openpyxl.load_workbook(io.BytesIO(download(page, item)))


def test_shares_order_closed_levels_and_hidden_cells_are_exported_as_shown(page, sales):
    view = {"measure": "revenue", "top": 2, "share": "total", "having": '{"revenue": {"gt": 1}}'}
    page.goto(explorer(sales, row=["city", "item"], row_toggled="[null]", **view))
    shown = [("All", "100.0%"), ("Köln", "81.0%"), ("tea", "50.0%"), ("NULL", "30.0%"), ("NULL", "30.0%")]
    expect_rows(page, shown)

    assert lines(page) == [
        '"city","item","Revenue, % of total"',
        '"(All)","(All)",100.0%',
        '"Köln","(All)",81.0%',
        '"Köln","tea",50.0%',
        '"Köln","(NULL)",30.0%',
        '"(NULL)",,30.0%',
    ]
    book = workbook(page)
    assert [row[2] for row in book["Result"].values] == ["Revenue, % of total", 1, 0.81, 0.5, 0.3, 0.3]
    assert book["Result"]["C3"].number_format == "0.0%"
    assert ("Filter: Revenue > 1",) in book["Notes"].values
    cells = ['"Köln","tea",50', '"Köln",,30', ',"tea",20', ',"NULL",10']
    assert lines(page, "Raw cells, as CSV") == ['"city","item","revenue"', *cells]
    button(page, "Export").click()
    assert not serious_violations(page)


def test_text_stays_text_and_a_negative_number_a_number(page, sales):
    page.goto(explorer(sales, {"item": ["tea"]}, row="city", column="month", measure="revenue"))

    assert lines(page) == [
        '"city","(All) / Revenue","Jan 2025 / Revenue","Mar 2025 / Revenue"',
        '"(All)",59,55,4',
        '"""(All)""",4,,4',
        '"\'=1+1",-15,-15,',
        '"Köln",50,50,',
        '"(NULL)",20,20,',
    ]
    name, amount, *_ = workbook(page).active[4]
    assert (name.value, name.data_type, amount.value, amount.number_format) == ("=1+1", "s", -15, "$#,##0")


def test_comparisons_and_cohorts_are_exported_as_shown(page, sales):
    page.goto(explorer(sales, {"city": ["Köln"]}, row="day", measure="revenue", compare="grain"))
    assert list(workbook(page).active.values) == [
        ("day", "Revenue", "Revenue, 1 day earlier", "Revenue, Change"),
        ("(All)", 81, None, None),
        (datetime(2025, 1, 5), 50, None, None),
        (datetime(2025, 2, 5), 30, None, None),
        (datetime(2025, 2, 6), 1, 30, pytest.approx(-29 / 30)),
    ]

    button(page, "Remove the filter on city").click()
    button(page, "Month").click()
    button(page, "Cohorts").click()
    expect(page.get_by_role("table", name="Cohorts")).to_be_visible()
    heading, *rows = csv.reader(lines(page))
    assert heading[:4] == ["Cohort", "buyers", "Month 1", "Month 2"]
    assert "stop on 10 Mar 2025" in heading[4]
    assert rows == [
        ["Jan 2025", "3", "100.0%", "33.3%", "* Month 2"],
        ["Feb 2025", "3", "33.3%", "", "* Month 1"],
        ["Mar 2025*", "1", "", "", ""],
    ]


def test_rows_out_of_sight_are_exported_with_every_digit(page, api):
    big = 2**53 + 1
    table = api.new_table(pa.table({"k": range(300), "n": [big, *range(1, 300)]}))
    page.goto(explorer(new_cube(api, table, ["k"], {"n": "sum(n)"}), row="k", sort="n", ascending=1))
    expect(page.get_by_role("rowheader", name="1", exact=True)).to_be_visible()
    assert page.get_by_role("rowheader").count() < 100

    assert lines(page)[2:] == [*(f"{k},{k}" for k in range(1, 300)), f"0,{big}"]
    assert list(workbook(page).active.values)[-2:] == [(299, 299), (0, str(big))]
