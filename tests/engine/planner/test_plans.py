"""Printed plans as snapshots, so that a change to the planner shows as a readable diff.

To accept a change, run with UPDATE_SNAPSHOTS=1.
"""

import os
from pathlib import Path

import pytest

from cubemill.engine.cubes.manifest import Manifest
from cubemill.engine.errors import InvalidRequest
from cubemill.engine.metadata.index import CubeIndex
from cubemill.engine.metadata.results import Result, Rows
from cubemill.engine.metadata.table_diff import TableChange
from cubemill.engine.metadata.tables import Batch, Column, ColumnStatistics, Table
from cubemill.engine.plan.options import Options, Resources
from cubemill.engine.plan.plan import Plan
from cubemill.engine.planner import explain, plan_query, plan_refresh
from cubemill.engine.planner.cube_plans import plan_change
from cubemill.engine.query import bind_sql

SNAPSHOTS = Path(__file__).with_name("plans")
QUERIES = Path(__file__).parents[3] / "bench" / "queries"
MEMBER = {"country": 20, "industry": 10, "seniority": 5, "plan": 3}
VIEW = {"day": 30, "page": 12, "device": 3, "browser": 4, "channel": 4}
AD = {"country": 10, "state": 100, "city": 1000, "category": 10, "topic": 100, "site": 200, "advertiser": 100}
AD |= {"language": 10, "os": 5, "format": 4, "slot": 3, "gender": 3, "age": 6, "network": 2}

ORDER = {"o_orderkey": 1_500_000, "o_custkey": 10**5, "o_orderdate": 2400, "o_shippriority": 1}
LINE = {"l_orderkey": 1_500_000, "l_partkey": 200_000, "l_suppkey": 10_000, "l_extendedprice": 10**6}
LINE |= {"l_discount": 11, "l_quantity": 50, "l_shipdate": 2500, "l_commitdate": 2500, "l_receiptdate": 2500}
CLICK = {"ts": 10**7, "revenue": 10**4, "latency_ms": 5000}
CLICK_LABELS = {"country": 20, "device": 3, "channel": 4, "browser": 6, "event": 8, "url": 25_000}
CLICK_LABELS |= {"user_id": 10**6, "session_id": 3 * 10**6}


def type_of(number):
    if number == "ts":
        return "TIMESTAMP"
    return "DATE" if number.endswith("date") else "BIGINT"


def described(name, rows, labels, **numbers):
    """A table that has statistics and no data."""
    columns = tuple(
        Column(name=each, type="VARCHAR" if each in labels else type_of(each)) for each in labels | numbers
    )
    statistics = {
        each: ColumnStatistics(distinct=count, width=8) for each, count in (labels | numbers).items()
    }
    batch = Batch(key=name, bytes=rows, columns=columns, row_groups=(rows,), statistics=statistics)
    return Table(name=name, version=1, columns=columns, batches={"all": batch})


TABLES = {
    table.name: table
    for table in (
        described("events", 10**7, MEMBER | VIEW, member_id=10**6, dwell=50_000),
        described("views", 10**7, VIEW, member_id=10**6, dwell=50_000),
        described("members", 10**6, MEMBER, member_id=10**6),
        described("assignments", 10**7, {"experiment": 50, "variant": 3}, member_id=10**6),
        described("calls", 2 * 10**7, {}, y=3, mo=12, d=31, h=24, mi=60, s=60, v=999),
        described("ads", 200_000, AD, clicks=20),
        described("customer", 150_000, {"c_mktsegment": 5}, c_custkey=150_000, c_nationkey=25),
        described("supplier", 10_000, {}, s_suppkey=10_000, s_nationkey=25),
        described("nation", 25, {"n_name": 25}, n_nationkey=25),
        described("part", 200_000, {"p_name": 200_000}, p_partkey=200_000),
        described("partsupp", 800_000, {}, ps_partkey=200_000, ps_suppkey=10_000, ps_supplycost=10**5),
        described("orders", 1_500_000, {"o_orderpriority": 5}, **ORDER),
        described("lineitem", 6 * 10**6, {}, **LINE),
        described("levels", 7, {}, depth=7),
        described("clicks", 10**7, CLICK_LABELS, **CLICK),
        described("tiny", 1000, {"a": 5, "b": 5} | MEMBER | VIEW, v=100, dwell=900),
    )
}


def workload(name):
    return (QUERIES / f"{name}.sql").read_text()


