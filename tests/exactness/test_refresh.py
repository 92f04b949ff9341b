"""After any changes to its tables, a refreshed cube equals the reference."""

import random
from dataclasses import replace

import pyarrow as pa
import pytest
from hypothesis import given
from hypothesis import strategies as st

from cubemill.engine.cells.cells import Cells
from cubemill.engine.cells.partition import partition
from cubemill.engine.errors import InvalidRequest
from cubemill.engine.metadata.saved_state import SAVED_STATE_FORMAT
from cubemill.engine.planner import plan_refresh
from tests.exactness.mill import Setup, dicts, mill
from tests.exactness.strategies import (
    FLAG,
    KEY_TYPES,
    SMALL_KEY,
    any_key,
    cuboids,
    examples,
    integers,
    setups,
    tables,
)
from tests.reference.compare import assert_same_rows
from tests.reference.cube import Aggregate, PerMember, cube, cube_spec, cube_sql, join, subsets

KEYS = ["a", "b", "c"]
COLUMNS = {
    "a": SMALL_KEY,
    "b": KEY_TYPES["text"],
    "c": any_key,
    "kept": FLAG,
    "u": (pa.int64(), st.integers(0, 2**40)),
    "x": (pa.int32(), st.integers(-9, 9)),
    "big": (pa.int64(), integers(64)),
    "f": (pa.float64(), st.integers(-999, 999).map(lambda number: number / 10)),
}
SUBTRACTING = [
    Aggregate("count"),
    Aggregate("sum", ("x",)),
    Aggregate("sum", ("big",), where="kept"),
    Aggregate("avg", ("x",)),
    Aggregate("count", ("u",), distinct=True),
    Aggregate("sum", ("x",), distinct=True),
    Aggregate("var_pop", ("x",), distinct=True),
    Aggregate("median", ("x",)),
    Aggregate("quantile_disc", ("f",), fraction="0.9"),
    Aggregate("mode", ("x",)),
    PerMember("u", Aggregate("sum", ("x",)), "avg"),
    PerMember("u", Aggregate("count"), "max"),
]
OTHERS = [
    Aggregate("min", ("x",)),
    Aggregate("sum", ("f",)),
    Aggregate("var_pop", ("f",)),
    PerMember("u", Aggregate("max", ("x",)), "sum"),
    Aggregate("corr", ("x", "f")),
    Aggregate("count", ("u",), distinct=True),
]
FORCED = Setup(refresh="incremental")
STEPS = st.lists(
    st.lists(st.sampled_from(["add", "add", "drop", "replace"]), max_size=3), min_size=2, max_size=5
)


class Changing:
    """A table whose batches are drawn from one pool of rows, so that they share keys and members."""

    def __init__(self, engine, name, pool, chance):
        self.engine, self.name, self.pool, self.chance, self.batches = engine, name, pool, chance, {}
        self.change("add")

    def change(self, how):
        if how != "add" and self.batches:
            label = self.chance.choice(list(self.batches))
            del self.batches[label]
            self.engine.drop_batch(self.name, label)
        if how != "drop":
            count = min(len(self.pool), self.chance.choice([1, 5, 100]))
            rows = self.pool.take(pa.array(self.chance.sample(range(len(self.pool)), count), pa.int64()))
            self.batches[self.engine.add_batch(self.name, rows)] = rows

    @property
    def rows(self):
        return [row for batch in self.batches.values() for row in dicts(batch)]


def follow_one_table(pool, sets, measures, steps, setup):
    with mill(replace(setup, refresh="incremental")) as engine:
        table = Changing(engine, "t", pool, random.Random(setup.seed))
        table.change("add")
        kept = engine.keep(cube_spec("t", KEYS, list(dict.fromkeys(sets)), measures), checkpoint_every=2)
        for step in steps:
            for how in step:
                table.change(how)
            assert_same_rows(kept.refresh(), cube(table.rows, KEYS, list(dict.fromkeys(sets)), measures))
            assert kept.plan.reuse.reason is None


def some(measures):
    return st.lists(st.sampled_from(measures), min_size=1, max_size=3, unique=True)


@examples(25)
@given(
    tables(COLUMNS, rows=(300, 7)),
    cuboids(KEYS),
    some(SUBTRACTING),
    STEPS,
    setups,
    st.sampled_from([{}, {"holistic": "chains"}, {"holistic": "select"}, {"phases": 2}, {"pivot": 1}]),
)
def test_measures_that_subtract(pool, sets, measures, steps, setup, method):
    follow_one_table(pool, sets, measures, steps, replace(setup, **method))


