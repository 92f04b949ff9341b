"""Webhooks: URLs at which other systems change one table, with a secret in place of an API key."""

from datetime import timedelta
from typing import Annotated

from fastapi import APIRouter, Body, Request, Response
from fastapi.openapi.models import Example

from cubemill.app import examples
from cubemill.app.parameters import (
    VALID_UNICODE,
    Cursor,
    Id,
    Limit,
    Page,
    TheService,
    page_of,
)
from cubemill.app.roles import needs
from cubemill.app.views.webhooks import (
    Delivery,
    Rotation,
    Webhook,
    WebhookRequest,
    WebhookWithSecret,
    delivery_view,
    webhook_view,
)
from cubemill.app.webhook_requests import receive
from cubemill.catalog import webhooks
from cubemill.service.webhooks.inbound.events import BatchEvent
from cubemill.service.webhooks.signatures import HEADERS, new_secret

router = APIRouter(prefix="/webhooks", tags=["webhooks"])

_REQUESTS = {"table": Example(summary="Take events for a table", value={"table": examples.TABLE})}
_ROTATIONS = {"hour": Example(summary="Keep the present secret for an hour", value={"overlap_seconds": 3600})}
_ROW = {"day": "2025-04-01", "region": "North", "product": "coffee", "customer": 17, "amount": 3.2}
_EVENT = {
    "parameters": [{"name": name, "in": "header", "schema": {"type": "string"}} for name in HEADERS],
    "requestBody": {
        "description": "A signed batch of rows, source or delete; "
        "an S3 event notification; or a change event from Debezium.",
        "required": True,
        "content": {
            "application/json": {
                "schema": {"anyOf": [BatchEvent.model_json_schema(), {"title": "S3Event", "type": "object"}]},
                "examples": {
                    "rows": {"summary": "Must be signed", "value": {"batch": "2025-04", "rows": [_ROW]}}
                },
            }
        },
    },
}

RotationBody = Annotated[Rotation | None, Body(openapi_examples=_ROTATIONS)]


# A secret outlives the API key that made it, so only an admin makes one.
@router.post("", openapi_extra=needs("admin"))
def create_webhook(
    request: Annotated[WebhookRequest, VALID_UNICODE, Body(openapi_examples=_REQUESTS)],
    service: TheService,
    http: Request,
) -> WebhookWithSecret:
    """Make a URL and a secret, with which a sender can put and delete the batches of one table."""
    with service.runtime.catalog.write(durable=True) as session:
        row = webhooks.create(
            session, request.table, new_secret(), request.bucket, request.prefix, request.suffix
        )
    return WebhookWithSecret(**dict(webhook_view(row, http)), secret=row.secret)


@router.get("")
def list_webhooks(
    service: TheService, http: Request, limit: Limit = 100, cursor: Cursor = None
) -> Page[Webhook]:
    with service.runtime.catalog.read() as session:
        rows = webhooks.page(session, cursor, limit + 1)
    return page_of(rows, limit, lambda row: webhook_view(row, http), lambda row: row.id)


@router.get("/{webhook}")
def get_webhook(webhook: Id, service: TheService, http: Request) -> Webhook:
    with service.runtime.catalog.read() as session:
        return webhook_view(webhooks.get(session, webhook), http)


@router.post("/{webhook}/events", openapi_extra=needs("public") | _EVENT)
async def post_event(webhook: Id, service: TheService, http: Request) -> Delivery:
    """Change the webhook's table. A 2xx means durable. A repeated `webhook-id` does nothing."""
    return delivery_view(await receive(service.runtime, webhook, http))


@router.head("/{webhook}/events", include_in_schema=False, openapi_extra=needs("public"))
def probe_webhook(webhook: Id, service: TheService) -> Response:
    """Some releases of MinIO send nothing to an endpoint until it has answered a HEAD."""
    with service.runtime.catalog.read() as session:
        webhooks.get(session, webhook)
    return Response()


@router.get("/{webhook}/deliveries")
def list_deliveries(
    webhook: Id, service: TheService, limit: Limit = 100, cursor: Cursor = None
) -> Page[Delivery]:
    """The requests that the webhook has had, newest first."""
    with service.runtime.catalog.read() as session:
        rows = webhooks.deliveries(session, webhooks.get(session, webhook).id, cursor, limit + 1)
    return page_of(rows, limit, delivery_view, lambda row: row.id)


@router.post("/{webhook}/rotate", openapi_extra=needs("admin"))
def rotate_webhook_secret(
    webhook: Id, service: TheService, http: Request, rotation: RotationBody = None
) -> WebhookWithSecret:
    """Make a new secret. During the overlap, either is accepted."""
    with service.runtime.catalog.write(durable=True) as session:
        row = webhooks.get(session, webhook, lock=True)
        row.rotate(new_secret(), timedelta(seconds=(rotation or Rotation()).overlap_seconds))
    return WebhookWithSecret(**dict(webhook_view(row, http)), secret=row.secret)


@router.delete("/{webhook}", status_code=204, response_class=Response, openapi_extra=needs("admin"))
def delete_webhook(webhook: Id, service: TheService) -> None:
    """Its log goes too. The table keeps its batches."""
    with service.runtime.catalog.write(durable=True) as session:
        session.delete(webhooks.get(session, webhook, lock=True))
