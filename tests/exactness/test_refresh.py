"""After any changes, merges and compactions, a refreshed cube equals the reference."""

import random
from dataclasses import replace

import pyarrow as pa
import pytest
from hypothesis import given
from hypothesis import strategies as st

from cubemill.engine.planner import plan_refresh
from cubemill.engine.stages import run_plan
from tests.exactness.home import home
from tests.exactness.mill import Setup, dicts, mill, tuples
from tests.exactness.questions import DIMENSIONS, answer, questions
from tests.exactness.strategies import FLAG, SMALL_KEY, any_key, cuboids, examples, integers, setups, tables
from tests.reference.compare import assert_same_rows
from tests.reference.cube import Aggregate, PerMember, cube, cube_spec, join, subsets

KEYS = ["a", "b", "c"]
COLUMNS = DIMENSIONS | {
    "c": any_key,
    "kept": FLAG,
    "u": (pa.int64(), st.integers(0, 2**40)),
    "x": (pa.int32(), st.integers(-9, 9)),
    "big": (pa.int64(), integers(64)),
    "f": (pa.float64(), st.integers(-999, 999).map(lambda number: number / 10)),
}
MEASURES = [
    Aggregate("count"),
    Aggregate("sum", ("x",)),
    Aggregate("min", ("x",)),
    Aggregate("count", ("u",), distinct=True),
    Aggregate("median", ("x",)),
    Aggregate("sum", ("big",), where="kept"),
    Aggregate("sum", ("f",)),
    Aggregate("var_pop", ("f",)),
    Aggregate("max", ("b",)),
    Aggregate("count", ("b",), distinct=True, where="kept"),
    Aggregate("sum", ("x",), distinct=True),
    Aggregate("quantile_disc", ("f",), fraction="0.9"),
    Aggregate("quantile_disc", ("b",), fraction="0.5"),
    Aggregate("mode", ("x",)),
    Aggregate("corr", ("x", "f")),
    PerMember("u", Aggregate("sum", ("x",)), "avg"),
    PerMember("u", Aggregate("max", ("x",)), "sum"),
]
FORCED = Setup(refresh="incremental")
EAGER = {"checkpoint_every": 2}
KEY_CHANGE = "set or drop the key"
CHANGES = ["add", "add", "add", "drop", "replace", KEY_CHANGE]
BACKGROUND = ["start a merge", "run a task", "maintain", "compact", "collect"]
STEPS = st.lists(
    st.lists(st.sampled_from(CHANGES + BACKGROUND), min_size=1, max_size=4), min_size=4, max_size=7
)
QUESTIONS = st.lists(questions(("a", "b")), min_size=2, max_size=2)


class Changing:
    """A table whose batches are drawn from one pool of rows, so that they share cells and entities."""

    def __init__(self, home, name, pool, chance, keys=0, has_key=True):
        """With `keys`, each row gets one of that many ids, and a later row replaces one with the same."""
        self.home, self.name, self.pool, self.chance, self.keys = home, name, pool, chance, keys
        self.batches, self.has_key = {}, False
        self.change("add")
        if has_key:
            self.change(KEY_CHANGE)

    def change(self, how):
        if how == KEY_CHANGE:
            self.has_key = bool(self.keys) and not self.has_key
            self.home.set_key(self.name, *[f"{self.name}_id"] * self.has_key)
            return
        label = self.chance.choice(list(self.batches)) if how != "add" and self.batches else None
        if how == "drop" and label:
            del self.batches[label]
            self.home.delete(self.name, label)
            return
        count = min(len(self.pool), self.keys or 100, self.chance.choice([1, 5, 100]))
        rows = self.pool.take(pa.array(self.chance.sample(range(len(self.pool)), count), pa.int64()))
        if self.keys:
            rows = rows.append_column(f"{self.name}_id", [self.chance.sample(range(self.keys), count)])
        self.batches[self.home.put(self.name, rows, label)] = rows

    @property
    def rows(self):
        rows = [row for batch in self.batches.values() for row in dicts(batch)]
        return list({row[f"{self.name}_id"]: row for row in rows}.values()) if self.has_key else rows


def take(step, live, sides, chance):
    background = {
        "start a merge": live.start_maintenance,
        "run a task": live.step,
        "maintain": live.maintain,
        "compact": live.compact,
        "collect": live.collect,
    }
    for how in step:
        if how in background:
            background[how]()
        else:
            chance.choice(sides).change(how)


