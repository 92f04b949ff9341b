"""A webhook's log, with an entry for each request, and its receipts, with one for each `webhook-id` applied.

A receipt is written in the transaction that applies its event, with the webhook's row locked. So of several
requests with one id, only the first to commit has an effect.
"""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import datetime
from typing import Literal

from pydantic import BaseModel, Field, TypeAdapter
from sqlalchemy.orm import Session

from cubemill.catalog import webhooks
from cubemill.catalog.errors import CatalogUnavailable, NotFound
from cubemill.catalog.models import new_id, now
from cubemill.catalog.webhook_models import DeliveryRow, ReceiptRow, WebhookRow
from cubemill.runtime.connections import Runtime
from cubemill.runtime.safe_text import redact, storable

DeliveryState = Literal["applied", "duplicate", "ignored", "refused", "failed"]


class BatchChange(BaseModel):
    batch: str
    action: Literal["put", "delete"]
    rows: int | None = Field(description="In a batch that was put, less any that the table's key hides.")
    version: int = Field(description="The version of the table that this made.")


CHANGES = TypeAdapter(list[BatchChange])


class Duplicate(Exception):
    """Another request with this `webhook-id` has been applied. Raising it rolls the transaction back."""


@dataclass
class WebhookCall:
    """One request to a webhook."""

    webhook: WebhookRow
    message_id: str | None
    received_at: datetime = field(default_factory=now)
    committed: list[BatchChange] = field(default_factory=list)
    """What an S3 event has changed so far. These changes stand even if a later object fails."""


def is_duplicate(runtime: Runtime, call: WebhookCall) -> bool:
    """An early check that saves parsing and loading. `log_success` checks again under the lock."""
    with runtime.catalog.read() as session:
        return bool(call.message_id and webhooks.has_receipt(session, call.webhook.id, call.message_id))


def log_success(
    session: Session, call: WebhookCall, changes: Sequence[BatchChange], detail: str | None
) -> DeliveryRow:
    """Write the receipt and the log entry in the caller's transaction, or raise `Duplicate`."""
    webhooks.get(session, call.webhook.id, lock=True)
    if call.message_id:
        if webhooks.has_receipt(session, call.webhook.id, call.message_id):
            raise Duplicate
        session.add(ReceiptRow(webhook_id=call.webhook.id, message_id=call.message_id, received_at=now()))
    return _log(session, call, "applied" if changes else "ignored", 200, detail, changes)


def log_duplicate(
    runtime: Runtime, call: WebhookCall, detail: str = "This webhook-id has been taken before."
) -> DeliveryRow:
    with runtime.catalog.write() as session:
        webhooks.get(session, call.webhook.id, lock=True)
        return _log(session, call, "duplicate", 200, detail, ())


def log_error(runtime: Runtime, call: WebhookCall, status: int, detail: str) -> None:
    """Log an error if the catalog allows. It leaves no receipt, so the sender may use the id again."""
    with suppress(CatalogUnavailable, NotFound), runtime.catalog.write() as session:
        webhooks.get(session, call.webhook.id, lock=True)
        _log(session, call, "refused" if status < 500 else "failed", status, detail, call.committed)


def _log(
    session: Session,
    call: WebhookCall,
    state: DeliveryState,
    status: int,
    detail: str | None,
    changes: Sequence[BatchChange],
) -> DeliveryRow:
    row = DeliveryRow(
        id=new_id(),
        webhook_id=call.webhook.id,
        message_id=call.message_id,
        state=state,
        status=status,
        detail=storable(redact(detail)) if detail else None,
        changes=CHANGES.dump_json(list(changes)).decode(),
        received_at=call.received_at,
    )
    webhooks.log(session, row)
    return row
