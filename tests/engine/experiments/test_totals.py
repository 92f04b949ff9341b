"""The operator that totals the members gives the report that the SQL which defines it does."""

import random
from datetime import date, datetime, timedelta
from decimal import Decimal

import pyarrow as pa
import pytest

from cubemill.engine.experiments import ExperimentRequest, build_report, experiment_query, experiment_sql
from cubemill.engine.plan.plan import Plan
from cubemill.engine.planner.layouts.advice import advise_layouts
from tests.engine.experiments.test_report import REQUEST, report
from tests.exactness.mill import PLAIN, Setup, mill

START = datetime(2025, 3, 1)
TINY = Setup(task_memory=1 << 22, batches=3, seed=1)
DEFINE = {
    "steady": {"of": "1", "cap": 0.9, "cuped": "2 days"},
    "rate": {"of": "1", "over": "2", "any": True},
    "3": {"of": "never"},
}
LISTED = [{"start": "2025-03-02", "end": "2025-03-03"}, {"start": "2025-03-06", "end": "2025-03-07"}]
MEMBERS = {"table": "members", "dimensions": ["country", ["country", "age"]]}
CASES = {
    "text ids": (
        pa.string(),
        pa.string(),
        pa.timestamp("us", "UTC"),
        pa.timestamp("ns"),
        pa.decimal128(9, 2),
    ),
    "wider ids": (pa.int16(), pa.int64(), pa.date32(), pa.timestamp("us", "UTC"), pa.float32()),
    "days": (pa.int64(), pa.float64(), pa.timestamp("us"), pa.date32(), pa.bool_()),
}


def tables(member, event_member, since, moment, amount):
    """With NULLs in every column, members who repeat or cross, and one who has a third of the rows."""
    chance = random.Random(2)

    def column(rows, values, kind=None):
        drawn = pa.array([None if chance.random() < 0.04 else chance.choice(values) for _ in range(rows)])
        return drawn.cast(kind or drawn.type, safe=False)

    times, ids = [START + timedelta(hours=6 * step) for step in range(36)], [*range(400), *[7] * 200]
    amounts = [Decimal("19.99"), Decimal("4.99"), Decimal("-24.98"), Decimal(0), Decimal(300)]
    return {
        "assigned": pa.table(
            {
                "member": column(900, ids, member),
                "experiment": column(900, [1, 2, 3]),
                "segment": column(900, ["", "1:-"]),
                "variant": column(900, ["off", "off", "on"]),
                "date": column(900, times, since),
            }
        ),
        "metrics": pa.table(
            {
                "member": column(4000, [*ids, *range(400, 450)], event_member),
                "date": column(4000, times, moment),
                "metric": column(4000, [1, 2, 3, 4]),
                "value": column(4000, amounts if amount != pa.bool_() else [True, False], amount),
            }
        ),
        "members": pa.table(
            {
                "member": column(500, ids, member),
                "country": column(500, ["de", "fr"]),
                "age": column(500, [20, 30]),
            }
        ),
        "periods": pa.table(
            {
                "experiment": ["1", "1", "1", "2", "2"],
                "start": [None, date(2025, 3, 4), date(2025, 3, 4), date(2025, 3, 9), date(2025, 3, 3)],
                "end": [date(2025, 3, 5), None, None, date(2025, 3, 2), date(2025, 3, 3)],
            }
        ),
    }


def nearly(value):
    if isinstance(value, dict):
        return {name: nearly(each) for name, each in value.items()}
    if isinstance(value, list | tuple):
        return type(value)(map(nearly, value))
    return pytest.approx(value, rel=1e-7, abs=1e-9) if isinstance(value, float) else value


@pytest.mark.parametrize(
    ("case", "setup", "fields"),
    [
        ("text ids", TINY, {"define": DEFINE, "ranges": {"table": "periods"}, "members": MEMBERS}),
        ("wider ids", PLAIN, {"define": DEFINE, "ranges": LISTED, "only": ["steady", "rate", "4"]}),
        ("days", TINY, {"ranges": LISTED, "experiments": ["1", "3"], "members": MEMBERS}),
    ],
)
def test_the_operator_agrees_with_the_sql(case, setup, fields):
    request = ExperimentRequest.model_validate(REQUEST | fields)
    with mill(setup, **tables(*CASES[case])) as engine:
        made, engine.setup = report(engine, **fields), PLAIN
        defined = engine.run_query(engine.bind(experiment_sql(request, engine.tables)))
    expected = build_report(request, defined.to_batches())
    assert any(check.members_in_two_variants for check in made.checks)
    assert sum(result.p_value is not None for result in made.results) > 20
    assert made.model_dump() == nearly(expected.model_dump())


def test_a_member_with_more_rows_than_a_task_reads_at_once_is_counted_whole():
    days = [date(2025, 3, 9 - row % 5) for row in range(300)]
    assigned = {"member": [1] * 299 + [2], "experiment": ["e"] * 300, "variant": ["off"] * 299 + ["on"]}
    events = {"member": [1] * 300, "metric": ["spend"] * 300, "value": range(300), "date": days}
    given = {"assigned": pa.table(assigned | {"date": days}), "metrics": pa.table(events)}
    with mill(Setup(task_memory=1 << 16, batches=6, seed=1), **given) as engine:
        made = report(engine, define={"all": {"of": "spend"}})
    assert [(each.members, each.mean) for each in made.results] == [(1, sum(range(300))), (1, 0)] * 2


@pytest.mark.parametrize("setup", [PLAIN, TINY])
def test_ids_that_the_members_table_holds_as_floats_merge_no_members(setup):
    ids, day = [2**53, 2**53 + 1, 1, 2], [START] * 4
    given = {
        "assigned": pa.table(
            {"member": ids, "experiment": ["e"] * 4, "variant": ["off", "on"] * 2, "date": day}
        ),
        "metrics": pa.table({"member": ids, "metric": ["m"] * 4, "value": [1, 2, 4, 8], "date": day}),
        "members": pa.table({"member": [1.0, 1.9, float("nan")], "country": ["fr", "de", "jp"]}),
    }
    with mill(setup, **given) as engine:
        made = report(engine, members={"table": "members", "dimensions": ["country"]})
    found = {(each.dimension, each.value, each.variant): (each.members, each.mean) for each in made.results}
    assert {key: figures for key, figures in found.items() if figures[0]} == {
        (None, None, "off"): (2, 2.5),
        (None, None, "on"): (2, 5),
        ("country", "fr", "off"): (1, 4),
        ("country", None, "off"): (1, 1),
        ("country", None, "on"): (2, 5),
    }


def test_the_tables_are_shuffled_once_and_the_plan_can_be_stored():
    request = ExperimentRequest.model_validate(REQUEST | {"define": DEFINE, "members": MEMBERS})
    with mill(**tables(*CASES["days"])) as engine:
        plan = engine.plan(experiment_query(request, engine.tables))
    shuffles = [stage.summary for stage in plan.stages if stage.work.kind == "partition"]
    assert shuffles == ["shuffle assigned", "shuffle metrics", "shuffle members"]
    assert Plan.model_validate_json(plan.model_dump_json()) == plan


def test_no_layout_is_advised_that_a_report_would_not_read():
    with mill(Setup(task_memory=1 << 22), **tables(*CASES["days"])) as engine:
        engine.add_batch("assigned", tables(*CASES["days"])["assigned"])
        query = experiment_query(ExperimentRequest.model_validate(REQUEST), engine.tables)
        assert engine.tables["assigned"].rows > engine.resources.chunk_rows // 2
        assert advise_layouts(engine.plan(query), engine.build(query)) == {}
