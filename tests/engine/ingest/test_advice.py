"""Refusals give advice that works, and options that do nothing get a warning."""

import re

import pyarrow as pa
import pytest


def test_a_stored_column_of_numbers_is_not_advised_to_be_declared_as_text(load):
    refusal = load.refusal("n\nmany\n", {"n": "BIGINT"})
    assert "list it in `nulls`, or first cast the column to VARCHAR" in refusal
    assert load("n\nmany\n", {"n": "BIGINT"}, options={"nulls": ["many"]})["n"] == ("BIGINT", [None])


@pytest.mark.parametrize(
    ("content", "stored", "declared", "value"),
    [
        ("n\n007\n", "BIGINT", None, 7),
        ("n\n2.5\n", "BIGINT", "BIGINT", 2.5),
        (pa.table({"n": ["300"]}), "TINYINT", "TINYINT", 300),
    ],
)
def test_the_advised_type_loads_the_value(load, content, stored, declared, value):
    refusal = load.refusal(content, {"n": stored}, {"n": declared} if declared else None)
    advised = re.search(r"declare the column as (\w+)\.", refusal)[1]
    assert load(content, {"n": stored}, {"n": advised})["n"] == (advised, [value])


@pytest.mark.parametrize(
    ("content", "options", "ignored", "label"),
    [
        (pa.table({"a": ["NA"]}), {"nulls": ["NA"]}, "nulls", "Parquet"),
        (pa.table({" a": ["1/2/2025"]}), {"columns": {"a": {"date_order": "dmy"}}}, "date_order", "Parquet"),
        ('{"a": 1}', {"skip_footer": 1, "decimal": ","}, "skip_footer", "JSON"),
        ("a\n1\n", {"sheet": "Sales", "header_row": 1}, "sheet", "CSV"),
    ],
)
def test_an_option_of_another_format_gets_a_warning(load, content, options, ignored, label):
    load(content, options=options)
    assert load.notes == f"`{ignored}` is ignored, because it does not apply to {label}."


@pytest.mark.parametrize("content", ["Price\n1\n", pa.table({"Price": [1]})])
def test_an_option_for_a_column_that_does_not_exist_gets_a_warning(load, content):
    load(content, options={"columns": {"prise": {"type": "text"}, "PRICE": {"type": "BIGINT"}}})
    assert load.notes == "`columns` names 'prise', but there is no such column. Did you mean 'Price'?"
    load(content, types={"zip": "text"})
    assert load.notes == "The table's `types` names 'zip', but there is no such column."