def follow(live, sides, source_rows, spec, measures, steps, asked, threshold=0):
    chance, keys, sets = random.Random(live.setup.seed), spec["dimensions"], spec["grouping_sets"]
    names = list(spec["measures"])
    having = {"measures": spec["measures"] | {"n": "count(*)"}, "having": f"n >= {threshold}"}
    kept = live.define(spec | having if threshold else spec)
    for step in steps:
        take(step, live, sides, chance)
        kept.wait()
        rows = source_rows()
        cells = cube(rows, keys, sets, [*measures, Aggregate("count")])
        cells = [cell if threshold else (*cell[:-2], cell[-1]) for cell in cells if cell[-2] >= threshold]
        assert kept.manifest.rows == len(cells)
        for question in asked:
            found = kept.slice(**question, measures=names)
            assert found.answered_from != "rows"
            assert_same_rows(tuples(found.rows), answer(question, rows, measures, threshold))
        # A download brings the stored cuboids up to date, and slices must also be right without that.
        if step is steps[-1] or chance.random() < 0.3:
            assert_same_rows(kept.rows(), cells)
        yield kept
    assert not live.failures()


def some(measures):
    return st.lists(st.sampled_from(measures), min_size=1, max_size=3, unique=True)


@pytest.mark.slow
@pytest.mark.parametrize("has_key", [False, True], ids=["built with no key", "built with a key"])
@examples(8)
@given(
    tables(COLUMNS, rows=(300, 7)),
    cuboids(KEYS),
    some(MEASURES),
    STEPS,
    QUESTIONS,
    st.sampled_from([0, 0, 0, 3]),
    setups,
)
def test_one_table(has_key, pool, sets, measures, steps, asked, threshold, setup):
    with home(replace(setup, refresh="incremental"), EAGER) as live:
        table = Changing(live, "t", pool, random.Random(setup.seed), 120, has_key)
        table.change("add")
        spec = cube_spec("t", KEYS, list(dict.fromkeys(sets)), measures)
        for kept in follow(live, [table], lambda: table.rows, spec, measures, steps, asked, threshold):
            reason = kept.reuse and kept.reuse.reason
            assert not reason or (
                reason.startswith("Rows left") and any(KEY_CHANGE in each for each in steps)
            )


@pytest.mark.slow
@examples(8)
@given(
    tables({"k": SMALL_KEY, "a": COLUMNS["a"], "x": COLUMNS["x"], "u": COLUMNS["u"]}, rows=(60,)),
    tables({"j": SMALL_KEY, "b": COLUMNS["b"]}, rows=(9,)),
    some(MEASURES[:5]),
    STEPS,
    QUESTIONS,
    setups,
    st.sampled_from([None, "broadcast", "mesh", "one_phase"]),
    st.sampled_from(["inner", "inner", "left"]),
    st.booleans(),
)
def test_both_sides_of_a_join(facts, others, measures, steps, asked, setup, method, kind, keyed):
    chance = random.Random(setup.seed)
    with home(replace(setup, refresh="incremental", join=method if kind == "inner" else None), EAGER) as live:
        sides = [
            Changing(live, "f", facts, chance, 80 * keyed),
            Changing(live, "d", others, chance, 9 * keyed),
        ]
        spec = cube_spec("f", ["a", "b"], subsets(["a", "b"]), measures)
        spec["joins"] = [{"table": "d", "on": {"k": "j"}, "type": kind}]

        def joined():
            return join(sides[0].rows, sides[1].rows, ("k", "j"), kind.upper())

        assert list(follow(live, sides, joined, spec, measures, steps, asked))


def rows(**columns):
    return pa.table(
        {name: pa.array(values, None if any(values) else pa.int64()) for name, values in columns.items()}
    )


@pytest.mark.parametrize(("function", "before"), [("sum", 9), ("min", 9), ("median", 9), ("avg", 9)])
def test_removing_the_only_value_leaves_null(function, before):
    with home(FORCED, t=rows(g=[1], v=[None])) as live:
        nine = live.put("t", rows(g=[1], v=[9]))
        kept = live.define(f"SELECT g, {function}(v), count(*) FROM t GROUP BY g")
        assert kept.rows() == [(1, before, 2)]
        live.delete("t", nine)

        assert kept.refresh() == [(1, None, 1)]