@examples(12)
@given(tables(COLUMNS, rows=(300, 7)), cuboids(KEYS), some(OTHERS), STEPS, setups)
def test_measures_that_do_not(pool, sets, measures, steps, setup):
    follow_one_table(pool, sets, measures, steps, setup)


@examples(16)
@given(
    tables({"k": SMALL_KEY, "a": SMALL_KEY, "x": COLUMNS["x"], "u": COLUMNS["u"]}, rows=(60,)),
    tables({"j": SMALL_KEY, "b": KEY_TYPES["text"]}, rows=(9,)),
    some([*SUBTRACTING[:2], SUBTRACTING[4], SUBTRACTING[7], OTHERS[0]]),
    STEPS,
    setups,
    st.sampled_from([None, "broadcast", "mesh", "one_phase"]),
    st.sampled_from(["INNER", "INNER", "LEFT"]),
)
def test_both_sides_of_a_join(facts, others, measures, steps, setup, method, kind):
    chance, sets = random.Random(setup.seed), subsets(["a", "b"])
    with mill(replace(setup, refresh="incremental", join=method if kind == "INNER" else None)) as engine:
        sides = [Changing(engine, "f", facts, chance), Changing(engine, "d", others, chance)]
        kept = engine.keep(
            cube_sql(f"f {kind} JOIN d ON k = j", ["a", "b"], sets, measures), checkpoint_every=3
        )
        for step in steps:
            for how in step:
                chance.choice(sides).change(how)
            joined = join(sides[0].rows, sides[1].rows, ("k", "j"), kind)
            assert_same_rows(kept.refresh(), cube(joined, ["a", "b"], sets, measures))


def rows(**columns):
    return pa.table(
        {name: pa.array(values, None if any(values) else pa.int64()) for name, values in columns.items()}
    )


@pytest.mark.parametrize(("function", "before"), [("sum", 9), ("min", 9), ("median", 9), ("avg", 9)])
def test_removing_the_only_value_leaves_null(function, before):
    with mill(FORCED, t=rows(g=[1], v=[None])) as engine:
        nine = engine.add_batch("t", rows(g=[1], v=[9]))
        kept = engine.keep(f"SELECT g, {function}(v), count(*) FROM t GROUP BY g")
        assert kept.rows() == [(1, before, 2)]
        engine.drop_batch("t", nine)

        assert kept.refresh() == [(1, None, 1)]


@pytest.mark.parametrize("measure", ["count(*)", "count(DISTINCT v)", "median(v)", "max(v)"])
def test_an_emptied_group_goes_and_comes_back_and_the_total_stays(measure):
    with mill(FORCED) as engine:
        only = engine.add_batch("t", rows(g=[7, 7], v=[2, 3]))
        kept = engine.keep(f"SELECT g, {measure} FROM t GROUP BY ROLLUP (g)")
        engine.drop_batch("t", only)
        assert kept.refresh() == [(None, 0 if measure.startswith("count") else None)]

        engine.add_batch("t", rows(g=[7], v=[1]))
        assert_same_rows(kept.refresh(), [(7, 1), (None, 1)])


def test_a_checkpoint_leaves_a_sum_of_nothing_null():
    spec = cube_spec(
        "t", ["g"], [("g",)], [Aggregate("sum", ("v",)), PerMember("u", Aggregate("sum", ("v",)), "avg")]
    )
    with mill(FORCED, t=rows(g=[1], u=[1], v=[None])) as engine:
        nine = engine.add_batch("t", rows(g=[1], u=[1], v=[9]))
        kept = engine.keep(spec, checkpoint_every=1)
        engine.drop_batch("t", nine)
        for _ in range(3):
            assert kept.refresh() == [(1, None, None, 0)]
        assert not any(run.negative for run in kept.result.saved.runs)
        engine.add_batch("t", rows(g=[1], u=[1], v=[7]))

        assert kept.refresh() == [(1, 7, 7, 0)]


def test_a_change_that_cannot_be_planned_alone_is_rebuilt():
    wide = pa.table({"k": range(300_000), "text": [f"{n:0100}" for n in range(300_000)]})
    with mill(replace(FORCED, join="broadcast", task_memory=1 << 24), f=wide[:2]) as engine:
        large = engine.add_batch("d", wide)
        kept = engine.keep("SELECT count(f.text), count(d.text) FROM f JOIN d USING (k)")
        engine.add_batch("f", wide[2:])
        engine.drop_batch("d", large)
        engine.add_batch("d", wide[:5])

        assert kept.refresh() == [(5, 5)]
        assert "cannot be planned" in kept.plan.reuse.reason


