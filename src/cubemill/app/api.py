"""Put the routes together."""

from importlib.metadata import version

import anyio
from fastapi import Depends, FastAPI
from fastapi.responses import RedirectResponse

from cubemill.app import auth, problems
from cubemill.app.routes import cubes, experiments, health, jobs, metrics, plans, tables, workers
from cubemill.app.settings import Settings
from cubemill.workers.service import Service

CONCURRENT_LOADS = 4
CONCURRENT_SLICES = 64

DESCRIPTION = """Exact cubes, rollups and join-aggregations.

The examples work in the order that they are listed, starting from an empty server. Try the DELETEs last."""


def create_api(service: Service, settings: Settings) -> FastAPI:
    api = FastAPI(
        title="Cubemill",
        version=version("cubemill"),
        description=DESCRIPTION,
        redoc_url=None,
        telemetry={"tracing": False, "metrics": False, "logs": False, "auto_configure": False},
        generate_unique_id_function=lambda route: route.name,
        responses={
            "default": {"model": problems.Problem, "description": f"An error, as {problems.MEDIA_TYPE}."}
        },
    )
    api.state.service, api.state.settings = service, settings
    api.state.loads = anyio.Semaphore(CONCURRENT_LOADS)
    api.state.slices = anyio.CapacityLimiter(CONCURRENT_SLICES)
    api.state.probes = [health.Probe(part, check) for part, check in service.checks.items()]
    api.state.metrics = metrics.new_registry(service.runtime.catalog)

    guarded = [Depends(auth.bearer)]
    for resource in (tables, plans, jobs, cubes, experiments, workers):
        api.include_router(resource.router, prefix="/v1", dependencies=guarded)
    api.include_router(health.router)
    api.include_router(metrics.router, dependencies=guarded)
    api.add_api_route("/", lambda: RedirectResponse("docs"), include_in_schema=False)

    problems.install(api)
    api.add_middleware(auth.RequireKey, settings=settings)
    api.add_middleware(metrics.TimeRequests, registry=api.state.metrics)
    return api
