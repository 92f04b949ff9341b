"""Read the source rows behind some cells, from the tables as one version of the cube saw them."""

from bisect import bisect_right
from dataclasses import dataclass

from sqlalchemy.orm import Session

from cubemill.catalog import cubes, jobs, manifests
from cubemill.catalog.errors import Expired
from cubemill.catalog.models import CubeRow, ExecutionState, Purpose, now
from cubemill.engine.cubes.manifest import Manifest
from cubemill.engine.cubes.scope import Scope
from cubemill.engine.cubes.shape import as_cube
from cubemill.engine.cubes.source_rows.columns import SourceColumn, source_columns
from cubemill.engine.cubes.source_rows.fetching import fetch_page
from cubemill.engine.cubes.source_rows.finding import find_rows
from cubemill.engine.cubes.source_rows.request import RowsPage, RowsRequest
from cubemill.engine.cubes.source_rows.search import RowSearch, version_asked
from cubemill.engine.errors import InvalidRequest
from cubemill.engine.metadata.tables import Table
from cubemill.engine.plan.options import Options
from cubemill.engine.planner import plan_query
from cubemill.engine.query import Spec
from cubemill.engine.recent import Recent
from cubemill.engine.storage.results import result_table
from cubemill.runtime import cache
from cubemill.service.cubes import results
from cubemill.service.errors import JobFailed
from cubemill.service.service import Service
from cubemill.workers.scheduler import admission, maintenance, requests
from cubemill.workers.scheduler.cube_planning import tables_as_of

_columns = Recent[tuple[SourceColumn, ...]](256)


@dataclass(frozen=True)
class _Version:
    cube_id: str
    job_id: str
    manifest_id: str
    manifest: Manifest


class RowsLookup:
    """One page's work. Hold a read lease on `version_job_id` while using it: that job pins the batches."""

    def __init__(self, service: Service, name: str, request: RowsRequest, scope: Scope | None = None) -> None:
        if scope:
            scope.check_cube(name)
        self._service = service
        with service.runtime.catalog.read() as session:
            cube, is_fresh, _ = cubes.status(session, name)
            self._version = version = _version(session, cube, version_asked(request))
            columns = _columns.get(
                version.job_id, lambda: source_columns(version.manifest, _aliases(session, version.job_id))
            )
            in_scope = scope.conditions(name, as_cube(version.manifest.query)) if scope else {}
            self._search = RowSearch(request, version.manifest, columns, version.job_id, in_scope)
            # The first release's layouts lack the rows' ids.
            self._tables: dict[str, Table] = {
                name: table.model_copy(update={"layouts": ()})
                for name, table in tables_as_of(session, version.manifest).items()
            }
        self.version, self.version_job_id = version.manifest.version, version.job_id
        self.is_fresh = is_fresh and self.version == cube.version

    def page(self) -> RowsPage | None:
        """None if the search is too large for the server. Then start a job."""
        runtime = self._service.runtime
        reading = self._tables, runtime.store, runtime.config.slice_memory
        found = find_rows(self._search, *reading)
        return None if found is None else fetch_page(self._search, found, *reading)

    def start_job(self) -> str:
        runtime, version = self._service.runtime, self._version
        with runtime.catalog.read() as session:
            resources = runtime.resources(session)
        plan = plan_query(self._search.query, self._tables, Options(), resources, cube=False)
        with runtime.change() as change:
            admission.admit_job(change)
            return maintenance.start_serving(
                change, version.cube_id, version.manifest_id, version.manifest, Purpose.SLICE, plan
            ).id

    def page_from(self, job_id: str) -> RowsPage:
        """Once that job has ended."""
        runtime = self._service.runtime
        with runtime.catalog.read() as session:
            job = jobs.get(session, job_id)
        if job.state == ExecutionState.FAILED:
            raise JobFailed(f"The rows needed job {job.id}, which failed. {job.error}")
        with self._service.read_leases.hold(job_id):
            found = result_table(results.job_result(self._service, job_id).result.rows, runtime.store)
        return fetch_page(self._search, found, self._tables, runtime.store, runtime.config.slice_memory)


def _version(session: Session, cube: CubeRow, number: int | None) -> _Version:
    current = results.current_manifest(session, cube)
    if number is None or number == current.version:
        assert cube.version_job_id and cube.manifest_id
        return _Version(cube.id, cube.version_job_id, cube.manifest_id, current)
    if number > current.version:
        raise InvalidRequest(f"version: Cube {cube.name!r} has no version {number}. It is at {cube.version}.")
    kept = manifests.kept_after(session, cube.id, now())
    after = bisect_right(kept, number, key=lambda row: cache.manifest_of(session, row.id).version)
    if after and (manifest := cache.manifest_of(session, kept[after - 1].id)).version == number:
        return _Version(cube.id, kept[after - 1].job_id, kept[after - 1].id, manifest)
    raise Expired(
        f"Version {number} of cube {cube.name!r} is no longer kept, and the cube is now at {cube.version}. "
        "Slice it again, and ask for the rows of that version."
    )


def _aliases(session: Session, job_id: str) -> list[str]:
    """A spec's names for its tables."""
    text = jobs.request(session, job_id)
    spec = requests.load(text) if text else None
    return [spec.table, *(join.alias or join.table for join in spec.joins)] if isinstance(spec, Spec) else []
