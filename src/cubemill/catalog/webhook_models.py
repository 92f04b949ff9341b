"""The schema of webhooks, which take events in, and of subscriptions, which send them out."""

from datetime import datetime, timedelta

import sqlalchemy as sa
from sqlalchemy.orm import Mapped, mapped_column

from cubemill.catalog.models import Base, now


class HasSecrets:
    """A signing secret and, during a rotation, the one before it.

    A signature is checked by computing it again, so a secret cannot be stored as a hash.
    """

    secret: Mapped[str]
    old_secret: Mapped[str | None]
    old_secret_expires_at: Mapped[datetime | None]

    @property
    def overlap_ends_at(self) -> datetime | None:
        ends = self.old_secret_expires_at
        return ends if ends and ends > now() else None

    @property
    def secrets(self) -> list[str]:
        """The secrets that are valid now."""
        return [self.secret, self.old_secret] if self.old_secret and self.overlap_ends_at else [self.secret]

    def rotate(self, secret: str, overlap: timedelta) -> None:
        self.old_secret, self.old_secret_expires_at = self.secret, now() + overlap
        self.secret = secret


class WebhookRow(HasSecrets, Base):
    __tablename__ = "webhooks"

    id: Mapped[str] = mapped_column(primary_key=True)
    table_name: Mapped[str]
    """A name and not an id, because the first event may be what creates the table."""
    bucket: Mapped[str | None]
    prefix: Mapped[str]
    suffix: Mapped[str]
    created_at: Mapped[datetime]


class ReceiptRow(Base):
    """A `webhook-id` that has been applied. It commits together with the event's change."""

    __tablename__ = "webhook_receipts"

    webhook_id: Mapped[str] = mapped_column(
        sa.ForeignKey("webhooks.id", ondelete="CASCADE"), primary_key=True
    )
    message_id: Mapped[str] = mapped_column(primary_key=True)
    received_at: Mapped[datetime] = mapped_column(index=True)


class DeliveryRow(Base):
    """One request to a webhook, and what came of it."""

    __tablename__ = "webhook_deliveries"
    __table_args__ = (sa.Index(None, "webhook_id", "id"), sa.Index(None, "webhook_id", "status", "id"))

    id: Mapped[str] = mapped_column(primary_key=True)
    webhook_id: Mapped[str] = mapped_column(sa.ForeignKey("webhooks.id", ondelete="CASCADE"))
    message_id: Mapped[str | None]
    state: Mapped[str]
    status: Mapped[int]
    detail: Mapped[str | None]
    changes: Mapped[str]
    received_at: Mapped[datetime] = mapped_column(index=True)


class MirroredRow(Base):
    """The stamp of the S3 object that a batch was loaded from."""

    __tablename__ = "mirrored_objects"

    batch_id: Mapped[str] = mapped_column(sa.ForeignKey("batches.id", ondelete="CASCADE"), primary_key=True)
    stamp: Mapped[str]


class SubscriptionRow(HasSecrets, Base):
    __tablename__ = "subscriptions"

    id: Mapped[str] = mapped_column(primary_key=True)
    url: Mapped[str]
    events: Mapped[str]
    """Their types, with spaces between."""
    cube: Mapped[str | None]
    enabled: Mapped[bool]
    created_at: Mapped[datetime]


class MessageRow(Base):
    """An event for one subscription. It is written in the transaction in which the event happens."""

    __tablename__ = "outbox"
    __table_args__ = (sa.Index(None, "subscription_id", "id"),)

    id: Mapped[str] = mapped_column(primary_key=True)
    subscription_id: Mapped[str]
    """No foreign key, so that deleting a subscription cannot fail the transaction that ends a job."""
    type: Mapped[str]
    body: Mapped[str]
    state: Mapped[str]
    attempts: Mapped[int]
    status: Mapped[int | None]
    detail: Mapped[str | None]
    created_at: Mapped[datetime] = mapped_column(index=True)
    attempted_at: Mapped[datetime | None]
    next_attempt_at: Mapped[datetime | None] = mapped_column(index=True)
    """Null once it is delivered or given up. During an attempt, when that attempt counts as lost."""
