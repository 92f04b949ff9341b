"""Plan the jobs that keep a layout's index: one adds a change as delta units, and one merges deltas."""

import numpy as np

from cubemill.engine.cells import arrays, ranges
from cubemill.engine.metadata.layouts import Layout
from cubemill.engine.metadata.table_diff import TableChange
from cubemill.engine.metadata.tables import Table
from cubemill.engine.plan.options import Resources
from cubemill.engine.plan.plan import Decision, Plan
from cubemill.engine.plan.profile import Profile
from cubemill.engine.plan.work import LayOut, LayoutUpdate
from cubemill.engine.planner.layouts.stages import RANGE_FILL, layout_job, with_ranges
from cubemill.engine.planner.layouts.upkeep import rewrites_units
from cubemill.engine.storage.unit_ranges import key_ranges, key_ranks


def plan_layout_change(layout: Layout, change: TableChange, resources: Resources) -> Plan:
    """`change` leads from the layout's version of its table to a later one. See `upkeep.rebuild_reason`."""
    counts = f"at most {change.added.rows:,} rows were added and {change.rows_removed:,} removed"
    if rewrites_units(layout, change.rows_removed):
        delta, choice = 0, "rewrite the units on the same index"
    else:
        delta, choice = layout.deltas + 1, "add delta units on the same index, and hide removed rows"
    removed = change.model_copy(update={"added": change.added.model_copy(update={"batches": {}})})
    update = LayoutUpdate(delta=delta, removed=removed if change.rows_removed else None)
    return _plan(
        layout, change.added, update, resources, Decision(topic="Layout", choice=choice, reason=counts)
    )


def plan_layout_merge(layout: Layout, heading: Table, delta: int, resources: Resources) -> Plan:
    """Merge the deltas from `delta` on. `heading` is the layout's version of its table, with no batches."""
    decision = Decision(
        topic="Layout",
        choice=f"merge the last {layout.deltas - delta + 1} deltas"
        if delta
        else "merge all deltas into the units",
        reason=f"it has {layout.delta_units:,} delta units and {layout.hidden_rows:,} hidden rows",
    )
    return _plan(layout, heading, LayoutUpdate(delta=delta), resources, decision)


def _plan(
    layout: Layout, added: Table, update: LayoutUpdate, resources: Resources, decision: Decision
) -> Plan:
    work = LayOut(step="sample", table=added.name, spec=layout.spec, like=layout.index, update=update)
    merged = sum(unit.rows for file in layout.files if file.delta >= update.delta for unit in file.units)
    table = added.model_copy(update={"layouts": (layout,)})
    plan = layout_job(table, work, added.rows + merged, resources, [decision])
    bounded = work.replace(bounds=_bounds(layout, update.delta, resources))
    if added.rows > resources.chunk_rows:
        return plan.replace(stages=(plan.stages[0].replace(work=bounded), *plan.stages[1:]))
    # The added rows fit in memory however they fall, so they need no sample.
    _, shuffle, *rest = with_ranges(plan, bounded, Profile()).stages
    return plan.replace(stages=(shuffle.replace(after=()), *rest))


def _bounds(layout: Layout, delta: int, resources: Resources) -> str:
    """Keys at which the new units must start, besides those of the index.

    A delta unit must not straddle two base units, or a scan would have to read those together. The units that
    are merged need a bound after each chunk of rows, and at each split key.
    """
    if not layout.files:
        return ""
    units = [(file.delta, unit) for file in layout.files for unit in file.units]
    chosen, rows = [], 0
    for position in np.argsort(key_ranks([layout])[0].lows, kind="stable").tolist():
        own, unit = units[position]
        if own < delta:
            chosen += [position] if own == 0 else []
            continue
        if unit.split is not None or rows >= RANGE_FILL * resources.chunk_rows:
            chosen.append(position)
            rows = 0
        rows += unit.rows
    lows = key_ranges(layout)[0].take(np.array(chosen, np.int64))
    return ranges.to_text([arrays.contiguous(column) for column in lows.columns])
