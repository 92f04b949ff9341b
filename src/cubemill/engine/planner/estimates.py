"""Estimate how many cells a set of fields has, and how unevenly the rows fall among them."""

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace

from cubemill.engine.profile import Profile, Spread
from cubemill.engine.query.model import Expression, Grouping, Input
from cubemill.engine.tables import Table

_DEFAULT_WIDTH = 8.0


@dataclass(frozen=True)
class Estimates:
    """Fields are taken to be independent, which overcounts the cells of a hierarchy."""

    rows: float
    spreads: Mapping[int, Spread]

    def space(self, fields: Collection[int]) -> float:
        return math.prod(float(max(1, self.spreads[name].distinct)) for name in fields)

    def cells(self, fields: Collection[int]) -> float:
        return _occupied(self.rows, self.space(fields))

    def top_share(self, fields: Collection[int]) -> float:
        return math.prod(self.spreads[name].top_share for name in fields)

    def heaviest(self, fields: Collection[int], shard: Collection[int]) -> float:
        """The cells over `fields` that have the commonest values in `shard`."""
        return _occupied(self.rows * self.top_share(shard), self.space(set(fields) - set(shard)))

    def with_field(self, name: int, spread: Spread, rows: float | None = None) -> "Estimates":
        return replace(self, rows=self.rows if rows is None else rows, spreads={**self.spreads, name: spread})


def estimate(
    grouping: Grouping, rows: float, tables: Mapping[str, Table], profile: Profile | None
) -> Estimates:
    if profile is not None and profile.rows:
        rows = profile.rows
    sampled = dict(enumerate(profile.dimensions)) if profile else {}
    spreads = [
        spread_of(dimension, grouping, tables, rows, sampled.get(index))
        for index, dimension in enumerate(grouping.dimensions)
    ]
    return Estimates(rows, dict(enumerate(spreads)))


def spread_of(
    expression: Expression,
    grouping: Grouping,
    tables: Mapping[str, Table],
    rows: float,
    sampled: Spread | None,
) -> Spread:
    known = distinct_values(expression, grouping, tables)
    if sampled is None:
        distinct = max(1, round(rows if known is None else min(known, rows)))
        # Without a sample, assume Zipf's law.
        return Spread(distinct=distinct, top_share=1 / (1 + math.log(distinct)))
    # A sample of clustered rows sees too few values, but the column's statistics know nothing of filters.
    if known is not None and grouping.bare and not grouping.where:
        return Spread(distinct=max(known, sampled.distinct), top_share=sampled.top_share)
    return sampled


def distinct_values(expression: Expression, grouping: Grouping, tables: Mapping[str, Table]) -> int | None:
    """From the batches' statistics, where the expression is a table's column."""
    if expression.constant or expression.type == "BOOLEAN":
        return 1 if expression.constant else 3
    origin = expression.origin
    table = next((source.table for source in grouping.inputs if origin and source.name == origin.input), None)
    if origin is None or table is None:
        return None
    seen = [
        (batch.statistics[origin.column].distinct, batch.rows)
        for batch in tables[table].batches.values()
        if origin.column in batch.statistics
    ]
    # Batches tend to repeat their labels, but to differ in their ids, and in whatever they were cut by.
    apart = sum(distinct for distinct, rows in seen if distinct == 1 or distinct * 2 > rows)
    return max([apart, 1, *(distinct for distinct, _ in seen)])


def bytes_of(source: Input, tables: Mapping[str, Table], block_rows: Mapping[str, float]) -> float:
    if source.table is None:
        return block_rows[str(source.block)] * _DEFAULT_WIDTH * len(source.columns)
    return sum(
        batch.rows * batch.statistics[column.name].width
        for batch in tables[source.table].batches.values()
        for column in source.columns
        if column.name in batch.statistics
    )


def rows_of(source: Input, tables: Mapping[str, Table], block_rows: Mapping[str, float]) -> float:
    return block_rows[str(source.block)] if source.table is None else tables[source.table].rows


def _occupied(rows: float, space: float) -> float:
    """How many of `space` slots are expected to be hit by `rows` throws."""
    return rows if space > 1e6 * rows else -space * math.expm1(-rows / space)
