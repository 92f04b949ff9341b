"""Bind cubes' definitions, and write the same definition with other cuboids."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

from sqlalchemy.orm import Session

from cubemill.catalog import cubes, tables
from cubemill.engine.cubes.manifest import Manifest
from cubemill.engine.cubes.shape import Cube, as_cube
from cubemill.engine.errors import InvalidRequest
from cubemill.engine.metadata.tables import Table
from cubemill.engine.query.model import Cuboid, Query
from cubemill.engine.query.parsing import syntax
from cubemill.engine.query.parsing.faults import Fault
from cubemill.engine.query.spec.time_levels import as_dimension, levels_of
from cubemill.runtime import cache
from cubemill.service.advice.sizes import Sizes, finest_levels
from cubemill.workers.scheduler import requests
from cubemill.workers.scheduler.requests import Binder, Request, SpecRequest, SqlRequest

_CHOOSE_CUBOIDS = {"kind", "grouping_sets", "max_dimensions", "mandatory", "joint"}
_ALL = 1 << 30


@dataclass(frozen=True)
class Definition:
    """A cube's latest definition, which its stored version may not have caught up with."""

    name: str
    text: str
    request: Request
    query: Query
    manifest: Manifest | None

    @property
    def cube(self) -> Cube:
        return as_cube(self.query)

    def closed(self, dimensions: Iterable[int]) -> Cuboid:
        """The smallest cuboid with these that the definition can list: a level keeps those above it."""
        cube = self.cube
        kept = cube.fixed_by(tuple(dimensions))
        if cube.time_levels.get("hour") in kept:
            kept.update(cube.time_levels.values())
        for dimension in self.request.dimensions if isinstance(self.request, SpecRequest) else ():
            levels = [cube.dimensions.index(level.name) for level in levels_of(as_dimension(dimension))]
            kept.update(
                above for depth, level in enumerate(levels) if level in kept for above in levels[:depth]
            )
        return tuple(sorted(kept))

    def names(self, cuboids: Iterable[Cuboid]) -> tuple[tuple[str, ...], ...]:
        """Without the time levels that a finer one fixes."""
        cube = self.cube
        return tuple(tuple(cube.dimensions[i] for i in finest_levels(cube, cuboid)) for cuboid in cuboids)


class Definitions:
    """The cubes and tables of one session."""

    def __init__(self, session: Session, binder: Binder) -> None:
        self._session, self._binder = session, binder
        self._snapshots: dict[str, Table] = {}

    @cached_property
    def by_name(self) -> Mapping[str, Definition]:
        """Those that no longer bind are left out."""
        found = {}
        for row, is_fresh, _ in self._statuses:
            request, manifest = requests.load(row.request), cache.current_manifest(self._session, row)
            if query := (manifest.query if manifest and is_fresh else self.bind(request)):
                found[row.name] = Definition(row.name, row.request, request, query, manifest)
        return found

    @property
    def taken_names(self) -> list[str]:
        return [status.cube.name for status in self._statuses]

    @cached_property
    def _statuses(self) -> Sequence[cubes.CubeStatus]:
        return cubes.page(self._session, None, _ALL)

    def bind(self, request: Request) -> Query | None:
        """None if the request is not a valid cube now."""
        try:
            query = requests.bind(self._session, request, self._binder).query
            as_cube(query)
        except InvalidRequest:
            return None
        return query

    def sizes(self, query: Query, stored: Manifest | None = None) -> Sizes:
        return Sizes(as_cube(query), lambda: {name: self._snapshot(name) for name in query.tables}, stored)

    def _snapshot(self, name: str) -> Table:
        if name not in self._snapshots:
            self._snapshots[name] = tables.snapshot(self._session, tables.get(self._session, name))
        return self._snapshots[name]

    def with_cuboids(self, definition: Definition, cuboids: Sequence[Cuboid]) -> Request | None:
        """None unless binding shows that it has just these cuboids, and is otherwise the same cube."""
        old = definition.request
        new = (
            spec_with(old, definition.names(cuboids))
            if isinstance(old, SpecRequest)
            else _sql_with(old, cuboids)
        )
        if new is None or (query := self.bind(new)) is None:
            return None
        before, after = definition.cube, as_cube(query)
        is_same = after.dimensions == before.dimensions and list(after.measures) == list(before.measures)
        return new if is_same and set(after.grouping.cuboids) == set(cuboids) else None


def spec_with(spec: SpecRequest, cuboids: Iterable[Sequence[str]], **fields: object) -> SpecRequest:
    written = spec.model_dump(mode="json", by_alias=True, exclude_unset=True, exclude=_CHOOSE_CUBOIDS)
    return SpecRequest.model_validate(written | fields | {"grouping_sets": [list(each) for each in cuboids]})


def _sql_with(request: SqlRequest, cuboids: Sequence[Cuboid]) -> SqlRequest | None:
    """The statement is printed anew, so it loses its comments and its layout."""
    try:
        query = syntax.parse(request.sql)
        keys = range(len(query.get("group_expressions", ())))
        # A key that no grouping set has would no longer be a dimension.
        if not keys or set(keys) != set().union(*cuboids):
            return None
        [sql] = syntax.render([query | {"group_sets": [list(each) for each in cuboids]}])
    except Fault:
        return None
    return request.model_copy(update={"sql": sql})
