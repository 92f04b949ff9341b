"""Subscriptions, and the log of what they were sent."""

import json
from datetime import datetime
from typing import Any

from pydantic import BaseModel, Field

from cubemill.catalog.webhook_models import MessageRow, SubscriptionRow
from cubemill.engine.record import Record
from cubemill.service.names import MAX_NAME, Printable
from cubemill.workers.scheduler.outbox import EventType, MessageState


class SubscriptionRequest(Record):
    url: Printable = Field(max_length=2048, description="Its host must be in CUBEMILL_WEBHOOK_HOSTS.")
    events: tuple[EventType, ...] = Field(
        default=("job.succeeded", "job.failed", "cube.refreshed"), min_length=1
    )
    cube: Printable | None = Field(
        default=None, min_length=1, max_length=MAX_NAME, description="Send only the events of this cube."
    )


class SubscriptionChange(Record):
    enabled: bool = Field(description="Events are dropped while this is false.")


class Subscription(BaseModel):
    id: str
    url: str
    events: list[EventType]
    cube: str | None
    enabled: bool = Field(description="A receiver turns this off by answering 410.")
    created_at: datetime
    old_secret_expires_at: datetime | None = Field(description="Set while two secrets are in use.")


class SubscriptionWithSecret(Subscription):
    secret: str = Field(description="Shown only this once.")


class Message(BaseModel):
    id: str = Field(description="Its `webhook-id`, which is the same in every attempt.")
    type: EventType
    data: dict[str, Any]
    state: MessageState
    attempts: int
    status: int | None = Field(description="Of the receiver's latest reply.")
    detail: str | None = Field(description="Why the latest attempt failed.")
    created_at: datetime
    attempted_at: datetime | None
    next_attempt_at: datetime | None


def subscription_view(row: SubscriptionRow) -> Subscription:
    fields = {name: getattr(row, name) for name in Subscription.model_fields}
    derived = {"events": row.events.split(), "old_secret_expires_at": row.overlap_ends_at}
    return Subscription.model_validate(fields | derived)


def message_view(row: MessageRow) -> Message:
    fields = {name: getattr(row, name) for name in Message.model_fields if name != "data"}
    return Message.model_validate({**fields, "data": json.loads(row.body)["data"]})
