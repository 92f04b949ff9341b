"""The step that keeps a member family's cells from one version of a cube to the next."""

from cubemill.engine.cells import groups
from cubemill.engine.cells.cells import Cells
from cubemill.engine.cells.packing import CUBOID
from cubemill.engine.plan.operators import Stream
from cubemill.engine.stages.aggregate.exchange import Exchange


def add_up(exchange: Exchange, stream: Stream, cells: Cells) -> None:
    """Merge the last version's totals with what changed members add and take away."""
    retractable = exchange.retractable(stream)
    assert retractable is not None
    totals = groups.merge(cells, stream.fields, retractable.mergers)
    if exchange.attempt.plan.refresh:
        # The grand total stays even when it has no rows.
        is_grand_total = totals.codes(CUBOID) == exchange.finishing.labels.get((), -1) + 1
        totals = retractable.without_retracted(totals, keeping=is_grand_total)
    if len(totals):
        exchange.save(exchange.flow.streams.index(stream), totals)
        exchange.deliver(stream, retractable.own_states(totals))
