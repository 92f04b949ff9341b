"""A request, as SQL or as a spec, and how it becomes a plan."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Annotated

from pydantic import Discriminator, Field, Tag, TypeAdapter
from sqlalchemy.orm import Session

from cubemill.catalog import layouts, tables
from cubemill.catalog.models import TableRow
from cubemill.engine.metadata.tables import Table
from cubemill.engine.plan.options import Options, Resources
from cubemill.engine.plan.plan import Plan
from cubemill.engine.planner import plan_query
from cubemill.engine.query import Spec
from cubemill.engine.query.model import Query
from cubemill.engine.record import Record
from cubemill.runtime import cache


class SqlRequest(Record):
    sql: str = Field(description="One SELECT, in DuckDB's dialect.")
    options: Options = Options()


class SpecRequest(Spec):
    options: Options = Options()


def _kind(request: object) -> str | None:
    if isinstance(request, dict):
        return "sql" if "sql" in request else "spec" if "from" in request else None
    return "sql" if isinstance(request, SqlRequest) else "spec" if isinstance(request, SpecRequest) else None


Request = Annotated[
    Annotated[SqlRequest, Tag("sql")] | Annotated[SpecRequest, Tag("spec")],
    Discriminator(
        _kind,
        custom_error_type="request_kind",
        custom_error_message='A request is a JSON object with "sql", or a spec with "from"',
    ),
]
_REQUEST: TypeAdapter[Request] = TypeAdapter(Request)

Binder = Callable[[str | Spec, Mapping[str, Table]], Query]
"""Resolves the names and types of a request against some tables."""


@dataclass(frozen=True)
class Bound:
    """A request whose names and types have been resolved against the catalog."""

    query: Query
    options: Options
    tables: Sequence[TableRow]
    """Those that the query reads, at the versions that it was bound to."""

    @property
    def versions(self) -> list[tuple[str, int]]:
        return [(table.id, table.version) for table in self.tables]


def dump(request: Request) -> str:
    return request.model_dump_json(by_alias=True, exclude_unset=True)


def load(text: str) -> Request:
    return _REQUEST.validate_json(text)


def bind(session: Session, request: Request, binder: Binder) -> Bound:
    """Bind against the live tables. A new request needs the service's sandboxed binder, for its limits."""
    return bind_to(tables.everything(session), request, binder)


def bind_to(known: Sequence[TableRow], request: Request, binder: Binder) -> Bound:
    headings = {table.name: tables.heading(table) for table in known}
    query = binder(request.sql if isinstance(request, SqlRequest) else request, headings)
    read = query.tables
    return Bound(query, request.options, [table for table in known if table.name in read])


def snapshots(session: Session, bound: Bound) -> dict[str, Table]:
    """The batches and layouts of each table that the request reads, at its bound version."""
    return {
        table.name: with_layouts(session, table.id, tables.snapshot(session, table)) for table in bound.tables
    }


def plan(session: Session, bound: Bound, resources: Resources, *, cube: bool) -> Plan:
    return plan_query(bound.query, snapshots(session, bound), bound.options, resources, cube=cube, warn=True)


def with_layouts(session: Session, table_id: str, snapshot: Table) -> Table:
    """A copy of the snapshot with the layouts that now exist for its version, and no others."""
    built = (cache.result_of(job).layout for job in layouts.built_by(session, table_id, snapshot.version))
    # A layout of format 1 names its rows by their files, which compaction changes, so give it its version.
    version = {"table_id": snapshot.id, "table_version": snapshot.version} if snapshot.id else {}
    found = (each if each.table_id else each.model_copy(update=version) for each in built if each)
    return snapshot.model_copy(update={"layouts": tuple(found)})
