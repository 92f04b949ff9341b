"""Choose the input that is split among tasks. The others are broadcast."""

from collections.abc import Mapping

from cubemill.engine.options import Resources
from cubemill.engine.planner.estimates import bytes_of, rows_of
from cubemill.engine.query.model import Block, Input
from cubemill.engine.tables import Table


def choose_driver(
    block: Block, tables: Mapping[str, Table], block_rows: Mapping[str, float], resources: Resources
) -> Input | None:
    """The largest input that may be split. None, so one task, if there is none or the rest are too large.

    A single task streams its inputs, and DuckDB spills its join to disk.
    """
    splittable = [source for source in block.inputs if source.splittable]
    if not splittable:
        return None
    driver = max(
        splittable, key=lambda each: bytes_of(each, tables, block_rows) + rows_of(each, tables, block_rows)
    )
    broadcast = sum(bytes_of(source, tables, block_rows) for source in block.inputs if source is not driver)
    return driver if broadcast <= resources.sql_memory / 2 else None
