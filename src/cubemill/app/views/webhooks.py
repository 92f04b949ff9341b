"""Webhooks, and the log of what they were sent."""

from datetime import datetime

from fastapi import Request
from pydantic import BaseModel, Field

from cubemill.app.settings import DAY
from cubemill.catalog.webhook_models import DeliveryRow, WebhookRow
from cubemill.engine.record import Record
from cubemill.service.names import MAX_BATCH_NAME, MAX_NAME, Printable
from cubemill.service.webhooks.inbound.delivery_log import CHANGES, BatchChange, DeliveryState


class WebhookRequest(Record):
    table: Printable = Field(
        min_length=1, max_length=MAX_NAME, pattern="^[^/]+$", description="The first batch creates it."
    )
    bucket: Printable | None = Field(
        default=None, min_length=1, max_length=255, description="Ignore S3 events from other buckets."
    )
    prefix: Printable = Field(
        default="", max_length=MAX_BATCH_NAME, description="Ignore S3 objects whose keys start otherwise."
    )
    suffix: Printable = Field(
        default="", max_length=MAX_BATCH_NAME, description="Ignore S3 objects whose keys end otherwise."
    )


class Rotation(Record):
    overlap_seconds: float = Field(
        default=DAY, ge=0, le=30 * DAY, description="How long the present secret stays in use as well."
    )


class Webhook(BaseModel):
    id: str
    url: str = Field(description="Where to post events.")
    table: str
    bucket: str | None
    prefix: str
    suffix: str
    created_at: datetime
    old_secret_expires_at: datetime | None = Field(description="Set while two secrets are in use.")


class WebhookWithSecret(Webhook):
    secret: str = Field(description="Shown only this once.")


class Delivery(BaseModel):
    id: str
    message_id: str | None = Field(description="The request's `webhook-id`.")
    state: DeliveryState = Field(description="`refused` is a 4xx, and `failed` a 5xx.")
    status: int = Field(description="Of the reply.")
    detail: str | None = Field(description="Why something was not applied, or the loader's warnings.")
    changes: list[BatchChange]
    received_at: datetime


def webhook_view(row: WebhookRow, request: Request) -> Webhook:
    return Webhook(
        id=row.id,
        url=str(request.url_for("post_event", webhook=row.id)),
        table=row.table_name,
        bucket=row.bucket,
        prefix=row.prefix,
        suffix=row.suffix,
        created_at=row.created_at,
        old_secret_expires_at=row.overlap_ends_at,
    )


def delivery_view(row: DeliveryRow) -> Delivery:
    fields = {name: getattr(row, name) for name in Delivery.model_fields}
    return Delivery.model_validate({**fields, "changes": CHANGES.validate_json(row.changes)})
