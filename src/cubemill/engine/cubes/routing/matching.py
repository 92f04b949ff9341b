"""Match a block that reads tables with one cube."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

from cubemill.engine.aggregates import is_mergeable
from cubemill.engine.aggregates.registry import is_ordered
from cubemill.engine.cubes.index.contents import contents_of
from cubemill.engine.cubes.manifest import Manifest
from cubemill.engine.cubes.routing import grains
from cubemill.engine.cubes.routing.grains import TimeDimension
from cubemill.engine.cubes.routing.measures import HeldMeasures, MeasureMatcher
from cubemill.engine.cubes.routing.model import BlockRoute, Refusal, position_of
from cubemill.engine.cubes.routing.pushdown import push_down
from cubemill.engine.cubes.routing.restating import PLAIN_TYPE, Dimensions, Restater
from cubemill.engine.cubes.routing.sources import (
    Snapshot,
    Source,
    own_name,
    pairings,
    remaining_filters,
    source_of,
)
from cubemill.engine.cubes.routing.trees import Trees, parse_grouping
from cubemill.engine.cubes.shape import Cube, as_cube
from cubemill.engine.cubes.stored_cuboids import best_cuboid
from cubemill.engine.query.model import Cuboid, Grouping, Query, grouping_id
from cubemill.engine.query.parsing import tree
from cubemill.engine.query.parsing.tree import Node, Reference
from cubemill.engine.record import cached_per_record
from cubemill.engine.sql_types import FLOATS

_MOST_CUBOIDS = 256
"""Each is read by itself, and a job computes many together."""


class CubeTrees:
    """What matching needs of a cube's query. Each part is worked out once, when it is first needed."""

    def __init__(self, query: Query) -> None:
        self.cube = as_cube(query)
        inputs = self.cube.grouping.inputs
        self.columns = {(each.table, column.name) for each in inputs for column in each.columns}

    @cached_property
    def trees(self) -> Trees:
        grouping = self.cube.grouping
        return parse_grouping(grouping).renamed({each.name: own_name(each.name) for each in grouping.inputs})

    @cached_property
    def source(self) -> Source:
        return source_of(self.trees)

    @cached_property
    def measures(self) -> HeldMeasures:
        return HeldMeasures(self.trees)

    @cached_property
    def dimensions(self) -> Dimensions:
        expressions, levels = self.cube.grouping.dimensions, self.cube.time_levels
        nodes, in_time = [self.trees.of(each) for each in expressions], {}
        for position, node in enumerate(nodes):
            clock, grain = grains.period_of(node, self.trees.types) or (None, None)
            if clock and grain:
                in_time[position] = TimeDimension(position, clock.column, clock.zone, grain)
        if "hour" in levels and (day := in_time.get(levels["day"])) and day.zone == "utc":
            in_time[levels["hour"]] = replace(day, position=levels["hour"], grain="hour")
        return Dimensions(nodes, [each.type for each in expressions], list(in_time.values()))


cube_trees = cached_per_record(CubeTrees)


