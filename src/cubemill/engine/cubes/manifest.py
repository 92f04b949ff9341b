"""A manifest describes one version of a cube: its query, its tables' versions, its index and its cuboids."""

from typing import Self

from cubemill.engine.metadata.index import INDEX_FORMAT, CubeIndex
from cubemill.engine.metadata.results import Result
from cubemill.engine.metadata.tables import Column
from cubemill.engine.plan.options import Options
from cubemill.engine.query.model import Query
from cubemill.engine.record import Record


class TableVersion(Record):
    version: int
    columns: tuple[Column, ...]
    """The query need be bound again only if these change."""


class StoredCuboids(Record):
    """The finished cells of the cuboids that the cube's request lists. They are a cache before the index."""

    version: int
    """Of the cube, when they were computed."""
    result: Result

    @property
    def files(self) -> dict[str, int]:
        """Each file's bytes, by its key."""
        parts = (self.result.rows, self.result.cells)
        return {file.key: file.bytes for rows in parts if rows for file in rows.files}


class Manifest(Record):
    format: int = 1
    version: int
    query: Query
    options: Options = Options()
    tables: dict[str, TableVersion] = {}
    index: CubeIndex | None = None
    cuboids: StoredCuboids
    rows: int
    """Of this version's result, whether or not its cuboids are stored."""
    last_removal: int = 0
    """The last version in which rows left."""
    built_rows: int = 0
    """The rows that the index had when it was last built whole."""

    @classmethod
    def of_result(cls, query: Query, result: Result, version: int = 0) -> Self:
        """Of a job that computed all the cuboids."""
        cuboids = Result(
            rows=result.rows, cells=result.cells, cuboid_cells=result.cuboid_cells, pruned=result.pruned
        )
        return cls(
            version=version,
            query=query,
            index=result.index,
            cuboids=StoredCuboids(version=version, result=cuboids),
            rows=result.rows.count,
            built_rows=result.index.rows if result.index else 0,
        )

    @property
    def usable_index(self) -> CubeIndex | None:
        """An index is derived from the tables, so one of another format is simply built again."""
        return self.index if self.index and self.index.format == INDEX_FORMAT else None

    @property
    def has_current_cuboids(self) -> bool:
        return self.cuboids.version == self.version

    @property
    def files(self) -> dict[str, int]:
        """Each file's bytes, by its key."""
        parts = self.index.files if self.index else {}
        return self.cuboids.files | {key: file.bytes for key, file in parts.items()}
