"""Advice from use."""

from functools import partial

from fastapi import APIRouter

from cubemill.app.gate.scoping import REFUSES_SCOPE
from cubemill.app.idempotency import Once
from cubemill.app.parameters import Id, TheService, Wait
from cubemill.app.routes.jobs import get_job
from cubemill.app.views.advice import Advice, advice_view
from cubemill.app.views.jobs import Job
from cubemill.service.advice import advise

router = APIRouter(prefix="/advice", tags=["advice"])


@router.get("", openapi_extra=REFUSES_SCOPE)
def get_advice(service: TheService) -> Advice:
    """What would have answered the logged slices and queries sooner, and the cuboids that none needs."""
    return advice_view(advise.advise(service))


@router.post("/{id}/apply")
async def apply_proposal(id: Id, service: TheService, once: Once, wait: Wait = 0) -> Job:
    """Define the cube as the proposal has it. The id stops working once the cube or the advice changes."""
    return await get_job(await once.start(None, partial(advise.apply, service, id)), service, wait)
