"""PATCH changes the settings that it names, and PUT says which it dropped."""

from datetime import UTC, datetime

import pytest

from cubemill.catalog.durations import Duration
from tests.support.client import ok, unique


@pytest.mark.parametrize(
    ("text", "earlier"),
    [
        ("30s", datetime(2025, 3, 30, 23, 59, 30, tzinfo=UTC)),
        ("5m", datetime(2025, 3, 30, 23, 55, tzinfo=UTC)),
        ("26h", datetime(2025, 3, 29, 22, tzinfo=UTC)),
        ("2 Hours", datetime(2025, 3, 30, 22, tzinfo=UTC)),
        ("7d", datetime(2025, 3, 24, tzinfo=UTC)),
        ("2 weeks", datetime(2025, 3, 17, tzinfo=UTC)),
        ("13 months", datetime(2024, 2, 29, tzinfo=UTC)),
        ("1 year", datetime(2024, 3, 31, tzinfo=UTC)),
    ],
)
def test_a_duration_counts_back_by_the_clock_or_the_calendar(text, earlier):
    assert Duration.parse(text).before(datetime(2025, 3, 31, tzinfo=UTC)) == earlier


@pytest.mark.parametrize("text", ["", "30", "0s", "-1h", "1.5h", "1M", "soon", "999999999d", "1001 years"])
def test_other_text_is_no_duration(text):
    with pytest.raises(ValueError, match="not a length of time"):
        Duration.parse(text)


def test_a_patch_changes_only_what_it_names(api):
    path = f"/v1/tables/{unique('t')}"
    first = {"key": "id", "types": {"zip": "text", "n": "int"}, "expect": {"min_rows": 1, "every": "26h"}}
    assert ok(api.put(path, json=first))["warnings"] == []

    patch = {"types": {"ZIP": "bigint", "n": None}, "expect": {"every": None}, "sequence_by": "lsn"}
    settings = ok(api.patch(path, json=patch))["settings"]
    assert (settings["key"], settings["sequence_by"]) == (["id"], "lsn")
    assert (settings["types"], settings["expect"]) == ({"zip": "BIGINT"}, {"min_rows": 1})

    ok(api.patch(path, json={"retain": {"column": "day", "for": "13 months"}, "expect": None}))
    settings = ok(api.patch(path, json={"retain": {"for": "2 years"}}))["settings"]
    assert (settings["retain"], settings["expect"]) == ({"column": "day", "for": "2 years"}, None)
    assert ok(api.put(path, json=settings))["settings"] == settings


def test_a_bad_patch_changes_nothing(api):
    path = f"/v1/tables/{unique('t')}"
    assert api.patch(path, json={"key": "id"}).status_code == 404
    settings = ok(api.put(path, json={"key": "id", "sequence_by": "lsn"}))["settings"]
    for patch, cause in [
        ({"keys": None}, "keys: there is no such field"),
        ({"key": None}, "needs `key`"),
        ({"sequence_by": "ID"}, "must not be part of `key`"),
        ({"expect": {"every": "daily"}}, "expect.every: 'daily' is not a length of time"),
        ({"retain": {"column": "day"}}, "retain.for"),
        ({"types": {"a": "money"}}, "'money' is not a type"),
    ]:
        reply = api.patch(path, json=patch)
        assert (reply.status_code, cause in reply.json()["detail"]) == (422, True), reply.text
    assert ok(api.get(path))["settings"] == settings


def test_a_put_warns_of_the_settings_that_it_drops(api):
    path = f"/v1/tables/{unique('t')}"
    ok(api.put(path, json={"key": "id", "expect": {"min_rows": 1}}))
    reply = ok(api.put(path, json={"types": {"zip": "text"}, "expect": None}))
    assert reply["settings"]["key"] == []
    assert ["`key` was dropped" in each for each in reply["warnings"]] == [True]
