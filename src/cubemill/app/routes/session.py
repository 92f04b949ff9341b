"""Signing in from a browser, which then holds a cookie in place of the key."""

from fastapi import APIRouter, Request, Response
from pydantic import BaseModel, Field

from cubemill.app import problems
from cubemill.app.gate.keyring import ANYONE, SIGN_IN_LIFE, Caller
from cubemill.app.gate.middleware import COOKIE, bearer_key, identify, refuse_other_sites
from cubemill.app.gate.scoping import ENFORCES_SCOPE
from cubemill.app.parameters import TheKeyring
from cubemill.app.roles import Role, needs
from cubemill.engine.cubes.scope import Scope

router = APIRouter(prefix="/session", tags=["access"])


class Session(BaseModel):
    role: Role | None = Field(description="Null for a caller who has no valid key or cookie.")
    name: str | None = Field(description="The name of the caller's key.")
    key_required: bool
    scope: Scope | None = Field(default=None, description="Left out unless the caller's key has one.")


@router.get("", response_model_exclude_unset=True, openapi_extra=needs("public"))
async def get_session(request: Request, keyring: TheKeyring) -> Session:
    """Who the server takes the caller for."""
    return _view(await identify(keyring, request))


@router.post("", response_model_exclude_unset=True, openapi_extra=needs("read") | ENFORCES_SCOPE)
def sign_in(request: Request, response: Response, keyring: TheKeyring) -> Session:
    """Set a cookie that stands for the key for 12 hours, or until the key is revoked."""
    caller: Caller = request.state.caller
    if caller is not ANYONE:
        if not bearer_key(request.headers):
            raise problems.unauthorized(
                "A cookie cannot renew itself. Send the API key as Authorization: Bearer KEY."
            )
        response.set_cookie(
            COOKIE,
            keyring.sign_in(caller),
            max_age=int(SIGN_IN_LIFE.total_seconds()),
            secure=request.url.scheme == "https" or request.headers.get("origin", "").startswith("https:"),
            httponly=True,
            samesite="strict",
        )
    return _view(caller)


@router.delete("", status_code=204, response_class=Response, openapi_extra=needs("public"))
def sign_out(request: Request, response: Response, keyring: TheKeyring) -> None:
    """End the sign-in whose cookie is sent."""
    refuse_other_sites(request)
    keyring.sign_out(request.cookies.get(COOKIE, ""))
    response.delete_cookie(COOKIE, httponly=True, samesite="strict")


def _view(caller: Caller | None) -> Session:
    if caller is None:
        return Session(role=None, name=None, key_required=True)
    session = Session(role=caller.role, name=caller.name, key_required=caller is not ANYONE)
    return session.model_copy(update={"scope": caller.scope}) if caller.scope else session
