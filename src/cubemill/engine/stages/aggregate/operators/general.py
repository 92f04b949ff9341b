"""The step for aggregates with no kernel: one cuboid at a time, through DuckDB."""

from collections.abc import Iterator

import pyarrow as pa

from cubemill.engine.aggregates import general
from cubemill.engine.cells import arrays
from cubemill.engine.cells.cells import Cells
from cubemill.engine.cells.groups import group
from cubemill.engine.plan.operators import Stream
from cubemill.engine.query.model import Cuboid
from cubemill.engine.stages.aggregate.exchange import Exchange


def aggregate(exchange: Exchange, stream: Stream, rows: Cells) -> None:
    aggregate_class = exchange.aggregate_class(stream)

    def cuboids(rows: Cells) -> Iterator[tuple[Cuboid, Cells]]:
        inputs = {
            column.arguments[0]: state
            for column, state in zip(aggregate_class.partial_states, rows.states, strict=True)
        }
        for cuboid in stream.cuboids:
            cells = group(rows, cuboid)
            ids = arrays.from_raw(pa.int32(), cells.ids)
            values = general.compute(
                aggregate_class.measures, inputs, ids, exchange.attempt.resources.sql_memory
            )
            yield cuboid, cells.cells.with_states(values)

    exchange.deliver_cuboids(stream, rows.packing, cuboids(rows))
