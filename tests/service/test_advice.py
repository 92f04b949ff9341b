"""The query log, and the advice that comes of it. Each proposal is applied, and must do what it promised."""

import random
from collections import defaultdict
from datetime import datetime, timedelta
from unittest.mock import patch

import pyarrow as pa
import pytest

from cubemill.catalog import query_log
from cubemill.catalog.errors import Conflict, NotFound
from cubemill.catalog.models import now
from cubemill.engine.query import bind
from cubemill.service.advice import advise
from cubemill.service.advice.query_log import logged
from cubemill.service.cubes import refresh
from cubemill.service.tables import table_changes
from cubemill.workers.scheduler import requests
from tests.exactness.home import LiveCube, home
from tests.exactness.mill import tuples

_chance = random.Random(5)
ROWS = [
    {
        "region": _chance.choice("NSE"),
        "city": _chance.choice("abcdefgh"),
        "kind": _chance.choice("xy"),
        "shop": _chance.randrange(5),
        "buyer": _chance.randrange(300),
        "ticket": number,
        "at": datetime(2025, 1, 30) + timedelta(minutes=_chance.randrange(4 * 1440)),
        "amount": _chance.randrange(100),
    }
    for number in range(2000)
]
SHOPS = pa.table({"id": range(5), "owner": list("ppqqr")})
MEASURES = {"revenue": "sum(amount)", "buyers": "count(DISTINCT buyer)"}
SPARSE = {
    "from": "sales",
    "dimensions": ["region", "city", "kind"],
    "measures": MEASURES,
    "grouping_sets": [[]],
}


@pytest.fixture
def here():
    with home(sales=pa.Table.from_pylist(ROWS), shops=SHOPS) as made:
        yield made


def ask(cube, times=3, **request):
    return [cube.slice(**request) for _ in range(times)][-1]


def miss(here, sql, times=3, seconds=1.0):
    with here.runtime.catalog.read() as session:
        query = requests.bind(session, requests.SqlRequest(sql=sql), bind).query
    for _ in range(times):
        here.service.query_log.note_miss(query, seconds)


def applied(here, proposal):
    advise.apply(here.service, proposal.id)
    cube = LiveCube(here, proposal.cube)
    cube.wait()
    return cube


def buyers_by(key):
    found = defaultdict(set)
    for row in ROWS:
        found[key(row)].add(row["buyer"])
    return sorted((*cell, len(buyers)) for cell, buyers in found.items())


@pytest.mark.parametrize(
    "definition",
    [
        SPARSE,
        SPARSE | {"time": {"column": "at"}, "grouping_sets": [["month"], ["kind", "week"]]},
        SPARSE | {"dimensions": [{"name": "place", "levels": ["region", "city"]}, "kind"]},
        "SELECT region, city, kind, sum(amount) AS revenue, count(DISTINCT buyer) AS buyers FROM sales "
        "GROUP BY GROUPING SETS ((region, city, kind), ()) ORDER BY 1",
    ],
    ids=["spec", "time", "hierarchy", "sql"],
)
def test_a_cuboid_is_proposed_for_slices_that_walked_the_index(here, definition):
    cube, request = (
        here.define(definition),
        {"by": ["region"], "where": {"kind": "x"}, "measures": ["buyers"]},
    )
    assert ask(cube, **request).answered_from == "index"
    before = set(cube.manifest.query.cube_grouping.cuboids)

    [proposal] = advise.advise(here.service).proposals
    assert (proposal.kind, proposal.cuboids, proposal.reads) == ("cuboid", (("region", "kind"),), 3)
    after = applied(here, proposal).slice(**request)

    assert after.answered_from == "cells"
    expected = [
        (region, n) for region, kind, n in buyers_by(lambda r: (r["region"], r["kind"])) if kind == "x"
    ]
    assert sorted(tuples(after.rows)) == expected
    assert before < set(cube.manifest.query.cube_grouping.cuboids)
    assert advise.advise(here.service).proposals == []
    with pytest.raises(NotFound):
        advise.apply(here.service, proposal.id)


def test_nothing_is_proposed_that_would_not_help(here):
    cube = here.define(SPARSE | {"dimensions": [{"name": "place", "levels": ["region", "city"]}, "kind"]})
    ask(cube, times=1, by=["kind"])
    # Distinct counts do not add up over regions, and a cuboid with `city` must keep `region`.
    ask(cube, by=[], where={"region": ["N", "S"]}, measures=["buyers"])
    ask(cube, by=["city"], measures=["buyers"])
    miss(here, "SELECT shop, sum(amount) FROM sales GROUP BY 1", times=1)
    miss(here, "SELECT ticket, sum(amount) FROM sales GROUP BY 1")
    # The cube holds this one, which missed while it was stale.
    miss(here, "SELECT region, sum(amount) FROM sales WHERE kind = 'x' GROUP BY 1")

    assert advise.advise(here.service).proposals == []


def test_proposals_are_ranked_by_time_saved_for_their_bytes(here):
    miss(here, "SELECT city, shop, region, max(amount) FROM sales GROUP BY ALL", seconds=2)
    miss(here, "SELECT kind, min(amount) FROM sales GROUP BY ALL", seconds=1)
    miss(here, "SELECT owner, count(*) FROM sales JOIN shops ON shop = id GROUP BY ALL", seconds=0.001)

    found = advise.advise(here.service).proposals

    assert [each.dimensions for each in found] == [("kind",), ("city", "region", "shop"), ("owner",)]
    assert found[0].seconds == pytest.approx(2, rel=0.01)
    assert found[1].seconds > found[0].seconds


