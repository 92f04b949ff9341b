"""The map side of a grouping: turn each round into cells, and send them to their first streams."""

from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from cubemill.engine.aggregates.retraction import negated
from cubemill.engine.cells import arrays, ranges
from cubemill.engine.cells.cells import Cells
from cubemill.engine.cells.packing import RANGE, VALUE
from cubemill.engine.cells.partition import hashes
from cubemill.engine.plan.distribution import Splits, Whole
from cubemill.engine.query.analysis.join_keys import join_keys
from cubemill.engine.query.model import Expression, Grouping
from cubemill.engine.stages.aggregate.exchange import Exchange
from cubemill.engine.stages.joins.evaluation import Evaluator
from cubemill.engine.stages.joins.mesh import Mesh
from cubemill.engine.stages.scan.inputs import typed
from cubemill.engine.stages.scan.morsels import Round


def feed(exchange: Exchange, grouping: Grouping, rounds: Iterable[Round]) -> Iterator[None]:
    """Yields whenever every key that has been sent is complete, so that local streams can be taken in."""
    flow = exchange.flow
    retractables = {
        flow.streams[each.stream].family: exchange.retractable(flow.streams[each.stream])
        for each in flow.feeds
    }
    classes = [
        replace(aggregate_class, partial_states=retractable.state_columns)
        if (retractable := retractables.get(position))
        else aggregate_class
        for position, aggregate_class in enumerate(exchange.aggregation.classes)
    ]
    planned = exchange.attempt.plan.blocks[grouping.name]
    used = sorted({name for each in flow.feeds for name in flow.streams[each.stream].fields if name >= 0})
    if planned.mesh:
        meshes = [
            Mesh(grouping, aggregate_class, used, exchange.attempt.resources) for aggregate_class in classes
        ]
        # A layout may be cut by only a part of the join key, and then only a whole round completes that part.
        by_join_key = all(
            len(each.spec.key) == len(join_keys(grouping)[0].types)
            for each in exchange.attempt.plan.layouts_of(grouping.name).values()
        )
        for pieces in rounds:
            for position, mesh in enumerate(meshes):
                for cells, complete in mesh.join(pieces):
                    exchange.attempt.checkpoint()
                    _send(exchange, position, cells)
                    if complete and by_join_key:
                        yield
            yield
        return

    dimensions = {index: grouping.dimensions[index] for index in used}
    expressions: list[Expression] = [
        *dimensions.values(),
        *(each for aggregate_class in classes for each in aggregate_class.inputs),
    ]
    with Evaluator(exchange.attempt, grouping, once=isinstance(planned.reading, Whole)) as evaluator:
        if isinstance(planned.reading, Splits):
            rounds = evaluator.condensed(planned.reading.driver, rounds)
        for pieces in rounds:
            for columns, rows in evaluator.values(expressions, pieces):
                for position, aggregate_class in enumerate(classes):
                    fields = dimensions | ({VALUE: aggregate_class.value} if aggregate_class.value else {})
                    keys = {name: typed(columns[each], each) for name, each in fields.items()}
                    _send(
                        exchange,
                        position,
                        Cells.of(
                            keys,
                            [column.start(columns, rows) for column in aggregate_class.partial_states],
                            rows,
                        ),
                    )
            yield


def _send(exchange: Exchange, position: int, cells: Cells) -> None:
    flow, classes = exchange.flow, exchange.aggregation.classes
    # Rows with no value matter only in that their cells exist, which another family may see to.
    if (
        classes[position].value
        and cells.packing.fields[VALUE].nullable
        and not all(each.value for each in classes)
    ):
        cells = cells.where(arrays.present(cells.column(VALUE)))
    if exchange.attempt.plan.blocks[exchange.block].negative:
        cells = negated(cells)
    if position in flow.bounds:
        bounds = ranges.from_text(flow.bounds[position])
        cells = cells.labelled(RANGE, ranges.range_of([cells.column(VALUE)], bounds), len(bounds[0]) + 1)

    parts = {"all": cells}
    if position in flow.hot:
        hot = np.isin(
            hashes(cells, flow.hot[position].fields), np.array(flow.hot[position].hashes, np.uint64)
        )
        parts |= {"hot": cells.where(hot), "cold": cells.where(~hot)}
    for each in flow.feeds:
        if flow.streams[each.stream].family == position:
            exchange.send(each.stream, parts[each.keys])
