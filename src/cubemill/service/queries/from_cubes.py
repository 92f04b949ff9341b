"""Answer a routed statement in the server, with no job of its own."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack
from dataclasses import replace

import pyarrow as pa

from cubemill.engine.cubes.reader import CubeReader
from cubemill.engine.cubes.routing.execution import CANNOT_ROUTE, Execution, cause_of
from cubemill.engine.cubes.routing.model import OverTime, Refusal
from cubemill.engine.cubes.routing.statements import Statements
from cubemill.engine.cubes.scope import Scope, scan_within
from cubemill.engine.cubes.shape import as_cube
from cubemill.engine.errors import DamagedObject, InvalidRequest, MissingObject
from cubemill.service.cubes.slicing import jobs_for_slices
from cubemill.service.queries.answers import Answer
from cubemill.service.queries.routing import Statement
from cubemill.service.service import Service
from cubemill.workers.scheduler import cube_jobs


class NeedsJob(Exception):
    """A cube that the SQL names must have a job read its rows or its index, as some slices must."""


def answer_from_cubes(
    service: Service, statement: Statement, scope: Scope | None, statements: Statements, *, may_wait: bool
) -> Answer | None:
    """None if the statement needs a job over the tables. Its route then has the reason."""
    route = statement.route
    if not route.is_whole:
        return None
    if costly := route.costly_part:
        if scope:
            raise InvalidRequest(f"SQL with {costly} runs only as a job, and a key with a scope starts none.")
        return None
    readers = {
        name: _reader(service, statement, name, scope, statements.check, may_wait) for name in route.manifests
    }
    execution = Execution(route, readers, statements, service.runtime.store, statement.snapshot)
    with ExitStack() as leases:
        for name in readers:
            leases.enter_context(service.read_leases.hold(statement.versions[name].job_id or ""))
        try:
            rows = execution.rows()
        except CANNOT_ROUTE as error:
            if _was_damage(service, statement, error) and route.named:
                raise NeedsJob from error
            if isinstance(error, Refusal) and route.named:
                raise InvalidRequest(f"The cube cannot answer this: {cause_of(error)}.") from None
            if route.named or not route.query.tables:
                raise
            route.refuse(cause_of(error))
            return None
    for read in execution.reads:
        name, cube, parts = read.route.name, read.route.cube, read.route.parts
        scan, is_timed = (
            scan_within(readers[name].scope, read.scan),
            any(isinstance(each, OverTime) for each in parts),
        )
        service.query_log.note_read(name, cube, scan, read.source, read.seconds, has_time_measures=is_timed)

    def batches(offset: int, limit: int | None) -> Iterator[pa.RecordBatch]:
        return (
            batch for batch in rows.slice(min(offset, len(rows)), limit).to_batches(1 << 16) if len(batch)
        )

    return Answer(route.query.columns, len(rows), batches, tuple(readers), decisions=tuple(route.decisions()))


def _reader(
    service: Service,
    statement: Statement,
    name: str,
    scope: Scope | None,
    check_cancelled: Callable[[], None],
    may_wait: bool,
) -> CubeReader:
    manifest, version, config = statement.manifests[name], statement.versions[name], service.runtime.config

    def decline(*_: object) -> pa.Table:
        if name in statement.route.named:
            raise NeedsJob
        raise Refusal("a server cannot read these cells from its index or a stored cuboid")

    cube = as_cube(manifest.query)
    reader = CubeReader(
        cube,
        manifest,
        service.files,
        decline,
        decline,
        config.slice_memory,
        most_cells=config.max_slice_cells,
        trusts_files=version.damage is None,
        check_cancelled=check_cancelled,
        scope=scope.conditions(name, cube) if scope else {},
    )
    if may_wait and name in statement.route.named:
        on_rows, on_index = jobs_for_slices(
            service, version.id, version.manifest_id, manifest, check_cancelled
        )
        return replace(reader, run_on_rows=on_rows, run_on_index=on_index)
    return reader


def _was_damage(service: Service, statement: Statement, error: Exception) -> bool:
    """Have the cube rebuilt if so, and trust its files no longer."""
    for name, manifest in statement.route.manifests.items():
        version = statement.versions[name]
        if isinstance(error, DamagedObject | MissingObject) and error.key in manifest.files:
            cube_jobs.report_damage(service.runtime, version.id, error.key, error)
            statement.versions[name] = version._replace(damage=str(error))
            return True
    return False
