"""The parameters that routes share."""

import json
from collections.abc import Callable, Sequence
from typing import Annotated, Generic, TypeVar

from fastapi import Body, Depends, Path, Query, Request
from pydantic import BaseModel, BeforeValidator, Field

from cubemill.app import examples
from cubemill.app.gate.keyring import Caller, Keyring
from cubemill.app.settings import Settings
from cubemill.catalog.table_settings import TableSettings
from cubemill.engine.cubes.scope import Scope
from cubemill.engine.slices import SliceRequest
from cubemill.service.names import FITS_A_BATCH_NAME, MAX_NAME, Printable
from cubemill.service.service import Service
from cubemill.workers.scheduler import requests

MAX_PAGE = 10_000
MAX_WAIT_SECONDS = 86_400

Row = TypeVar("Row")
Item = TypeVar("Item")


def _valid_unicode(body: object) -> object:
    # JSON can escape half of a surrogate pair, which nothing downstream can store.
    for name, value in body.items() if isinstance(body, dict) else ():
        try:
            json.dumps([name, value], ensure_ascii=False).encode()
        except UnicodeEncodeError:
            raise ValueError(f"{name[:100]!r} holds text that is not valid Unicode") from None
    return body


async def _service(request: Request) -> Service:
    service: Service = request.app.state.service
    return service


async def _settings(request: Request) -> Settings:
    settings: Settings = request.app.state.settings
    return settings


async def _keyring(request: Request) -> Keyring:
    keyring: Keyring = request.app.state.keyring
    return keyring


async def _scope(request: Request) -> Scope | None:
    caller: Caller = request.state.caller
    return caller.scope


TheScope = Annotated[Scope | None, Depends(_scope)]
TheService = Annotated[Service, Depends(_service)]
TheKeyring = Annotated[Keyring, Depends(_keyring)]
TheSettings = Annotated[Settings, Depends(_settings)]

TableName = Annotated[Printable, Path(max_length=MAX_NAME, examples=[examples.TABLE])]
BatchName = Annotated[Printable, FITS_A_BATCH_NAME, Path(min_length=1, examples=[examples.BATCH])]
CubeName = Annotated[Printable, Path(max_length=MAX_NAME, examples=[examples.CUBE])]
Id = Annotated[Printable, Path()]

VALID_UNICODE = BeforeValidator(_valid_unicode)
"""For every JSON body that has text in it."""
RequestBody = Annotated[requests.Request, VALID_UNICODE, Body(openapi_examples=examples.REQUESTS)]
SliceBody = Annotated[SliceRequest, VALID_UNICODE, Body(openapi_examples=examples.SLICES)]
TableSettingsBody = Annotated[TableSettings, VALID_UNICODE, Body(openapi_examples=examples.TABLE_SETTINGS)]

Wait = Annotated[
    float, Query(ge=0, le=MAX_WAIT_SECONDS, description="Seconds to hold the reply for, at most.")
]
Limit = Annotated[int, Query(ge=1, le=MAX_PAGE)]
Cursor = Annotated[Printable | None, Query(description="The `next` of the page before.")]


class Page(BaseModel, Generic[Item]):
    items: list[Item]
    next: str | None = Field(description="The cursor of the next page, or null on the last.")


def page_of(
    rows: Sequence[Row], limit: int, view: Callable[[Row], Item], cursor: Callable[[Row], str]
) -> Page[Item]:
    """`rows` holds one more than `limit` if there is another page."""
    more = len(rows) > limit
    return Page(items=[view(row) for row in rows[:limit]], next=cursor(rows[limit - 1]) if more else None)
