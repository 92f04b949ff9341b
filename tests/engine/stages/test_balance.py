"""No key stalls a job, and no stage does needless work. These count rows; they never time anything."""

import math
from collections import Counter
from itertools import combinations, pairwise

import numpy as np
import pytest

from cubemill.engine.errors import DataError
from cubemill.engine.plan.options import Resources
from cubemill.engine.planner.aggregation.chains import fewest_chains
from tests.engine.workshop import Workshop

ROWS = 120_000
ROLLUP = "SELECT day, hour, second, count(*) FROM calls GROUP BY ROLLUP (day, hour, second)"


def calls(chance, hot_share):
    day = np.where(chance.random(ROWS) < hot_share, 17, chance.integers(0, 200, ROWS))
    return {"day": day, "hour": chance.integers(0, 24, ROWS), "second": chance.integers(0, 3600, ROWS)}


def rolled_up(columns):
    rows = list(zip(*(column.tolist() for column in columns.values()), strict=True))
    counts = Counter(row[:kept] + (None,) * (3 - kept) for row in rows for kept in range(4))
    return Counter((*cell, count) for cell, count in counts.items())


@pytest.mark.parametrize("pivot", [None, 1])
def test_a_day_with_most_of_the_rows_does_not_load_one_reducer(shop, chance, pivot):
    table = calls(chance, 0.6)
    shop.load("calls", table)
    run = shop.run(ROLLUP, partitions=8, pivot=pivot)
    assert Counter(run.rows) == rolled_up(table)
    assert run.skew("reduce-1") < 1.15
    assert [each.rows for each in run.assignments["reduce-1"]] == [
        each.rows_in for each in run.outputs["reduce-1"]
    ]
    assert run.plan.stage("reduce-1").hot_keys[0].key.startswith("17")


def test_plain_hashing_shows_the_skew_and_splits_the_bucket_to_stay_right(shop, chance):
    table = calls(chance, 0.6)
    shop.load("calls", table)
    run = shop.run(ROLLUP, partitions=8, pivot=1, balance="hash")
    assert run.skew("reduce-1") > 4
    assert Counter(run.rows) == rolled_up(table)


