"""The cubes, views, reports and layouts that depend on a table's columns, and what a change does to them."""

from collections.abc import Iterator

import sqlalchemy as sa
from sqlalchemy.orm import Session

from cubemill.catalog import cubes, layouts, tables
from cubemill.catalog.errors import Conflict
from cubemill.catalog.models import CubeRow, CubeTableRow, TableRow
from cubemill.catalog.saved_views import SavedViewRow
from cubemill.engine.cubes.bound_slice import bind_slice
from cubemill.engine.cubes.shape import as_cube
from cubemill.engine.errors import DataError, InvalidRequest
from cubemill.engine.query.model import Query
from cubemill.engine.slices import SliceRequest, describe_cube
from cubemill.runtime.connections import Change
from cubemill.service.layouts.declared import check_declared, declare
from cubemill.service.reports.requests import job_request, reports_on
from cubemill.workers.scheduler import layout_files, lifecycle, requests
from cubemill.workers.scheduler.requests import Binder


class Dependents:
    """How they fit a table as it stands in a session. Each is known by a phrase such as "cube 'sales'"."""

    def __init__(self, session: Session, table: TableRow, binder: Binder) -> None:
        self.faults: dict[str, str] = {}
        """Why each of those that do not fit does not."""
        self.columns_read: dict[str, set[str]] = {}
        """For each cube or report that fits, the names of the table's columns that it reads."""
        readers = sa.select(CubeRow).join(CubeTableRow).where(CubeTableRow.table_id == table.id)
        for cube in session.scalars(readers.order_by(CubeRow.name)).all():
            self._add_cube(session, table, cube, binder)
        for name, request in reports_on(session, table).items():
            try:
                query = requests.bind(session, job_request(session, request), binder).query
                self.columns_read[f"report {name!r}"] = _columns_read(query, table)
            except InvalidRequest as error:
                self.faults[f"report {name!r}"] = str(error)
        for each in _laid_out_by(session, table):
            try:
                check_declared(session, each)
            except (InvalidRequest, DataError) as error:
                self.faults[f"the layout of table {each.name!r}"] = str(error)

    def check_against(self, before: "Dependents", gone: set[str]) -> None:
        """Refuse the change from `before` if it breaks any. `gone` has the lost columns, in lower case."""
        # What was broken already is no obstacle: this change may be the first step in mending it.
        broken = {label: fault for label, fault in self.faults.items() if label not in before.faults}
        for label, names in before.columns_read.items():
            # It may still bind, if the name now finds an alias or another table's column.
            if lost := sorted(names & gone):
                broken.setdefault(label, f"It reads the column {lost[0]!r}.")
        if broken:
            causes = " ".join(f"{label[0].upper()}{label[1:]}: {fault}" for label, fault in broken.items())
            raise Conflict(f"This would break {', '.join(broken)}. Change or delete those first. {causes}")

    def _add_cube(self, session: Session, table: TableRow, cube: CubeRow, binder: Binder) -> None:
        saved = sa.select(SavedViewRow).where(SavedViewRow.cube == cube.name).order_by(SavedViewRow.name)
        label, views = f"cube {cube.name!r}", session.scalars(saved).all()
        try:
            query = requests.bind(session, requests.load(cube.request), binder).query
            describe_cube(query)
        except InvalidRequest as error:
            self.faults[label] = str(error)
            self.faults |= {f"view {view.name!r}": f"It slices {label}." for view in views}
            return
        self.columns_read[label] = _columns_read(query, table)
        for view in views:
            try:
                bind_slice(SliceRequest.model_validate_json(view.slice), as_cube(query))
            except InvalidRequest as error:
                self.faults[f"view {view.name!r}"] = str(error)


def rebuild_dependents(change: Change, table: TableRow) -> None:
    """Have a locked table's layouts and cubes built again, once it has its new columns and version."""
    readers = cubes.lock_dependents_of(change.session, table)
    for layout in layouts.of_table(change.session, table):
        layout_files.drop(change, layout, for_good=layout.automatic)
    declare(change, table)
    for cube in readers:
        lifecycle.pending_job(change, cube, rebuild=f"The columns of {table.name!r} were changed.")
    change.wake_ups += 1


def _columns_read(query: Query, table: TableRow) -> set[str]:
    inputs = (each for block in query.blocks for each in block.inputs if each.table == table.name)
    return {column.name.lower() for each in inputs for column in each.columns}


def _laid_out_by(session: Session, table: TableRow) -> Iterator[TableRow]:
    """The table, and those that take their key ranges from it, however indirectly."""
    everything, found = tables.everything(session), [table]
    for leader in found:
        yield leader
        for each in everything:
            if (
                tables.settings(each).partition_like or ""
            ).lower() == leader.folded_name and each not in found:
                found.append(each)
