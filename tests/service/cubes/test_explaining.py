"""`explain`, as a client meets it. DuckDB gives the figures that it must have."""

import csv
import io
import itertools
from datetime import date, timedelta
from decimal import Decimal

import duckdb
import numpy as np
import pyarrow as pa
import pytest

from bench.planted_causes import planted, question, spec
from tests.support.client import detail, ok, unique

SIZES = [5, 8, 3, 6]
SQL = {"orders": "count(*)", "revenue": "sum(amount)", "return_rate": "avg(returned::INT)"}
MONTHS = {"before": {"month": "2025-05-01"}, "after": {"month": "2025-06-01"}}


def cube_of(api, rows, spec_of):
    cube = unique("c")
    ok(api.put(f"/v1/cubes/{cube}", json=spec_of(api.new_table(rows))))
    assert api.cube(cube, wait=60)["fresh"]
    return cube


def explain(api, cube, **request):
    return api.post(f"/v1/cubes/{cube}/explain", json=request)


@pytest.mark.parametrize("measure", SQL)
def test_planted_causes_are_named_with_exact_figures(api, measure):
    rows, causes = planted(1, 80_000, SIZES, measure, 3)
    cube = cube_of(api, rows, lambda table: spec(table, len(SIZES)))
    found = ok(explain(api, cube, **question(measure)))
    assert sorted(map(str, (each["where"] for each in found["segments"]))) == sorted(map(str, causes))
    assert found["answered_from"] == "index"
    for figures in (found, *found["segments"]):
        for side in ("before", "after"):
            tests = " AND ".join(
                f"{k} = '{v}'" for k, v in {"period": side, **figures.get("where", {})}.items()
            )
            ((expected,),) = duckdb.sql(f"SELECT {SQL[measure]} FROM rows WHERE {tests}").fetchall()
            assert figures[side] == pytest.approx(expected, rel=1e-12)
    assert ok(explain(api, cube, **question(measure), top=1))["segments"] == found["segments"][:1]
    greatest = max(found["segments"], key=lambda each: abs(each["excess"]))
    assert ok(explain(api, cube, **question(measure), threshold=abs(greatest["excess"])))["segments"] == [
        greatest
    ]


@pytest.fixture(scope="module")
def shop(shared_embedded):
    """June is May and a tenth, but the web shop of no region has halved, and `=new` has opened."""
    random, records = np.random.default_rng(0), []
    for region, channel, size in itertools.product(
        ["N", "S", "E", "W", None], ["web", "till", "post"], range(4)
    ):
        day, amount = (
            date(2025, 5, 1) + timedelta(int(random.integers(28))),
            Decimal(int(random.integers(100, 900))),
        )
        factor = Decimal("0.55" if (region, channel) == (None, "web") else "1.1")
        records += [
            (day, region, channel, size, amount),
            (day + timedelta(31), region, channel, size, amount * factor),
        ]
    records.append((date(2025, 6, 9), "=new", "till", 0, Decimal(70)))
    rows = pa.table(
        dict(zip(["at", "region", "channel", "size", "amount"], zip(*records, strict=True), strict=True))
    )
    measures = {
        "revenue": "sum(amount)",
        "orders": "count(*)",
        "sizes": "count(DISTINCT size)",
        "mean": "avg(amount)",
    }
    described = {"time": {"column": "at"}, "dimensions": ["region", "channel", "size"], "measures": measures}
    return cube_of(shared_embedded.api, rows, lambda table: {"from": table, **described})


def test_the_excess_is_what_the_trend_leaves_and_each_segment_is_a_slice(embedded, shop):
    found = ok(explain(embedded.api, shop, measure="revenue", **MONTHS))
    halved, opened = found["segments"]
    assert found["dimensions"] == ["region", "channel", "size"]
    assert (halved["where"], opened["where"]) == ({"region": None, "channel": "web"}, {"region": "=new"})
    assert halved["excess"] == pytest.approx(-0.55 * float(halved["before"]))
    assert (opened["before"], opened["excess"]) == (None, pytest.approx(70))
    sliced = embedded.api.post(
        f"/v1/cubes/{shop}/slice", json={"where": MONTHS["after"] | halved["where"], "measures": ["revenue"]}
    )
    assert ok(sliced)["rows"] == [[halved["after"]]]
    assert (
        ok(explain(embedded.api, shop, measure="revenue", where={"channel": "post"}, **MONTHS))["segments"]
        == []
    )


def test_a_formula_scales_the_excess(embedded, shop):
    define = {"loss": "round(-100 * (revenue + revenue) / 4, 1)"}
    halved, _ = ok(explain(embedded.api, shop, measure="loss", define=define, **MONTHS))["segments"]
    assert halved["excess"] == pytest.approx(-0.55 * float(halved["before"]), rel=1e-6)


def test_the_other_levels_of_a_compared_hierarchy_are_not_searched(embedded):
    rows = pa.table(
        {"land": ["a", "a", "b", "b"], "town": ["x"] * 4, "kind": [1, 2] * 2, "amount": [1, 2, 3, 4]}
    )
    dimensions = [{"name": "place", "levels": ["land", "town"]}, "kind"]
    described = {"dimensions": dimensions, "measures": {"revenue": "sum(amount)"}}
    cube = cube_of(embedded.api, rows, lambda table: {"from": table, **described})
    found = ok(explain(embedded.api, cube, measure="revenue", before={"land": "a"}, after={"land": "b"}))
    assert found["dimensions"] == ["kind"]


def test_an_export_has_the_whole_and_each_segment(embedded, shop):
    file = embedded.api.post(f"/v1/cubes/{shop}/explain?format=csv", json={"measure": "revenue", **MONTHS})
    labels = [row["segment"] for row in csv.DictReader(io.StringIO(file.text))]
    assert labels == ["All", "region is NULL, channel = web", "region = =new"]


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"measure": "sizes"}, "is not a sum, a count, or a ratio"),
        ({"measure": "mean"}, "its sum over its count"),
        ({"measure": "x", "define": {"x": "revenue * orders"}}, "is not a sum"),
        ({"measure": "x", "define": {"x": "revenue / (2 * (orders + 100))"}}, "is not a sum"),
        ({"measure": "x", "define": {"x": "(1 - revenue + revenue) / orders"}}, "is not a sum"),
        ({"measure": "x", "define": {"x": {"of": "revenue", "shift": "1 day"}}}, "is not a sum"),
        ({"measure": "revenu"}, "revenue"),
        ({"before": {"month": "2024-01-01"}}, "before: No rows"),
        ({"after": {"month": "June"}}, "after.month"),
        ({"dimensions": ["regio"]}, "region"),
        ({"dimensions": []}, "none to search"),
    ],
)
def test_what_cannot_be_explained_is_refused_by_name(embedded, shop, changes, cause):
    assert cause in detail(explain(embedded.api, shop, **{"measure": "revenue", **MONTHS} | changes), 422)


def test_a_scope_holds(embedded, shop):
    scope = {"cubes": [shop], "where": {"region": ["N", "S"]}}
    key = ok(embedded.api.post("/v1/keys", json={"name": unique("k"), "role": "read", "scope": scope}))[
        "secret"
    ]
    request, headers = {"measure": "revenue", **MONTHS}, {"Authorization": f"Bearer {key}"}
    found = ok(embedded.api.post(f"/v1/cubes/{shop}/explain", json=request, headers=headers))
    assert found == ok(explain(embedded.api, shop, **request, where=scope["where"]))
    assert found["segments"] == []
