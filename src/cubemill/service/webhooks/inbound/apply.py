"""Apply an event at most once, and log what came of it."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import datetime

from fastapi import HTTPException
from sqlalchemy.orm import Session

from cubemill.app import loads
from cubemill.app.settings import Settings
from cubemill.app.views.webhooks import CHANGES, BatchChange, DeliveryState
from cubemill.catalog import webhooks
from cubemill.catalog.errors import CatalogUnavailable, NotFound
from cubemill.catalog.models import BatchRow, TableRow, new_id, now
from cubemill.catalog.webhook_models import DeliveryRow, ReceiptRow, WebhookRow
from cubemill.engine.errors import DataError, InvalidFile, TooLarge
from cubemill.runtime.connections import Change, Runtime
from cubemill.runtime.safe_text import redact, storable
from cubemill.service.tables import table_changes
from cubemill.service.webhooks.inbound.events import BatchEvent, S3Event
from cubemill.service.webhooks.inbound.s3_mirror import Mirror, why_ignored

_REASONS_SHOWN = 5


class _Repeated(Exception):
    """The message has had its effect already."""


@dataclass
class Arrival:
    """One request to a webhook."""

    runtime: Runtime
    settings: Settings
    webhook: WebhookRow
    message_id: str | None
    received_at: datetime = field(default_factory=now)
    _changes: list[BatchChange] = field(default_factory=list)
    _logged: list[DeliveryRow] = field(default_factory=list)

    def apply(self, event: BatchEvent | S3Event, body: bytes) -> DeliveryRow:
        try:
            if isinstance(event, S3Event):
                self._mirror(event)
            elif event.delete:
                self._delete(event.batch)
            else:
                self._put(event.batch, loads.Source(event.source) if event.source else loads.InlineRows(body))
        except _Repeated:
            return self.log_repeat()
        return self._logged[-1]

    def is_repeat(self) -> bool:
        with self.runtime.catalog.read() as session:
            return bool(self.message_id and webhooks.has_taken(session, self.webhook.id, self.message_id))

    def log_repeat(self) -> DeliveryRow:
        with self.runtime.catalog.write() as session:
            webhooks.get(session, self.webhook.id, lock=True)
            return self._log(session, "duplicate", 200, "This webhook-id has been taken before.", ())

    def log_error(self, status: int, detail: str) -> None:
        with suppress(CatalogUnavailable, NotFound), self.runtime.catalog.write() as session:
            webhooks.get(session, self.webhook.id, lock=True)
            self._log(session, "refused" if status < 500 else "failed", status, detail, self._changes)

    def _put(self, batch: str, content: loads.Content) -> None:
        def accept(change: Change, table: TableRow, row: BatchRow) -> None:
            made = BatchChange(batch=batch, action="put", rows=row.rows, version=table.version)
            self._accept(change.session, [made])

        added = loads.load(
            self.runtime, self.settings, self.webhook.table_name, batch, content, on_commit=accept
        )
        if added.reading.notes:
            self._logged[-1].detail = storable(redact(" ".join(added.reading.notes)))
            # The batch is durable, so it must be acknowledged whether or not its notes can be kept.
            with suppress(CatalogUnavailable), self.runtime.catalog.write() as session:
                webhooks.set_detail(session, self._logged[-1])

    def _delete(self, batch: str) -> None:
        def accept(change: Change, table: TableRow) -> None:
            made = BatchChange(batch=batch, action="delete", rows=None, version=table.version)
            self._accept(change.session, [made])

        try:
            table_changes.delete_batch(self.runtime, self.webhook.table_name, batch, accept)
        except NotFound:
            # The id is used up even so, or a retry would delete a batch that arrives in between.
            with self.runtime.catalog.write(durable=True) as session:
                self._accept(session, [], f"There is no batch {batch!r} to delete.")

    def _mirror(self, event: S3Event) -> None:
        """One bad object does not keep the others out. A retry finds those done."""
        reasons, faults = [], list[Exception]()
        for record in event.records:
            if reason := why_ignored(self.webhook, record):
                reasons.append(reason)
                continue
            table, bucket, before = self.webhook.table_name, record.s3.bucket.name, len(self._changes)
            try:
                mirror = Mirror(self.runtime, self.settings, table, bucket, record.key)
                mirror.catch_up(self._changes)
                reasons += (f"{record.key!r}: {note}" for note in mirror.notes)
            except (DataError, InvalidFile, TooLarge) as error:
                error.args = (f"{record.key!r}: {error}",)
                faults.append(error)
            except HTTPException as error:
                faults.append(error)
            if len(self._changes) == before:
                reasons.append(f"The table already agrees with {record.key!r}.")
        if faults:
            raise faults[0]
        detail = " ".join(reasons[:_REASONS_SHOWN]) if event.records else "The event names no object."
        with self.runtime.catalog.write(durable=bool(self.message_id)) as session:
            self._accept(session, self._changes, detail or None)

    def _accept(self, session: Session, changes: Sequence[BatchChange], detail: str | None = None) -> None:
        """Call in the transaction that has the effect, which fails if another request was first."""
        webhooks.get(session, self.webhook.id, lock=True)
        if self.message_id:
            if webhooks.has_taken(session, self.webhook.id, self.message_id):
                raise _Repeated
            session.add(ReceiptRow(webhook_id=self.webhook.id, message_id=self.message_id, received_at=now()))
        self._log(session, "applied" if changes else "ignored", 200, detail, changes)

    def _log(
        self,
        session: Session,
        state: DeliveryState,
        status: int,
        detail: str | None,
        changes: Sequence[BatchChange],
    ) -> DeliveryRow:
        row = DeliveryRow(
            id=new_id(),
            webhook_id=self.webhook.id,
            message_id=self.message_id,
            state=state,
            status=status,
            detail=detail and storable(redact(detail)),
            changes=CHANGES.dump_json(list(changes)).decode(),
            received_at=self.received_at,
        )
        webhooks.log(session, row)
        self._logged.append(row)
        return row
