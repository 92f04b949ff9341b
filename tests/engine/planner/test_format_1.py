"""Plans of format 1 are upgraded as they are read, and then run to the right result.

`format-1.json.gz` holds what commit f45bc7e planned for `REQUESTS` over `ROWS`, after its samples.
"""

import gzip
import json
import statistics
from collections import Counter, defaultdict
from pathlib import Path

import pyarrow as pa
import pytest

from cubemill.catalog.records import parse
from cubemill.engine.plan.plan import Plan
from cubemill.engine.planner.check import check_plan
from cubemill.engine.stages import in_process
from tests.exactness.mill import Setup, mill, tuples

STORED = json.loads(gzip.decompress(Path(__file__).with_name("format-1.json.gz").read_bytes()))
ROWS = [(n % 3, n % 7, n * n % 53) for n in range(600)]
SETUP = {"partitions": 2, "refresh": "incremental"}
# A measure, its oracle, the plan's options, and the kinds of operator that the stored plan has.
REQUESTS = {
    "sum": ("sum(v)", sum, {}, {"roll_up"}),
    "phases": ("sum(v)", sum, {"phases": 2}, {"phase"}),
    "distinct": ("count(DISTINCT v)", lambda values: len(set(values)), {}, {"members", "totals"}),
    "select": ("median(v)", statistics.median, {"holistic": "select"}, {"rank", "requests", "pick", "merge"}),
    "chains": ("median(v)", statistics.median, {"holistic": "chains"}, {"chain"}),
    "general": ("len(list(v))", len, {}, {"general"}),
}


def as_table(rows):
    return pa.table(dict(zip("abv", zip(*rows, strict=True), strict=True)))


def cube_of(rows, measure):
    cells = defaultdict(list)
    for a, b, v in rows:
        for cell in ((a, b), (a, None), (None, b), (None, None)):
            cells[cell].append(v)
    return Counter((*cell, measure(values)) for cell, values in cells.items())


@pytest.mark.parametrize("name", [name for name in REQUESTS if name != "distinct"])
def test_a_stored_plan_builds_its_cube(name, monkeypatch):
    _, oracle, options, kinds = REQUESTS[name]
    assert STORED[name]["build"]["format"] == 1
    stored = check_plan(parse(Plan, json.dumps(STORED[name]["build"])))
    assert kinds <= {each.kind for each in stored.blocks[stored.cube_block].pipeline.operators}
    # Revising would replace the stored operators by newly planned ones.
    monkeypatch.setattr(in_process, "revise", lambda plan, outputs: plan)

    with mill(Setup(**SETUP, **options), t=as_table(ROWS)) as engine:
        built = stored.replace(tables=dict(engine.tables))
        result = in_process.run_plan(built, engine.store, "build/")
        assert Counter(tuples(engine.read(result))) == cube_of(ROWS, oracle)


@pytest.mark.parametrize(("name", "job"), [("distinct", "build"), *((name, "refresh") for name in REQUESTS)])
def test_a_plan_that_depends_on_saved_state_opens_with_no_stage_to_run(name, job):
    plan = parse(Plan, json.dumps(STORED[name][job]))
    assert plan.stages == () and plan.cube_block in plan.blocks and "t" in plan.tables
    assert plan.format == 3 and parse(Plan, plan.model_dump_json()) == plan
