"""A manifest describes one version of a cube: its query, its tables' versions, its index and its cuboids."""

from typing import Self

from cubemill.engine.cubes.index.editing import StaleEdit, apply_edit
from cubemill.engine.metadata.index import INDEX_FORMAT, CubeIndex
from cubemill.engine.metadata.results import KeyFinding, Result
from cubemill.engine.metadata.tables import Column
from cubemill.engine.plan.options import Options
from cubemill.engine.plan.plan import Plan
from cubemill.engine.query.model import Query
from cubemill.engine.record import Record

_TOO_FEW_TO_OUTGROW = 1 << 14


class TableVersion(Record):
    id: str
    version: int
    columns: tuple[Column, ...]
    """The query need be bound again only if these change."""


class StoredCuboids(Record):
    """The finished cells of the cuboids that the cube's request lists. They are a cache before the index."""

    version: int
    """Of the cube, when they were computed."""
    result: Result

    @classmethod
    def of(cls, result: Result, version: int) -> Self:
        kept = Result(
            rows=result.rows, cells=result.cells, cuboid_cells=result.cuboid_cells, pruned=result.pruned
        )
        return cls(version=version, result=kept)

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
    removed_rows: int = 0
    """Since then. Their values may still have codes."""
    warnings: tuple[str, ...] = ()
    key_findings: dict[str, KeyFinding] = {}
    """What the next refresh need not find out again."""

    @classmethod
    def of_result(cls, query: Query, result: Result, version: int = 0) -> Self:
        """The manifest for the result of a job that computed all the cuboids."""
        return cls(
            version=version,
            query=query,
            index=result.index and _dated(result.index, version),
            cuboids=StoredCuboids.of(result, version),
            rows=result.rows.count,
            built_rows=result.index.rows if result.index else 0,
            warnings=result.warnings,
            key_findings=result.key_findings,
        )

    @classmethod
    def of_job(cls, plan: Plan, result: Result, last: "Manifest | None") -> "Manifest":
        """The manifest of the version that a job has made, which follows `last`."""
        version = last.version + 1 if last else 1
        tables = {
            name: TableVersion(id=table.id, version=table.version, columns=table.columns)
            for name, table in plan.tables.items()
            if name in plan.query.tables
        }
        if result.edit is None:
            built = cls.of_result(plan.query, result, version)
            return built.model_copy(update={"options": plan.options, "tables": tables})
        assert last is not None and last.index is not None
        counted = result.more_rows is not None
        return last.model_copy(
            update={
                "version": version,
                "tables": tables,
                "index": _dated(apply_edit(last.index, result.edit), version),
                "cuboids": last.cuboids if counted else StoredCuboids.of(result, version),
                "rows": result.rows.count if result.more_rows is None else last.rows + result.more_rows,
                "last_removal": version if result.edit.replaced else last.last_removal,
                "removed_rows": last.removed_rows + (plan.reuse.rows_removed if plan.reuse else 0),
                "warnings": result.warnings,
                "key_findings": result.key_findings,
            }
        )

    def revised_by(self, result: Result, version: int) -> "Manifest":
        """This version with the cuboids, whole index or merge of a background job that read `version`.

        Raises `StaleEdit` if the cube has changed so that the result no longer applies.
        """
        if result.cells is not None and version > self.cuboids.version:
            return self.model_copy(update={"cuboids": StoredCuboids.of(result, version)})
        if result.index is not None and version == self.version:
            # The new segments mix rows of all versions, so none may be added to older stored cuboids.
            update = {"index": _dated(result.index, version, first=1), "built_rows": result.index.rows}
            return self.model_copy(update={**update, "removed_rows": 0})
        if result.cells is None and result.edit is not None and self.index is not None:
            return self.model_copy(update={"index": apply_edit(self.index, result.edit)})
        raise StaleEdit

    @property
    def usable_index(self) -> CubeIndex | None:
        """An index is derived from the tables, so one of another format is simply built again."""
        return self.index if self.index and self.index.format == INDEX_FORMAT else None

    def has_outgrown_index(self, factor: int) -> bool:
        """Whether its partitions and its quantiles' boundaries were chosen for far fewer rows."""
        index = self.usable_index
        if index is None or not (index.dictionaries or index.boundaries):
            return False
        return index.rows > factor * max(self.built_rows, _TOO_FEW_TO_OUTGROW)

    @property
    def has_current_cuboids(self) -> bool:
        return self.cuboids.version == self.version

    @property
    def files(self) -> dict[str, int]:
        """Each file's bytes, by its key."""
        parts = self.index.files if self.index else {}
        return self.cuboids.files | {key: file.bytes for key, file in parts.items()}


def _dated(index: CubeIndex, version: int, first: int | None = None) -> CubeIndex:
    """Give the segments that a job has just written their versions."""
    versions = {"versions": (version if first is None else first, version)}
    segments = (
        each.model_copy(update=versions) if each.versions == (0, 0) else each for each in index.segments
    )
    return index.model_copy(update={"segments": tuple(segments)})
