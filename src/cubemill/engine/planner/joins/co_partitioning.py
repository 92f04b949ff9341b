"""Find layouts that spare a block its shuffle."""

from collections.abc import Iterator, Mapping

from cubemill.engine.metadata.layouts import Layout
from cubemill.engine.metadata.tables import Table
from cubemill.engine.plan.distribution import Units
from cubemill.engine.query.analysis.join_keys import join_keys
from cubemill.engine.query.model import Block, Input


def current_layouts(source: Input, tables: Mapping[str, Table]) -> Iterator[tuple[int, Layout]]:
    if source.table is not None:
        table = tables[source.table]
        yield from ((position, each) for position, each in enumerate(table.layouts) if table.is_current(each))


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
