"""Data units: how a table is cut, and what that spares later jobs."""

from collections import Counter, defaultdict
from itertools import pairwise
from unittest.mock import patch

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from cubemill.engine.cells import groups
from cubemill.engine.errors import InvalidRequest
from cubemill.engine.metadata.layouts import UnitLimit
from cubemill.engine.planner import explain
from cubemill.engine.storage.unit_ranges import key_ranges
from cubemill.engine.storage.units import PAGE_ROWS

ROWS = 30_000
DISTINCT = "SELECT country, page, count(DISTINCT member) FROM events GROUP BY CUBE (country, page)"


@pytest.fixture
def events(chance):
    member = chance.integers(0, 3000, ROWS)
    return {
        "member": member,
        "country": [f"c{each % 7}" for each in member],
        "page": chance.integers(0, 9, ROWS),
    }


def read_units(shop, layout):
    names = [name for name, _ in layout.columns]
    return [
        pq.ParquetFile(shop.store.open(file.key)).read_row_group(index).rename_columns(names).to_pylist()
        for file in layout.files
        for index in range(len(file.units))
    ]


def distinct_members(events):
    seen = defaultdict(set)
    for member, country, page in zip(events["member"], events["country"], events["page"], strict=True):
        for cell in ((country, page), (country, None), (None, page), (None, None)):
            seen[cell].add(member)
    return Counter((*cell, len(members)) for cell, members in seen.items())


@pytest.mark.parametrize(
    ("limit", "size"),
    [
        ({"rows": 500}, len),
        ({"bytes": 9000}, lambda unit: sum(16 + len(row["country"]) for row in unit)),
        ({"groups": 40}, lambda unit: len({(row["page"], row["country"]) for row in unit})),
    ],
)
def test_units_hold_whole_keys_sorted_and_within_their_limit(shop, events, limit, size):
    shop.load("events", events)
    layout = shop.lay_out(
        "events", partition_by=["member"], sort_by=["page", "country"], unit_limit=UnitLimit(**limit)
    )
    units, (most,) = read_units(shop, layout), limit.values()
    assert Counter(tuple(row.values()) for unit in units for row in unit) == Counter(
        zip(*events.values(), strict=True)
    )
    assert most / 2 < max(map(size, units)) <= most
    for unit in units:
        assert unit == sorted(unit, key=lambda row: (row["page"], row["country"], row["member"]))
    spans = [(min(row["member"] for row in unit), max(row["member"] for row in unit)) for unit in units]
    assert all(before[1] < after[0] for before, after in pairwise(spans))
    assert list(zip(*(ends["member"].to_pylist() for ends in key_ranges(layout)), strict=True)) == spans
    assert len(layout.files) < len(units)
    for file in layout.files:
        assert all(before.offset + before.bytes <= after.offset for before, after in pairwise(file.units))


def test_only_a_key_too_big_for_a_unit_is_split(shop, events):
    events["member"][::3] = 1500
    shop.load("events", events)
    layout = shop.lay_out("events", partition_by=["member"], unit_limit=UnitLimit(rows=1000))
    marked = [
        (unit, rows) for unit, rows in zip(layout.units, read_units(shop, layout), strict=True) if unit.split
    ]
    assert {row["member"] for _, rows in marked for row in rows} == {1500}
    assert sum(unit.rows for unit, _ in marked) == np.count_nonzero(events["member"] == 1500)
    assert len({unit.cut for unit, _ in marked}) == 1
    assert max(unit.rows for unit in layout.units) <= 1000
    run = shop.run(DISTINCT)
    assert run.plan.layouts_read
    assert Counter(run.rows) == distinct_members(events)


def test_a_distinct_cube_on_a_layout_shuffles_cells_and_no_rows(shop, events):
    shop.load("events", events)
    first = shop.run(DISTINCT)
    assert first.shuffled("map-1") > ROWS / 2
    shop.lay_out("events", partition_by=["member"])
    second = shop.run(DISTINCT)
    assert second.shuffled("map-1") <= 3 * len(second.rows) * len(second.outputs["map-1"])
    assert "reuse" in second.decision("Layout of events").choice
    assert Counter(first.rows) == Counter(second.rows) == distinct_members(events)
    assert second.layout_advice == {}


def test_member_dimensions_lead_the_wanted_layout_only_once_proved(shop, events):
    shop.load("events", events)
    wanted = shop.run(DISTINCT).layout_advice["events"]
    assert (wanted.partition_by, wanted.key) == (("country", "member"), ("member",))
    shop.lay_out("events", wanted)
    assert Counter(shop.run(DISTINCT).rows) == distinct_members(events)

    mover = {"member": [events["member"][0]], "country": ["elsewhere"], "page": [0]}
    shop.load("events", mover)
    after = shop.run(DISTINCT)
    assert not after.plan.layouts_read
    assert after.layout_advice["events"].partition_by == ("member",)
    assert Counter(after.rows) == distinct_members({name: [*events[name], *mover[name]] for name in mover})
    with pytest.raises(InvalidRequest, match="has changed since"):
        shop.lay_out("events", wanted)


