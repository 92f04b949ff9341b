"""The route that explains a request without running it."""

from typing import Annotated

from fastapi import APIRouter, Query

from cubemill.app.parameters import RequestBody, TheService
from cubemill.app.roles import needs
from cubemill.service import submit
from cubemill.service.cubes import refresh
from cubemill.workers.scheduler.outline import Outline

router = APIRouter(prefix="/plans", tags=["plans"])


@router.post("", openapi_extra=needs("read"))
def plan_request(
    request: RequestBody,
    service: TheService,
    cube: Annotated[
        bool, Query(description="Check it as a cube's PUT would, and plan that cube's build, not one run.")
    ] = False,
    as_cube: Annotated[bool, Query(description="The same as `cube`.")] = False,
) -> Outline:
    """Show the plan and its estimates, without running it."""
    if cube or as_cube:
        return Outline.of(refresh.plan_build(service.runtime, request, service.binder))
    plan, _ = submit.plan(service.runtime, request, service.binder)
    return Outline.of(plan)
