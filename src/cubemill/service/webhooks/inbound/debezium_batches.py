"""Apply Debezium's change events, each at most once.

The sink sends no id, so an event's is a digest of its content. Its receipt commits with its batch, which is
named after it too. So a redelivery is known for as long as either is kept.
"""

from collections.abc import Sequence
from contextlib import suppress

import sqlalchemy as sa
from sqlalchemy.orm import Session

from cubemill.catalog import tables, webhooks
from cubemill.catalog.models import BatchRow, TableRow, now
from cubemill.catalog.snapshots import chunks
from cubemill.catalog.webhook_models import DeliveryRow, ReceiptRow
from cubemill.engine.errors import InvalidRequest
from cubemill.runtime.connections import Runtime
from cubemill.service.tables.loading import InlineRows, putting_batch
from cubemill.service.tables.uploads import Overtaken
from cubemill.service.webhooks.inbound import delivery_log
from cubemill.service.webhooks.inbound.debezium import UNNAMED, DebeziumEvent, RowChange
from cubemill.service.webhooks.inbound.debezium_rows import ChangeReader
from cubemill.service.webhooks.inbound.delivery_log import BatchChange, WebhookCall

_PREFIX = "debezium/"


def apply_changes(runtime: Runtime, call: WebhookCall, event: DebeziumEvent) -> DeliveryRow:
    """The changes of one request that are new become one batch."""
    if not event.changes:
        with runtime.catalog.write(durable=bool(call.message_id)) as session:
            return delivery_log.log_success(session, call, [], "The event changes no row.")
    while True:
        with runtime.catalog.read() as session:
            table = _keyed_table(session, call.webhook.table_name)
            _check_source_table(session, table, event.changes)
            distinct = list({change.id: change for change in event.changes}.values())
            seen = _receipts(session, call, distinct) | _batches(session, table, distinct)
        if not (changes := [change for change in distinct if _name(change) not in seen]):
            return delivery_log.log_duplicate(runtime, call, "This change has been taken before.")
        with suppress(Overtaken):
            return _put(runtime, call, table, changes)


def _put(runtime: Runtime, call: WebhookCall, table: TableRow, changes: Sequence[RowChange]) -> DeliveryRow:
    reader, name = ChangeReader(tables.settings(table), tables.columns(table)), _name(changes[0])
    rows, options = InlineRows(reader.json(changes)), reader.options(changes)
    with putting_batch(runtime, table.name, name, rows, options) as (session, added):
        webhooks.get(session, call.webhook.id, lock=True)
        if _receipts(session, call, changes):
            raise Overtaken
        session.add_all(
            ReceiptRow(webhook_id=call.webhook.id, message_id=_name(each), received_at=now())
            for each in changes
        )
        change = BatchChange(batch=name, action="put", rows=added.batch.rows, version=added.table.version)
        return delivery_log.log_success(session, call, [change], " ".join(added.reading.notes))


def _name(change: RowChange) -> str:
    return f"{_PREFIX}{change.source_table}/{change.id}"


def _keyed_table(session: Session, name: str) -> TableRow:
    if (table := tables.find(session, name)) and tables.settings(table).key:
        return table
    raise InvalidRequest(
        f"Table {name!r} needs a `key` to take Debezium's events. Set it to the source's primary key."
    )


def _check_source_table(session: Session, table: TableRow, changes: Sequence[RowChange]) -> None:
    """The sink sends all its tables to one URL, where their rows would replace each other."""
    earlier = session.scalar(_live_names(table).where(BatchRow.name.startswith(_PREFIX)).limit(1))
    names = [earlier.split("/")[1]] if earlier else []
    names += [change.source_table for change in changes]
    if len(sources := [name for name in dict.fromkeys(names) if name != UNNAMED]) > 1:
        raise InvalidRequest(
            f"Table {table.name!r} takes the changes of {sources[0]!r}, and this is one of {sources[1]!r}. "
            "Keep the connector to one table with `table.include.list`."
        )


def _receipts(session: Session, call: WebhookCall, changes: Sequence[RowChange]) -> set[str]:
    own = sa.select(ReceiptRow.message_id).where(ReceiptRow.webhook_id == call.webhook.id)
    statements = (own.where(ReceiptRow.message_id.in_(some)) for some in chunks(map(_name, changes)))
    return {name for statement in statements for name in session.scalars(statement)}


def _batches(session: Session, table: TableRow, changes: Sequence[RowChange]) -> set[str]:
    statements = (_live_names(table).where(BatchRow.name.in_(some)) for some in chunks(map(_name, changes)))
    return {name for statement in statements for name in session.scalars(statement)}


def _live_names(table: TableRow) -> sa.Select[str]:
    return sa.select(BatchRow.name).where(BatchRow.table_id == table.id, BatchRow.removed_in.is_(None))
