"""Cubes as a key with a scope sees them: with no counts, SQL, tables or jobs, which cover every row."""

import json
from contextlib import suppress

from sqlalchemy.orm import Session

from cubemill.app.views.cubes import Cube, time_view
from cubemill.catalog import cubes, jobs
from cubemill.catalog.errors import NotFound
from cubemill.engine.cubes.details import cube_details
from cubemill.engine.cubes.scope import OutOfScope, Scope
from cubemill.engine.cubes.shape import as_cube
from cubemill.engine.cubes.shares import cube_shares
from cubemill.runtime import cache
from cubemill.service.service import Service

_FAILED = "Its last refresh failed. A key with no scope is told the cause."
_REPEATS = "A join repeats rows, and some measures count them again."


def read_cube_in_scope(service: Service, scope: Scope, name: str) -> Cube:
    with service.runtime.catalog.read() as session:
        return _view(service, session, scope, name)


def cubes_in_scope(service: Service, scope: Scope, after: str | None, limit: int) -> list[Cube]:
    """By name. Those that have been deleted, or that the scope no longer fits, are left out."""
    found: list[Cube] = []
    with service.runtime.catalog.read() as session:
        for name in sorted(set(scope.cubes)):
            if name > (after or "") and len(found) < limit:
                with suppress(NotFound, OutOfScope):
                    found.append(_view(service, session, scope, name))
    return found


def _view(service: Service, session: Session, scope: Scope, name: str) -> Cube:
    """Each field is named here, so that none which is added later is shown by default."""
    cube, is_fresh, _ = cubes.status(session, name)
    manifest = cache.current_manifest(session, cube)
    conditions = scope.conditions(name, as_cube(manifest.query)) if manifest else {}
    return Cube(
        **json.loads(cube.shape),
        name=name,
        details=dict(cube_details(as_cube(manifest.query))) if manifest else {},
        shares=dict(cube_shares(as_cube(manifest.query))) if manifest else {},
        time=manifest and time_view(service, cube, manifest, conditions),
        version=cube.version,
        fresh=is_fresh,
        error=cube.error and _FAILED,
        warnings=[_REPEATS] if manifest and manifest.warnings else [],
        rows=None,
        bytes=None,
        index=None,
        cuboids_version=None,
        tables=[],
        built_at=jobs.get(session, cube.version_job_id).finished_at if cube.version_job_id else None,
        last_job=None,
        request={},
        etag=None,
    )
