"""Check definitions together, each as its own PUT would once the others were in place. Nothing changes.

Tables' settings are tried in a transaction that is rolled back. Cubes are bound to the tables as they were in
it, and views to those cubes.
"""

from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import replace

from cubemill.catalog import cubes, tables
from cubemill.catalog.errors import Conflict, NotFound
from cubemill.catalog.models import TableRow
from cubemill.catalog.table_settings import TableSettings
from cubemill.engine.errors import DataError, InvalidFile, InvalidRequest
from cubemill.engine.planner import plan_query
from cubemill.engine.query.model import Query
from cubemill.engine.slices import describe_cube
from cubemill.runtime.connections import Runtime
from cubemill.service.cubes.saved_views import check_slice
from cubemill.service.definitions.model import Definitions, Difference, Kind
from cubemill.service.errors import Forbidden
from cubemill.service.layouts.declared import declare
from cubemill.service.service import Service
from cubemill.service.tables.masking import Edit, changing_table
from cubemill.service.tables.setting_checks import check_settings
from cubemill.workers.scheduler import requests

_MOST_SHOWN = 20


class Faults:
    """Gathers refusals, so that one run reports them all."""

    def __init__(self) -> None:
        self._found: list[str] = []

    @contextmanager
    def of(self, kind: Kind, name: str) -> Iterator[None]:
        try:
            yield
        except (Conflict, DataError, Forbidden, InvalidFile, InvalidRequest, NotFound) as error:
            self._found.append(f"{kind}.{name}: {error}")

    def refuse_if_any(self) -> None:
        if found := self._found:
            more = [f"And {len(found) - _MOST_SHOWN:,} more."] if len(found) > _MOST_SHOWN else []
            raise InvalidRequest("\n".join(["Nothing was changed.", *found[:_MOST_SHOWN], *more]))


class _RollBack(Exception):
    """Ends a transaction that was only a trial."""


def check(service: Service, final: Definitions, wanted: Definitions, changes: Collection[Difference]) -> None:
    """`final` is all that the server would have. What is already broken, and is left alone, may stay so."""
    faults = Faults()
    changed = {(each.kind, each.name) for each in changes}
    settings = {name: each for name, each in wanted.tables.items() if ("tables", name) in changed}
    rows = _try_tables(service.runtime, settings, faults)
    faults.refuse_if_any()
    views = {
        name: view
        for name, view in wanted.views.items()
        if ("views", name) in changed or ("cubes", view.cube) in changed
    }
    needed = {view.cube for view in views.values()} | {name for kind, name in changed if kind == "cubes"}
    redeclared = _with_other_columns(service.runtime, rows)
    queries = {}
    for name, request in final.cubes.items():
        if name in needed or name in redeclared:
            with faults.of("cubes", name):
                queries[name] = _try_cube(service, request, rows)
    for name, view in views.items():
        with faults.of("views", name):
            if view.cube not in final.cubes:
                raise InvalidRequest(f"cube: {NotFound('cube', view.cube, final.cubes)}")
            if view.cube in queries:
                check_slice(view.slice, queries[view.cube])
    faults.refuse_if_any()


def _try_tables(runtime: Runtime, settings: Mapping[str, TableSettings], faults: Faults) -> list[TableRow]:
    """Return those tables as they would be, detached from the catalog."""
    rows: dict[str, TableRow] = {}
    if not settings:
        return []
    with suppress(_RollBack), runtime.change() as change:
        rows = {name: tables.lock_or_create(change.session, name) for name in sorted(settings, key=str.lower)}
        before = {name: tables.settings(table) for name, table in rows.items()}
        for name, table in rows.items():
            table.settings = settings[name].model_dump_json()
        for name, table in rows.items():
            with faults.of("tables", name):
                check_settings(runtime, change.session, table, before[name])
                declare(change, table)
        change.session.flush()
        for table in rows.values():
            change.session.expunge(table)
        raise _RollBack
    for name, new in settings.items():
        if rows[name].version and (new.key, new.sequence_by) != (before[name].key, before[name].sequence_by):
            # Only the stored rows can tell whether they all have the new key.
            edit = Edit(key=new.key, sequence_by=new.sequence_by)
            with faults.of("tables", name), suppress(_RollBack), changing_table(runtime, name, edit):
                raise _RollBack
    return list(rows.values())


def _with_other_columns(runtime: Runtime, tried: Collection[TableRow]) -> set[str]:
    """The names of the cubes on tables whose declared columns would change."""
    with runtime.catalog.read() as session:
        return {
            name
            for table in tried
            if (old := tables.by_id(session, table.id))
            and tables.visible_columns(old) != tables.visible_columns(table)
            for name in cubes.names_reading(session, old)
        }


def _try_cube(service: Service, request: requests.Request, tried: Collection[TableRow]) -> Query:
    with service.runtime.catalog.read() as session:
        known = {table.folded_name: table for table in (*tables.everything(session), *tried)}
        bound = requests.bind_to(list(known.values()), request, service.binder)
        describe_cube(bound.query)
        # A table that would be new is not in the catalog.
        stored = replace(bound, tables=[table for table in bound.tables if table.version])
        read = {table.name: tables.heading(table) for table in bound.tables} | requests.snapshots(
            session, stored
        )
        plan_query(bound.query, read, bound.options, service.runtime.resources(session), cube=True, warn=True)
    return bound.query
