"""Tell whether a cube's version holds every change to its tables, and why it does not."""

from sqlalchemy.orm import Session

from cubemill.catalog import cubes, jobs
from cubemill.catalog.cubes import CubeStatus
from cubemill.catalog.models import UNFINISHED
from cubemill.runtime import cache
from cubemill.runtime.connections import Runtime
from cubemill.service.cubes import refresh


def status(runtime: Runtime, name: str) -> CubeStatus:
    with runtime.catalog.read() as session:
        return cubes.status(session, name)


def covered_status(runtime: Runtime, name: str) -> CubeStatus:
    """A status whose `last_job_id` covers every change that was acknowledged before the call."""
    if not (found := status(runtime, name)).is_behind:
        return found
    refresh.cover_changes(runtime, found.cube.id)
    return status(runtime, name)


def is_fresh(runtime: Runtime, name: str, version: int) -> bool:
    found = status(runtime, name)
    return found.is_fresh and found.cube.version == version


def why_stale(runtime: Runtime, found: CubeStatus) -> str:
    """A few sentences: what the version lacks, and whether a job is on its way or has failed."""
    cube = found.cube
    with runtime.catalog.read() as session:
        lack = _lack(session, found)
        is_coming = found.is_behind or jobs.state(session, cube.last_job_id or "") in UNFINISHED
    if not is_coming:
        return f"{lack} Its last job, {cube.last_job_id}, left no version. {cube.error}"
    earlier = f" The job before it left none. {cube.error}" if cube.error and not cube.damage else ""
    return f"{lack} A job is making the next version: ask again, or with a longer ?wait=.{earlier}"


def _lack(session: Session, found: CubeStatus) -> str:
    cube = found.cube
    if not (manifest := cache.current_manifest(session, cube)):
        return "It has no version yet."
    if cube.damage:
        return cube.damage
    if jobs.request(session, cube.version_job_id or "") != cube.request:
        return f"Version {cube.version} is of an earlier definition."
    held = {table.id: table.version for table in manifest.tables.values()}
    changed = [table.name for table in cubes.tables_of(session, cube) if table.version != held.get(table.id)]
    if changed:
        return f"Version {cube.version} lacks changes to {', '.join(map(repr, sorted(changed)))}."
    return f"Version {cube.version} was to be rebuilt."
