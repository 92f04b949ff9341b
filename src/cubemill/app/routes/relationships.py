"""The route that proposes joins' relationships."""

from typing import Annotated

import anyio
from fastapi import APIRouter, Body, Request
from fastapi.openapi.models import Example

from cubemill.app import examples
from cubemill.app.parameters import VALID_UNICODE, TheService
from cubemill.app.roles import needs
from cubemill.service.tables.relationships import JoinedTables, Proposals, propose

router = APIRouter(prefix="/relationships", tags=["plans"])

_EXAMPLES = {
    "customers": Example(
        summary="Each sale with the others of its customer",
        value={
            "from": examples.TABLE,
            "joins": [{"table": examples.TABLE, "as": "others", "on": {"customer": "customer"}}],
        },
    )
}


@router.post("", openapi_extra=needs("read"))
async def propose_relationships(
    request: Annotated[JoinedTables, VALID_UNICODE, Body(openapi_examples=_EXAMPLES)],
    service: TheService,
    http: Request,
) -> Proposals:
    """Read the keys of a spec's joins, and propose each one's `relationship`."""
    return await anyio.to_thread.run_sync(propose, service, request, limiter=http.app.state.key_scans)
