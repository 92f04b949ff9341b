"""Plan a cube's next version from the catalog: as a change to the last one, or else as a whole build."""

from collections.abc import Mapping
from dataclasses import dataclass

from sqlalchemy.orm import Session

from cubemill.catalog import cubes, jobs, tables
from cubemill.catalog.models import CubeRow, TableRow
from cubemill.engine.cubes.manifest import Manifest
from cubemill.engine.metadata.index import RowRanges
from cubemill.engine.metadata.tables import Table
from cubemill.engine.plan.options import Resources
from cubemill.engine.plan.plan import Plan
from cubemill.engine.planner import plan_rebuild
from cubemill.engine.planner.cube_plans import plan_change
from cubemill.engine.planner.index.changing import NeedsRebuild
from cubemill.engine.query import bind
from cubemill.engine.slices import describe_cube
from cubemill.runtime import cache
from cubemill.workers.scheduler import requests
from cubemill.workers.scheduler.requests import Bound, with_layouts


def plan_version(session: Session, cube: CubeRow, rebuild: str | None, resources: Resources) -> Plan:
    """`rebuild` is a reason not to start from the last version.

    The plan's tables have their ids and versions.
    """
    last = cache.current_manifest(session, cube)
    bound = _bound(session, cube, last)
    if last is None:
        return requests.plan(session, bound, resources, cube=True)
    reason = cube.damage or rebuild
    if reason is None:
        try:
            return _plan_change(session, last, bound, resources)
        except NeedsRebuild as needed:
            reason = str(needed)
    return plan_rebuild(bound.query, requests.snapshots(session, bound), bound.options, resources, reason)


def tables_as_of(session: Session, manifest: Manifest) -> dict[str, Table]:
    """The tables as a version saw them. Its job has pinned their batches."""
    found = {}
    for name, seen in manifest.tables.items():
        snapshot = tables.snapshot(session, session.get_one(TableRow, seen.id), seen.version)
        found[name] = with_layouts(session, seen.id, snapshot.model_copy(update={"columns": seen.columns}))
    return found


def _bound(session: Session, cube: CubeRow, last: Manifest | None) -> Bound:
    """The last version's query stands until the request or a table's columns change."""
    if (
        last is not None
        and cube.version_job_id
        and jobs.request(session, cube.version_job_id) == cube.request
    ):
        read = cubes.tables_of(session, cube)
        seen = {(each.id, each.columns) for each in last.tables.values()}
        if {(table.id, tables.columns(table)) for table in read} == seen:
            return Bound(last.query, last.options, read)
    # The request passed the sandbox when the cube was defined.
    bound = requests.bind(session, requests.load(cube.request), bind)
    describe_cube(bound.query)
    return bound


def _plan_change(session: Session, last: Manifest, bound: Bound, resources: Resources) -> Plan:
    are_same_tables = {table.id for table in bound.tables} == {each.id for each in last.tables.values()}
    if (bound.query, bound.options) != (last.query, last.options) or not are_same_tables:
        raise NeedsRebuild("The cube's definition, or the type of a column that it reads, has changed.")
    changes = {
        table.name: tables.changes(session, table, since)
        for table in bound.tables
        if (since := last.tables[table.name].version) != table.version
    }
    return plan_change(
        last, changes, _CatalogTables(session, {each.name: each for each in bound.tables}), resources
    )


@dataclass(frozen=True)
class _CatalogTables:
    session: Session
    by_name: Mapping[str, TableRow]

    def heading(self, name: str) -> Table:
        return tables.heading(self.by_name[name])

    def row_count(self, name: str) -> int:
        return tables.row_count(self.by_name[name])

    def whole(self, name: str) -> Table:
        table = self.by_name[name]
        return with_layouts(self.session, table.id, tables.snapshot(self.session, table))

    def rows(self, name: str, ranges: RowRanges) -> Table:
        return tables.snapshot_of_rows(self.session, self.by_name[name], ranges)
