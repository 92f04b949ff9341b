"""Apply a webhook's event to its table, at most once for each `webhook-id`."""

from contextlib import ExitStack

from cubemill.catalog.errors import NotFound
from cubemill.catalog.webhook_models import DeliveryRow
from cubemill.engine.errors import DataError, InvalidFile, TooLarge
from cubemill.runtime.connections import Runtime
from cubemill.service.errors import Forbidden
from cubemill.service.tables.loading import ImportSource, InlineRows, putting_batch
from cubemill.service.tables.table_changes import deleting_batch
from cubemill.service.webhooks.inbound import delivery_log
from cubemill.service.webhooks.inbound.debezium import DebeziumEvent
from cubemill.service.webhooks.inbound.debezium_batches import apply_changes
from cubemill.service.webhooks.inbound.delivery_log import BatchChange, Duplicate, WebhookCall
from cubemill.service.webhooks.inbound.events import BatchEvent, Event, S3Event
from cubemill.service.webhooks.inbound.s3_mirror import Mirror, why_ignored

_REASONS_SHOWN = 5


def apply_event(runtime: Runtime, call: WebhookCall, event: Event, body: bytes) -> DeliveryRow:
    """Apply an authenticated event, and return its entry in the log. On return, its changes are durable."""
    try:
        if isinstance(event, S3Event):
            return _apply_s3_event(runtime, call, event)
        if isinstance(event, DebeziumEvent):
            return apply_changes(runtime, call, event)
        return _apply_batch_event(runtime, call, event, body)
    except Duplicate:
        return delivery_log.log_duplicate(runtime, call)


def _apply_batch_event(runtime: Runtime, call: WebhookCall, event: BatchEvent, body: bytes) -> DeliveryRow:
    """Commit the table's change, the receipt and the log entry in one durable transaction, or none."""
    table_name, batch = call.webhook.table_name, event.batch
    with ExitStack() as transaction:
        if event.delete:
            try:
                session, table = transaction.enter_context(deleting_batch(runtime, table_name, batch))
                changes = [BatchChange(batch=batch, action="delete", rows=None, version=table.version)]
                detail = None
            except NotFound:
                # It still gets a receipt, or a retry would delete a batch that arrives in between.
                session = transaction.enter_context(runtime.catalog.write(durable=True))
                changes, detail = [], f"There is no batch {batch!r} to delete."
        else:
            content = ImportSource(event.source) if event.source else InlineRows(body)
            session, added = transaction.enter_context(putting_batch(runtime, table_name, batch, content))
            changes = [
                BatchChange(batch=batch, action="put", rows=added.batch.rows, version=added.table.version)
            ]
            detail = " ".join(added.reading.notes)
        return delivery_log.log_success(session, call, changes, detail)


def _apply_s3_event(runtime: Runtime, call: WebhookCall, event: S3Event) -> DeliveryRow:
    """Mirror each object in a transaction of its own, so that one bad object does not keep the others out.

    Mirroring is idempotent, so the receipt can come last: a retry finds the finished objects up to date.
    """
    reasons, errors = [], list[Exception]()
    for record in event.records:
        if reason := why_ignored(call.webhook, record):
            reasons.append(reason)
            continue
        before = len(call.committed)
        try:
            mirror = Mirror(runtime, call.webhook, record.s3.bucket.name, record.key)
            mirror.reconcile(call.committed)
            reasons += (f"{record.key!r}: {note}" for note in mirror.notes)
        except (DataError, InvalidFile, TooLarge) as error:
            error.args = (f"{record.key!r}: {error}",)
            errors.append(error)
        except Forbidden as error:
            errors.append(error)
        if len(call.committed) == before:
            reasons.append(f"The table already agrees with {record.key!r}.")
    if errors:
        raise errors[0]
    detail = " ".join(reasons[:_REASONS_SHOWN]) if event.records else "The event names no object."
    with runtime.catalog.write(durable=bool(call.message_id)) as session:
        return delivery_log.log_success(session, call, call.committed, detail)
