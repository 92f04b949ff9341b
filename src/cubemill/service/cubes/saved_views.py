"""Save a slice under a name, and tell whether its cube can still answer it.

A view names its cube, and neither holds the other back. If the cube goes, or loses something that the view
uses, the view stays and says so. It works again once a cube of that name has what it needs.
"""

import json
from collections.abc import Mapping

from sqlalchemy.orm import Session

from cubemill.catalog import cubes, jobs, saved_views
from cubemill.catalog.errors import Conflict, NotFound
from cubemill.catalog.models import CubeRow
from cubemill.catalog.saved_views import SavedViewRow
from cubemill.engine.cubes.bound_slice import bind_slice
from cubemill.engine.cubes.scope import Scope
from cubemill.engine.cubes.shape import as_cube
from cubemill.engine.errors import InvalidRequest
from cubemill.engine.query.model import Query
from cubemill.engine.slices import SliceRequest
from cubemill.runtime import cache
from cubemill.service.service import Service
from cubemill.workers.scheduler import requests


def save(
    service: Service, name: str, cube_name: str, request: SliceRequest, display: Mapping[str, object]
) -> SavedViewRow:
    """The slice must fit the version that is served, or a definition that is still to be built."""
    with service.runtime.catalog.read() as session:
        try:
            cube = cubes.get(session, cube_name)
        except NotFound as error:
            raise InvalidRequest(f"cube: {error}") from None
        manifest = cache.current_manifest(session, cube)
        if manifest is None or (_misfit(request, manifest.query) and _is_redefined(session, cube)):
            query = requests.bind(session, requests.load(cube.request), service.binder).query
        else:
            query = manifest.query
    check_slice(request, query)
    text = request.model_dump_json(exclude_unset=True)
    with service.runtime.catalog.write(durable=True) as session:
        return saved_views.put(session, name, cube.name, text, json.dumps(display))


def check_slice(request: SliceRequest, query: Query) -> None:
    """Raise unless the slice can be saved as a view of a cube with this query."""
    if request.cursor is not None:
        raise InvalidRequest("slice.cursor: A view starts at its first row. Leave the cursor out.")
    if misfit := _misfit(request, query):
        has_field = misfit.partition(" ")[0].endswith(":")
        raise InvalidRequest(f"slice{'.' if has_field else ': '}{misfit}")


def slice_of(view: SavedViewRow) -> SliceRequest:
    return SliceRequest.model_validate_json(view.slice)


def fault_of(session: Session, view: SavedViewRow) -> str | None:
    """Why the view cannot be answered now, if it cannot."""
    cube = cubes.find(session, view.cube)
    if cube is None:
        return f"Its cube {view.cube!r} has been deleted. Define that cube again, or change the view."
    manifest = cache.current_manifest(session, cube)
    if manifest is None:
        return f"Its cube {view.cube!r} has no version yet. {cube.error or 'It is being built.'}"
    misfit = _misfit(slice_of(view), manifest.query)
    return misfit and f"It does not fit version {manifest.version} of cube {view.cube!r}. {misfit}"


def cube_of(service: Service, name: str, scope: Scope | None) -> str:
    """The name of the view's cube, which may not have a version yet."""
    with service.runtime.catalog.read() as session:
        cube = cubes.find(session, visible(session, name, scope).cube)
    return cube.name if cube else answerable(service, name, scope).cube


def visible(session: Session, name: str, scope: Scope | None) -> SavedViewRow:
    """A view of a cube outside the scope is as if it did not exist."""
    view = saved_views.get(session, name)
    if scope and view.cube not in scope.cubes:
        raise NotFound("view", name)
    return view


def answerable(service: Service, name: str, scope: Scope | None) -> SavedViewRow:
    with service.runtime.catalog.read() as session:
        view = visible(session, name, scope)
        if fault := fault_of(session, view):
            raise Conflict(f"View {name!r} cannot be answered. {fault}")
    return view


def _is_redefined(session: Session, cube: CubeRow) -> bool:
    return jobs.request(session, cube.version_job_id or "") != cube.request


def _misfit(request: SliceRequest, query: Query) -> str | None:
    try:
        bind_slice(request, as_cube(query))
    except InvalidRequest as error:
        return str(error)
    return None