def test_a_filtered_job_proves_nothing(shop, events):
    shop.load("events", events)
    sql = "SELECT page, count(DISTINCT member) FROM events WHERE page < 1 GROUP BY page"
    assert shop.run(sql).layout_advice["events"].partition_by == ("member",)


def test_tables_laid_out_alike_join_with_no_shuffle(shop, events, chance):
    orders = {
        "buyer": chance.integers(-100, 4000, ROWS).astype(np.int32),
        "amount": chance.integers(0, 9, ROWS),
    }
    shop.load("events", events)
    shop.load("orders", orders)
    shop.lay_out("events", partition_by=["member"], unit_limit=UnitLimit(rows=2000))
    shop.lay_out("orders", partition_by=["buyer"], partition_like="events")
    run = shop.run("SELECT page, sum(amount) FROM events JOIN orders ON member = buyer GROUP BY page")

    spent, expected = Counter(), Counter()
    for buyer, amount in zip(*orders.values(), strict=True):
        spent[buyer] += amount
    for member, page in zip(events["member"], events["page"], strict=True):
        expected[page] += int(spent[member])
    assert dict(run.rows) == expected
    assert len(run.plan.layouts_read) == 2
    assert not any(stage.work.kind == "partition" for stage in run.plan.stages)


@pytest.mark.parametrize("kind", ["numbers", "text"])
def test_a_filter_on_the_key_skips_units_and_rows(shop, events, kind):
    key = {"numbers": int, "text": "m{:04}".format}[kind]
    events["member"] = [key(each) for each in events["member"]]
    shop.load("events", events)
    layout = shop.lay_out("events", partition_by=["member"], unit_limit=UnitLimit(rows=2000))
    low, high = key(1000), key(1010)
    run = shop.run(
        f"SELECT page, count(*) FROM events WHERE member BETWEEN {low!r} AND {high!r} GROUP BY page"
    )

    pages = [
        page for member, page in zip(events["member"], events["page"], strict=True) if low <= member <= high
    ]
    assert dict(run.rows) == Counter(pages)
    assert sum(output.rows_in for output in run.outputs["map-1"]) == len(pages)
    assert sum(share.rows for share in run.assignments["map-1"]) <= 2 * 2000
    assert f"skip {len(layout.units) - 1} of the units" in explain(run.plan)


@pytest.mark.parametrize(("low", "high"), [(0, 3), (40, 60), (98, 200), (50, 50), (200, 300)])
def test_a_filter_on_the_sort_column_reads_only_its_run_of_each_unit(shop, chance, low, high):
    days, rows = chance.integers(-1, 100, 4 * PAGE_ROWS), 4 * PAGE_ROWS
    columns = {
        "member": chance.integers(0, 3000, rows),
        "day": pa.array(days, mask=days < 0),
        "page": [None if each == 0 else f"p{each}" for each in chance.integers(0, 4, rows)],
        "flag": chance.integers(0, 2, rows) == 1,
    }
    shop.resources = shop.resources.model_copy(update={"task_memory": 1 << 28})
    shop.load("events", columns)
    shop.lay_out("events", partition_by=["member"], sort_by=["day"])
    sql = f"SELECT page, flag, sum(member) FROM events WHERE day >= {low} AND day <= {high} GROUP BY ALL"
    run = shop.run(sql, partitions=2)

    expected, kept = Counter(), np.flatnonzero((days >= low) & (days <= high))
    for at in kept:
        expected[columns["page"][at], columns["flag"][at]] += int(columns["member"][at])
    assert {(page, flag): total for page, flag, total in run.rows} == expected
    assert sum(output.rows_in for output in run.outputs["map-1"]) == len(kept)
    assert not len(kept) or "range of day in each unit by binary search" in explain(run.plan)


def test_a_mesh_join_does_not_sort_units_that_are_in_key_order(shop, events):
    shop.load("events", events)
    shop.load("members", {"member": np.arange(3000), "plan": np.arange(3000) % 3})
    shop.lay_out("events", partition_by=["member"], unit_limit=UnitLimit(rows=2000))
    shop.lay_out("members", partition_by=["member"], partition_like="events")
    sql = "SELECT plan, sum(page) FROM events JOIN members USING (member) GROUP BY plan"
    with patch("cubemill.engine.stages.joins.mesh.groups", wraps=groups) as watched:
        run = shop.run(sql, join="mesh")
    assert dict(run.rows) == {at: int(events["page"][events["member"] % 3 == at].sum()) for at in range(3)}
    assert watched.is_sorted.called and not watched.sort.called
    assert "without sorting them" in explain(run.plan)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"partition_by": ["membr"]}, "Did you mean 'member'"),
        ({"partition_by": ["member", "member"]}, "twice"),
        ({"partition_by": ["country"], "partition_like": "events"}, r"partitioned by \(member BIGINT\)"),
    ],
)
def test_a_layout_that_cannot_be_made_is_refused(shop, events, settings, message):
    shop.load("events", events)
    shop.lay_out("events", partition_by=["member"])
    with pytest.raises(InvalidRequest, match=message):
        shop.lay_out("events", **settings)