@pytest.mark.parametrize("measure", ["count(*)", "count(DISTINCT v)", "median(v)", "max(v)"])
def test_an_emptied_group_goes_and_comes_back_and_the_total_stays(measure):
    with home(FORCED) as live:
        only = live.put("t", rows(g=[7, 7], v=[2, 3]))
        kept = live.define(f"SELECT g, {measure} FROM t GROUP BY ROLLUP (g)")
        live.delete("t", only)
        assert kept.refresh() == [(None, 0 if measure.startswith("count") else None)]

        live.put("t", rows(g=[7], v=[1]))
        assert_same_rows(kept.refresh(), [(7, 1), (None, 1)])


def test_the_broadcast_side_of_a_join_may_change_places():
    wide = pa.table({"k": range(300_000), "text": [f"{n:0100}" for n in range(300_000)]})
    with home(replace(FORCED, join="broadcast", task_memory=1 << 24), f=wide[:2]) as live:
        large = live.put("d", wide)
        kept = live.define("SELECT count(f.text), count(d.text) FROM f JOIN d USING (k)")
        live.put("f", wide[2:])
        live.delete("d", large)
        live.put("d", wide[:5])

        assert kept.refresh() == [(5, 5)]


def test_both_sides_gain_a_row_before_one_refresh():
    with home(FORCED, f=rows(k=[1], v=[10]), d=rows(k=[1])) as live:
        kept = live.define("SELECT count(*), sum(v) FROM f JOIN d USING (k)")
        live.put("f", rows(k=[1], v=[3]))
        live.put("d", rows(k=[1]))

        assert kept.refresh() == [(4, 26)]
        assert kept.reuse.reason is None


def test_a_table_joined_with_itself():
    with home(FORCED, t=rows(k=[1, 2], v=[1, 5])) as live:
        kept = live.define("SELECT count(*), sum(a.v * b.v) FROM t a JOIN t b USING (k)")
        more = live.put("t", rows(k=[1, 1], v=[2, 3]))
        assert kept.refresh() == [(10, 61)]
        live.delete("t", more)
        assert kept.refresh() == [(2, 26)]


def test_three_tables_joined_in_turn():
    setup = replace(FORCED, join="sequential")
    with home(setup, f=rows(k=[1, 2], v=[1, 5]), d=rows(k=[1, 2], j=[3, 3]), e=rows(j=[3], g=[8])) as live:
        kept = live.define("SELECT g, sum(v), max(v) FROM f JOIN d USING (k) JOIN e USING (j) GROUP BY g")
        more = live.put("f", rows(k=[2], v=[30]))
        live.put("e", rows(j=[3], g=[9]))
        assert sorted(kept.refresh()) == [(8, 36, 30), (9, 36, 30)]
        live.delete("f", more)
        assert sorted(kept.refresh()) == [(8, 6, 5), (9, 6, 5)]


def test_a_shop_takes_its_sales_to_another_region():
    with home(FORCED, sales=rows(shop=[1, 1, 2], v=[3, 4, 5]), shops=rows(shop=[2], region=["West"])) as live:
        east = live.put("shops", rows(shop=[1], region=["East"]))
        kept = live.define("SELECT region, sum(v) FROM sales JOIN shops USING (shop) GROUP BY region")
        live.delete("shops", east)
        live.put("shops", rows(shop=[1], region=["West"]))

        assert kept.refresh() == [("West", 12)]
        assert kept.reuse.reason is None


def test_a_cell_lifted_over_a_threshold_has_its_whole_history():
    with home(FORCED, t=rows(g=[1, 1], v=[3, 4])) as live:
        kept = live.define("SELECT g, sum(v) FROM t GROUP BY g HAVING count(*) >= 3")
        assert kept.rows() == []
        live.put("t", rows(g=[1], v=[5]))

        assert kept.refresh() == [(1, 12)]


def test_a_grouping_of_a_grouping():
    with home(FORCED, t=rows(u=[1, 1, 2], v=[3, 4, 7])) as live:
        kept = live.define(
            "SELECT total, count(*) FROM (SELECT u, sum(v) AS total FROM t GROUP BY u) GROUP BY 1"
        )
        live.put("t", rows(u=[2, 3], v=[1, 8]))

        assert sorted(kept.refresh()) == [(7, 1), (8, 2)]
        assert "groups the result of another query" in kept.reuse.reason


