"""Subscriptions, and the outbox of their messages."""

from collections.abc import Collection, Sequence

import sqlalchemy as sa
from sqlalchemy.orm import Session

from cubemill.catalog.database import locking
from cubemill.catalog.errors import NotFound
from cubemill.catalog.models import new_id, now
from cubemill.catalog.webhook_models import MessageRow, SubscriptionRow


def get(session: Session, id: str, *, lock: bool = False) -> SubscriptionRow:
    statement = sa.select(SubscriptionRow).where(SubscriptionRow.id == id)
    if subscription := session.scalar(locking(statement) if lock else statement):
        return subscription
    raise NotFound("subscription", id)


def create(
    session: Session, url: str, events: Sequence[str], cube: str | None, secret: str
) -> SubscriptionRow:
    row = SubscriptionRow(
        id=new_id(),
        url=url,
        events=" ".join(dict.fromkeys(events)),
        cube=cube,
        enabled=True,
        secret=secret,
        created_at=now(),
    )
    session.add(row)
    return row


def page(session: Session, after: str | None, limit: int) -> Sequence[SubscriptionRow]:
    statement = sa.select(SubscriptionRow).where(SubscriptionRow.id > (after or ""))
    return session.scalars(statement.order_by(SubscriptionRow.id).limit(limit)).all()


def enabled(session: Session) -> Sequence[SubscriptionRow]:
    return session.scalars(sa.select(SubscriptionRow).where(SubscriptionRow.enabled)).all()


def delete(session: Session, id: str) -> None:
    session.execute(sa.delete(MessageRow).where(MessageRow.subscription_id == id))
    session.execute(sa.delete(SubscriptionRow).where(SubscriptionRow.id == id))


def messages(session: Session, subscription_id: str, before: str | None, limit: int) -> Sequence[MessageRow]:
    statement = sa.select(MessageRow).where(MessageRow.subscription_id == subscription_id)
    if before:
        statement = statement.where(MessageRow.id < before)
    return session.scalars(statement.order_by(MessageRow.id.desc()).limit(limit)).all()


def with_messages_due(session: Session, apart_from: Collection[str]) -> Sequence[str]:
    """The ids of the subscriptions that have a message due, the longest waiting first."""
    due = (MessageRow.next_attempt_at <= now(), MessageRow.subscription_id.not_in(apart_from))
    statement = sa.select(MessageRow.subscription_id).where(*due).group_by(MessageRow.subscription_id)
    return session.scalars(statement.order_by(sa.func.min(MessageRow.next_attempt_at))).all()


def lock_next_due(session: Session, subscription_id: str) -> MessageRow | None:
    due = (MessageRow.subscription_id == subscription_id, MessageRow.next_attempt_at <= now())
    statement = sa.select(MessageRow).where(*due).order_by(MessageRow.next_attempt_at, MessageRow.id)
    return session.scalar(statement.limit(1).with_for_update(skip_locked=True))


def lock_message(session: Session, id: str) -> MessageRow | None:
    return session.scalar(locking(sa.select(MessageRow).where(MessageRow.id == id)))