REQUESTS = {
    **{path.stem: (path.read_text(), {}) for path in sorted(QUERIES.glob("*.sql"))},
    # Any option, even one that names the default, keeps joins out of a single task.
    **{f"{name}-distributed": (workload(name), {"balance": "greedy"}) for name in ("q3", "q4", "q7", "q9")},
    "median5-chains": (workload("median5"), {"holistic": "chains"}),
    "rollup6-one-round": (workload("rollup6"), {"rollup": "one_round"}),
    "small-rollup": (
        "SELECT sum(l_quantity) FROM lineitem GROUP BY ROLLUP (l_discount, l_quantity, l_partkey)",
        {},
    ),
    "one-task": (
        "SELECT a, count(DISTINCT v), median(v), list(b) FROM tiny GROUP BY CUBE (a, b) ORDER BY 1",
        {},
    ),
}


RESOURCES = Resources(workers=2, task_memory=1 << 30)
CUBES = ("kpi", "cube8", "distinct8", "median5", "joinsets")


def plan(sql, cube=False, **options):
    return plan_query(bind_sql(sql, TABLES), TABLES, Options(**options), RESOURCES, cube=cube)


def assert_as_snapshot(planned, name):
    snapshot = SNAPSHOTS / f"{name}.txt"
    if os.environ.get("UPDATE_SNAPSHOTS"):
        snapshot.write_text(explain(planned) + "\n")
    assert explain(planned) + "\n" == snapshot.read_text()
    assert Plan.model_validate_json(planned.model_dump_json()) == planned


@pytest.mark.parametrize("name", REQUESTS)
def test_printed_plan(name):
    sql, options = REQUESTS[name]
    assert_as_snapshot(plan(sql, **options), name)


@pytest.mark.parametrize("name", CUBES)
def test_printed_plan_of_a_cube(name):
    assert_as_snapshot(plan(workload(name), cube=True), f"cube-{name}")


class Unchanged:
    def heading(self, name):
        return TABLES[name].model_copy(update={"batches": {}})

    def row_count(self, name):
        return TABLES[name].rows

    def whole(self, name):
        return TABLES[name]


@pytest.mark.parametrize(("name", "table"), [("kpi", "clicks"), ("joinsets", "views")])
@pytest.mark.parametrize("rows", [100, 10**6])
def test_printed_plan_of_an_append(name, table, rows):
    query = bind_sql(workload(name), TABLES)
    nothing = Result(rows=Rows(columns=query.columns, stored_as=(), files=()), index=CubeIndex())
    (batch,) = TABLES[table].batches.values()
    added = TABLES[table].model_copy(
        update={"batches": {"late": batch.model_copy(update={"row_groups": (rows,)})}}
    )
    change = TableChange(added=added, removed=Unchanged().heading(table))

    planned = plan_change(Manifest.of_result(query, nothing), {table: change}, Unchanged(), RESOURCES)

    assert_as_snapshot(planned, f"refresh-{name}-{rows}-rows")


def test_printed_plan_of_a_rebuild():
    built = plan(workload("cube8"), cube=True)
    rebuild = plan_refresh(built, None, built.query, built.tables, Options(), RESOURCES, 16)
    assert_as_snapshot(rebuild, "refresh-cube8-rebuilt")


@pytest.mark.parametrize(
    ("sql", "options", "message"),
    [
        ("SELECT count(*) FROM tiny GROUP BY [a, b]", {}, r"type VARCHAR\[\]. Cast it"),
        (workload("rollup6"), {"pivot": 7}, "only 6 levels"),
        (workload("cube8"), {"rollup": "one_round"}, "each contain the next"),
        (workload("rollup6"), {"rollup": "one_round", "phases": 2}, "`options.phases` cannot be set"),
        (workload("cube8"), {"phases": [["contry"]]}, "'contry', which is none of: country"),
        (workload("cube8"), {"phases": [["page"], ["Page"]]}, "'Page' twice"),
        ("SELECT count(*) FROM tiny x, tiny y WHERE x.v < y.v", {"join": "one_phase"}, "needs an equality"),
        ("SELECT count(*) FROM views LEFT JOIN members USING (member_id)", {"join": "mesh"}, "an inner join"),
    ],
)
def test_what_cannot_be_planned_is_refused(sql, options, message):
    with pytest.raises(InvalidRequest, match=message):
        plan(sql, **options)
