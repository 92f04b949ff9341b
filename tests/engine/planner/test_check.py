"""Wrong plans are refused: by an operator's type if it can tell, and otherwise by the plan check."""

import re

import pytest
from pydantic import ValidationError

from cubemill.engine.cells.packing import CUBOID, RANGE, VALUE
from cubemill.engine.plan import operators as op
from cubemill.engine.plan.distribution import Splits
from cubemill.engine.plan.pipeline import HotKeys, Pipeline, ScanOutput
from cubemill.engine.planner.aggregation import pipeline as planning
from cubemill.engine.planner.check import InvalidPlan, check_plan
from tests.engine.planner.test_plans import plan

ROLLUP = "SELECT country, page, {} FROM events GROUP BY ROLLUP (country, page)"
SUM, DISTINCT, MEDIAN, LIST = map(
    ROLLUP.format, ("sum(dwell)", "count(DISTINCT member_id)", "median(dwell)", "list(dwell)")
)
JOIN = "SELECT country, count(*) FROM views {} JOIN members USING (member_id) GROUP BY country"
COUNTRY, PAGE = 0, 1


def with_block(planned, **changes):
    [(name, block)] = planned.blocks.items()
    return planned.replace(blocks={name: block.replace(**changes)})


def pipeline_of(planned):
    [block] = planned.blocks.values()
    return block.pipeline


def with_operators(planned, kind, change):
    pipeline = pipeline_of(planned)
    operators = tuple(change(each) if isinstance(each, kind) else each for each in pipeline.operators)
    assert operators != pipeline.operators
    return with_block(planned, pipeline=pipeline.replace(operators=operators))


def partitioned_by(field):
    def change(operator):
        fields = tuple(dict.fromkeys((*operator.input.fields, field)))
        return operator.replace(input=operator.input.replace(fields=fields, partition_by=(field,)))

    return change


def assert_refused(planned, *phrases):
    with pytest.raises(InvalidPlan, match=".*".join(map(re.escape, phrases))):
        check_plan(planned)


@pytest.mark.parametrize(
    ("sql", "options", "kind", "field", "needed", "found"),
    [
        (SUM, {}, op.RollUp, PAGE, "all rows of a cell of () together", "page"),
        (SUM, {"phases": [["page"]]}, op.RollUpPhase, PAGE, "keeps, (cuboid, country)", "page"),
        (DISTINCT, {}, op.AggregateDistinct, PAGE, "one distinct key in a cell of ()", "page"),
        (DISTINCT, {}, op.MergeCells, VALUE, "all parts of a cell together", "value"),
        (MEDIAN, {"holistic": "chains"}, op.QuantileChain, VALUE, "a cell of (country, page)", "value"),
        (MEDIAN, {"holistic": "select"}, op.FindRanks, RANGE, "all rows of a cell", "range"),
        (MEDIAN, {"holistic": "select"}, op.PickValues, COUNTRY, "partitioning by (range)", "country"),
        (MEDIAN, {"holistic": "select"}, op.RankRequests, CUBOID, "partitioning by (range)", "cuboid"),
        (LIST, {}, op.AggregateGeneral, COUNTRY, "all rows of a cell of () together", "country"),
    ],
)
def test_each_operator_refuses_a_wrong_partition_key(sql, options, kind, field, needed, found):
    wrong = with_operators(plan(sql, **options), kind, partitioned_by(field))
    assert_refused(wrong, f"({kind.__name__})", "needs", needed, f"its input is partitioned by ({found})")


@pytest.mark.parametrize(
    ("sql", "kind", "needed"),
    [
        (SUM, op.RollUp, "all rows of a cell in one morsel"),
        (DISTINCT, op.AggregateDistinct, "all rows of a distinct key in one morsel"),
        (LIST, op.AggregateGeneral, "a shuffle"),
    ],
)
def test_a_shuffle_cannot_be_left_out_when_morsels_are_split_anywhere(sql, kind, needed):
    wrong = with_operators(plan(sql), kind, lambda each: each.replace(input=each.input.replace(local=True)))
    assert_refused(wrong, f"needs {needed}, but")


def test_picks_and_requests_need_the_same_buckets():
    wrong = with_operators(
        plan(MEDIAN, holistic="select"),
        op.RankRequests,
        lambda each: each.replace(input=each.input.replace(buckets=7)),
    )
    assert_refused(wrong, "needs the 7 buckets of its requests, but its input has 1")


def test_hot_keys_must_not_divide_a_cell():
    planned = plan(SUM)
    changes = {
        "hot": {0: HotKeys(fields=(PAGE,), hashes=(1,))},
        "scan_outputs": (ScanOutput(operator=0, keys="cold"),),
    }
    wrong = with_block(planned, pipeline=pipeline_of(planned).replace(**changes))
    assert_refused(wrong, "a cell of ()", "hot and cold rows are divided by (page)")


def test_the_planner_checks_its_own_plans(monkeypatch):
    monkeypatch.setattr(planning, "makes_partial_cells", lambda operator, classes: False)
    with pytest.raises(InvalidPlan, match="needs a merge after it"):
        plan(DISTINCT)


def test_joins_need_their_inputs_partitioned_by_the_key():
    mesh = plan(JOIN.format(""), join="mesh")
    views, members = (source.name for source in mesh.query.blocks[0].inputs)
    assert_refused(with_block(mesh, distribution=Splits(driver=views)), "mesh join", f"reads {members} whole")
    outer = with_block(plan(JOIN.format("LEFT")), distribution=Splits(driver=members))
    assert_refused(outer, f"needs all of input {members} in every task, but it is split")


EXCHANGE = op.Exchange(fields=(0,))
ROLL_UP = op.RollUp(input=EXCHANGE, class_index=0, cuboids=((0,),))


def pipeline(*operators):
    return Pipeline(operators=operators, scan_outputs=(ScanOutput(operator=0),))


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: EXCHANGE.replace(partition_by=(1,)), "cannot be partitioned by"),
        (lambda: EXCHANGE.model_copy(update={"buckets": 2}), "need a field to partition by"),
        (lambda: ROLL_UP.replace(cuboids=((1,),)), "which its input lacks"),
        (lambda: ROLL_UP.replace(requests=1), "Extra inputs"),
        (lambda: pipeline(ROLL_UP.replace(into=1), ROLL_UP), "MergeCells .* but found RollUp"),
        (lambda: pipeline(ROLL_UP.replace(then=(0,))), "form a cycle"),
        (lambda: pipeline(ROLL_UP, ROLL_UP), "nothing sends cells to operator 1"),
    ],
)
def test_an_invalid_operator_cannot_be_built(build, message):
    with pytest.raises(ValidationError, match=message):
        build()
