"""Data units: how a table is cut, and what that spares later jobs."""

from collections import Counter, defaultdict
from itertools import pairwise

import numpy as np
import pyarrow.parquet as pq
import pytest

from cubemill.engine.errors import InvalidRequest
from cubemill.engine.metadata.layouts import UnitLimit
from cubemill.engine.storage.unit_ranges import key_ranges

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
