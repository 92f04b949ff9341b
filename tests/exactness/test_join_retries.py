"""A join whose tasks run out of memory is planned again, and still gives the right rows."""

import numpy as np
import pyarrow as pa
import pytest

from cubemill.engine import duck
from cubemill.engine.errors import DataError, OutOfMemory
from cubemill.engine.plan.distribution import Grid, Splits
from cubemill.engine.planner import explain
from cubemill.engine.stages.in_process import run_to_end
from cubemill.engine.stages.joins.evaluation import Evaluator
from tests.exactness.home import home
from tests.exactness.mill import Setup, mill, tuples

KEYS = 9000
# The planner takes a derived table's text to be short, and here it is 72 MB in all.
LONG_TEXT = (
    "SELECT count(*), sum(length(note) + v) FROM facts LEFT JOIN "
    "(SELECT k, max(k) || repeat('x', 8000) AS note FROM keys GROUP BY k) USING (k)"
)
EXPECTED = [(4 * KEYS, sum(8000 + len(str(v % KEYS)) + v for v in range(4 * KEYS)))]


def run(engine, sql):
    plan, result = run_to_end(engine.plan(engine.bind(sql)), engine.store, "jobs/")
    return plan, tuples(engine.read(result))


def tables():
    ids = np.arange(4 * KEYS)
    return {"facts": pa.table({"k": ids % KEYS, "v": ids}), "keys": pa.table({"k": np.arange(KEYS)})}


@pytest.mark.parametrize("partitions", [None, 2])
def test_an_input_too_large_to_broadcast_is_shuffled_instead(partitions):
    with mill(Setup(task_memory=1 << 27, partitions=partitions), **tables()) as engine:
        plan, rows = run(engine, LONG_TEXT)

    assert rows == EXPECTED
    assert isinstance(plan.blocks["b1"].distribution, Grid)
    assert "too large to broadcast" in explain(plan)


def test_a_broadcast_that_the_request_forces_still_fails():
    forced = Setup(task_memory=1 << 27, join="broadcast")
    with mill(forced, **tables()) as engine, pytest.raises(DataError, match="too large to broadcast"):
        run(engine, LONG_TEXT)


def test_duckdbs_lack_of_memory_is_told_from_a_fault_in_the_data():
    with pytest.raises(OutOfMemory):
        duck.run("SELECT list(i) FROM range(10000000) t(i)", {}, 16 << 20)


@pytest.mark.parametrize("fits_at", [16, pytest.param(None, marks=pytest.mark.slow)])
def test_a_join_that_duckdb_has_no_memory_for_is_split_further(fits_at, monkeypatch):
    """Only the second task fails, so what the first has written must not count."""
    real = Evaluator.run

    def run_if_split(self, sql, morsel):
        task = self._attempt.task
        distribution = task.plan.blocks[self._block.name].distribution
        points = 1 if isinstance(distribution, Splits) else distribution.points
        if task.scratch.endswith("/1/") and points < (fits_at or np.inf):
            raise OutOfMemory("Out of Memory Error: a test's")
        return real(self, sql, morsel)

    monkeypatch.setattr(Evaluator, "run", run_if_split)
    sql = "SELECT count(*), sum(v) FROM facts LEFT JOIN keys USING (k)"
    with mill(Setup(partitions=2, row_groups=4), **tables()) as engine:
        if fits_at:
            assert run(engine, sql)[1] == [(4 * KEYS, sum(range(4 * KEYS)))]
        else:
            with pytest.raises(OutOfMemory):
                run(engine, sql)


@pytest.mark.parametrize("measure", ["sum(v)", "count(DISTINCT v)"])
def test_a_cube_is_built_and_refreshed_although_its_broadcasts_fail(measure, monkeypatch):
    """As above, the first task's rows must count once: in the index and in the stored cuboids."""
    real, failed = Evaluator.values, []

    def values_unless_broadcast(self, expressions, morsel):
        task = self._attempt.task
        is_broadcast = isinstance(task.plan.blocks[self._block.name].distribution, Splits)
        if is_broadcast and task.assignment.splits[0].row_groups[0] > 0 and "tune" not in task.stage:
            failed.append(task.stage)
            raise OutOfMemory("Out of Memory Error: a test's")
        return real(self, expressions, morsel)

    def check(rows):
        values = rows["v"].to_pylist()
        total = sum if measure == "sum(v)" else len
        assert tuples(cube.slice(by=[]).rows) == [(total(values),)]
        # No stored cuboid has `odd` alone.
        by_odd = [(odd, total([v for v in values if v % 2 == odd])) for odd in (0, 1)]
        assert sorted(tuples(cube.slice(by=["odd"]).rows)) == by_odd

    monkeypatch.setattr(Evaluator, "values", values_unless_broadcast)
    facts, keys = tables()["facts"], tables()["keys"]
    with home(
        Setup(partitions=2, row_groups=4, refresh="incremental"), facts=facts[:KEYS], keys=keys
    ) as live:
        cube = live.define(
            f"SELECT keys.k % 3 AS third, v % 2 AS odd, {measure} AS m "
            "FROM facts LEFT JOIN keys USING (k) GROUP BY ROLLUP (third, odd)"
        )
        check(facts[:KEYS])
        live.put("facts", facts[KEYS:])
        cube.wait()
        check(facts)

    assert failed.count("index") == 2
