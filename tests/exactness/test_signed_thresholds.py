"""A threshold on signed sums prunes the lattice, and keeps just the cells that DuckDB keeps."""

import random
from decimal import Decimal

import duckdb
import pyarrow as pa
import pytest
from hypothesis import given
from hypothesis import strategies as st

from cubemill.engine.planner import explain
from cubemill.engine.query.model import Threshold
from cubemill.engine.stages.aggregate.operators import mergeable
from tests.exactness.home import home
from tests.exactness.mill import PLAIN, SCATTERED, Setup, mill
from tests.exactness.strategies import examples
from tests.reference.compare import assert_same_rows
from tests.reference.cube import subsets

DELTA = "sum(x) FILTER (late) - sum(y) FILTER (NOT late)"
PRUNED = [
    "abs(delta) >= {n}",
    "delta <= -{n}",
    "{n} < delta",
    "delta >= {n} OR delta < -2 * {n}",
    "delta NOT BETWEEN -{n} AND {n}.005",
    "NOT (abs(delta) < {n} AND count(*) < 30)",
    "-delta BETWEEN {n} AND 90",
    "abs(delta) = {n}",
    "sum(x) >= {n}",
    "sum(x) < -{n}",
    "sum(x) > 1.5 * sum(y) + {n}",
    "abs(coalesce(sum(x) FILTER (late), 0) - coalesce(sum(y), 0)) / 2 >= {n}",
    "abs(sum(x)) + abs(sum(y)) - count(y) > {n}",
    "coalesce(delta, 0) + count(*) >= {n}",
    "(delta > {n} AND max(y) > 1) OR sum(y) * -1 >= {n}",
]
NOT_PRUNED = [
    "abs(delta) <= 9",
    "delta >= 0",
    "delta > -9",
    "delta NOT BETWEEN 3 AND 9",
    "NOT delta = 9",
    "delta >= 9 OR delta IS NULL",
    "(delta >= 9) IS NOT TRUE",
    "coalesce(delta, 10) >= 9",
    "delta + 10 >= 9",
    "delta / count(*) >= 9",
    "9 / delta >= 2",
    "sum(x) * sum(y) >= 9",
    "sum(x) - sum(DISTINCT y) >= 9",
    "delta + a >= 9",
]
SMALL = [None, 1, 2, 3, 5, 8, -1, -4, -9]
VALUES = {
    "integers": (pa.int32(), pa.int64(), SMALL),
    "past 64 bits": (pa.int64(), pa.int64(), [*SMALL * 9, 2**63 - 1, 1 - 2**63]),
    "decimals": (pa.decimal128(9, 2), pa.decimal128(20, 4), [*SMALL, Decimal("0.99"), Decimal("-5.01")]),
    "floats": (pa.float64(), pa.float32(), [*SMALL * 9, 0.25, -0.0, *map(float, ("inf", "-inf", "nan"))]),
}


def facts(seed, values="integers", rows=150):
    chance, (x, y, pool) = random.Random(seed), VALUES[values]
    keys = {name: pa.array(chance.choices([None, 0, 1, 2, 3], k=rows), pa.int32()) for name in "abcd"}
    summed = {name: pa.array(chance.choices(pool, k=rows), kind) for name, kind in (("x", x), ("y", y))}
    return pa.table(keys | summed | {"late": chance.choices([True, False, True, False, None], k=rows)})


def query(having, more=""):
    return (
        f"SELECT a, b, c, d, {DELTA} AS delta, {more} grouping(a, b, c, d) "
        f"FROM t GROUP BY CUBE (a, b, c, d) HAVING {having}"
    )


def by_duckdb(sql, table):
    with duckdb.connect(config={"threads": 1}) as connection:
        connection.register("arrow_rows", table)
        connection.execute("CREATE TABLE t AS FROM arrow_rows")
        return connection.execute(sql).fetchall()


def check(sql, table, setup=PLAIN):
    with mill(setup, t=table) as engine:
        assert "Iceberg" in explain(engine.plan(engine.bind(sql)))
        cells = engine.rows(sql)
    assert_same_rows(cells, by_duckdb(sql, table))
    return cells


