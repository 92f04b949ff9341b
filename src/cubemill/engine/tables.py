"""What the engine knows of a table: a snapshot of its columns and batches."""

from cubemill.engine.layouts import Layout
from cubemill.engine.record import Record


class Column(Record):
    name: str
    type: str
    """DuckDB's name for the type, such as `BIGINT` or `DECIMAL(15,2)`."""


class ColumnStatistics(Record):
    """Estimates for the planner. No result may depend on them."""

    distinct: int
    width: float
    """Mean bytes of a value once decoded."""


class Batch(Record):
    """One immutable Parquet file in the store.

    Its columns carry the table's spelling of their names. It may lack columns that later batches added,
    and hold narrower types than the table does now; readers fill in and cast.
    """

    format: int = 1
    key: str
    bytes: int
    columns: tuple[Column, ...]
    row_groups: tuple[int, ...]
    """Rows in each row group."""
    statistics: dict[str, ColumnStatistics]
    ranges: dict[str, tuple[tuple[int, int] | None, ...]] = {}
    """For some integer, date and timestamp columns: each row group's least and greatest value."""

    @property
    def rows(self) -> int:
        return sum(self.row_groups)


class Table(Record):
    name: str
    version: int
    columns: tuple[Column, ...]
    batches: dict[str, Batch]
    """By name, oldest first."""
    layouts: tuple[Layout, ...] = ()

    @property
    def rows(self) -> int:
        return sum(batch.rows for batch in self.batches.values())

    def is_current(self, layout: Layout) -> bool:
        """Whether a layout holds exactly this snapshot's rows."""
        batches = tuple(batch.key for batch in self.batches.values())
        return layout.batches == batches and layout.columns == tuple(
            (each.name, each.type) for each in self.columns
        )
