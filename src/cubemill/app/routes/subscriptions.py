"""Subscriptions: URLs that are told when jobs end and cubes refresh."""

from datetime import timedelta
from typing import Annotated

from fastapi import APIRouter, Body, Response
from fastapi.openapi.models import Example

from cubemill.app.parameters import VALID_UNICODE, Cursor, Id, Limit, Page, TheService, page_of
from cubemill.app.roles import needs
from cubemill.app.routes.webhooks import RotationBody
from cubemill.app.views.subscriptions import (
    Message,
    Subscription,
    SubscriptionChange,
    SubscriptionRequest,
    SubscriptionWithSecret,
    message_view,
    subscription_view,
)
from cubemill.app.views.webhooks import Rotation
from cubemill.catalog import subscriptions
from cubemill.catalog.errors import Conflict, NotFound
from cubemill.catalog.models import now
from cubemill.service.webhooks.outbound.hosts import allowed_url
from cubemill.service.webhooks.signatures import new_secret

router = APIRouter(prefix="/subscriptions", tags=["subscriptions"])


# A receiver's URL often holds a token, so even reading it takes the highest role.
_ADMIN = needs("admin")
_REQUESTS = {
    "refreshes": Example(
        summary="Hear of each new version of a cube. The operator must allow the host",
        value={"url": "https://hooks.example.com/cubemill", "events": ["cube.refreshed"]},
    )
}
_CHANGES = {"enable": Example(summary="Send events again after a 410", value={"enabled": True})}


@router.post("", openapi_extra=_ADMIN)
def create_subscription(
    request: Annotated[SubscriptionRequest, VALID_UNICODE, Body(openapi_examples=_REQUESTS)],
    service: TheService,
) -> SubscriptionWithSecret:
    """Have signed events posted to a URL from now on."""
    allowed_url(request.url, service.runtime.config.webhook_hosts)
    with service.runtime.catalog.write(durable=True) as session:
        row = subscriptions.create(session, request.url, request.events, request.cube, new_secret())
    return SubscriptionWithSecret(**dict(subscription_view(row)), secret=row.secret)


@router.get("", openapi_extra=_ADMIN)
def list_subscriptions(service: TheService, limit: Limit = 100, cursor: Cursor = None) -> Page[Subscription]:
    with service.runtime.catalog.read() as session:
        rows = subscriptions.page(session, cursor, limit + 1)
    return page_of(rows, limit, subscription_view, lambda row: row.id)


@router.get("/{subscription}", openapi_extra=_ADMIN)
def get_subscription(subscription: Id, service: TheService) -> Subscription:
    with service.runtime.catalog.read() as session:
        return subscription_view(subscriptions.get(session, subscription))


@router.patch("/{subscription}", openapi_extra=_ADMIN)
def change_subscription(
    subscription: Id,
    change: Annotated[SubscriptionChange, Body(openapi_examples=_CHANGES)],
    service: TheService,
) -> Subscription:
    with service.runtime.catalog.write(durable=True) as session:
        row = subscriptions.get(session, subscription, lock=True)
        row.enabled = change.enabled
    return subscription_view(row)


@router.post("/{subscription}/rotate", openapi_extra=_ADMIN)
def rotate_subscription_secret(
    subscription: Id, service: TheService, rotation: RotationBody = None
) -> SubscriptionWithSecret:
    """Make a new secret. During the overlap, each message is signed with both."""
    with service.runtime.catalog.write(durable=True) as session:
        row = subscriptions.get(session, subscription, lock=True)
        row.rotate(new_secret(), timedelta(seconds=(rotation or Rotation()).overlap_seconds))
    return SubscriptionWithSecret(**dict(subscription_view(row)), secret=row.secret)


@router.get("/{subscription}/messages", openapi_extra=_ADMIN)
def list_messages(
    subscription: Id, service: TheService, limit: Limit = 100, cursor: Cursor = None
) -> Page[Message]:
    """What has been sent or is still to be, newest first."""
    with service.runtime.catalog.read() as session:
        rows = subscriptions.messages(session, subscriptions.get(session, subscription).id, cursor, limit + 1)
    return page_of(rows, limit, message_view, lambda row: row.id)


@router.post("/{subscription}/messages/{message}/retry", openapi_extra=_ADMIN)
def retry_message(subscription: Id, message: Id, service: TheService) -> Message:
    """Send a message again now, under the same `webhook-id`."""
    with service.runtime.catalog.write(durable=True) as session:
        if not subscriptions.get(session, subscription).enabled:
            raise Conflict('The subscription is disabled. First PATCH it with {"enabled": true}.')
        row = subscriptions.lock_message(session, message)
        if not row or row.subscription_id != subscription:
            raise NotFound("message", message)
        row.state, row.next_attempt_at = "pending", now()
    return message_view(row)


@router.delete("/{subscription}", status_code=204, response_class=Response, openapi_extra=_ADMIN)
def delete_subscription(subscription: Id, service: TheService) -> None:
    """Messages that have not been sent are dropped."""
    with service.runtime.catalog.write(durable=True) as session:
        subscriptions.delete(session, subscriptions.get(session, subscription).id)
