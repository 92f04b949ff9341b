"""Take an event from its first header to its entry in the log."""

import json
from collections.abc import Mapping
from contextlib import nullcontext
from tempfile import SpooledTemporaryFile
from typing import IO

import anyio
from fastapi import Request
from fastapi.concurrency import run_in_threadpool

from cubemill.app import problems, uploads
from cubemill.app.settings import Settings
from cubemill.catalog import webhooks
from cubemill.catalog.errors import CatalogUnavailable
from cubemill.catalog.webhook_models import DeliveryRow, WebhookRow
from cubemill.runtime.connections import Runtime
from cubemill.service.webhooks.inbound import authentication, events
from cubemill.service.webhooks.inbound.apply import Arrival

SMALL_BYTES = 1 << 20


async def receive(runtime: Runtime, settings: Settings, webhook_id: str, request: Request) -> DeliveryRow:
    webhook = await run_in_threadpool(_find, runtime, webhook_id)
    arrival = Arrival(runtime, settings, webhook, authentication.message_id(request.headers))
    try:
        authentication.check_headers(webhook, request.headers)
        # Until the signature is checked the sender may be anyone, so a large body waits on disk.
        with SpooledTemporaryFile(SMALL_BYTES, dir=str(uploads.folder(settings))) as file:
            async for chunk in request.stream():
                file.write(chunk)
            return await _take(arrival, request, file)
    except CatalogUnavailable:
        raise
    except Exception as error:
        reply = await problems.explain(request, error)
        detail = json.loads(bytes(reply.body))["detail"]
        await run_in_threadpool(arrival.log_error, reply.status_code, detail)
        raise


async def _take(arrival: Arrival, request: Request, file: IO[bytes]) -> DeliveryRow:
    """A few rows have threads of their own. All else takes its turn among the loads, which may be long."""
    state, is_small = request.app.state, file.tell() <= SMALL_BYTES
    async with nullcontext() if is_small else state.loads:
        found = await anyio.to_thread.run_sync(_open, arrival, request.headers, file, limiter=state.events)
        if isinstance(found, DeliveryRow):
            return found
        event, body = found
        if not is_small:
            return await run_in_threadpool(arrival.apply, event, body)
    if isinstance(event, events.BatchEvent) and not event.source:
        return await anyio.to_thread.run_sync(arrival.apply, event, body, limiter=state.events)
    async with state.loads:
        return await run_in_threadpool(arrival.apply, event, body)


def _open(
    arrival: Arrival, headers: Mapping[str, str], file: IO[bytes]
) -> tuple[events.BatchEvent | events.S3Event, bytes] | DeliveryRow:
    """The event and its body, or, if it is a repeat, its entry in the log."""
    file.seek(0)
    body = file.read()
    is_signed = authentication.check_body(arrival.webhook, headers, body)
    if is_signed and arrival.is_repeat():
        return arrival.log_repeat()
    event = events.parse(body)
    if not is_signed and isinstance(event, events.BatchEvent):
        raise problems.unauthorized("A bearer token is enough only for S3 events. Sign this one.")
    return event, body


def _find(runtime: Runtime, webhook_id: str) -> WebhookRow:
    with runtime.catalog.read() as session:
        return webhooks.get(session, webhook_id)
