"""Decide how a layout follows its table: by delta units, by merging those, or by being built again."""

from cubemill.engine.metadata.layouts import Layout
from cubemill.engine.metadata.tables import Table
from cubemill.engine.planner.joins.co_partitioning import SMALL_UNIT_ROWS, crowding

MOST_DELTAS = 8
_MOST_GROWTH = 4
_MOST_HIDDEN = 0.2
_MOST_CROWDING = 2
_TIER_RATIO = 4


def rebuild_reason(layout: Layout, table: Table, rows: int) -> str | None:
    """Why a layout cannot take a change as delta units. `table` needs no batches, and has so many rows."""
    if not layout.has_row_ids:
        return "the last one has no row ids"
    if tuple((each.name, each.type) for each in table.columns[: len(layout.columns)]) != layout.columns:
        return "a column's type has changed"
    least = layout.spec.unit_limit.rows or SMALL_UNIT_ROWS
    # A follower's index is its leader's, so building it again would give the same one.
    if not layout.spec.partition_like and rows > _MOST_GROWTH * max(layout.indexed_rows, least):
        return f"the index was made for {layout.indexed_rows:,} rows, and the table now has {rows:,}"
    return None


def rewrites_units(layout: Layout, rows_removed: int) -> bool:
    """Whether so many rows would be hidden that it is better to write the units without them."""
    return rows_removed > _MOST_HIDDEN * layout.stored_rows


def merge_due(layout: Layout) -> int | None:
    """The first of the deltas to merge into one, if any. With 0, they all go into the base units.

    Merging is size-tiered: a delta is rewritten only once the later ones have a fair part of its size.
    """
    if not layout.deltas:
        return None
    if rewrites_units(layout, layout.hidden_rows) or crowding(layout) > _MOST_CROWDING:
        return 0
    if layout.deltas < MOST_DELTAS:
        return None
    sizes = [0] * (layout.deltas + 1)
    for file in layout.files:
        sizes[file.delta] += sum(unit.rows for unit in file.units)
    for removal in layout.removals:
        sizes[removal.delta] += removal.ranges
    due = (delta for delta in range(layout.deltas) if sizes[delta] <= _TIER_RATIO * sum(sizes[delta + 1 :]))
    return next(due, layout.deltas - 1)
