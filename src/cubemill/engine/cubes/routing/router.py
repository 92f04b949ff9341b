"""Choose a cube for each block of a query that reads tables. Either all of them have one, or a job runs."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field

from cubemill.engine.cubes.manifest import Manifest
from cubemill.engine.cubes.routing import cost
from cubemill.engine.cubes.routing.matching import BlockMatcher, cells_read, cuboids_read
from cubemill.engine.cubes.routing.model import BlockRoute, Refusal
from cubemill.engine.cubes.routing.named import finest_cells, match_named
from cubemill.engine.cubes.routing.outer_blocks import can_run_whole
from cubemill.engine.cubes.routing.previews import rows_needed
from cubemill.engine.cubes.routing.sources import Snapshot
from cubemill.engine.cubes.shape import as_cube
from cubemill.engine.errors import InvalidRequest
from cubemill.engine.metadata.tables import Table
from cubemill.engine.plan.plan import Decision
from cubemill.engine.query.binding.cube_tables import SCHEMA, cube_behind
from cubemill.engine.query.model import Block, Grouping, Input, Query

TOPIC = "Cube"

_MOST_NAMED = 4


@dataclass(frozen=True)
class InputRoute:
    """An input whose rows are read as they are: a cube's finest cells, or a table's first rows."""

    cells: BlockRoute | None
    limit: int | None


@dataclass
class Route:
    query: Query
    blocks: dict[str, BlockRoute] = field(default_factory=dict)
    inputs: dict[tuple[str, str], InputRoute] = field(default_factory=dict)
    """By block and input."""
    refusals: dict[str, str] = field(default_factory=dict)
    """By cube, why it cannot answer."""
    is_whole: bool = True
    """Whether nothing is left that needs a job over the tables."""
    named: set[str] = field(default_factory=set)
    """The cubes that the SQL names."""

    @property
    def manifests(self) -> dict[str, Manifest]:
        """Of the cubes that answer."""
        return {each.name: each.manifest for each in self._reads}

    @property
    def _reads(self) -> list[BlockRoute]:
        routes = [*self.blocks.values(), *(each.cells for each in self.inputs.values() if each.cells)]
        return routes if self.is_whole else []

    @property
    def costly_part(self) -> str | None:
        """What keeps a server from evaluating the SQL itself."""
        return cost.costly_part(text for block in self.query.blocks for text in cost.texts_of(block))

    def refuse(self, reason: str) -> None:
        """Keep the query off the cubes that would have answered it."""
        self.refusals |= dict.fromkeys(self.manifests, reason)
        self.is_whole = False

    def decisions(self) -> list[Decision]:
        found = []
        for name in self.manifests:
            places = list(
                dict.fromkeys(place for each in self._reads if each.name == name for place in _places(each))
            )
            held = " and ".join(places) if len(places) <= _MOST_NAMED else f"{len(places)} stored cuboids"
            reason = "the SQL names it" if name in self.named else f"it is fresh, and has the cells in {held}"
            found.append(Decision(topic=TOPIC, choice=f'answer from "{name}"', reason=reason))
        for name, reason in () if found else sorted(self.refusals.items()):
            found.append(Decision(topic=TOPIC, choice=f'"{name}" cannot answer', reason=reason))
        return found


def route_query(
    query: Query,
    tables: Mapping[str, Table],
    cubes: Mapping[str, Manifest],
    snapshot: Snapshot,
    unusable: Mapping[str, str] | None = None,
) -> Route:
    """`tables` need no batches. `unusable` has the reasons why some cubes must not stand for tables.

    Raises InvalidRequest if the SQL names a cube and cannot be answered, since no job could answer it.
    """
    route, obstacle = Route(query), None
    route.named = {name for table in query.tables if (name := cube_behind(tables[table]))}
    router = _Router(route, tables, cubes, snapshot, unusable or {})
    for block in query.blocks:
        if obstacle := router.add(block):
            break
    if obstacle and route.named:
        raise InvalidRequest(f"A statement that reads {SCHEMA}.{min(route.named)} cannot be run: {obstacle}.")
    if obstacle:
        others = dict.fromkeys(router.reading_any(query), obstacle)
        route.refusals, route.is_whole = others | route.refusals, False
    return route


@dataclass
class _Router:
    route: Route
    tables: Mapping[str, Table]
    cubes: Mapping[str, Manifest]
    snapshot: Snapshot
    unusable: Mapping[str, str]

    def reading_any(self, query: Query) -> Iterator[str]:
        read = query.tables
        return (name for name, manifest in self.cubes.items() if not read.isdisjoint(manifest.tables))

    def add(self, block: Block) -> str | None:
        """Route a block, or say what prevents that."""
        read = [each for each in block.inputs if each.table]
        named = [name for each in read if (name := cube_behind(self.tables[str(each.table)]))]
        limits = rows_needed(block) if read else {}
        if read and isinstance(block, Grouping) and (named or len(limits) < len(read)):
            if not named:
                return self._add_grouping(block)
            self.route.blocks[block.name] = self._named(block, named[0])
            return None
        for source in read:
            if name := cube_behind(self.tables[str(source.table)]):
                cells = self._finest_cells(block, source, name)
            elif source.name in limits:
                cells = None
            else:
                return f'the query reads single rows of "{source.table}"'
            self.route.inputs[block.name, source.name] = InputRoute(cells, limits.get(source.name))
        if not can_run_whole(block):
            return "an outer aggregation has a key or a function that only a job computes"
        return None

    def _named(self, block: Grouping, name: str) -> BlockRoute:
        try:
            return match_named(BlockMatcher(block, self.snapshot), name, self.cubes[name])
        except Refusal as refusal:
            raise InvalidRequest(f"{SCHEMA}.{name} cannot answer this: {refusal}.") from None

    def _finest_cells(self, block: Block, source: Input, name: str) -> BlockRoute:
        cube = as_cube(self.cubes[name].query)
        measures = [each.name for each in source.columns if each.name in cube.measures]
        if measures and not isinstance(block, Grouping) and " OVER (" in block.sql:
            raise InvalidRequest(
                f"A window over {SCHEMA}.{name} would aggregate a measure again. "
                f"Add GROUP BY, and write MEASURE({measures[0]})."
            )
        return self._named(finest_cells(source, cube), name)

    def _add_grouping(self, block: Grouping) -> str | None:
        read, matcher, able = (
            {str(each.table) for each in block.inputs if each.table},
            BlockMatcher(block, self.snapshot),
            [],
        )
        for name, manifest in self.cubes.items():
            if read.isdisjoint(manifest.tables):
                continue
            try:
                self._check_fresh(name, manifest, read)
                able.append(matcher.match(name, manifest))
            except Refusal as refusal:
                self.route.refusals[name] = str(refusal)
            except RecursionError:
                self.route.refusals[name] = "the SQL is nested too deeply to compare with it"
        if not able:
            return f"no cube holds what the query needs of {' and '.join(map(_quoted, sorted(read)))}"
        best = min(able, key=lambda each: (cells_read(each), each.name)) if able[1:] else able[0]
        self.route.blocks[block.name] = best
        return None

    def _check_fresh(self, name: str, manifest: Manifest, read: set[str]) -> None:
        if name in self.unusable:
            raise Refusal(self.unusable[name])
        for table in (self.tables[each] for each in sorted(read)):
            if (seen := manifest.tables.get(table.name)) is None:
                raise Refusal(f'it does not read "{table.name}"')
            if (seen.id, seen.version, seen.columns) != (table.id, table.version, table.columns):
                raise Refusal(f'it is not fresh: it does not hold version {table.version} of "{table.name}"')


def _places(route: BlockRoute) -> Iterator[str]:
    for kept in cuboids_read(route):
        names = ", ".join(route.cube.dimensions[each] for each in kept or ())
        yield "its index" if kept is None else f"the stored cuboid ({names})"


def _quoted(name: str) -> str:
    return f'"{name}"'
