"""Inputs on which a short cut of the planner or of a join would give a wrong answer."""

import datetime
import statistics
from collections import Counter
from decimal import Decimal

import numpy as np
import pyarrow as pa
import pytest

from cubemill.engine.errors import InvalidRequest
from cubemill.engine.metadata.layouts import UnitLimit
from cubemill.engine.plan.options import Resources
from cubemill.engine.stages.aggregate.operators.holistic import PickValuesExec
from tests.engine.workshop import Workshop


def test_no_stage_is_released_before_a_sample_that_could_change_it(shop):
    shop.load("big", {"k": np.arange(200_000), "v": np.arange(200_000) % 1000})
    shop.load("small", {"k": np.arange(40)})
    grouped = "SELECT k + 0 AS k FROM big WHERE v < 5 GROUP BY 1"
    sql = f"SELECT count(*), count(x.k + small.k) FROM ({grouped}) x FULL JOIN small ON x.k = small.k"
    # An option keeps the join out of a single task.
    assert all(stage.after for stage in shop.plan(sql, balance="greedy").stages if stage.name != "tune-1")
    assert shop.run(sql, balance="greedy").rows == [(1035, 5)]


def test_a_mesh_join_on_more_columns_than_the_layout_has(shop):
    rows = np.arange(6000)
    for name in "ab":
        shop.load(name, {"k": rows % 20, "j": rows // 20 % 50})
    shop.lay_out("a", partition_by=["k"])
    shop.lay_out("b", partition_by=["k"], partition_like="a")
    joined = "FROM a JOIN b ON a.k = b.k AND a.j = b.j"
    run = shop.run(f"SELECT a.k, count(*), count(DISTINCT b.k) {joined} GROUP BY a.k", join="mesh")
    assert run.plan.layouts_read
    assert sorted(run.rows) == [(k, 50 * 6 * 6, 1) for k in range(20)]


def test_a_table_linked_twice_to_one_column_keeps_both_conditions(shop):
    shop.load("a", {"x": pa.array([1, 1, 2], pa.int32()), "y": pa.array([1, 2, 1], pa.int32())})
    shop.load("b", {"x": pa.array([1, 2], pa.int32())})
    shop.load("c", {"z": [1, 2]})
    for links in ("a.x = b.x AND a.y = b.x", "a.y = b.x AND a.x = b.x"):
        assert shop.run(f"SELECT count(*) FROM a, b, c WHERE {links} AND a.x = c.z").rows == [(1,)]


def test_a_split_key_counts_once_when_the_member_has_another_type(shop):
    keys = [7 if row % 2 else row // 2 % 500 for row in range(20_000)]
    shop.load("a", {"k": pa.array(map(Decimal, keys), pa.decimal128(18, 2))})
    shop.load("b", {"k": pa.array(range(500), pa.int32())})
    shop.lay_out("a", partition_by=["k"], unit_limit=UnitLimit(rows=2000))
    assert shop.run("SELECT count(DISTINCT b.k) FROM a JOIN b ON a.k = b.k").rows == [(500,)]


@pytest.mark.parametrize("method", ["broadcast", "mesh", "one_phase"])
def test_an_expression_never_meets_rows_that_the_join_drops(shop, method):
    shop.load("a", {"k": np.arange(0, 200, 2)})
    shop.load("b", {"k": np.arange(200), "s": ["3", "n/a"] * 100})
    assert shop.run("SELECT sum(b.s::INT) FROM a JOIN b USING (k)", join=method).rows == [(300,)]


def test_intervals_keep_their_months_as_values_and_inside_lists(shop):
    shop.load("t", {"n": [1, 1, 2]})
    sql = "SELECT DATE '2024-01-31' + min(to_months(n)), list(to_days(n)), mode(to_days(n)) FROM t"
    day = pa.MonthDayNano([0, 1, 0])
    expected = (datetime.datetime(2024, 2, 29), [day, day, pa.MonthDayNano([0, 2, 0])], day)
    assert shop.run(sql, cube=True).rows == [expected]


@pytest.mark.parametrize("measure", ["max(n::UHUGEINT)", "first(n::BIT)", "count(DISTINCT n::BIGNUM)"])
def test_types_that_arrow_would_alter_are_refused(shop, measure):
    shop.load("t", {"n": [1]})
    with pytest.raises(InvalidRequest, match="is not supported"):
        shop.run(f"SELECT {measure} FROM t")


def test_small_tables_with_a_repeated_key_are_not_left_to_one_task(tmp_path):
    shop = Workshop(tmp_path, Resources(workers=2, task_memory=1 << 30))
    rows = np.arange(14_000)
    shop.load("skewed", {"k": np.where(rows % 4, rows, 0), "v": rows})
    shop.load("unique", {"k": rows, "v": rows})
    sql = 'SELECT median(a.v * b.v) FROM skewed a JOIN "{}" b USING (k)'
    assert [len(shop.plan(sql.format(other)).stages) > 2 for other in ("skewed", "unique")] == [True, False]


def test_quantiles_stay_in_bounded_chunks_when_the_sample_misses_every_row(shop, chance, monkeypatch):
    value, group = chance.integers(0, 10**9, 160_000), chance.integers(0, 5, 160_000)
    late = np.arange(len(value)) % 20_000 >= 10_000
    shop.load("t", {"g": group, "value": value, "late": late}, row_group=20_000)
    sizes, add = [], PickValuesExec.push
    monkeypatch.setattr(
        PickValuesExec, "push", lambda self, *chunk: (sizes.append(len(chunk[0])), add(self, *chunk))
    )
    run = shop.run("SELECT g, median(value) FROM t WHERE late GROUP BY ROLLUP (g)", holistic="select")
    cells = {g: value[late & (group == g)] for g in range(5)} | {None: value[late]}
    assert Counter(run.rows) == Counter((g, statistics.median(each.tolist())) for g, each in cells.items())
    assert len(sizes) > 1
    assert max(sizes) < 5 * shop.resources.chunk_rows