@pytest.fixture
def computed(monkeypatch):
    """The sizes of the cuboids that pruning lets through."""
    sizes, frequent_cells = [], mergeable.frequent_cells

    def counting(*arguments):
        for cuboid, cells in frequent_cells(*arguments):
            sizes.append(len(cells))
            yield cuboid, cells

    monkeypatch.setattr(mergeable, "frequent_cells", counting)
    return sizes


@examples(20)
@given(
    having=st.sampled_from(PRUNED),
    least=st.sampled_from([1, 4, 9, 20]),
    values=st.sampled_from(list(VALUES)),
    seed=st.integers(0, 999),
    more=st.sampled_from(["", "count(DISTINCT d),"]),
    setup=st.sampled_from([PLAIN, SCATTERED, Setup(partitions=3, pivot=1)]),
)
def test_pruning_changes_no_result(having, least, values, seed, more, setup):
    check(query(having.format(n=least), more), facts(seed, values), setup)


@pytest.mark.parametrize("having", PRUNED)
def test_most_cells_are_never_computed(having, computed):
    table = facts(1, "decimals", rows=300)

    cells = check(query(having.format(n=15)), table)

    assert 0 < len(cells) <= sum(computed) < len(by_duckdb(query("true"), table)) / 2


def test_a_condition_that_small_sums_may_pass_is_not_pruned():
    with mill(t=facts(1)) as engine:
        assert [each for each in NOT_PRUNED if engine.bind(query(each)).blocks[0].thresholds] == []


@pytest.mark.parametrize(
    ("having", "rows"),
    [
        # Each finest cell's difference is 0 or 1, but the total's is rounded up to 2.
        ("sum(x) - sum(y) >= 2", [(2.0**53 + 2, 2.0**53 + 2), (1.0, 0.0)]),
        # Each finest cell's difference is 0, but the total's is infinity less infinity.
        ("sum(x) - sum(y) >= 2", [(1e308, 1e308), (1e308, 1e308)]),
        ("sum(x) - sum(y) >= 2", [(2**62 + 2, 2**62), (0, 0)]),
        ("sum(x) + 1e14 >= 100000000000000.001", [(0.0, 0.0)]),
    ],
)
def test_rounding_and_overflow_lose_no_cell(having, rows):
    table = pa.Table.from_pylist(
        [dict.fromkeys("abcd", key) | {"x": x, "y": y} for key, (x, y) in enumerate(rows)]
    )
    sql = f"SELECT a, b, c, d FROM t GROUP BY CUBE (a, b, c, d) HAVING {having}"

    with mill(t=table) as engine:
        assert_same_rows(engine.rows(sql), by_duckdb(sql, table))


def test_a_pruned_cube_from_a_spec_is_right_after_each_change():
    spec = {
        "from": "t",
        "dimensions": list("abcd"),
        "grouping_sets": [list(each) for each in subsets("abcd")],
        "measures": {"delta": DELTA},
        "having": "abs(delta) >= 12",
    }
    first, second = facts(1, rows=1500), facts(2)
    first = first.set_column(0, "a", pa.array([row % 200 for row in range(1500)], pa.int32()))

    def assert_right(table):
        expected = by_duckdb(query(spec["having"]), table)
        assert_same_rows([cell[:5] for cell in kept.refresh()], [cell[:5] for cell in expected])

    with home(Setup(refresh="incremental", task_memory=1 << 16), t=first) as live:
        kept = live.define(spec)
        assert kept.manifest.cuboids.result.pruned
        label = live.put("t", second)
        assert_right(pa.concat_tables([first, second]))
        live.delete("t", label)
        assert_right(first)


def test_a_threshold_that_an_older_cube_stored_equals_the_one_found_now():
    with mill(t=facts(1)) as engine:
        found = engine.bind("SELECT sum(x) FROM t GROUP BY a HAVING sum(x) > 4").blocks[0].thresholds

    assert found == (Threshold.model_validate_json('{"measure": 0, "least": 5.0}'),)
