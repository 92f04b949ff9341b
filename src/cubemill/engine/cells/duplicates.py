"""Drop duplicate cells that lie near each other, as the events of one visit do in a log.

This costs far less than merging, and needs no estimate from the planner, which cannot see the rows' order.
"""

from cubemill.engine.cells.cells import Cells
from cubemill.engine.kernels.duplicates import rows_to_keep

_TRIAL_ROWS = 1 << 14
_WORTH_DROPPING = 0.9
"""It pays only if no more than this share of the cells is kept."""


def without_nearby_duplicates(cells: Cells) -> Cells:
    """`cells` have no state. Every key remains, and some may still repeat."""
    trial = cells.slice(0, _TRIAL_ROWS)
    if not len(trial) or len(rows_to_keep(trial.keys)) > _WORTH_DROPPING * len(trial):
        return cells
    return cells.take(rows_to_keep(cells.keys))
