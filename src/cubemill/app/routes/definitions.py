"""Table settings, cubes and views as one document."""

from typing import Annotated, Any, Literal

from fastapi import APIRouter, Body, Query
from fastapi.openapi.models import Example
from pydantic import AfterValidator, BaseModel, Field

from cubemill.app import slice_replies
from cubemill.app.gate.scoping import REFUSES_SCOPE
from cubemill.app.parameters import VALID_UNICODE, TheService, TheSettings
from cubemill.app.views.saved_views import ViewRequest
from cubemill.catalog.table_settings import TableSettings
from cubemill.engine.record import Record
from cubemill.service.definitions import applying
from cubemill.service.definitions.model import Definitions, Kind, View, read_definitions
from cubemill.service.names import MAX_NAME, Printable
from cubemill.workers.scheduler import requests

router = APIRouter(prefix="/definitions", tags=["definitions"])


def _fits_a_url(name: str) -> str:
    if "/" in name:
        raise ValueError("a name must hold no slash")
    return name


Name = Annotated[Printable, Field(min_length=1, max_length=MAX_NAME), AfterValidator(_fits_a_url)]

_EXAMPLES = {
    "table": Example(
        summary="Declare a table, and refuse its empty batches",
        value={"tables": {"refunds": {"types": {"amount": "DECIMAL(12,2)"}, "expect": {"min_rows": 1}}}},
    )
}


class DefinitionsRequest(Record):
    """By name, the body of each one's PUT."""

    tables: dict[Name, TableSettings] = {}
    cubes: dict[Name, requests.Request] = {}
    views: dict[Name, ViewRequest] = {}


class ServerDefinitions(BaseModel):
    """By name, a body for each one's PUT."""

    tables: dict[str, dict[str, Any]]
    cubes: dict[str, dict[str, Any]]
    views: dict[str, dict[str, Any]]


class DefinitionName(BaseModel):
    kind: Kind
    name: str


class DefinitionChange(DefinitionName):
    action: Literal["create", "update", "delete"]
    before: dict[str, Any] | None
    after: dict[str, Any] | None
    job: str | None = Field(description="The one that builds a cube's new definition.")


class AppliedDefinitions(BaseModel):
    dry_run: bool
    changes: list[DefinitionChange] = Field(description="In the order in which they are made.")
    unlisted: list[DefinitionName] = Field(description="What only the server has, and keeps.")


@router.get("", openapi_extra=REFUSES_SCOPE)
def export_definitions(
    service: TheService,
    declare_columns: Annotated[
        bool, Query(description="Put every column in `types`, for a server that has no batches yet.")
    ] = False,
) -> ServerDefinitions:
    """Every table's settings, every cube and every view."""
    with service.runtime.catalog.read() as session:
        found = read_definitions(session, declare_columns=declare_columns)
    return ServerDefinitions.model_validate(found.documents())


@router.post("")
def apply_definitions(
    request: Annotated[DefinitionsRequest, VALID_UNICODE, Body(openapi_examples=_EXAMPLES)],
    service: TheService,
    settings: TheSettings,
    dry_run: Annotated[bool, Query(description="Check it and list the changes, but make none.")] = False,
    prune: Annotated[
        bool, Query(description="Delete the cubes and views that it lacks. Tables stay.")
    ] = False,
) -> AppliedDefinitions:
    """Make the server match these definitions. All are checked before any is changed."""
    for name, view in request.views.items():
        slice_replies.page_rows(view.slice, settings, field=f"views.{name}.slice.limit")
    views = {name: View(view.cube, view.slice, view.display) for name, view in request.views.items()}
    outcome = applying.apply(
        service, Definitions(request.tables, request.cubes, views), dry_run=dry_run, prune=prune
    )
    changes = [
        DefinitionChange(
            **each._asdict(),
            action="create" if each.before is None else "delete" if each.after is None else "update",
            job=outcome.jobs.get(each.name) if each.kind == "cubes" else None,
        )
        for each in outcome.changes
    ]
    unlisted = [DefinitionName(kind=each.kind, name=each.name) for each in outcome.unlisted]
    return AppliedDefinitions(dry_run=dry_run, changes=changes, unlisted=unlisted)
