"""The `If-Match` and `If-None-Match` headers of the requests that change a cube."""

import re
from typing import Annotated

from fastapi import Depends, Header, Request

from cubemill.engine.errors import InvalidRequest
from cubemill.service.cubes.preconditions import Precondition

_TAG = r'(?:W/)?"[^"\s]*"'
_TAGS = re.compile(rf"\*|{_TAG}(?:\s*,\s*{_TAG})*")


async def _precondition(
    http: Request,
    _match: Annotated[
        str | None, Header(alias="If-Match", description="Only if the cube still has this `etag`.")
    ] = None,
    _none_match: Annotated[
        str | None, Header(alias="If-None-Match", description="With `*`, only if there is no such cube.")
    ] = None,
) -> Precondition:
    # The parameters document the headers, but hold only the first line of each.
    return Precondition(_tags(http, "If-Match"), _tags(http, "If-None-Match"))


def _tags(http: Request, header: str) -> tuple[str, ...]:
    if not (lines := http.headers.getlist(header)):
        return ()
    if not _TAGS.fullmatch(text := ", ".join(lines).strip()):
        raise InvalidRequest(f"{header}: It must be a cube's etag, with its double quotes, or *.")
    return tuple(re.findall(_TAG, text)) or (text,)


ThePrecondition = Annotated[Precondition, Depends(_precondition)]