def test_sorted_input_does_not_fool_the_sample(tmp_path, chance):
    shop = Workshop(tmp_path, Resources(workers=4, task_memory=64 << 20))
    day = np.sort(np.where(chance.random(10**6) < 0.3, 17, chance.integers(0, 100, 10**6)))
    shop.load("calls", {"day": day, "order": np.arange(10**6) // 8}, row_group=25_000)
    profile = shop.run(
        'SELECT day, count(DISTINCT "order"), count(DISTINCT day) FROM calls GROUP BY day'
    ).plan.profiles
    orders, days = next(iter(profile.values())).values.values()
    assert 125_000 / 2 < orders.cardinality.distinct < 125_000 * 2
    assert [(each.text, round(each.share, 1)) for each in days.common] == [("17", 0.3)]


@pytest.mark.slow
@pytest.mark.parametrize("members", ["a third is one member", "three values"])
def test_hot_members_are_shared_among_reducers(shop, chance, members):
    member = chance.integers(0, 3 if members == "three values" else 50_000, ROWS)
    member[::3] = 1
    item, page = chance.integers(0, 20_000, ROWS), chance.integers(0, 50, ROWS)
    shop.load("events", {"member": member, "item": item, "page": page})
    run = shop.run(
        "SELECT item, page, count(DISTINCT member) FROM events GROUP BY CUBE (item, page)", partitions=8
    )
    seen = set(zip(member.tolist(), item.tolist(), page.tolist(), strict=True))
    cells = {(m, *cell) for m, i, p in seen for cell in ((i, p), (i, None), (None, p), (None, None))}
    assert Counter(run.rows) == Counter((*cell, n) for cell, n in Counter(each[1:] for each in cells).items())
    assert len(run.outputs["reduce-1"]) == 8
    assert run.skew("reduce-1") < 1.3


@pytest.mark.parametrize("method", ["chains", "select"])
def test_no_task_gets_all_the_values_of_the_grand_total(shop, chance, method):
    value = chance.random(ROWS)
    shop.load("t", {"g": chance.integers(0, 40, ROWS), "value": value})
    run = shop.run("SELECT g, median(value) FROM t GROUP BY ROLLUP (g)", partitions=4, holistic=method)
    assert dict(run.rows)[None] == pytest.approx(np.median(value), rel=1e-12)
    reducers = [
        output for stage in run.plan.stages if stage.kind == "reduce" for output in run.outputs[stage.name]
    ]
    assert max(output.rows_in for output in reducers) < ROWS / 2


def test_a_cell_too_big_for_the_slow_path_is_a_clear_error(shop):
    shop.load("t", {"text": [f"{i:01000}" for i in range(40_000)]})
    with pytest.raises(DataError, match="too many rows for string_agg"):
        shop.run("SELECT string_agg(text) FROM t")


@pytest.mark.parametrize("method", ["mesh", "one_phase"])
def test_a_hot_join_key_is_dealt_over_reducers(shop, chance, method):
    key = np.where(chance.random(ROWS) < 0.7, 5, chance.integers(0, 9000, ROWS))
    shop.load("facts", {"key": key})
    shop.load("tags", {"key": np.arange(18_000) // 2, "tag": np.arange(18_000) % 3})
    run = shop.run(
        "SELECT tag, count(*) FROM facts JOIN tags USING (key) GROUP BY tag", partitions=8, join=method
    )
    assert dict(run.rows) == Counter((2 * each + copy) % 3 for each in key.tolist() for copy in (0, 1))
    assert run.skew("join-1") < 1.3


def test_a_one_phase_join_on_three_keys_writes_each_row_once(shop, chance):
    edges = {name: chance.integers(0, 300, (2, 3000)) for name in ("ab", "bc", "ca")}
    for name, (first, second) in edges.items():
        shop.load(name, {name[0]: first, name[1]: second})
    sql = "SELECT count(*) FROM ab, bc, ca WHERE ab.b = bc.b AND bc.c = ca.c AND ca.a = ab.a"
    run = shop.run(sql, partitions=8, join="one_phase")
    ab, bc, ca = (np.histogram2d(*each, bins=np.arange(301))[0] for each in edges.values())
    assert run.rows == [(np.trace(ab @ bc @ ca),)]
    (planned,) = run.plan.blocks.values()
    assert [axis.share for axis in planned.distribution.axes] == [2, 2, 2]
    assert [run.shuffled(stage) for stage in planned.distribution.stages.values()] == [3000] * 3


def test_row_groups_outside_a_filter_are_not_read(shop):
    shop.load("t", {"at": np.arange(ROWS)})
    run = shop.run('SELECT count(*) FROM t WHERE "at" BETWEEN 7999 AND 8000')
    assert run.rows == [(2,)]
    assert sum(output.rows_in for output in run.outputs["map-1"]) == 8000


def test_each_reducer_keeps_only_its_top_cells(tmp_path, chance):
    shop = Workshop(tmp_path, Resources(workers=2, task_memory=1 << 30))
    value = chance.permutation(400_000)
    shop.load("t", {"key": np.arange(len(value)), "value": value}, row_group=100_000)
    run = shop.run("SELECT key, sum(value) AS total FROM t GROUP BY key ORDER BY total DESC LIMIT 2 OFFSET 1")
    assert [key for key, _ in run.rows] == np.argsort(-value)[1:3].tolist()
    assert sum(output.rows_out for output in run.outputs["reduce-1"]) < 100


def test_phases_count_their_messages(shop):
    shop.load("t", {"a": [1, 1, 2], "b": [1, 2, 1]})
    run = shop.run("SELECT a, b, count(*) FROM t GROUP BY CUBE (a, b)", phases=[["b"], ["a"]], partitions=1)
    first, second = (run.outputs[stage][0].phase for stage in ("reduce-1", "reduce-1.2"))
    assert (first.remote_messages, first.local_messages, first.cells_out, first.largest_key) == (3, 3, 5, 4)
    assert (second.remote_messages, second.local_messages, second.cells_out) == (5, 5, 8)


def test_a_request_over_the_cell_limit_is_refused_unless_a_threshold_prunes_it(tmp_path, chance):
    shop = Workshop(tmp_path, Resources(workers=2, task_memory=1 << 30, max_cells=50_000))
    shop.load("t", {name: chance.integers(0, 30, 20_000) for name in "abcde"})
    sql = "SELECT count(*) FROM t GROUP BY CUBE (a, b, c, d, e)"
    with pytest.raises(DataError, match=r"CUBEMILL_MAX_CELLS.*max_dimensions.*threshold"):
        shop.run(sql)
    assert len(shop.run(f"{sql} HAVING count(*) >= 300").rows) == 1 + 5 * 30


@pytest.mark.parametrize("dimensions", [*range(1, 9), 12])
def test_a_full_cube_takes_the_fewest_chains(dimensions):
    cube = [each for size in range(dimensions + 1) for each in combinations(range(dimensions), size)]
    chains = fewest_chains(cube)
    assert len(chains) == math.comb(dimensions, math.ceil(dimensions / 2))
    assert sorted(each for chain in chains for each in chain) == sorted(cube)
    assert all(set(finer) > set(coarser) for chain in chains for finer, coarser in pairwise(chain))


def test_any_grouping_sets_take_as_many_chains_as_their_widest_antichain(chance):
    for _ in range(50):
        sets = {frozenset(np.flatnonzero(chance.random(5) < 0.5).tolist()) for _ in range(9)}
        apart = (
            size
            for size in range(1, len(sets) + 1)
            for some in combinations(sets, size)
            if not any(a < b or b < a for a, b in combinations(some, 2))
        )
        assert len(fewest_chains([tuple(sorted(each)) for each in sets])) == max(apart)
