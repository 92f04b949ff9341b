"""States that rows can be taken out of again.

Counts and exact sums subtract. That alone cannot tell an empty cell from one that sums to zero, nor a sum of
no values from a sum of 9 and -9, so a ledger also counts each cell's rows and each sum's values.
"""

from collections.abc import Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from cubemill.engine.aggregates.aggregation_plan import Family, Recipe, Slot
from cubemill.engine.aggregates.sums import WIDE, Count, ExactSum
from cubemill.engine.cells.cells import Cells
from cubemill.engine.kernels.compiler import Array

_ROWS = Slot(Count(), ())


class Ledger:
    def __init__(self, own: Sequence[Slot]) -> None:
        self._own = len(own)
        counts = {
            position: Slot(Count(), slot.arguments)
            for position, slot in enumerate(own)
            if slot.accumulator == ExactSum()
        }
        self.slots = [*own, *(slot for slot in dict.fromkeys([_ROWS, *counts.values()]) if slot not in own)]
        self.mergers = [slot.accumulator for slot in self.slots]
        self._rows = self.slots.index(_ROWS)
        self._values = {position: self.slots.index(count) for position, count in counts.items()}

    def settled(self, merged: Cells, keeping: Array | bool = False) -> Cells:
        """The cells as if their removed rows had never been there. `keeping` marks any to keep when empty."""
        cells = merged.where(_nonzero(merged.states[self._rows]) | keeping)
        states = list(cells.states)
        for position, count in self._values.items():
            states[position] = pc.if_else(_nonzero(states[count]), states[position], None)
        return cells.with_states(states)

    def own_states(self, cells: Cells) -> Cells:
        """Drop what only the ledger needs."""
        return cells.with_states(cells.states[: self._own])


def subtracts(slots: Sequence[Slot]) -> bool:
    return all(slot.accumulator in (Count(), ExactSum()) for slot in slots)


def is_reversible(recipe: Recipe) -> bool:
    """Whether a removed row can be subtracted from all that the scan sends."""
    return all(family.kind != "general" and subtracts(family.carried) for family in recipe.families)


def outer_slots(recipe: Recipe, family: Family) -> list[Slot]:
    return [recipe.slots[slot] for slot in family.slots]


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
