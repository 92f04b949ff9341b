"""A cube from before `arg_max` and its kin were mergeable has only their values, where a new one has states.

f45bc7e stored the home, with what `fill` gives it.
"""

from contextlib import closing

from cubemill.catalog.migrate import migrate
from tests.exactness.home import Home, LiveCube
from tests.exactness.mill import PLAIN, tuples
from tests.exactness.test_ordered_aggregates import by_duckdb, select, table
from tests.formats.restored import unpack
from tests.reference.compare import assert_same_rows

HOME = "f45bc7e-ordered-aggregates"
CALLS = (
    "arg_max(s, x ORDER BY s)",
    "sum(x)",
    "last(n ORDER BY n)",
    "covar_pop(DISTINCT x, y)",
    "count(DISTINCT (x, s))",
    "max(y)",
)


def fill(deployment):
    api = deployment.api
    api.put_batch("t", "first", table(200))
    api.finish(api.define("ordered", select(CALLS)))


def test_it_is_sliced_and_refreshed_by_its_own_states(tmp_path):
    unpack(HOME, tmp_path)
    live = Home(tmp_path, PLAIN, {})
    migrate(live.runtime.catalog)
    cube = LiveCube(live, "ordered")

    def check(rows):
        assert_same_rows(cube.rows(), by_duckdb(select(CALLS), t=rows))
        for key in "pq":
            expected = by_duckdb(select(CALLS, key, f"FROM t GROUP BY {key}"), t=rows)
            assert_same_rows(tuples(cube.slice(by=[key]).rows), expected)
            for at in range(len(CALLS)):
                alone = tuples(cube.slice(by=[key], measures=[f"m{at}"]).rows)
                assert_same_rows(alone, [(row[0], row[1 + at]) for row in expected])

    with closing(live.runtime.catalog):
        assert cube.slice(by=["p"]).answered_from == "cells"
        check(table(200))
        live.put("t", table(30, seed=1), "first")
        cube.wait()
        check(table(30, seed=1))
