"""The HTTP side of an inbound webhook: read the body, choose a thread to apply it on, and log any error."""

import json
from collections.abc import Mapping
from contextlib import nullcontext
from functools import partial
from tempfile import SpooledTemporaryFile
from typing import IO

import anyio
from fastapi import HTTPException, Request
from fastapi.concurrency import run_in_threadpool
from pydantic import ValidationError

from cubemill.app import problems
from cubemill.app.validation_messages import describe_faults
from cubemill.catalog import webhooks
from cubemill.catalog.errors import CatalogUnavailable
from cubemill.catalog.webhook_models import DeliveryRow, WebhookRow
from cubemill.runtime.connections import Runtime
from cubemill.service.webhooks.inbound import authentication, delivery_log, events
from cubemill.service.webhooks.inbound.apply import apply_event
from cubemill.service.webhooks.inbound.debezium import DebeziumEvent
from cubemill.service.webhooks.inbound.delivery_log import WebhookCall

SMALL_BYTES = 1 << 20


async def receive(runtime: Runtime, webhook_id: str, request: Request) -> DeliveryRow:
    """Handle one POST to a webhook, and return its entry in the log."""
    webhook = await run_in_threadpool(_find, runtime, webhook_id)
    call = WebhookCall(webhook, authentication.message_id(request.headers))
    try:
        authentication.check_headers(webhook, request.headers)
        # Until the signature is checked the sender may be anyone, so a large body waits on disk.
        with SpooledTemporaryFile(SMALL_BYTES, dir=str(runtime.config.upload_folder)) as file:
            async for chunk in request.stream():
                file.write(chunk)
            return await _apply_in_thread(runtime, call, request, file)
    except CatalogUnavailable:
        raise
    except Exception as error:
        reply = await problems.explain(request, error)
        detail = json.loads(bytes(reply.body))["detail"]
        await run_in_threadpool(delivery_log.log_error, runtime, call, reply.status_code, detail)
        raise


async def _apply_in_thread(
    runtime: Runtime, call: WebhookCall, request: Request, file: IO[bytes]
) -> DeliveryRow:
    """Small inline events have threads of their own. The rest queue with uploads, which may be slow."""
    state, is_small = request.app.state, file.tell() <= SMALL_BYTES
    async with nullcontext() if is_small else state.loads:
        parsed = await anyio.to_thread.run_sync(
            _authenticate_and_parse, runtime, call, request.headers, file, limiter=state.events
        )
        if isinstance(parsed, DeliveryRow):
            return parsed
        event, body = parsed
        apply = partial(apply_event, runtime, call, event, body)
        if not is_small:
            return await run_in_threadpool(apply)
    if isinstance(event, DebeziumEvent) or (isinstance(event, events.BatchEvent) and not event.source):
        return await anyio.to_thread.run_sync(apply, limiter=state.events)
    async with state.loads:
        return await run_in_threadpool(apply)


def _authenticate_and_parse(
    runtime: Runtime, call: WebhookCall, headers: Mapping[str, str], file: IO[bytes]
) -> tuple[events.Event, bytes] | DeliveryRow:
    """Return the event and its body or, for a duplicate, its entry in the log."""
    file.seek(0)
    body = file.read()
    is_signed = authentication.check_body(call.webhook, headers, body)
    if is_signed and delivery_log.is_duplicate(runtime, call):
        return delivery_log.log_duplicate(runtime, call)
    try:
        # A relay may pass a Debezium tombstone on as an empty body.
        event = events.parse(body if body or is_signed else b"null")
    except ValidationError as error:
        raise HTTPException(422, describe_faults(error.errors())) from None
    if not is_signed:
        authentication.check_unsigned_event(event)
    return event, body


def _find(runtime: Runtime, webhook_id: str) -> WebhookRow:
    with runtime.catalog.read() as session:
        return webhooks.get(session, webhook_id)
