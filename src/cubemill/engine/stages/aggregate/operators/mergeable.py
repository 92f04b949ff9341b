"""Steps for cells whose states simply merge."""

from collections.abc import Collection, Iterator

import pyarrow as pa

from cubemill.engine.cells import groups, lattice
from cubemill.engine.cells.cells import Cells
from cubemill.engine.cells.iceberg import frequent_cells
from cubemill.engine.plan.operators import Stream
from cubemill.engine.query.model import Cuboid
from cubemill.engine.stages.aggregate.exchange import Exchange


def roll_up(exchange: Exchange, stream: Stream, cells: Cells) -> None:
    cuboids = _over_threshold(exchange, stream, cells) or complete_cuboids(
        exchange, stream, cells, stream.cuboids
    )
    exchange.deliver_cuboids(stream, cells.packing, cuboids)


def merge(exchange: Exchange, stream: Stream, cells: Cells) -> None:
    """Put together what several families, or several tasks, found for the same cells."""
    exchange.finishing.add(groups.merge(cells, stream.fields, exchange.aggregation.mergers))


def complete_cuboids(
    exchange: Exchange,
    stream: Stream,
    cells: Cells,
    cuboids: Collection[Cuboid],
    beside: Collection[int] = (),
) -> Iterator[tuple[Cuboid, Cells]]:
    """Yield `cuboids`, each with the fields `beside` it, and send partial cells to the streams that follow.

    Both come from one lattice, so the partial cells too are made from their smallest parents.
    """
    wanted = {frozenset((*cuboid, *beside)): cuboid for cuboid in cuboids}
    onward = {index: frozenset(exchange.flow.streams[index].fields) for index in stream.then}
    for fields, merged in lattice.roll_up(
        cells, {*wanted, *onward.values()}, exchange.aggregate_class(stream).mergers
    ):
        for index in (index for index, root in onward.items() if root == fields):
            exchange.send(index, merged)
        if fields in wanted:
            yield wanted[fields], merged


def _over_threshold(
    exchange: Exchange, stream: Stream, cells: Cells
) -> Iterator[tuple[Cuboid, Cells]] | None:
    """None unless there is a threshold, and these cells prove that a coarser cell never weighs less."""
    if stream.threshold is None:
        return None
    aggregate_class, aggregation = exchange.aggregate_class(stream), exchange.aggregation
    finest = groups.merge(cells, stream.fields, aggregate_class.mergers)
    measure = aggregation.finalizers[stream.threshold.measure](
        aggregation.state_columns, exchange.with_all_states(stream, finest).states
    )
    weights = measure.cast(pa.float64(), safe=False).fill_null(0).to_numpy()
    if not (weights >= 0).all():
        return None
    # The cells that go on are only parts, so none of them is dropped.
    list(complete_cuboids(exchange, stream, finest, ()))
    return frequent_cells(finest, stream.cuboids, aggregate_class.mergers, weights, stream.threshold.least)
