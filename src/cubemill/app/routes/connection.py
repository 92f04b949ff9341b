"""Where SQL tools connect."""

from fastapi import APIRouter, Request
from pydantic import BaseModel, Field

from cubemill.app.gate.scoping import ENFORCES_SCOPE
from cubemill.app.parameters import TheSettings

router = APIRouter(prefix="/connection", tags=["query"])


class Connection(BaseModel):
    port: int | None = Field(description="Of this server's Postgres endpoint. Null if that is off.")
    tls: bool = Field(description="Whether the endpoint offers TLS.")


@router.get("", openapi_extra=ENFORCES_SCOPE)
async def get_connection(request: Request, settings: TheSettings) -> Connection:
    """The password is an API key, and any user and database name will do."""
    return Connection(port=request.app.state.pg_port, tls=settings.pg_tls_cert is not None)
