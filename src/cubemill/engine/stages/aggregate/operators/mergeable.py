"""Operators for mergeable aggregates, whose states for a coarse cell follow from those of finer cells."""

from collections.abc import Iterator

import numpy as np

from cubemill.engine.cells import groups, lattice
from cubemill.engine.cells.cells import Cells
from cubemill.engine.cells.iceberg import frequent_cells
from cubemill.engine.cells.packing import CUBOID
from cubemill.engine.errors import DataError
from cubemill.engine.plan.operators import MergeCells, RollUp, RollUpPhase
from cubemill.engine.plan.task import PhaseFigures
from cubemill.engine.query.model import Cuboid, Threshold
from cubemill.engine.stages.aggregate.operators.base import CascadingExec, Exec, Findings
from cubemill.engine.stages.aggregate.threshold_weights import weigh


class RollUpExec(CascadingExec[RollUp]):
    """Computes each cuboid from its smallest parent, or prunes from the top down for an iceberg cube."""

    name = "roll_up"

    def process(self, *inputs: Cells) -> None:
        (cells,) = inputs
        pruned = self._prune(cells, self.planned.threshold) if self.planned.threshold else None
        self.emit_cuboids(cells.packing, pruned or self.roll_up(cells, self.planned.cuboids))

    def _prune(self, cells: Cells, threshold: Threshold) -> Iterator[tuple[Cuboid, Cells]] | None:
        """The cells that may reach the threshold; None if a finest cell's sum is too large to be weighed."""
        aggregation, mergers = self.context.aggregation, self.aggregate_class.mergers
        finest = groups.merge(cells, self.planned.input.fields, mergers)
        states = self.context.with_all_states(self.planned, finest).states
        try:
            values = {
                at: aggregation.finalizers[at](aggregation.state_columns, states) for at in threshold.measures
            }
        except DataError:
            # It may cancel out in the cells that were asked for.
            return None
        # A partial cell may yet reach the threshold, so none of those is dropped.
        self.send_partial_cells(finest)
        return frequent_cells(
            finest, self.planned.cuboids, mergers, weigh(threshold, values), threshold.least
        )


class RollUpPhaseExec(CascadingExec[RollUpPhase]):
    """One phase of a batched cube: rolls up one group of dimensions, under every value of the other fields.

    It counts messages. A message is one cell added to another: remote if it came through the shuffle, and
    local otherwise.
    """

    name = "roll_up_phase"

    def process(self, *inputs: Cells) -> None:
        (cells,) = inputs
        phase, fields, key = self.planned.phase, self.planned.input.fields, self.planned.input.partition_by
        if CUBOID not in cells.packing.fields:
            cells = cells.labelled(CUBOID, 0, 1)
        new_labels = {
            frozenset((*key, *kept)): row for kept, row in zip(phase.kept, phase.labels, strict=True)
        }
        children = lattice.children_of(cells, new_labels)
        dimensions = cells.packing.only(fields[1:]).with_nulls(fields[len(key) :])
        label_count = 1 + max(map(max, phase.labels))
        by_key = np.bincount(groups.group(cells, key).ids)
        local = made = 0
        for kept, merged in lattice.roll_up(cells, new_labels, self.aggregate_class.mergers):
            self.context.attempt.checkpoint()
            if uses := len(children.get(kept, ())):
                local += uses * len(merged)
                by_key += uses * np.bincount(groups.group(merged, key).ids)
            labels = np.array(new_labels[kept], np.int32)[merged.codes(CUBOID) - 1]
            unlabelled = Cells(dimensions, merged.keys & dimensions.masks[:, None], merged.states)
            relabelled = unlabelled.where(labels >= 0).labelled(CUBOID, labels[labels >= 0], label_count)
            made += len(relabelled)
            if self.planned.then:
                self.send(self.planned.then[0], relabelled)
            else:
                self.emit(relabelled)
        self.findings += Findings(
            PhaseFigures(
                local_messages=local, remote_messages=len(cells), cells_out=made, largest_key=by_key.max()
            )
        )


class MergeCellsExec(Exec[MergeCells]):
    """Merges what several aggregate classes, or several tasks, found for the same cells."""

    name = "merge_cells"

    def process(self, *inputs: Cells) -> None:
        (cells,) = inputs
        self.send(None, groups.merge(cells, self.planned.input.fields, self.context.aggregation.mergers))
