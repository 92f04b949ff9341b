"""The route that explains a request without running it."""

from fastapi import APIRouter

from cubemill.app.parameters import RequestBody, TheService
from cubemill.app.roles import needs
from cubemill.service import submit
from cubemill.workers.scheduler.outline import Outline

router = APIRouter(prefix="/plans", tags=["plans"])


@router.post("", openapi_extra=needs("read"))
def plan_request(request: RequestBody, service: TheService) -> Outline:
    """Show the plan and its estimates, without running it."""
    plan, _ = submit.plan(service.runtime, request, service.binder)
    return Outline.of(plan)
