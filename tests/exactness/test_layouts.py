"""A table's layout changes how its rows are read, and never a cell."""

import pyarrow as pa
import pytest
from hypothesis import given
from hypothesis import strategies as st

from cubemill.engine.metadata.layouts import LayoutSpec, UnitLimit
from cubemill.engine.planner.layouts.advice import advise_layouts
from cubemill.engine.stages.in_process import run_to_end
from tests.exactness.mill import PLAIN, SCATTERED, dicts, mill
from tests.exactness.populations import VISITED, cube_of, visits_of
from tests.exactness.strategies import (
    KEY_TYPES,
    NUMBERS,
    SMALL_KEY,
    any_key,
    cuboids,
    examples,
    setups,
    tables,
)
from tests.reference.compare import assert_same_rows
from tests.reference.cube import Aggregate, PerMember, cube, cube_spec, subsets

MEMBERS = Aggregate("count", ("u",), distinct=True)
SPREAD = PerMember("u", Aggregate("sum", ("x",)), "var_pop")
OFFERED = [
    MEMBERS,
    SPREAD,
    Aggregate("count"),
    Aggregate("sum", ("x",), distinct=True),
    Aggregate("median", ("x",)),
]

layouts = st.builds(
    LayoutSpec,
    partition_by=st.sampled_from([("u",), ("u",), ("a", "u"), ("u", "a"), ("a",)]),
    sort_by=st.just(("b",)),
    unit_limit=st.sampled_from(
        [UnitLimit(rows=5), UnitLimit(rows=60), UnitLimit(bytes=400), UnitLimit(groups=2), UnitLimit()]
    ),
)


@examples(18)
@given(
    tables({"a": SMALL_KEY, "b": KEY_TYPES["text"], "u": any_key, "x": NUMBERS["int32"]}, values=15),
    layouts,
    cuboids(["a", "b", "u"]),
    st.lists(st.sampled_from(OFFERED), max_size=2),
    setups,
)
def test_any_layout_under_any_cube(table, layout, sets, others, setup):
    measures, sets = [MEMBERS, *others], list(dict.fromkeys(tuple(sorted(kept)) for kept in sets))
    with mill(setup, t=table) as engine:
        engine.lay_out("t", layout)
        cells = engine.rows(cube_spec("t", ["a", "b", "u"], sets, measures))

    assert_same_rows(cells, cube(dicts(table), ["a", "b", "u"], sets, measures))


@pytest.mark.slow
@pytest.mark.parametrize(
    "population", ["settled members", "one member moves once", "one hot member", "three members"]
)
@pytest.mark.parametrize(
    ("setup", "limit"), [(PLAIN, UnitLimit()), (SCATTERED, UnitLimit(rows=150))], ids=["plain", "small units"]
)
def test_the_layout_that_a_job_asks_for(population, setup, limit):
    table, measures = visits_of(population), (MEMBERS, SPREAD)
    spec = cube_spec("t", VISITED, subsets(VISITED), measures)
    with mill(setup, t=table) as engine:
        finished = run_to_end(engine.plan(engine.bind(spec)), engine.store, "jobs/first/")
        wanted = advise_layouts(*finished).get("t", LayoutSpec(partition_by=("u",)))
        engine.lay_out("t", wanted.model_copy(update={"unit_limit": limit}))

        assert_same_rows(engine.rows(spec), cube_of(population, VISITED, measures))
        # The layout also serves a cube that leaves out a dimension that it was cut by.
        fewer = VISITED[1:]
        cells = engine.rows(cube_spec("t", fewer, subsets(fewer), measures))
        assert_same_rows(cells, cube_of(population, fewer, measures))


def test_a_batch_that_came_after_the_layout_counts():
    first = pa.table({"u": [1, 2], "country": ["de", "fr"]})
    with mill(t=first) as engine:
        engine.lay_out("t", LayoutSpec(partition_by=("u",)))
        engine.add_batch("t", pa.table({"u": [1, 3], "country": ["fr", "fr"]}))
        cells = engine.rows("SELECT country, count(DISTINCT u) FROM t GROUP BY ROLLUP (1)")

    assert_same_rows(cells, [("de", 1), ("fr", 3), (None, 3)])
