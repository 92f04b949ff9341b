"""A layout that follows its table by delta units and merges gives the cells that the table's rows give."""

import itertools
import tempfile
from collections import Counter
from pathlib import Path

import pyarrow as pa
import pytest
from hypothesis import given
from hypothesis import strategies as st

from cubemill.catalog import tables
from cubemill.engine.metadata.layouts import Layout, LayoutSpec, UnitLimit
from cubemill.engine.plan.options import Options, Resources
from cubemill.engine.plan.plan import Plan
from cubemill.engine.planner import plan_layout, plan_query
from cubemill.engine.planner.layouts.updates import plan_layout_change, plan_layout_merge
from cubemill.engine.query import bind_sql
from cubemill.engine.stages import run_plan
from cubemill.engine.storage.results import read_rows
from tests.exactness.strategies import examples
from tests.reference.compare import assert_same_rows
from tests.reference.cube import Aggregate, cube
from tests.support.stored_table import StoredTable, open_runtime

USERS = {"numbers": (pa.int64(), lambda n: n), "text": (pa.string(), lambda n: f"é{n:02}")}
MEASURES = [Aggregate("count", ("u",), distinct=True), Aggregate("sum", ("x",)), Aggregate("count")]
_numbers = itertools.count()

# An id, a user and a day. User 7 is common enough to be split.
rows = st.lists(
    st.tuples(
        st.integers(0, 60),
        st.one_of(st.integers(0, 20), st.sampled_from([7, 7, None])),
        st.one_of(st.integers(0, 5), st.none()),
    ),
    min_size=1,
    max_size=30,
    unique_by=lambda row: row[0],
)
steps = st.lists(
    st.tuples(
        st.sampled_from(["facts", "facts", "others"]),
        st.sampled_from("abcd"),
        st.one_of(rows.map(lambda drawn: drawn[:4]), rows, st.none()),
        st.sampled_from(["wait", "catch up", "catch up", "catch up", "merge", "merge all"]),
    ),
    min_size=3,
    max_size=10,
)


class LaidOut:
    """A stored table with a layout, and a model of its rows in plain Python."""

    def __init__(self, runtime, name, keyed, users, resources):
        self.table = StoredTable(runtime, ("id",) if keyed else (), name)
        self.store, self.keyed, self.users, self.resources = runtime.store, keyed, users, resources
        self.batches, self.layout = {}, None

    @property
    def rows(self):
        every = [row for batch in self.batches.values() for row in batch]
        return list({row["id"]: row for row in every}.values()) if self.keyed else every

    def change(self, name, drawn):
        if drawn is None:
            if self.batches.pop(name, None):
                self.table.delete(name)
            return
        kind, user = self.users
        self.batches[name] = [
            {"id": id, "u": u if u is None else user(u), "day": day, "x": next(_numbers) % 97}
            for id, u, day in drawn
        ]
        schema = pa.schema({"id": pa.int64(), "u": kind, "day": pa.int32(), "x": pa.int64()})
        self.table.put(name, pa.Table.from_pylist(self.batches[name], schema))

    def build(self, spec, like=None):
        self._run(plan_layout(self.table.snapshot(), spec, self.resources, like))

    def catch_up(self):
        change = self.table.ask(tables.changes, self.layout.table_version)
        self._run(plan_layout_change(self.layout, change, self.resources))

    def merge(self, delta):
        heading = tables.heading(self.table.ask())
        self._run(plan_layout_merge(self.layout, heading, delta, self.resources))

    def snapshot(self):
        return self.table.snapshot().model_copy(update={"layouts": (self.layout,)})

    def _run(self, plan):
        before = self.layout.keys if self.layout else set()
        built = run_plan(
            Plan.model_validate_json(plan.model_dump_json()), self.store, f"jobs/{next(_numbers)}/"
        )
        self.layout = Layout.model_validate_json(built.layout.model_dump_json())
        self.store.delete(list(before - self.layout.keys))
        assert self.layout.rows == len(self.rows)


def answer(sql, both, layouts_read, **options):
    read = {each.table.name: each.snapshot() for each in both}
    options = Options(partitions=2, **options)
    plan = plan_query(bind_sql(sql, read), read, options, both[0].resources, cube=False)
    if layouts_read is not None:
        assert len(plan.layouts_read) == layouts_read
    batches = read_rows(run_plan(plan, both[0].store, f"jobs/{next(_numbers)}/").rows, both[0].store)
    return [row for batch in batches for row in zip(*batch.to_pydict().values(), strict=True)]


