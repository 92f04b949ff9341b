"""What the planner knows of inputs: the statistics of tables' batches, and its own estimates for blocks."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field

from cubemill.engine.metadata.tables import ROW_ID, Table, text_behind
from cubemill.engine.plan.estimates import Estimates, InputBound
from cubemill.engine.plan.profile import Cardinality, Profile
from cubemill.engine.planner.estimation.expressions import sole_column, values_over_time
from cubemill.engine.query.model import Expression, Grouping, Input

_DEFAULT_WIDTH = 8.0
_SURELY_KNOWN = 4096
_SAMPLED_ROWS = 1 << 15
"""The fewest rows of a larger batch that a load counts distinct values in."""


@dataclass
class Statistics:
    tables: Mapping[str, Table]
    block_rows: dict[str, float] = field(default_factory=dict)
    block_distinct: dict[tuple[str, str], int] = field(default_factory=dict)
    """By block and column."""

    def rows(self, source: Input) -> float:
        return self.block_rows[str(source.block)] if source.table is None else self.tables[source.table].rows

    def width(self, source: Input) -> float:
        """The bytes of a row, in the columns that are read."""
        batches = self.tables[source.table].batches.values() if source.table is not None else ()
        return sum(
            max(
                (batch.statistics[each.name].width for batch in batches if each.name in batch.statistics),
                default=_DEFAULT_WIDTH,
            )
            for each in source.columns
        )

    def distinct(self, source: Input, column: str) -> int | None:
        if source.table is None:
            return self.block_distinct.get((str(source.block), column))
        if column == ROW_ID.name:
            return max(1, self.tables[source.table].rows)
        batches, column = self.tables[source.table].batches.values(), text_behind(column) or column
        seen = [
            (batch.statistics[column].distinct, batch.rows) for batch in batches if column in batch.statistics
        ]
        # Batches tend to repeat their labels, but to differ in their ids, and in whatever they were split by.
        apart = sum(distinct for distinct, rows in seen if distinct == 1 or distinct * 2 > rows)
        return max([apart, 1, *(distinct for distinct, _ in seen)])

    def fewest_values(self, source: Input, column: str | None) -> int:
        """A lower bound on a column's distinct values, or with no column on the rows.

        A count that was scaled up from the load's sample is scaled down again.
        """
        table = self.tables[source.table] if source.table is not None else None
        if table is None or table.deltas:
            return 0
        whole = [batch for batch in table.batches.values() if 0 < batch.rows == sum(batch.row_groups)]
        if column is None:
            return sum(batch.rows for batch in whole)
        types = {each for each in source.columns if each.name == column}
        seen = (
            batch.statistics[column].distinct * min(batch.rows, _SAMPLED_ROWS) // batch.rows
            for batch in whole
            if column in batch.statistics and types.issubset(batch.columns)
        )
        return max(seen, default=0)

    def distinct_values(self, expression: Expression, grouping: Grouping) -> int | None:
        if expression.constant or expression.type == "BOOLEAN":
            return 1 if expression.constant else 3
        origin = expression.origin
        return self.distinct(grouping.input(origin.input), origin.column) if origin else None

    def cardinality(
        self, expression: Expression, grouping: Grouping, rows: float, sampled: Cardinality | None
    ) -> Cardinality:
        known = self.distinct_values(expression, grouping)
        if sampled is None:
            known = known or self._guess(expression, grouping)
            distinct = max(1, round(rows if known is None else min(known, rows)))
            # Without a sample, assume Zipf's law.
            return Cardinality(distinct=distinct, top_share=1 / (1 + math.log(distinct)))
        # Statistics are nearly exact for small dimensions, but know nothing of filters.
        if known is not None and not any(source.filter for source in grouping.inputs):
            return Cardinality(
                distinct=known if known <= _SURELY_KNOWN else max(known, sampled.distinct),
                top_share=sampled.top_share,
            )
        # In a table that is in order of time, each run of the sample has other days, which suggests too many.
        most = known or self._guess(expression, grouping) or sampled.distinct
        is_bounded = expression.origin is None and most <= _SURELY_KNOWN
        return sampled.model_copy(update={"distinct": min(sampled.distinct, most)}) if is_bounded else sampled

    def _guess(self, expression: Expression, grouping: Grouping) -> int | None:
        """A function of one column has no more values than the column."""
        if not (found := sole_column(expression, grouping)):
            return None
        source, column = found
        over_time = source.table and values_over_time(expression, source, column, self.tables[source.table])
        return min(filter(None, [over_time or None, self.distinct(source, column.name)]), default=None)

    def estimates(self, grouping: Grouping, rows: float, profile: Profile) -> Estimates:
        rows = rows if profile.rows is None else profile.rows
        cardinalities = {
            index: self.cardinality(dimension, grouping, rows, profile.dimensions.get(index))
            for index, dimension in enumerate(grouping.dimensions)
        }
        return Estimates(rows, cardinalities, self._input_bounds(grouping, profile))

    def _input_bounds(self, grouping: Grouping, profile: Profile) -> tuple[InputBound, ...]:
        """However a join multiplies an input's rows, its own dimensions have only as many combinations."""
        bounds = []
        for source in grouping.inputs if len(grouping.inputs) > 1 and grouping.conditions is not None else ():
            own = (at for at, each in enumerate(grouping.dimensions) if each.inputs == (source.name,))
            sampled = profile.inputs.get(source.name)
            bounds.append(InputBound(frozenset(own), max(1, sampled.rows if sampled else self.rows(source))))
        return tuple(bound for bound in bounds if bound.fields)

    def note_cells(self, grouping: Grouping, estimates: Estimates) -> None:
        """Keep a grouping's estimates for the blocks that read it."""
        self.block_rows[grouping.name] = sum(map(estimates.cells, grouping.cuboids))
        distinct = {
            f"d{index}": cardinality.distinct for index, cardinality in estimates.cardinalities.items()
        }
        for output in grouping.outputs:
            cells = math.ceil(self.block_rows[grouping.name])
            if output.sql in distinct:
                self.block_distinct[grouping.name, output.name] = max(1, min(distinct[output.sql], cells))