def test_a_cube_is_proposed_for_sql_that_ran_as_jobs(here):
    source = "FROM sales s, shops WHERE s.shop = shops.id"
    miss(here, f"SELECT date_trunc('month', s.at), count(DISTINCT buyer) {source} AND owner = 'p' GROUP BY 1")
    miss(here, f"SELECT owner, count(*) {source} GROUP BY 1", times=1)

    [proposal] = advise.advise(here.service).proposals
    assert (proposal.kind, proposal.cube, proposal.reads) == ("cube", "sales_by_at_day_owner", 4)
    found = applied(here, proposal).slice(by=["at_day", "owner"], measures=["count_distinct_sales_buyer"])

    assert sorted(tuples(found.rows)) == buyers_by(lambda row: (row["at"].date(), "ppqqr"[row["shop"]]))
    assert advise.advise(here.service).proposals == []


def test_a_cube_gains_a_dimension_or_a_measure_where_that_is_cheaper_than_a_new_one(here):
    cube = here.define({"from": "sales", "dimensions": ["region"], "measures": MEASURES})
    miss(here, "SELECT kind, count(DISTINCT buyer) FROM sales GROUP BY 1")

    [proposal] = advise.advise(here.service).proposals
    assert (proposal.kind, proposal.cube, proposal.dimensions) == ("dimension", cube.name, ("kind",))
    found = applied(here, proposal).slice(by=["kind"], measures=["buyers"])
    assert (found.answered_from, sorted(tuples(found.rows))) == (
        "cells",
        buyers_by(lambda row: (row["kind"],)),
    )
    assert cube.slice(by=["region"]).answered_from == "cells"

    miss(here, "SELECT region, count(DISTINCT buyer), max(amount) FROM sales GROUP BY 1")
    [proposal] = advise.advise(here.service).proposals
    assert (proposal.kind, proposal.measures) == ("measure", ("max(amount)",))
    assert applied(here, proposal).slice(by=[], measures=["max_amount"]).rows[0].to_pylist() == [99]


def test_a_query_whose_column_has_gone_spoils_no_other_proposal(here):
    miss(here, "SELECT kind, max(amount) FROM sales GROUP BY 1", seconds=2)
    miss(here, "SELECT kind, max(ticket) FROM sales GROUP BY 1")
    table_changes.delete_table(here.runtime, "sales")
    here.load("sales", pa.Table.from_pylist(ROWS).drop_columns("ticket"))

    assert [each.measures for each in advise.advise(here.service).proposals] == [("max(amount)",)]


def test_cuboids_that_nobody_reads_are_named_until_the_cube_is_downloaded(here):
    cube = here.define({"from": "sales", "dimensions": ["region", "kind"], "measures": MEASURES})
    whole = here.define({"from": "sales", "dimensions": ["region", "city"], "measures": MEASURES})
    here.service.query_log.note_download(whole.name)
    ask(cube, by=["region"], totals="rollup")

    [unused] = advise.advise(here.service).unused
    assert (unused.cube, set(unused.cuboids), unused.reads) == (cube.name, {("kind",), ("region", "kind")}, 3)
    applied(here, unused)

    assert cube.slice(by=["region"], totals="rollup").answered_from == "cells"
    assert advise.advise(here.service).unused == []
    dropped = cube.slice(by=["kind"], measures=["buyers"])
    assert (dropped.answered_from, sorted(tuples(dropped.rows))) == (
        "index",
        buyers_by(lambda r: (r["kind"],)),
    )


def test_a_proposal_never_overwrites_a_later_definition(here):
    cube = here.define(SPARSE)
    ask(cube, by=["region"])
    [proposal] = advise.advise(here.service).proposals
    later = requests.SpecRequest.model_validate(SPARSE | {"where": "amount > 5"})
    refresh.define(here.runtime, cube.name, later, bind)

    with pytest.raises(NotFound):
        advise.apply(here.service, proposal.id)
    with pytest.raises(Conflict):
        refresh.define(here.runtime, cube.name, proposal.request, bind, replaces=proposal.replaces)
    assert cube.ask(lambda _, row: row.request) == requests.dump(later)


def test_the_log_keeps_no_values_and_is_bounded(here):
    cube, catalog, log = here.define(SPARSE), here.runtime.catalog, here.service.query_log
    ask(cube, by=["region"], where={"city": "Zanzibar"})
    miss(here, "SELECT city = 'Zanzibar', sum(amount) FROM sales WHERE region <> 'Zanzibar' GROUP BY 1")
    miss(here, "SELECT count(*) FILTER (city = 'Zanzibar') FROM sales")

    def entries():
        log.flush(catalog)
        with catalog.read() as session:
            return [(entry.model_dump_json(), use.count) for entry, use in logged(session)]

    assert [count for _, count in entries()] == [3, 3]
    assert "Zanzibar" not in str(entries())

    with patch.object(query_log, "MAX_ROWS", 2):
        miss(here, "SELECT shop, sum(amount) FROM sales GROUP BY 1", times=5, seconds=1000)
        assert len(entries()) == 2 and 5 in dict(entries()).values()
    with patch.object(query_log, "now", lambda: now() + timedelta(days=query_log.DAYS_KEPT)):
        log.note_download(cube.name)
        assert len(entries()) == 1
    assert len(entries()) == 1
