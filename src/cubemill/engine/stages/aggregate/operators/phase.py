"""A phase of the batched cube: roll up one group of dimensions, under every value of the other columns."""

import numpy as np

from cubemill.engine.cells import lattice
from cubemill.engine.cells.cells import Cells
from cubemill.engine.cells.groups import group
from cubemill.engine.cells.packing import CUBOID
from cubemill.engine.plan.operators import Stream
from cubemill.engine.plan.task import PhaseFigures
from cubemill.engine.stages.aggregate.exchange import Exchange


def roll_up_group(exchange: Exchange, stream: Stream, cells: Cells) -> None:
    """A message is one cell added to another: remote if it came through the shuffle, and else local."""
    assert stream.phase is not None
    if CUBOID not in cells.packing.fields:
        cells = cells.labelled(CUBOID, 0, 1)
    tables = {
        frozenset((*stream.shard, *kept)): row
        for kept, row in zip(stream.phase.kept, stream.phase.labels, strict=True)
    }
    children = lattice.children_of(cells, tables)
    dimensions = cells.packing.only(stream.fields[1:]).with_nulls(stream.fields[len(stream.shard) :])
    patterns = 1 + max(map(max, stream.phase.labels))
    by_key = np.bincount(group(cells, stream.shard).ids)
    local = made = 0
    for fields, merged in lattice.roll_up(cells, tables, exchange.aggregate_class(stream).mergers):
        exchange.attempt.checkpoint()
        if uses := len(children.get(fields, ())):
            local += uses * len(merged)
            by_key += uses * np.bincount(group(merged, stream.shard).ids)
        labels = np.array(tables[fields], np.int32)[merged.codes(CUBOID) - 1]
        unlabelled = Cells(dimensions, merged.keys & dimensions.masks[:, None], merged.states)
        relabelled = unlabelled.where(labels >= 0).labelled(CUBOID, labels[labels >= 0], patterns)
        made += len(relabelled)
        if stream.then:
            exchange.send(stream.then[0], relabelled)
        else:
            exchange.deliver(stream, relabelled)
    found = PhaseFigures(
        local_messages=local, remote_messages=len(cells), cells_out=made, largest_key=by_key.max()
    )
    exchange.phase = found + exchange.phase if exchange.phase else found