@dataclass
class BlockMatcher:
    """Keeps what it has parsed of the block for the next cube."""

    block: Grouping
    snapshot: Snapshot

    def __post_init__(self) -> None:
        self._renamed: dict[tuple[tuple[str, str], ...], tuple[Trees, Source]] = {}

    @cached_property
    def _parsed(self) -> Trees:
        return parse_grouping(self.block)

    def match(self, name: str, manifest: Manifest) -> BlockRoute:
        """Raises `Refusal`."""
        held, refusal = cube_trees(manifest.query), Refusal("its joins are not the query's")
        if not manifest.query.groups_only_tables:
            raise Refusal("it aggregates the result of another aggregation")
        if len(self.block.cuboids) > _MOST_CUBOIDS:
            raise Refusal(f"the query has over {_MOST_CUBOIDS} grouping sets")
        for source in (each for each in self.block.inputs if each.table):
            if lacking := [
                each.name for each in source.columns if (source.table, each.name) not in held.columns
            ]:
                raise Refusal(f'it does not read "{lacking[0]}"')
        for names in pairings(self.block, held.cube.grouping):
            try:
                return self._match(name, manifest, held, names)
            except Refusal as found:
                refusal = found
        raise refusal

    def trees_under(self, names: Mapping[str, str]) -> tuple[Trees, Source]:
        if (key := tuple(names.items())) not in self._renamed:
            trees = self._parsed.renamed(names)
            self._renamed[key] = trees, source_of(trees)
        return self._renamed[key]

    def _match(self, name: str, manifest: Manifest, held: CubeTrees, names: Mapping[str, str]) -> BlockRoute:
        trees, source = self.trees_under(names)
        filters = remaining_filters(source, held.source, names.values(), manifest, self.snapshot)
        derived = {each[0] for each in source.crossed if isinstance(each, tuple)}
        # A derived table's columns are the cube's to stand for too.
        within = {part["alias"] for part in tree.walk(held.trees.source) if tree.is_derived_table(part)}
        tables = {
            names[each.name]: str(each.table) for each in self.block.inputs if each.table and each.splittable
        }

        def is_never_null(column: Reference) -> bool:
            return column[0] in tables and all(
                column[1] in each.without_nulls
                for each in self.snapshot(tables[column[0]]).batches.values()
                if each.rows
            )

        restater = Restater(held.dimensions, trees.types, {*names.values(), *derived, *within}, is_never_null)
        has_index = manifest.usable_index is not None
        matcher = MeasureMatcher(held.cube.grouping, held.measures, restater, has_index=has_index)
        measures = [matcher.sql_for(each, trees) for each in self.block.measures]
        route = block_route(
            name, manifest, held.cube, trees, filters, source.earlier, restater, matcher, measures
        )
        if manifest.cuboids.result.pruned:
            # The cells that HAVING pruned count here.
            route = replace(route, uses_cuboids=False)
        if cells_read(route) is None:
            if has_index:
                raise Refusal(
                    "one of the aggregates needs a cell's rows, and no stored cuboid has these cells"
                )
            raise Refusal("it has no index, and no stored cuboid has these cells")
        return route


def block_route(
    name: str,
    manifest: Manifest,
    cube: Cube,
    trees: Trees,
    filters: Sequence[Node],
    joined: Sequence[Node],
    restater: Restater,
    matcher: MeasureMatcher,
    measures: Sequence[str],
) -> BlockRoute:
    """Add the keys and the filters to measures that have been matched. Raises `Refusal`."""
    block = trees.grouping
    keys = [restater.key(trees.of(each)) for each in block.dimensions]
    for key, own in zip(keys, block.dimensions, strict=True):
        is_groupable = (PLAIN_TYPE.fullmatch(own.type) or own.type in FLOATS) and is_ordered(own)
        if position_of(key) is None and not is_groupable:
            raise Refusal(f"it cannot group its cells by an expression of type {own.type}")
    conditions, left = push_down(map(restater.restate, filters), restater.dimensions.types)
    positions = [restater.relabelled(key) for key in keys]
    is_extended = matcher.grouping is not cube.grouping
    return BlockRoute(
        block=block,
        name=name,
        manifest=manifest,
        cube=replace(cube, grouping=matcher.grouping) if is_extended else cube,
        uses_cuboids=not is_extended,
        conditions=conditions,
        predicate=tree.all_of(left),
        joined=[restater.restate(each) for each in joined],
        keys=keys,
        relabelled=None if None in positions else [each for each in positions if each is not None],
        parts=matcher.parts,
        measures=measures,
        coarser=restater.dimensions.coarser,
    )


def cuboids_read(route: BlockRoute) -> list[Cuboid | None]:
    """For each grouping set, the stored cuboid that should serve, or None for the index."""
    cube, manifest = route.cube, route.manifest
    sizes, can_merge = manifest.cuboids.result.cuboid_cells, _can_merge(route)
    is_stored = route.uses_cuboids and manifest.has_current_cuboids and (can_merge or route.is_plain)
    return [
        best_cuboid(cube, sizes, route.cuboid_for(kept), route.conditions, can_merge=can_merge)
        if is_stored
        else None
        for kept in dict.fromkeys(route.block.cuboids)
    ]


def cells_read(route: BlockRoute) -> int | None:
    """About how many cells or rows the route reads. None if it would need the tables."""
    read, index = cuboids_read(route), route.manifest.usable_index
    sizes, dimensions = route.manifest.cuboids.result.cuboid_cells, len(route.cube.dimensions)
    stored = sum(sizes.get(grouping_id(each, dimensions), 0) for each in read if each is not None)
    if None not in read:
        return stored
    if index is None or not all(map(contents_of(route.cube.grouping).holds, route.aggregates)):
        return None
    scanned = sum(each.cells for each in index.segments) if _can_merge(route) else index.rows
    return stored + read.count(None) * scanned


def _can_merge(route: BlockRoute) -> bool:
    return all(is_mergeable(route.cube.grouping.measures[each]) for each in route.aggregates)
