"""Answer a slice of one version of a cube."""

import hashlib
import re
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import replace

import pyarrow as pa

from cubemill.engine.cubes.bound_slice import bind_slice
from cubemill.engine.cubes.details import cube_details
from cubemill.engine.cubes.empty_cells import empty_total
from cubemill.engine.cubes.manifest import Manifest
from cubemill.engine.cubes.presentation import present, slice_columns
from cubemill.engine.cubes.reader import CubeReader, costliest
from cubemill.engine.cubes.request import Last, Slice, SliceRequest, Source, This
from cubemill.engine.cubes.shape import Cube, as_cube
from cubemill.engine.cubes.time.calendar import today
from cubemill.engine.cubes.time.cells import TimedCells
from cubemill.engine.errors import InvalidRequest
from cubemill.engine.metadata.results import Result
from cubemill.engine.metadata.tables import Column
from cubemill.engine.query.conditions import Condition, CubeScan
from cubemill.engine.query.model import Query
from cubemill.engine.query.semantics import Detail
from cubemill.engine.storage.file_cache import FileCache
from cubemill.engine.storage.store import Store
from cubemill.engine.storage.table_cache import TableCache

CACHE_BYTES = 256 << 20

_ROUTE = b"answered_from"
_answers = TableCache(CACHE_BYTES)


def answer_slice(
    request: SliceRequest, query: Query, result: Result, store: Store, run_query: Callable[[Query], pa.Table]
) -> Slice:
    """Give what the cube's SQL would give with the filters added to WHERE and with `by` as its GROUP BY.

    So HAVING judges each row of the slice, and a total counts the rows of cells that HAVING hides.
    `run_query` must read the tables as they were when `result` was built.
    """
    reader = CubeReader(
        as_cube(query), Manifest.of_result(query, result), FileCache(store, CACHE_BYTES), run_query
    )
    asked = SliceOfVersion(request, reader.cube, "\0".join(sorted(result.keys)))
    return asked.page(asked.all_rows(reader))


class PagedAnswer(ABC):
    """Rows that are computed whole from one version of a cube, and given by pages."""

    is_slow = False
    """Whether it may take seconds even when it needs no job."""

    def __init__(
        self,
        cube: Cube,
        version: str,
        scope: Mapping[int, Condition],
        question: str,
        limit: int,
        cursor: str | None,
    ) -> None:
        """`version` must differ from any other version's, and `question` from any that has other rows."""
        self._cube, self.scope, self._limit = cube, scope, limit
        self.digest = hashlib.blake2b(f"{version}\0{scope}\0{question}".encode(), digest_size=12).hexdigest()
        """Equal for all the pages of one answer."""
        self._offset = self._offset_of(cursor)

    @property
    @abstractmethod
    def scan(self) -> CubeScan: ...

    @property
    @abstractmethod
    def columns(self) -> tuple[Column, ...]: ...

    @property
    def details(self) -> Mapping[str, Detail]:
        return cube_details(self._cube)

    @property
    def has_time_measures(self) -> bool:
        return False

    @abstractmethod
    def _compute(self, reader: CubeReader) -> tuple[pa.Table, Source]: ...

    def all_rows(self, reader: CubeReader) -> pa.Table:
        def computed() -> pa.Table:
            rows, route = self._compute(replace(reader, scope=self.scope))
            return rows.replace_schema_metadata({_ROUTE: route})

        # The whole answer is kept, so that its later pages cost nothing.
        return _answers.get((reader.files.store, self._cube, self.digest), computed)

    def page(self, rows: pa.Table) -> Slice:
        """Of what `all_rows` gave for this answer, or for one with the same digest."""
        end = self._offset + self._limit
        return Slice(
            columns=self.columns,
            details=self.details,
            rows=rows.slice(min(self._offset, rows.num_rows), self._limit).replace_schema_metadata(),
            answered_from=route_of(rows),
            next=f"{end}.{self.digest}" if end < rows.num_rows else None,
        )

    def _offset_of(self, cursor: str | None) -> int:
        if cursor is None:
            return 0
        if found := re.fullmatch(rf"([0-9]{{1,15}})\.{self.digest}", cursor):
            return int(found[1])
        raise InvalidRequest(
            "cursor: This is from another slice or an older version of the cube. Start again without it."
        )


def route_of(rows: pa.Table) -> Source:
    """Of what `all_rows` gave."""
    route: Source = rows.schema.metadata[_ROUTE].decode()
    return route


class SliceOfVersion(PagedAnswer):
    """A request, checked against one version of a cube."""

    def __init__(
        self, request: SliceRequest, cube: Cube, version: str, scope: Mapping[int, Condition] | None = None
    ) -> None:
        if cube.semantics.time and any(isinstance(each, Last | This) for each in request.where.values()):
            # Today is part of the question, so yesterday's answer is not reused.
            request = request.model_copy(update={"as_of": request.as_of or today(cube.semantics.time.zone)})
        self._bound = bind_slice(request, cube)
        question = request.model_dump_json(exclude={"limit", "cursor"})
        super().__init__(cube, version, scope or {}, question, request.limit, request.cursor)

    @property
    def scan(self) -> CubeScan:
        return self._bound.scan

    @property
    def columns(self) -> tuple[Column, ...]:
        return slice_columns(self._bound)

    @property
    def details(self) -> Mapping[str, Detail]:
        return cube_details(self._bound.cube)

    @property
    def has_time_measures(self) -> bool:
        return bool(self._bound.terms)

    def _compute(self, reader: CubeReader) -> tuple[pa.Table, Source]:
        bound = self._bound
        found, route = reader.read(bound.scan)
        cells = {subset: found[bound.cuboid(subset)] for subset in bound.subsets}
        if () in cells and not cells[()].num_rows:
            cells[()] = empty_total(bound)
        if bound.terms or bound.fill:
            timed = TimedCells(bound, reader)
            cells = {subset: timed.complete(subset, own) for subset, own in cells.items()}
            route = costliest([route, *timed.routes])
        return present(cells, bound), route