def test_a_cube_cannot_go_on_growing_past_the_limit_on_cells():
    with mill(FORCED, t=many(0)) as engine:
        kept = engine.keep("SELECT v, count(*) FROM t GROUP BY v")

        def plan_within(max_cells):
            resources = engine.resources.model_copy(update={"max_cells": max_cells})
            return plan_refresh(
                kept.plan, kept.result.saved, kept.plan.query, engine.tables, engine.options, resources, 16
            )

        assert plan_within(1000).reuse.reason is None
        assert "grown to 1,000 cells" in plan_within(999).reuse.reason
        with pytest.raises(InvalidRequest, match="CUBEMILL_MAX_CELLS"):
            plan_within(500)


def test_both_sides_gain_a_row_before_one_refresh():
    with mill(FORCED, f=rows(k=[1], v=[10]), d=rows(k=[1])) as engine:
        kept = engine.keep("SELECT count(*), sum(v) FROM f JOIN d USING (k)")
        engine.add_batch("f", rows(k=[1], v=[3]))
        engine.add_batch("d", rows(k=[1]))

        assert kept.refresh() == [(4, 26)]
        assert kept.plan.reuse.reason is None


def test_a_table_joined_with_itself():
    with mill(FORCED, t=rows(k=[1, 2], v=[1, 5])) as engine:
        kept = engine.keep("SELECT count(*), sum(a.v * b.v) FROM t a JOIN t b USING (k)")
        more = engine.add_batch("t", rows(k=[1, 1], v=[2, 3]))
        assert kept.refresh() == [(10, 61)]
        engine.drop_batch("t", more)
        assert kept.refresh() == [(2, 26)]


def test_three_tables_joined_in_turn():
    setup = replace(FORCED, join="sequential")
    with mill(setup, f=rows(k=[1, 2], v=[1, 5]), d=rows(k=[1, 2], j=[3, 3]), e=rows(j=[3], g=[8])) as engine:
        kept = engine.keep("SELECT g, sum(v), max(v) FROM f JOIN d USING (k) JOIN e USING (j) GROUP BY g")
        more = engine.add_batch("f", rows(k=[2], v=[30]))
        engine.add_batch("e", rows(j=[3], g=[9]))
        assert sorted(kept.refresh()) == [(8, 36, 30), (9, 36, 30)]
        engine.drop_batch("f", more)
        assert sorted(kept.refresh()) == [(8, 6, 5), (9, 6, 5)]


def test_a_shop_takes_its_sales_to_another_region():
    with mill(
        FORCED, sales=rows(shop=[1, 1, 2], v=[3, 4, 5]), shops=rows(shop=[2], region=["West"])
    ) as engine:
        east = engine.add_batch("shops", rows(shop=[1], region=["East"]))
        kept = engine.keep("SELECT region, sum(v) FROM sales JOIN shops USING (shop) GROUP BY region")
        engine.drop_batch("shops", east)
        engine.add_batch("shops", rows(shop=[1], region=["West"]))

        assert kept.refresh() == [("West", 12)]
        assert kept.plan.reuse.reason is None


def test_a_cell_lifted_over_a_threshold_has_its_whole_history():
    with mill(FORCED, t=rows(g=[1, 1], v=[3, 4])) as engine:
        kept = engine.keep("SELECT g, sum(v) FROM t GROUP BY g HAVING count(*) >= 3")
        assert kept.rows() == []
        engine.add_batch("t", rows(g=[1], v=[5]))

        assert kept.refresh() == [(1, 12)]


def test_a_grouping_of_a_grouping():
    with mill(FORCED, t=rows(u=[1, 1, 2], v=[3, 4, 7])) as engine:
        kept = engine.keep(
            "SELECT total, count(*) FROM (SELECT u, sum(v) AS total FROM t GROUP BY u) GROUP BY 1"
        )
        engine.add_batch("t", rows(u=[2, 3], v=[1, 8]))

        assert sorted(kept.refresh()) == [(7, 1), (8, 2)]
        assert kept.plan.reuse.rows_read == 2