def assert_cube_is_right(facts, column, low, high, *, is_current):
    if column == "u":
        low, high = map(facts.users[1], (low, high))
    where = f"WHERE {column} BETWEEN {low!r} AND {high!r}" if column else ""
    kept = [
        row for row in facts.rows if not column or (row[column] is not None and low <= row[column] <= high)
    ]
    sql = f"SELECT day, count(DISTINCT u), sum(x), count(*) FROM facts {where} GROUP BY ROLLUP (day)"
    expected = cube(kept, ["day"], [("day",), ()], MEASURES)
    assert_same_rows(answer(sql, [facts], int(is_current)), [cell[:-1] for cell in expected])


def assert_join_is_right(facts, others, kind, method):
    sql = (
        f"SELECT f.day, o.day AS other, count(*) FROM facts f {kind} JOIN others o ON f.u = o.u GROUP BY ALL"
    )
    expected = Counter()
    for row in facts.rows:
        days = [other["day"] for other in others.rows if row["u"] is not None and other["u"] == row["u"]]
        expected.update((row["day"], day) for day in days or ([None] if kind == "LEFT" else []))
    # Only the larger table drives a join, and the optional side of an outer join never does.
    read = 2 if kind == "INNER" and facts.rows and others.rows else None
    assert_same_rows(answer(sql, [facts, others], read, join=method), [(*k, n) for k, n in expected.items()])


@pytest.mark.slow
@examples(25)
@given(
    first=st.tuples(rows, rows),
    steps=steps,
    keyed=st.booleans(),
    users=st.sampled_from(sorted(USERS)),
    sort_by=st.sampled_from([(), ("day",)]),
    limit=st.sampled_from([4, 12, None]),
    memory=st.sampled_from([1 << 15, 1 << 30]),
    where=st.tuples(st.sampled_from([None, "u", "day"]), st.integers(0, 8), st.integers(0, 14)),
    join=st.sampled_from([("INNER", "mesh"), ("INNER", "one_phase"), ("LEFT", "one_phase")]),
)
def test_any_history_of_changes_and_merges(first, steps, keyed, users, sort_by, limit, memory, where, join):
    with tempfile.TemporaryDirectory() as home, open_runtime(Path(home)) as runtime:
        resources = Resources(workers=2, task_memory=memory)
        both = {name: LaidOut(runtime, name, keyed, USERS[users], resources) for name in ("facts", "others")}
        facts, others = both.values()
        spec = LayoutSpec(partition_by=("u",), sort_by=sort_by, unit_limit=UnitLimit(rows=limit))
        facts.change("a", first[0])
        others.change("a", first[1])
        facts.build(spec)
        others.build(spec.model_copy(update={"partition_like": "facts"}), facts.layout)
        index = facts.layout.index

        for name, batch, drawn, then in steps:
            both[name].change(batch, drawn)
            if then != "wait":
                both[name].catch_up()
            if then.startswith("merge"):
                both[name].merge(0 if then == "merge all" else max(both[name].layout.deltas - 1, 1))
            if name == "facts":
                is_current = facts.layout.table_version == facts.table.ask().version
                assert_cube_is_right(facts, *where, is_current=is_current)

        for each in both.values():
            each.catch_up()
            assert each.layout.index == index
        assert_cube_is_right(facts, None, 0, 0, is_current=True)
        assert_join_is_right(facts, others, *join)


def test_a_row_that_is_replaced_and_comes_back_counts_once_after_its_deltas_merge(tmp_path):
    with open_runtime(tmp_path) as runtime:
        facts = LaidOut(runtime, "facts", True, USERS["numbers"], Resources(workers=2, task_memory=1 << 15))
        facts.change("a", [(id, id % 20, id % 3) for id in range(60)])
        facts.build(LayoutSpec(partition_by=("u",), unit_limit=UnitLimit(rows=12)))
        for drawn in ([(id, id + 1, 0) for id in range(10)], None):
            facts.change("b", drawn)
            facts.catch_up()
            assert_cube_is_right(facts, None, 0, 0, is_current=True)
        facts.merge(1)
        assert (facts.layout.deltas, facts.layout.hidden_rows) == (1, 10)
        assert_cube_is_right(facts, None, 0, 0, is_current=True)
