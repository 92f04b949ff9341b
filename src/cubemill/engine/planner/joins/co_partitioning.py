"""Find layouts that spare a block its shuffle."""

from collections.abc import Iterator, Mapping

from cubemill.engine.metadata.layouts import Layout
from cubemill.engine.metadata.tables import Table
from cubemill.engine.plan.distribution import Units
from cubemill.engine.query.analysis.join_keys import join_keys
from cubemill.engine.query.model import Block, Input
from cubemill.engine.storage.unit_ranges import unit_groups

SMALL_UNIT_ROWS = 1 << 16
_TOO_CROWDED = 4


def current_layouts(source: Input, tables: Mapping[str, Table]) -> Iterator[tuple[int, Layout]]:
    """Those that hold exactly the input's rows, in groups of units that fit in a task."""
    if source.table is not None:
        table = tables[source.table]
        for position, layout in enumerate(table.layouts):
            if table.is_current(layout) and crowding(layout) <= _TOO_CROWDED:
                yield position, layout


def crowding(layout: Layout) -> float:
    """The rows of the largest group of units that are read together, in multiples of the largest unit's."""
    if not layout.delta_units:
        return 1
    rows = [unit.rows for unit in layout.units]
    largest = max(sum(rows[position] for position in group) for group in unit_groups(layout))
    return largest / max(SMALL_UNIT_ROWS, *rows)


def co_partitioned_layouts(block: Block, driver: Input, tables: Mapping[str, Table]) -> Units | None:
    """The driver's layout that the most inputs share an index with, over their join columns."""
    best, keys = None, join_keys(block)
    for position, layout in current_layouts(driver, tables):
        for key in keys:
            own = key.columns.get(driver.name, ())
            if layout.spec.member_dimensions or not set(layout.spec.partition_by) <= set(own):
                continue
            places = [own.index(column) for column in layout.spec.partition_by]
            found = {driver.name: position}
            for name, columns in key.columns.items():
                for index, other in current_layouts(block.input(name), tables):
                    partitioned_by = tuple(columns[place] for place in places)
                    if (
                        other.spec.key == other.spec.partition_by == partitioned_by
                        and other.index == layout.index
                    ):
                        found.setdefault(name, index)
            if len(found) > (len(best.layouts) if best else 1):
                best = Units(driver=driver.name, layouts=found)
    return best
