"""Partial aggregation: the scan's side of a grouping.

It joins and filters each morsel, starts a cell for each row and aggregate class, and sends the cells to the
operators that the plan names. Their exchanges combine cells with equal keys.
"""

from collections.abc import Iterable, Iterator

from cubemill.engine.cells import arrays, ranges
from cubemill.engine.cells.cells import Cells
from cubemill.engine.cells.duplicates import without_nearby_duplicates
from cubemill.engine.cells.encoding import encode
from cubemill.engine.cells.packing import RANGE, VALUE
from cubemill.engine.cells.partition import are_among, hashes
from cubemill.engine.plan.distribution import Splits, Whole
from cubemill.engine.query.analysis.join_keys import join_keys
from cubemill.engine.stages.aggregate.context import PipelineContext
from cubemill.engine.stages.aggregate.exchange import Exchanges
from cubemill.engine.stages.joins.evaluation import Evaluator
from cubemill.engine.stages.joins.mesh import MeshJoin
from cubemill.engine.stages.metrics import Counters
from cubemill.engine.stages.scan.inputs import typed
from cubemill.engine.stages.scan.morsels import Morsel


class PartialAggregation:
    def __init__(self, context: PipelineContext, exchanges: Exchanges, counters: Counters) -> None:
        self._context, self._exchanges, self._counters = context, exchanges, counters
        self._classes = context.aggregation.classes
        pipeline = context.pipeline
        fields = {name for output in pipeline.scan_outputs for name in pipeline.receiver(output).input.fields}
        self._dimensions = sorted(name for name in fields if name >= 0)

    def run(self, morsels: Iterable[Morsel]) -> Iterator[None]:
        """Yields whenever all rows of the partitions so far have been sent, so local operators may run."""
        return self._mesh_join(morsels) if self._context.planned.mesh else self._evaluate(morsels)

    def _mesh_join(self, morsels: Iterable[Morsel]) -> Iterator[None]:
        attempt, grouping = self._context.attempt, self._context.grouping
        joins = [MeshJoin(grouping, each, self._dimensions, attempt.resources) for each in self._classes]
        # If a layout is partitioned by only a part of the join key, only a whole morsel completes that part.
        by_join_key = all(
            len(layout.spec.key) == len(join_keys(grouping)[0].types)
            for layout in attempt.plan.layouts_of(grouping.name).values()
        )
        for morsel in morsels:
            for index, join in enumerate(joins):
                for cells, ends_key in join.join(morsel):
                    attempt.checkpoint()
                    self._send(index, cells)
                    if ends_key and by_join_key:
                        yield
            yield

    def _evaluate(self, morsels: Iterable[Morsel]) -> Iterator[None]:
        grouping, distribution = self._context.grouping, self._context.planned.distribution
        dimensions = {index: grouping.dimensions[index] for index in self._dimensions}
        expressions = [*dimensions.values(), *(needed for each in self._classes for needed in each.inputs)]
        with Evaluator(self._context.attempt, grouping, once=isinstance(distribution, Whole)) as evaluator:
            if isinstance(distribution, Splits):
                morsels = evaluator.semi_join_reduced(distribution.driver, morsels)
            for morsel in morsels:
                for columns, rows in evaluator.values(expressions, morsel):
                    shared = {name: encode(typed(columns[each], each)) for name, each in dimensions.items()}
                    for index, aggregate_class in enumerate(self._classes):
                        value = aggregate_class.value
                        keys = shared | ({VALUE: encode(typed(columns[value], value))} if value else {})
                        states = [column.start(columns, rows) for column in aggregate_class.partial_states]
                        self._send(index, Cells.packed(keys, states, rows))
                yield

    def _send(self, class_index: int, cells: Cells) -> None:
        pipeline, classes = self._context.pipeline, self._classes
        # A row whose value is NULL only makes its cells exist, which a class with no value does already.
        if (
            classes[class_index].value
            and cells.packing.fields[VALUE].nullable
            and not all(each.value for each in classes)
        ):
            cells = cells.where(arrays.present(cells.column(VALUE)))
        if classes[class_index].kind == "distinct" and not cells.states:
            cells = without_nearby_duplicates(cells)
        if class_index in pipeline.bounds:
            bounds = ranges.from_text(pipeline.bounds[class_index])
            cells = cells.labelled(RANGE, ranges.range_of([cells.column(VALUE)], bounds), len(bounds[0]) + 1)

        parts = {"all": cells}
        if hot_keys := pipeline.hot.get(class_index):
            hot = are_among(hashes(cells, hot_keys.fields), hot_keys.hashes)
            parts |= {"hot": cells.where(hot), "cold": cells.where(~hot)}
        for output in pipeline.scan_outputs:
            if pipeline.receiver(output).class_index == class_index:
                self._counters.rows_out += len(parts[output.keys])
                self._exchanges.send(output.operator, parts[output.keys])