def many(start, count=1000):
    numbers = range(start, start + count)
    return rows(g=[n % 7 for n in numbers], u=[n // 3 for n in numbers], v=list(numbers))


SMALL_TASKS = Setup(task_memory=1 << 20)


def test_a_column_that_the_cube_does_not_read_may_be_added():
    with home(SMALL_TASKS, t=many(0)) as live:
        kept = live.define("SELECT count(*), count(v) FROM t")
        live.put("t", rows(g=[1], note=["late"]))

        assert kept.refresh() == [(1001, 1000)]
        assert kept.reuse.reason is None


def batch_files(live):
    return [found.key for found in live.runtime.store.objects("batches/")]


@pytest.mark.parametrize(
    ("measure", "total"),
    [("sum(v)", 509545), ("count(DISTINCT u)", 337), ("median(v)", 504.5), ("max(v)", 1009)],
)
def test_an_append_scans_only_itself_and_shares_the_other_files(measure, total):
    with home(SMALL_TASKS, t=many(0)) as live:
        kept = live.define(f"SELECT g, {measure} FROM t GROUP BY ROLLUP (g)")
        before = kept.manifest
        live.runtime.store.delete(batch_files(live))
        live.put("t", many(1000, 10))
        kept.wait()

        assert tuples(kept.slice().rows) == [(total,)]
        assert (kept.reuse.rows_added, kept.reuse.rows_read) == (10, 10)
        assert kept.manifest.files.keys() > before.files.keys()
        assert len(kept.manifest.index.segments) == len(before.index.segments) + 1


def test_a_removed_batch_costs_only_the_segments_that_covered_it():
    with home(SMALL_TASKS) as live:
        labels = [live.put("t", many(1000 * month)) for month in range(12)]
        kept = live.define("SELECT max(v), count(*) FROM t")
        live.delete("t", labels[-1])

        assert kept.refresh() == [(10999, 11000)]
        assert kept.reuse.reason is None and kept.reuse.rows_read < 3000


def test_an_upsert_reads_no_earlier_batch():
    with home(SMALL_TASKS, t=many(0, 5000).append_column("id", [range(5000)])) as live:
        live.set_key("t", "id")
        kept = live.define("SELECT max(v), sum(v / 2), count(DISTINCT u), median(v) FROM t")
        earlier = [key for key in batch_files(live) if key.endswith(".parquet")]
        live.put("t", rows(g=[0, 0], u=[1, 1], v=[1, 2], id=[4998, 4999]))
        live.runtime.store.delete(earlier)
        kept.wait()

        assert earlier and tuples(kept.slice().rows) == [(4997, (sum(range(4998)) + 3) / 2, 1666, 2497.5)]


def test_an_upsert_is_undone_in_a_table_that_got_its_key_after_the_build():
    with home(t=rows(id=range(10_000))) as live:
        kept = live.define("SELECT count(*) FROM t")
        live.set_key("t", "id")
        live.put("t", rows(id=range(20_000, 20_400)))
        upserts = live.put("t", rows(id=range(20_001, 20_400, 4)))
        assert kept.refresh() == [(10_400,)]
        live.delete("t", upserts)

        assert kept.refresh() == [(10_400,)]


@pytest.mark.slow
def test_merges_keep_the_segments_few_and_change_neither_the_version_nor_the_last_job():
    with home(FORCED, {"checkpoint_every": 4}, t=many(0)) as live:
        kept = live.define("SELECT g, count(DISTINCT u) FROM t GROUP BY ROLLUP (g)")
        for turn in range(12):
            live.put("t", many(1000 + 30 * turn, 30))
            kept.wait()
            before = kept.ask(lambda _, cube: (cube.version, cube.last_job_id))
            live.maintain()

            assert kept.ask(lambda _, cube: (cube.version, cube.last_job_id)) == before
            index = kept.manifest.index
            assert max(len(index.segments), *(len(each.runs) for each in index.dictionaries.values())) <= 4
        assert tuples(kept.slice().rows) == [(454,)]


def test_a_slice_goes_on_paging_across_a_merge():
    with home(FORCED, EAGER, t=many(0, 4)) as live:
        kept = live.define("SELECT g, count(DISTINCT u) FROM t GROUP BY g")
        live.put("t", many(4, 3))
        kept.wait()
        first, before = kept.slice(by=["g"], limit=4), kept.manifest
        live.maintain()
        live.collect()

        rest = kept.slice(by=["g"], limit=4, cursor=first.next)
        assert not before.index.files.keys() & kept.manifest.files.keys()
        assert tuples(first.rows) + tuples(rest.rows) == [(g, 1) for g in range(7)]


@pytest.mark.parametrize("change", ["append", "removal"])
def test_a_merge_does_not_commit_over_a_change_that_came_meanwhile(change):
    with home(FORCED, EAGER, t=rows(v=[1])) as live:
        kept = live.define("SELECT sum(v), count(DISTINCT v) FROM t")
        for value in (20, 300):
            last = live.put("t", rows(v=[value]))
            kept.wait()
        live.start_maintenance()
        live.step()
        assert [job.finished_at for job in live.jobs("merge")] == [None]
        live.put("t", rows(v=[4000]), last if change == "removal" else None)
        live.start_refreshes()
        live.maintain()

        assert tuples(kept.slice().rows) == [(4021, 3) if change == "removal" else (4321, 4)]


def test_a_batch_in_a_shared_file_is_still_removed_alone():
    with home(FORCED) as live:
        labels = [live.put("t", rows(v=[10**power])) for power in range(6)]
        live.compact()
        live.collect()
        assert len(batch_files(live)) < 6
        kept = live.define("SELECT sum(v) FROM t")
        live.delete("t", labels[2])

        assert kept.refresh() == [(111011,)]


def test_old_versions_are_freed():
    with home(FORCED, EAGER, t=many(0)) as live:
        kept = live.define("SELECT g, count(DISTINCT u), median(v) FROM t GROUP BY ROLLUP (g)")
        for turn in range(5):
            live.put("t", many(1000 * turn, 50), "replaced")
            live.maintain()
        live.put("t", many(0, 1))
        kept.wait()
        live.collect()

        assert {found.key for found in live.runtime.store.objects("jobs/")} == kept.manifest.files.keys()


def test_an_outgrown_index_is_built_again_in_the_background():
    with home(FORCED, t=many(0, 10)) as live:
        kept = live.define("SELECT median(v), count(DISTINCT u) FROM t")
        live.put("t", many(10, 149_990))
        kept.wait()
        live.maintain()

        assert (kept.manifest.version, kept.manifest.built_rows) == (2, 150_000)
        assert tuples(kept.slice().rows) == [(74999.5, 50_000)]


def test_a_cube_cannot_go_on_growing_past_the_limit_on_cells():
    with home(FORCED, {"max_cells": 1500}, t=many(0)) as live:
        kept = live.define("SELECT v, count(*) FROM t GROUP BY v")
        for start in (1000, 2000):
            live.put("t", many(start))
            live.work()

        assert not kept.is_fresh and "CUBEMILL_MAX_CELLS" in kept.ask(lambda _, cube: cube.error)


@pytest.mark.parametrize(
    ("sql", "table", "change", "total", "reason"),
    [
        ("SELECT count(v) FROM t", "t", many(1000, 9000), 10_000, "It is cheaper"),
        ("SELECT sum(v) FROM t", "t", rows(v=[0.5]), 499500.5, "the type of a column"),
        ("SELECT count(*) FROM t LEFT JOIN d USING (g)", "d", rows(g=[2]), 1143, "d changed, and the query"),
    ],
)
def test_a_rebuild_says_why(sql, table, change, total, reason):
    with home(SMALL_TASKS, t=many(0), d=rows(g=[1, 2])) as live:
        kept = live.define(sql)
        live.put(table, change)

        assert kept.refresh() == [(total,)]
        assert reason in kept.reuse.reason


def test_plan_refresh_gives_a_plan_of_the_changed_tables():
    with mill(t=rows(v=[1])) as engine:
        query = engine.bind("SELECT sum(v) FROM t")
        built = engine.plan(query, cube=True)
        saved = run_plan(built, engine.store, "jobs/first/").saved
        engine.add_batch("t", rows(v=[20]))

        plan = plan_refresh(built, saved, query, engine.tables, engine.options, engine.resources, 16)

        assert tuples(engine.read(run_plan(plan, engine.store, "jobs/second/"))) == [(21,)]
