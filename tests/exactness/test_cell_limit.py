"""The limit on cells refuses beforehand only what is sure to pass it, and otherwise counts."""

import numpy as np
import pyarrow as pa
import pytest

from cubemill.engine.errors import DataError, InvalidRequest
from cubemill.engine.plan.options import Options, Resources
from cubemill.engine.planner import plan_query, single_task
from cubemill.engine.stages import run_plan
from tests.exactness.mill import Setup, mill

IDS = np.arange(1000)


@pytest.fixture(scope="module")
def engine():
    with mill(
        Setup(row_groups=4), t=pa.table({"id": IDS, "a": IDS % 50, "b": IDS % 50 * 2, "k": IDS % 2})
    ) as loaded:
        yield loaded


def plan(engine, sql, max_cells, **options):
    resources = Resources(workers=2, task_memory=1 << 30, max_cells=max_cells)
    return plan_query(engine.bind(sql), engine.tables, Options(**options), resources, cube=False)


@pytest.mark.parametrize(
    ("sql", "cells"),
    [
        ("SELECT id FROM t GROUP BY id", 1000),
        ("SELECT 1 FROM t GROUP BY CUBE (a, b)", 151),
        ("SELECT 1 FROM t x, t y GROUP BY x.a, y.b", 2500),
    ],
)
def test_what_is_sure_to_pass_the_limit_is_refused_at_once(sql, cells, engine):
    assert run_plan(plan(engine, sql, cells), engine.store, "jobs/sure/").rows.count == cells
    with pytest.raises(InvalidRequest, match="at least"):
        plan(engine, sql, cells - 1)


@pytest.mark.parametrize("route", ["small", "whole", "shuffled"])
@pytest.mark.parametrize(
    ("sql", "cells"),
    [
        ("SELECT id FROM t WHERE a = 7 GROUP BY id", 20),
        ("SELECT 1 FROM t x JOIN t y ON x.id = y.id AND y.k = 0 GROUP BY x.a, y.b", 25),
        (
            "SELECT count(*) FROM (SELECT x.a + y.b FROM t x JOIN t y USING (id) WHERE x.k < 2 GROUP BY 1)",
            50,
        ),
    ],
)
def test_other_cells_are_counted_as_they_are_made(sql, cells, route, engine, monkeypatch):
    if route == "whole":
        monkeypatch.setattr(single_task, "LEAST_ROWS", 0)
    options = {"partitions": 3} if route == "shuffled" else {}
    run_plan(plan(engine, sql, cells, **options), engine.store, "jobs/within/")

    over = plan(engine, sql, cells - 1, **options)
    with pytest.raises(DataError, match=f"made {cells} cells, and CUBEMILL_MAX_CELLS"):
        run_plan(over, engine.store, "jobs/over/")


def test_dimensions_of_one_input_have_no_more_cells_than_it_has_rows(engine):
    sql = "SELECT 1 FROM t x JOIN t y ON x.k = y.k GROUP BY x.id, x.a, x.b + x.k"

    [cuboid] = plan(engine, sql, 10**9).cuboids

    assert 500 < cuboid.cells <= 1000
