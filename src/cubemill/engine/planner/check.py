"""The plan check: every operator and join must get the partitioning that it needs.

A wrongly partitioned plan would still run, and give wrong figures: a distinct count partitioned by day would
count a user once in each bucket. So the planner checks each plan that it makes, and a failure is a bug in it:

    Operator 0 (AggregateDistinct) of block b0 needs all rows of one distinct key in a cell of () together,
    but its input is partitioned by (day).
"""

from collections.abc import Collection, Iterator
from dataclasses import dataclass

from cubemill.engine.aggregates.aggregation_plan import plan_aggregation
from cubemill.engine.cells.packing import CUBOID, RANGE, VALUE
from cubemill.engine.plan.distribution import Fused, Grid, Splits, Units
from cubemill.engine.plan.operators import (
    AggregateDistinct,
    AggregateGeneral,
    ClassOperator,
    FindRanks,
    MergeCells,
    Operator,
    PickValues,
    QuantileChain,
    RankRequests,
    RollUp,
    RollUpPhase,
)
from cubemill.engine.plan.pipeline import Pipeline
from cubemill.engine.plan.plan import Plan
from cubemill.engine.plan.work import BlockPlan, RunPipeline
from cubemill.engine.planner.aggregation.builder import SPECIAL_FIELDS
from cubemill.engine.planner.aggregation.pipeline import makes_partial_cells
from cubemill.engine.planner.joins.locality import locality_of
from cubemill.engine.query.analysis.join_keys import join_keys
from cubemill.engine.query.model import Grouping


class InvalidPlan(RuntimeError):
    """The planner made a plan that could give a wrong result."""


@dataclass(frozen=True)
class _Mismatch:
    needed: str
    found: str


def check_plan(plan: Plan) -> Plan:
    """Return the plan, or raise `InvalidPlan` with what was needed and what was found."""
    for name, planned in plan.blocks.items():
        for mismatch in _check_distribution(plan, planned):
            raise InvalidPlan(f"The scan of block {name} needs {mismatch.needed}, but {mismatch.found}.")
        if planned.pipeline is None:
            continue
        assert isinstance(planned.block, Grouping)
        checker = _PipelineChecker(plan, planned, planned.block, planned.pipeline)
        for position, operator in enumerate(planned.pipeline.operators):
            for mismatch in checker.check(position, operator):
                raise InvalidPlan(
                    f"Operator {position} ({type(operator).__name__}) of block {name} "
                    f"needs {mismatch.needed}, but {mismatch.found}."
                )
    return plan


def _check_distribution(plan: Plan, planned: BlockPlan) -> Iterator[_Mismatch]:
    """Rows that join must meet in one morsel, and no joined row may be made in two."""
    block, partitioned = planned.block, []
    match distribution := planned.distribution:
        case Splits() | Units():
            partitioned = (
                list(distribution.layouts) if isinstance(distribution, Units) else [distribution.driver]
            )
            if not block.input(distribution.driver).splittable:
                yield _Mismatch(f"all of input {distribution.driver} in every task", "it is split among them")
            if len({layout.index for layout in plan.layouts_of(block.name).values()}) > 1:
                yield _Mismatch("co-partitioned layouts", "their indexes differ")
        case Grid():
            partitioned = list(distribution.stages)
            for axis in distribution.axes:
                if axis.key not in join_keys(block):
                    yield _Mismatch("a join key", f"its inputs are partitioned by {axis.key.columns}")
                if axis.salted and not block.input(axis.salted).splittable:
                    yield _Mismatch(f"all rows of a key of input {axis.salted} together", "they are salted")
        case Fused():
            inner = plan.blocks[distribution.block].pipeline
            if inner is None or not all(each.input.local for each in inner.operators):
                yield _Mismatch(
                    f"each morsel to complete cells of {distribution.block}", "that block shuffles"
                )
    if planned.mesh and len(partitioned) != len(block.inputs):
        others = ", ".join(source.name for source in block.inputs if source.name not in partitioned)
        yield _Mismatch(
            "both inputs of its mesh join partitioned by the join key", f"it reads {others} whole"
        )


