"""Work out which columns a distribution already partitions the rows by.

After a join that is shuffled by user, all rows of a user are in one morsel. Aggregating by user then needs no
second shuffle.
"""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from itertools import compress

from cubemill.engine.aggregates.aggregation_plan import plan_aggregation
from cubemill.engine.metadata.layouts import Layout
from cubemill.engine.metadata.tables import Table
from cubemill.engine.plan.distribution import Distribution, Grid, Splits, Units
from cubemill.engine.plan.pruning import may_pass, units_that_may_pass
from cubemill.engine.planner.joins.co_partitioning import current_layouts
from cubemill.engine.query.analysis.join_keys import join_keys
from cubemill.engine.query.model import Cuboid, Grouping, Input, Origin
from cubemill.engine.storage.parquet import files_of

_WORTH_PRUNING = 0.25


@dataclass(frozen=True)
class Locality:
    key: tuple[frozenset[Origin], ...] = ()
    """The columns that decide a row's morsel. Each is a set of columns that the join makes equal."""
    split: Mapping[int, int] = field(default_factory=dict)
    """The partition hash and rows of each key that is too big for one morsel."""
    null_is_scattered: bool = False
    """Whether rows with a NULL key may be in many morsels, which only a distinct aggregate can bear."""

    def holds_keys(self, column: Origin | None) -> bool:
        """Whether all rows with one value of this column lie in one morsel, split keys aside."""
        return self._decided_by([column])

    def holds_cells(self, grouping: Grouping, cuboids: Collection[Cuboid]) -> bool:
        """Whether every cell of these cuboids lies in one morsel."""
        kept = ([grouping.dimensions[index].origin for index in cuboid] for cuboid in cuboids)
        return not self.split and not self.null_is_scattered and all(map(self._decided_by, kept))

    def _decided_by(self, columns: Collection[Origin | None]) -> bool:
        return bool(self.key) and all(not equal.isdisjoint(columns) for equal in self.key)


def locality_of(grouping: Grouping, distribution: Distribution, tables: Mapping[str, Table]) -> Locality:
    if isinstance(distribution, Grid) and not any(axis.hot for axis in distribution.axes):
        columns = [
            [Origin(input=name, column=own[place]) for name, own in axis.key.columns.items()]
            for axis in distribution.axes
            for place in range(len(axis.key.types))
        ]
        return Locality(tuple(_never_padded(grouping, equal) for equal in columns))
    if not isinstance(distribution, Units):
        return Locality()

    layout = tables[str(grouping.input(distribution.driver).table)].layouts[
        distribution.layouts[distribution.driver]
    ]
    key = []
    for column in layout.spec.key:
        equal = [Origin(input=distribution.driver, column=column)]
        for joined in join_keys(grouping):
            if column in (own := joined.columns.get(distribution.driver, ())):
                place = own.index(column)
                # A split key is known by its hash, which is equal only within one type.
                origins = (Origin(input=name, column=each[place]) for name, each in joined.columns.items())
                kind = dict(layout.columns)[column]
                equal += [each for each in origins if joined.types[place] == kind == _type_of(grouping, each)]
        key.append(_never_padded(grouping, equal))
    split: dict[int, int] = {}
    for unit in layout.units:
        if unit.split is not None:
            split[unit.split] = split.get(unit.split, 0) + unit.rows
    return Locality(tuple(key), split, null_is_scattered=layout.spec.member_dimensions > 0)


def prefer_units(grouping: Grouping, distribution: Distribution, tables: Mapping[str, Table]) -> Distribution:
    """Read the driver from a layout, if that spares some aggregate a shuffle, or most of the reading."""
    if not isinstance(distribution, Splits):
        return distribution
    classes, driver = plan_aggregation(grouping).classes, grouping.input(distribution.driver)
    layouts = list(current_layouts(driver, tables))
    for position, _ in sorted(layouts, key=lambda found: -found[1].spec.member_dimensions):
        units = Units(driver=distribution.driver, layouts={distribution.driver: position})
        locality = locality_of(grouping, units, tables)
        if any(
            locality.holds_keys(aggregate_class.column)
            if aggregate_class.kind == "distinct"
            else aggregate_class.kind == "mergeable" and locality.holds_cells(grouping, grouping.cuboids)
            for aggregate_class in classes
        ):
            return units
    if layouts and (driver.limits or driver.text_limits):
        rows, best = min((_rows_to_filter(layout, driver), position) for position, layout in layouts)
        if rows < _WORTH_PRUNING * _rows_in_batches(tables[str(driver.table)], driver):
            return Units(driver=driver.name, layouts={driver.name: best})
    return distribution


def skips_most_units(source: Input, tables: Mapping[str, Table]) -> bool:
    """Whether the input has a layout of which its filter needs only a few units."""
    kept = (units_that_may_pass(layout, source) for _, layout in current_layouts(source, tables))
    return any(each.sum() < _WORTH_PRUNING * len(each) for each in kept)


def _rows_to_filter(layout: Layout, source: Input) -> float:
    """An estimate of the rows that pruning leaves, if each unit's are spread evenly over its span."""
    rows = 0.0
    for unit in compress(layout.units, units_that_may_pass(layout, source)):
        share = 1.0
        for limit in source.limits:
            if unit.span and limit.column == layout.spec.order[0]:
                least, greatest = unit.span
                low = least if limit.low is None else max(least, limit.low)
                high = greatest if limit.high is None else min(greatest, limit.high)
                share = min(share, (high - low + 1) / (greatest - least + 1))
        rows += unit.rows * share
    return rows


def _rows_in_batches(table: Table, source: Input) -> int:
    return sum(
        rows
        for file in files_of(table)
        for group, rows in enumerate(file.row_groups)
        if may_pass(file, group, source)
    )


def _never_padded(grouping: Grouping, columns: Collection[Origin]) -> frozenset[Origin]:
    return frozenset(column for column in columns if grouping.input(column.input).splittable)


def _type_of(grouping: Grouping, origin: Origin) -> str:
    return next(each.type for each in grouping.input(origin.input).columns if each.name == origin.column)
