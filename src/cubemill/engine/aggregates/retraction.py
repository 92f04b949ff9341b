"""Retractable accumulators: states that removed rows can be subtracted from.

Counts and exact sums subtract. But a sum of 0 could mean no values, which is NULL in SQL, or 9 and -9. So
each sum gets a count of its values, and each cell a count of its rows.
"""

from collections.abc import Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from cubemill.engine.aggregates.aggregation_plan import AggregateClass, AggregationPlan, StateColumn
from cubemill.engine.aggregates.sums import WIDE, Count, ExactSum
from cubemill.engine.cells.cells import Cells
from cubemill.engine.kernels.compiler import Array

_ROWS = StateColumn(Count(), ())


class RetractableStates:
    """Some state columns, followed by the counts that retraction needs."""

    def __init__(self, own: Sequence[StateColumn]) -> None:
        self._own = len(own)
        counts = {
            position: StateColumn(Count(), column.arguments)
            for position, column in enumerate(own)
            if column.accumulator == ExactSum()
        }
        self.state_columns = [
            *own,
            *(column for column in dict.fromkeys([_ROWS, *counts.values()]) if column not in own),
        ]
        self.mergers = [column.accumulator for column in self.state_columns]
        self._rows = self.state_columns.index(_ROWS)
        self._values = {position: self.state_columns.index(count) for position, count in counts.items()}

    def without_retracted(self, merged: Cells, keeping: Array | bool = False) -> Cells:
        """The cells as if their removed rows had never been there. `keeping` marks any to keep when empty."""
        cells = merged.where(_nonzero(merged.states[self._rows]) | keeping)
        states = list(cells.states)
        for position, count in self._values.items():
            states[position] = pc.if_else(_nonzero(states[count]), states[position], None)
        return cells.with_states(states)

    def own_states(self, cells: Cells) -> Cells:
        """Drop the counts that only retraction needs."""
        return cells.with_states(cells.states[: self._own])


def subtracts(state_columns: Sequence[StateColumn]) -> bool:
    return all(column.accumulator in (Count(), ExactSum()) for column in state_columns)


def is_retractable(aggregation: AggregationPlan) -> bool:
    """Whether a removed row can be subtracted from all that the scan sends."""
    return all(
        aggregate_class.kind != "general" and subtracts(aggregate_class.partial_states)
        for aggregate_class in aggregation.classes
    )


def outer_columns(aggregation: AggregationPlan, aggregate_class: AggregateClass) -> list[StateColumn]:
    """The states that a distinct class aggregates across its keys."""
    return [aggregation.state_columns[position] for position in aggregate_class.state_positions]


def negated(cells: Cells) -> Cells:
    return cells.with_states([_negated(state) for state in cells.states])


def _negated(state: pa.Array) -> pa.Array:
    if state.type == pa.null():
        return state
    try:
        return pc.negate_checked(state)
    except pa.ArrowInvalid:
        # The least integer of a width has no opposite in it.
        return pc.negate(state.cast(WIDE if state.type == pa.int64() else pa.int64()))


def _nonzero(count: pa.Array) -> Array:
    return np.asarray(count.cast(pa.int64()).fill_null(0), dtype=np.bool_)