def many(start, count=1000):
    numbers = range(start, start + count)
    return rows(g=[n % 7 for n in numbers], u=[n // 3 for n in numbers], v=list(numbers))


SMALL_TASKS = Setup(task_memory=1 << 20)


@pytest.mark.parametrize("measure", ["sum(v)", "count(DISTINCT u)", "median(v)", "max(v)"])
def test_an_append_scans_only_itself(measure):
    with mill(SMALL_TASKS, t=many(0)) as engine:
        (first,) = engine.tables["t"].batches.values()
        kept = engine.keep(f"SELECT g, {measure} FROM t GROUP BY ROLLUP (g)")
        engine.add_batch("t", many(1000, 10))
        expected = engine.rows(kept.request)
        engine.store.delete([first.key])

        assert_same_rows(kept.refresh(), expected)
        assert (kept.plan.reuse.rows_added, kept.plan.reuse.rows_read) == (10, 10)


def test_a_maximum_rescans_only_what_was_aggregated_with_the_removed_rows():
    with mill(SMALL_TASKS) as engine:
        labels = [engine.add_batch("t", many(1000 * month)) for month in range(6)]
        kept = engine.keep("SELECT max(v), count(*) FROM t")
        engine.drop_batch("t", labels[-1])

        assert kept.refresh() == [(4999, 5000)]
        assert (kept.plan.reuse.reason, kept.plan.reuse.rows_read) == (None, 0)


def test_checkpoints_keep_the_runs_few_and_drop_cancelled_rows():
    with mill(SMALL_TASKS, t=many(0)) as engine:
        kept = engine.keep("SELECT v, count(*) FROM t GROUP BY v", checkpoint_every=4)
        for turn in range(1, 13):
            passing = engine.add_batch("t", many(1000 * turn, 200))
            kept.refresh()
            engine.drop_batch("t", passing)
            kept.refresh()
            assert kept.plan.reuse.reason is None and len(kept.result.saved.runs) <= 7

        assert sum(run.rows for run in kept.result.saved.runs) <= 1000 + 5 * 200
        assert len(kept.rows()) == 1000


@pytest.mark.parametrize(
    ("sql", "table", "change", "reason"),
    [
        ("SELECT sum(v) FROM t", "t", many(1000, 9000), "It is cheaper"),
        ("SELECT sum(v) FROM t", "t", rows(v=[0.5]), "the type of a column"),
        ("SELECT count(*) FROM t LEFT JOIN d USING (g)", "d", rows(g=[2]), "d changed, and the query needs"),
        ("SELECT count(*) FROM d", "d", rows(g=[2]), "so small"),
    ],
)
def test_a_rebuild_says_why(sql, table, change, reason):
    with mill(SMALL_TASKS, t=many(0), d=rows(g=[1, 2])) as engine:
        kept = engine.keep(sql)
        engine.add_batch(table, change)

        assert kept.refresh() == engine.rows(sql)
        assert reason in kept.plan.reuse.reason


def test_a_column_that_the_cube_does_not_read_may_be_added():
    with mill(SMALL_TASKS, t=many(0)) as engine:
        kept = engine.keep("SELECT count(*), count(v) FROM t")
        engine.add_batch("t", rows(g=[1], note=["late"]))

        assert kept.refresh() == [(1001, 1000)]
        assert kept.plan.reuse.reason is None


def test_an_outgrown_bucket_is_cut_afresh():
    with mill(SMALL_TASKS, t=many(0)) as engine:
        kept, reasons = engine.keep("SELECT median(v) FROM t"), []
        for turn in range(1, 6):
            engine.add_batch("t", many(1000 * turn))
            assert kept.refresh() == [((1000 * turn + 999) / 2,)]
            reasons.append(kept.plan.reuse.reason)

    assert reasons[0] is None and any("has grown" in reason for reason in reasons if reason)


def test_values_fall_in_the_buckets_that_saved_runs_have_them_in():
    """If this fails, the hash has changed, and SAVED_FORMAT must rise."""
    columns = [pa.array(["a", "é", None]), pa.array([1, -(2**40), 7]), pa.array([0.5, -0.0, 1e300])]
    found = [
        [
            bucket
            for row in range(3)
            for bucket, _ in partition(Cells.of({0: column[row : row + 1]}, (), 1), [0], 4096)
        ]
        for column in columns
    ]

    assert (SAVED_STATE_FORMAT, found) == (1, [[582, 4079, 0], [3534, 3188, 1867], [882, 1154, 3593]])
