"""What the operators of one task may know about their pipeline. They only read it."""

from collections.abc import Sequence

import numpy as np
import pyarrow as pa

from cubemill.engine.aggregates.aggregation_plan import AggregateClass, plan_aggregation
from cubemill.engine.cells import arrays
from cubemill.engine.cells.cells import Cells
from cubemill.engine.cells.groups import Merger
from cubemill.engine.cells.packing import CUBOID, Packing
from cubemill.engine.plan.operators import AggregateGeneral, ClassOperator, MergeCells, RankRequests
from cubemill.engine.query.model import Cuboid, Grouping
from cubemill.engine.stages.aggregate.final import cuboid_labels
from cubemill.engine.stages.attempt import Attempt


class PipelineContext:
    def __init__(self, attempt: Attempt, block: str) -> None:
        planned = attempt.plan.blocks[block]
        assert isinstance(planned.block, Grouping) and planned.pipeline is not None
        self.attempt, self.planned = attempt, planned
        self.grouping, self.pipeline = planned.block, planned.pipeline
        self.aggregation = plan_aggregation(planned.block)
        self.labels = cuboid_labels(planned.block)

    def class_of(self, operator: ClassOperator) -> AggregateClass:
        return self.aggregation.classes[operator.class_index]

    def mergers(self, position: int) -> Sequence[Merger] | None:
        """How the cells of an operator's input merge; None for those that must stay apart."""
        operator = self.pipeline.operators[position]
        if isinstance(operator, AggregateGeneral | RankRequests):
            return None
        if isinstance(operator, MergeCells):
            return self.aggregation.mergers
        return self.class_of(operator).mergers

    def with_all_states(self, operator: ClassOperator, cells: Cells) -> Cells:
        """Put one class's states in their places among the grouping's, with NULL in the others."""
        own = dict(zip(self.class_of(operator).state_positions, cells.states, strict=True))
        positions = range(len(self.aggregation.state_columns))
        return cells.with_states([own.get(position, pa.nulls(len(cells))) for position in positions])

    def label(self, root: Packing, cuboids: Sequence[tuple[Cuboid, Cells]]) -> Cells:
        """Concatenate cuboids, each cell with its CUBOID field, and NULL in the fields that it lacks."""
        labels, parts = self.labels, [cells for _, cells in cuboids]
        present = [part.packing.fields.keys() for part in parts]
        fields = root.only(set().union(*present))
        fields = fields.with_nulls(name for name in fields.fields if any(name not in own for own in present))
        states = [arrays.concat(column) for column in zip(*(part.states for part in parts), strict=True)]
        if len(parts) == 1:
            return Cells(fields, parts[0].keys, tuple(states)).labelled(
                CUBOID, labels[cuboids[0][0]], len(labels)
            )
        keys = np.concatenate([part.keys for part in parts], axis=1)
        each = np.repeat(np.array([labels[cuboid] for cuboid, _ in cuboids], np.int32), list(map(len, parts)))
        return Cells(fields, keys, tuple(states)).labelled(CUBOID, each, len(labels))
