"""Bind a request against the tables and the cubes that its caller may read, and find its route.

The tables' versions come from one statement, and so from one snapshot. A cube answers only if its manifest
names exactly those versions, however much later it is read.
"""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

from sqlalchemy.orm import Session

from cubemill.catalog import cube_versions, tables
from cubemill.catalog.cube_versions import CubeVersion
from cubemill.catalog.errors import Conflict
from cubemill.engine.cubes.manifest import Manifest
from cubemill.engine.cubes.routing.router import Route, route_query
from cubemill.engine.cubes.scope import OutOfScope, Scope
from cubemill.engine.cubes.shape import describe_cube
from cubemill.engine.errors import InvalidRequest
from cubemill.engine.metadata.tables import Table
from cubemill.engine.plan.plan import Plan
from cubemill.engine.planner import plan_query
from cubemill.engine.planner.routed import plan_routed, with_refusals
from cubemill.engine.query.binding.cube_tables import SCHEMA, cube_behind, cube_table
from cubemill.engine.record import cached_per_record
from cubemill.runtime import cache
from cubemill.runtime.connections import Runtime
from cubemill.workers.scheduler import requests
from cubemill.workers.scheduler.requests import Binder, Bound, Request, SqlRequest

_IN_SCHEMA = rf'\b{SCHEMA}"?\s*\.\s*"?'


@dataclass
class Statement:
    """A bound request."""

    runtime: Runtime
    bound: Bound
    headings: Mapping[str, Table]
    """Of the tables and the cubes that it names."""
    versions: dict[str, CubeVersion]
    """By name, of the cubes that it names or could be routed to."""
    manifests: dict[str, Manifest]
    is_job: bool
    _snapshots: dict[str, Table] = field(default_factory=dict)

    @cached_property
    def route(self) -> Route:
        """Raises InvalidRequest if it names a cube that cannot answer it."""
        query, unusable = self.bound.query, {}
        for name, manifest in self.manifests.items():
            if not self.bound.options.routes:
                unusable[name] = "the request's options keep it off the cubes"
            elif self.versions[name].damage:
                unusable[name] = "one of its files is damaged"
            elif any(join.relationship for join in query.joins):
                unusable[name] = "the request declares relationships, which a job checks"
            elif self.is_job and manifest.warnings:
                unusable[name] = "its joins repeat rows, and a job warns of that"
        route = route_query(query, self.headings, self.manifests, self.snapshot, unusable)
        unbuilt = (name for name in self.versions if name not in self.manifests)
        route.refusals |= dict.fromkeys(unbuilt, "it has no version yet")
        return route

    def snapshot(self, name: str) -> Table:
        if name not in self._snapshots:
            row = next(each for each in self.bound.tables if each.name == name)
            with self.runtime.catalog.read() as session:
                self._snapshots[name] = tables.snapshot(session, row)
        return self._snapshots[name]

    def plan(self) -> Plan:
        """Of a job, which reads the cubes if they can answer."""
        route, bound = self.route, self.bound
        # The planner tells by the options whether a request has asked for a particular plan.
        bound = replace(bound, options=bound.options.model_copy(update={"route": None}))
        with self.runtime.catalog.read() as session:
            resources = self.runtime.resources(session)
            read = {**self.headings, **requests.snapshots(session, bound)}
        if route.named:
            return plan_routed(route, read, bound.options, resources)
        direct = plan_query(bound.query, read, bound.options, resources, cube=False, warn=True)
        if not route.manifests:
            return with_refusals(direct, route)
        # The estimates of the result's size are wanted whatever computes it.
        return plan_routed(route, read, bound.options, resources).replace(cuboids=direct.cuboids)

    @property
    def manifest_id(self) -> str | None:
        """Of the cube whose files a job should keep. If another's have gone, the job reads the tables."""
        name = min(self.route.named or self.route.manifests, default=None)
        return None if name is None else self.versions[name].manifest_id


def bind_statement(
    runtime: Runtime, request: Request, binder: Binder, scope: Scope | None = None, *, is_job: bool = False
) -> Statement:
    asked = request.sql if isinstance(request, SqlRequest) else request
    with runtime.catalog.read() as session:
        known = [] if scope else tables.everything(session)
        names_cubes = isinstance(asked, str) and re.search(_IN_SCHEMA, asked, re.IGNORECASE)
        offered = _offered(session, str(asked), scope) if names_cubes else []
        manifests = _manifests(session, offered)
        headings = {each.name: each for each in map(_as_table, manifests, manifests.values())}
        headings |= {table.name: tables.heading(table) for table in known}
        try:
            query = binder(asked, headings)
        except InvalidRequest as error:
            if scope and str(error).startswith(('There is no table "', "There is no cube")):
                listed = ", ".join(f"{SCHEMA}.{name}" for name in scope.cubes)
                raise OutOfScope(f"The API key's scope has no table. Its SQL can read {listed}.") from None
            raise
        headings = {name: headings[name] for name in query.tables}
        bound = Bound(query, request.options, [table for table in known if table.name in headings])
        named = {cube_behind(each) for each in headings.values()}
        versions = {
            each.name: each for each in cube_versions.reading(session, [each.id for each in bound.tables])
        }
        versions |= {each.name: each for each in offered if each.name in named}
        return Statement(
            runtime, bound, headings, versions, _manifests(session, list(versions.values())), is_job
        )


def _offered(session: Session, sql: str, scope: Scope | None) -> list[CubeVersion]:
    """The cubes that some SQL may name."""
    found = [each for each in cube_versions.everything(session) if not scope or each.name in scope.cubes]
    for each in (each for each in found if each.manifest_id is None):
        if re.search(rf"{_IN_SCHEMA}{re.escape(each.name)}(?![\w-])", sql, re.IGNORECASE):
            raise Conflict(f"Cube {each.name!r} has no version yet. Wait for its first build.")
    return found


def _manifests(session: Session, versions: list[CubeVersion]) -> dict[str, Manifest]:
    return {each.name: cache.manifest_of(session, each.manifest_id) for each in versions if each.manifest_id}


def _as_table(name: str, manifest: Manifest) -> Table:
    shape = _shape(manifest.query)
    return cube_table(name, (*shape.dimensions, *shape.measures), manifest.version)


_shape = cached_per_record(describe_cube)
