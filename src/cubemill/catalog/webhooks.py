"""Queries on inbound webhooks, their receipts and their logs."""

from collections.abc import Sequence
from datetime import datetime
from http import HTTPStatus

import sqlalchemy as sa
from sqlalchemy.orm import Session, class_mapper

from cubemill.catalog.database import locking
from cubemill.catalog.errors import NotFound
from cubemill.catalog.garbage import AT_ONCE
from cubemill.catalog.models import BatchRow, TableRow, new_id, now
from cubemill.catalog.webhook_models import DeliveryRow, MessageRow, MirroredRow, ReceiptRow, WebhookRow

UNAUTHORIZED_KEPT = 100
"""Anyone can cause a 401, so a webhook's log keeps only the latest of them."""


def get(session: Session, id: str, *, lock: bool = False) -> WebhookRow:
    statement = sa.select(WebhookRow).where(WebhookRow.id == id)
    if webhook := session.scalar(locking(statement) if lock else statement):
        return webhook
    raise NotFound("webhook", id)


def create(
    session: Session, table: str, secret: str, bucket: str | None = None, prefix: str = "", suffix: str = ""
) -> WebhookRow:
    row = WebhookRow(
        id=new_id(),
        table_name=table,
        secret=secret,
        bucket=bucket,
        prefix=prefix,
        suffix=suffix,
        created_at=now(),
    )
    session.add(row)
    return row


def page(session: Session, after: str | None, limit: int) -> Sequence[WebhookRow]:
    statement = sa.select(WebhookRow).where(WebhookRow.id > (after or ""))
    return session.scalars(statement.order_by(WebhookRow.id).limit(limit)).all()


def of_table(session: Session, table: TableRow) -> list[WebhookRow]:
    # The databases fold only some letters' case as Python does.
    everything = session.scalars(sa.select(WebhookRow).order_by(WebhookRow.id))
    return [webhook for webhook in everything if webhook.table_name.lower() == table.folded_name]


def has_receipt(session: Session, webhook_id: str, message_id: str) -> bool:
    return session.get(ReceiptRow, (webhook_id, message_id)) is not None


def log(session: Session, delivery: DeliveryRow) -> None:
    session.add(delivery)
    if delivery.status == HTTPStatus.UNAUTHORIZED:
        alike = (DeliveryRow.webhook_id == delivery.webhook_id, DeliveryRow.status == delivery.status)
        older = (
            sa.select(DeliveryRow.id).where(*alike).order_by(DeliveryRow.id.desc()).offset(UNAUTHORIZED_KEPT)
        )
        session.execute(sa.delete(DeliveryRow).where(DeliveryRow.id.in_(older)))


def deliveries(session: Session, webhook_id: str, before: str | None, limit: int) -> Sequence[DeliveryRow]:
    statement = sa.select(DeliveryRow).where(DeliveryRow.webhook_id == webhook_id)
    if before:
        statement = statement.where(DeliveryRow.id < before)
    return session.scalars(statement.order_by(DeliveryRow.id.desc()).limit(limit)).all()


def mirrored_stamp(session: Session, table: TableRow, batch: str) -> str | None:
    """The stamp that a batch was loaded from: None with no such batch, and empty if not from S3."""
    statement = (
        sa.select(sa.func.coalesce(MirroredRow.stamp, "")).select_from(BatchRow).outerjoin(MirroredRow)
    )
    live = (BatchRow.table_id == table.id, BatchRow.name == batch, BatchRow.removed_in.is_(None))
    return session.scalar(statement.where(*live))


def delete_old(session: Session, logs_before: datetime, receipts_before: datetime) -> None:
    """Delete a limited number of old log entries, receipts and outbox messages."""
    finished = MessageRow.next_attempt_at.is_(None) & (MessageRow.created_at < logs_before)
    for model, old in (
        (DeliveryRow, DeliveryRow.received_at < logs_before),
        (ReceiptRow, ReceiptRow.received_at < receipts_before),
        # A receiver that never answers may leave more messages waiting than can ever be tried.
        (MessageRow, finished | (MessageRow.created_at < receipts_before)),
    ):
        key = class_mapper(model).primary_key
        some = sa.select(*key).where(old).limit(10 * AT_ONCE)
        session.execute(sa.delete(model).where(sa.tuple_(*key).in_(some)))