@dataclass(frozen=True)
class _PipelineChecker:
    plan: Plan
    planned: BlockPlan
    grouping: Grouping
    pipeline: Pipeline

    def check(self, position: int, operator: Operator) -> Iterator[_Mismatch]:
        if operator.input.local:
            yield from self._check_local(operator)
        else:
            yield from self._check_shuffled(operator)
            if self._runs_on_each_morsel(position):
                yield _Mismatch("whole buckets of a shuffle", "it runs on each morsel of the scan")
        if isinstance(operator, ClassOperator):
            yield from self._check_hot_keys(position, operator)
            classes = len(plan_aggregation(self.grouping).classes)
            if operator.into is None and operator.cuboids and makes_partial_cells(operator, classes):
                yield _Mismatch(
                    "a merge after it, since its cells are partial", "it writes them to the result"
                )

    def _check_shuffled(self, operator: Operator) -> Iterator[_Mismatch]:
        exchange = operator.input
        found = f"its input is partitioned by {self._names(exchange.partition_by)}"
        match operator:
            case RollUp() | AggregateDistinct() | QuantileChain() | AggregateGeneral() | FindRanks():
                yield from self._check_cells_together(operator, exchange.partition_by, found)
            case RollUpPhase():
                rolled = set().union(*operator.phase.kept)
                others = tuple(name for name in exchange.fields if name not in rolled)
                if exchange.partition_by != others:
                    yield _Mismatch(f"partitioning by the fields that it keeps, {self._names(others)}", found)
            case PickValues() | RankRequests():
                if exchange.partition_by != (RANGE,):
                    yield _Mismatch("partitioning by (range)", found)
            case MergeCells():
                if any(name < 0 and name != CUBOID for name in exchange.partition_by):
                    yield _Mismatch("all parts of a cell together", found)
        if isinstance(operator, PickValues):
            theirs = self.pipeline.operators[operator.requests].input.buckets
            if exchange.buckets != theirs:
                yield _Mismatch(f"the {theirs} buckets of its requests", f"its input has {exchange.buckets}")

    def _check_cells_together(
        self, operator: ClassOperator, key: Collection[int], found: str
    ) -> Iterator[_Mismatch]:
        """Rows that agree on a cuboid's dimensions are in one partition if the key has no other field."""
        if isinstance(operator, RollUp) and operator.partial:
            return
        dimensions, rows = set(key), "all rows of"
        if isinstance(operator, AggregateDistinct):
            dimensions, rows = dimensions - {VALUE}, "all rows of one distinct key in"
        for cuboid in operator.cuboids:
            if not dimensions.issubset(cuboid):
                yield _Mismatch(f"{rows} a cell of {self._names(cuboid)} together", found)

    def _check_hot_keys(self, position: int, operator: ClassOperator) -> Iterator[_Mismatch]:
        """Sending hot and cold keys to different operators partitions the rows too."""
        if any(each.operator == position and each.keys != "all" for each in self.pipeline.scan_outputs):
            key = self.pipeline.hot[operator.class_index].fields
            found = f"hot and cold rows are divided by {self._names(key)}"
            yield from self._check_cells_together(operator, key, found)

    def _check_local(self, operator: Operator) -> Iterator[_Mismatch]:
        locality = locality_of(self.grouping, self.planned.distribution, self.plan.tables)
        columns = ", ".join(min((each.column for each in equal), default="?") for equal in locality.key)
        found = f"the scan's morsels are partitioned by ({columns})"
        if isinstance(operator, RollUp):
            if not locality.holds_cells(self.grouping, operator.cuboids):
                yield _Mismatch("all rows of a cell in one morsel", found)
        elif isinstance(operator, AggregateDistinct):
            hot = self.pipeline.hot.get(operator.class_index)
            if not locality.holds_keys(plan_aggregation(self.grouping).classes[operator.class_index].column):
                yield _Mismatch("all rows of a distinct key in one morsel", found)
            elif not locality.split.keys() <= set(hot.hashes if hot else ()):
                yield _Mismatch("keys that span several units treated as hot", "some are not")
        else:
            yield _Mismatch("a shuffle", "its input is local")

    def _runs_on_each_morsel(self, position: int) -> bool:
        works = (stage.work for stage in self.plan.stages if isinstance(stage.work, RunPipeline))
        return any(
            work.block == self.grouping.name and work.scans and not work.alone and position in work.operators
            for work in works
        )

    def _names(self, fields: Collection[int]) -> str:
        names = (SPECIAL_FIELDS.get(name) or self.grouping.dimensions[name].label for name in fields)
        return f"({', '.join(names)})"
