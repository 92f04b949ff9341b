"""Build the FastAPI application: its routes, middleware, concurrency limits and OpenAPI document."""

from importlib.metadata import version
from typing import Any

import anyio
from fastapi import FastAPI

from cubemill.app import dashboard, problems, roles
from cubemill.app.disconnects import NoteConnection
from cubemill.app.gate import scoping
from cubemill.app.gate.keyring import Keyring
from cubemill.app.gate.middleware import Gate
from cubemill.app.routes import (
    advice,
    connection,
    cubes,
    definitions,
    deletions,
    experiments,
    explanations,
    health,
    jobs,
    keys,
    metrics,
    plans,
    query,
    relationships,
    reports,
    saved_views,
    session,
    source_rows,
    subscriptions,
    syncs,
    tables,
    webhooks,
    workbooks,
    workers,
)
from cubemill.app.settings import Settings
from cubemill.service.cubes.slicing import Slicer
from cubemill.service.queries.pages import Pager
from cubemill.service.queries.service import QueryService
from cubemill.service.service import Service

CONCURRENT_LOADS = 4
CONCURRENT_SLICE_REPLIES = 3
"""Threads that write large slices as JSON, or start their files. Workbooks have their own."""
CONCURRENT_ROW_LOOKUPS = 2
"""Threads that read the rows behind cells. Each may take the memory of a slice."""
CONCURRENT_EVENTS = 8
CONCURRENT_SYNCS = 4
CONCURRENT_KEY_SCANS = 2

DESCRIPTION = """Exact cubes, rollups and join-aggregations.

The examples work in the order that they are listed, starting from an empty server. Try the DELETEs last."""


def create_api(service: Service, settings: Settings) -> FastAPI:
    api = FastAPI(
        title="Cubemill",
        version=version("cubemill"),
        description=DESCRIPTION,
        redoc_url=None,
        swagger_ui_oauth2_redirect_url=None,
        telemetry={"tracing": False, "metrics": False, "logs": False, "auto_configure": False},
        generate_unique_id_function=lambda route: route.name,
        responses={
            "default": {"model": problems.Problem, "description": f"An error, as {problems.MEDIA_TYPE}."}
        },
    )
    api.state.service, api.state.settings = service, settings
    api.state.keyring = Keyring(service.runtime.catalog, settings)
    api.state.loads = anyio.Semaphore(CONCURRENT_LOADS)
    api.state.pg_port = None
    api.state.slicer = Slicer(service)
    api.state.queries = QueryService(service)
    api.state.pager = Pager(api.state.queries)
    api.state.slice_replies = anyio.CapacityLimiter(CONCURRENT_SLICE_REPLIES)
    api.state.row_lookups = anyio.CapacityLimiter(CONCURRENT_ROW_LOOKUPS)
    api.state.syncs = anyio.CapacityLimiter(CONCURRENT_SYNCS)
    api.state.events = anyio.CapacityLimiter(CONCURRENT_EVENTS)
    api.state.key_scans = anyio.CapacityLimiter(CONCURRENT_KEY_SCANS)
    api.state.probes = [health.Probe(part, check) for part, check in service.checks.items()]
    api.state.alerts = health.AlertProbe(service.runtime)
    api.state.metrics = metrics.new_registry(service)

    for resource in (
        tables,
        syncs,
        plans,
        relationships,
        jobs,
        cubes,
        query,
        connection,
        workbooks,
        source_rows,
        explanations,
        saved_views,
        advice,
        definitions,
        experiments,
        reports,
        deletions,
        webhooks,
        subscriptions,
        workers,
        keys,
        session,
    ):
        api.include_router(resource.router, prefix="/v1")
    api.include_router(health.router)
    api.include_router(metrics.router)
    dashboard.install(api)

    api.openapi = lambda: describe(api)  # type: ignore[method-assign]
    problems.install(api)
    api.add_middleware(NoteConnection)
    api.add_middleware(Gate, api=api, settings=settings)
    api.add_middleware(metrics.TimeRequests, registry=api.state.metrics)
    return api


_SCHEME = {"type": "http", "scheme": "bearer", "description": "An API key, if the server has any."}


def describe(api: FastAPI) -> dict[str, Any]:
    """The OpenAPI document, with each operation's role, security scheme and error type added."""
    if api.openapi_schema:
        return api.openapi_schema
    document = FastAPI.openapi(api)
    document["components"]["securitySchemes"] = {"key": _SCHEME}
    for path, operations in document["paths"].items():
        for method, operation in operations.items():
            need = operation[roles.EXTENSION] = roles.need_of(method.upper(), operation)
            operation[scoping.EXTENSION] = scoping.scoping_of(method.upper(), path, operation)
            if need != "public":
                operation["security"] = [{"key": []}]
            errors = operation["responses"]["default"]
            errors["content"] = {problems.MEDIA_TYPE: {"schema": {"$ref": "#/components/schemas/Problem"}}}
    return document
