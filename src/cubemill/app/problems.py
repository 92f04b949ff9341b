"""Every error is an RFC 9457 problem, whose `detail` names the cause."""

import errno
import json
import logging
from collections.abc import Mapping
from http import HTTPStatus

from fastapi import FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from pydantic import BaseModel, Field
from starlette.exceptions import HTTPException
from starlette.requests import ClientDisconnect

from cubemill.app.validation_messages import describe_faults
from cubemill.catalog.errors import (
    CatalogFull,
    CatalogUnavailable,
    Conflict,
    Expired,
    NotFound,
    PreconditionFailed,
)
from cubemill.engine.cubes.scope import OutOfScope
from cubemill.engine.errors import (
    CubemillError,
    DataError,
    InvalidFile,
    InvalidRequest,
    Position,
    StoreFull,
    StoreUnavailable,
    TooBusy,
    TooLarge,
)
from cubemill.engine.ingest.errors import AmbiguousFile, Question
from cubemill.runtime.safe_text import redact
from cubemill.service.errors import Forbidden, Unauthenticated
from cubemill.service.queries.answers import TimedOut
from cubemill.service.scopes import fit_for

log = logging.getLogger(__name__)

MEDIA_TYPE = "application/problem+json"

_STATUSES: dict[type, int] = {
    Forbidden: 403,
    OutOfScope: 403,
    NotFound: 404,
    Conflict: 409,
    Expired: 410,
    PreconditionFailed: 412,
    TooLarge: 413,
    InvalidRequest: 422,
    InvalidFile: 422,
    DataError: 422,
    TooBusy: 429,
    CatalogUnavailable: 503,
    StoreUnavailable: 503,
    TimedOut: 504,
    CatalogFull: 507,
    StoreFull: 507,
    CubemillError: 500,
}


class Problem(BaseModel):
    type: str = "about:blank"
    title: str
    status: int
    detail: str
    position: Position | None = Field(default=None, description="Where in the SQL the fault lies.")
    question: Question | None = Field(default=None, description="What an ambiguous file leaves open.")
    available_sheets: list[str] | None = Field(default=None, description="Those of a refused workbook.")


def problem(status: int, detail: str, headers: Mapping[str, str] | None = None, **extras: object) -> Response:
    body = Problem(title=HTTPStatus(status).phrase, status=status, detail=redact(detail)).model_dump(
        exclude_none=True
    )
    # Escaping to ASCII lets a detail quote text that is not valid Unicode.
    return Response(json.dumps(body | extras), status, headers, MEDIA_TYPE)


def unauthorized(detail: str) -> HTTPException:
    return HTTPException(401, detail, {"WWW-Authenticate": "Bearer"})


def install(app: FastAPI) -> None:
    for kind in (CubemillError, RequestValidationError, HTTPException, ClientDisconnect, OSError, Exception):
        app.add_exception_handler(kind, explain)


async def explain(request: Request, error: Exception) -> Response:
    if isinstance(error, CubemillError) and (caller := getattr(request.state, "caller", None)):
        error = fit_for(caller.scope, error)
    match error:
        case InvalidRequest(position=Position(line, column)):
            return problem(422, str(error), position={"line": line, "column": column})
        case InvalidFile():
            question = error.question.model_dump() if isinstance(error, AmbiguousFile) else None
            extras = {"question": question, "available_sheets": error.available_sheets}
            return problem(422, str(error), None, **{name: each for name, each in extras.items() if each})
        case Unauthenticated():
            return await explain(request, unauthorized(str(error)))
        case CubemillError():
            status = next(_STATUSES[kind] for kind in type(error).__mro__ if kind in _STATUSES)
            return problem(status, str(error), {"Retry-After": "1"} if status in (429, 503) else None)
        case RequestValidationError() if isinstance(error.body, bytes):
            return problem(415, "The body must be JSON, sent with Content-Type: application/json.")
        case RequestValidationError():
            return problem(422, describe_faults(error.errors()))
        case HTTPException() if error.detail == HTTPStatus(error.status_code).phrase:
            detail = f"No route takes {request.method} {request.url.path}. The routes are listed at /docs."
            return problem(error.status_code, detail, error.headers)
        case HTTPException():
            return problem(error.status_code, error.detail, error.headers)
        case ClientDisconnect():
            return problem(400, "The connection closed before the whole body had arrived.")
        case OSError(errno=errno.ENOSPC | errno.EDQUOT):
            return problem(507, "The server's disk is full. Free some space and retry.")
        case _:
            if isinstance(error, OSError):
                # The server logs the other kinds itself.
                log.error("Unexpected failure", exc_info=error)
            return problem(500, "The server failed in a way that it cannot explain. Its log has the cause.")
