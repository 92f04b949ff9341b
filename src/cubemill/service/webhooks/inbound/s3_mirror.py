"""Keep a batch in step with the S3 object of the same name.

S3 events arrive late, twice and out of order, so an event only says which object to look at. The object's
stamp, which changes with its content, is compared with the one that the batch was loaded from. The batch is
then put or deleted, and the stamps are compared again. So if several requests race, the last to commit
corrects the rest.

An object of a Delta or Iceberg table means nothing alone, so an event about one syncs that whole table.
"""

import re

from cubemill.catalog import tables, webhooks
from cubemill.catalog.errors import NotFound
from cubemill.catalog.models import TableRow
from cubemill.catalog.webhook_models import MirroredRow, WebhookRow
from cubemill.engine.errors import InvalidFile, TooBusy
from cubemill.engine.ingest.folders import DELTA_LOG, ICEBERG_LOG, ICEBERG_VERSION, VERSION_HINT, is_data
from cubemill.engine.storage.s3 import ObjectVersion
from cubemill.runtime.connections import Runtime
from cubemill.service.sources.detection import table_among
from cubemill.service.sources.following import check_not_followed
from cubemill.service.sources.locations import S3Location
from cubemill.service.sources.roots import locate
from cubemill.service.sources.sync import Target, sync_table
from cubemill.service.tables import table_changes
from cubemill.service.tables.expectations import check_rows
from cubemill.service.tables.loading import ImportSource, putting_batch
from cubemill.service.webhooks.inbound.delivery_log import BatchChange
from cubemill.service.webhooks.inbound.events import ObjectRecord

MAX_TRIES = 8

_COMMIT = re.compile(
    rf"(.*/)?(?:{DELTA_LOG}/\d+\.json|{ICEBERG_LOG}/(?:{ICEBERG_VERSION.pattern}|{re.escape(VERSION_HINT)}))"
)
"""The key of an object that makes a version of a table, with that table's prefix."""


def why_ignored(webhook: WebhookRow, record: ObjectRecord) -> str | None:
    """The reason to ignore this record, or None if its object should be mirrored."""
    if "ObjectAccessed" in record.name:
        # Looking at the object would cause another such event, without end.
        return f"{record.key!r} was only read."
    if webhook.bucket not in (None, record.s3.bucket.name):
        return f"{record.key!r} is not in the webhook's bucket."
    if not _passes_filters(webhook, record.key) and not _commits_to(webhook, record.key):
        return f"{record.key!r} does not have the webhook's prefix and suffix."
    return f"{record.key!r} is a folder." if record.key.endswith("/") else None


class Mirror:
    """One S3 object, and the batch that mirrors it."""

    def __init__(self, runtime: Runtime, webhook: WebhookRow, bucket: str, key: str) -> None:
        self._runtime, self._webhook, self._table, self._key = runtime, webhook, webhook.table_name, key
        self._location = f"s3://{bucket}/{key}"
        self._object = locate(self._location, runtime.config)
        self.notes: tuple[str, ...] = ()
        """The loader's warnings from the last time that the object was read."""

    def reconcile(self, changes: list[BatchChange]) -> None:
        """Put or delete the batch until it matches. Each change is appended at once: a later may fail."""
        if (table := self._find_table()) and (follow := tables.settings(table).follow):
            if not self._location.startswith(f"{locate(follow.source, self._runtime.config)}/"):
                check_not_followed(table)
            changes += self._sync(None)
            return
        for _ in range(MAX_TRIES):
            # Asked each time, because a Delta table's first files are written before its log.
            if isinstance(source := table_among(self._object.parents()), S3Location):
                with self._runtime.catalog.write() as session:
                    tables.lock_or_create(session, self._table)
                changes += self._sync(Target(str(source), source.prefix, self._webhook.prefix))
                return
            stamp = self._stamp()
            if stamp == self._loaded_stamp():
                return
            try:
                changes += self._put(stamp) if stamp else self._delete()
            except InvalidFile:
                # An object that is replaced or deleted while it is read looks damaged.
                if self._stamp() == stamp:
                    raise
        raise TooBusy(f"The object {self._location!r} changes faster than it can be loaded. Try again.")

    def _stamp(self) -> str | None:
        """The object's stamp, or None if it is missing, empty or not data."""
        if not self._is_data():
            self.notes = ("It is hidden or temporary, or not data.",)
            return None
        if not (entry := self._object.entry()) or not entry.bytes:
            return None
        found = entry.found
        assert isinstance(found, ObjectVersion)
        return f"{self._location} {found.e_tag} {found.modified.isoformat()} {found.id}"

    def _is_data(self) -> bool:
        """The folders that the import root or the webhook's prefix names were chosen, so they count."""
        below_prefix = self._key[self._webhook.prefix.rfind("/") + 1 :]
        name = min(below_prefix, "/".join(self._object.steps), key=len)
        return _passes_filters(self._webhook, self._key) and is_data(name)

    def _find_table(self) -> TableRow | None:
        with self._runtime.catalog.read() as session:
            return tables.find(session, self._table)

    def _sync(self, target: Target | None) -> list[BatchChange]:
        synced = sync_table(self._runtime, self._table, target=target)
        self.notes, version = tuple(synced.notes), synced.table.version
        put = {**synced.replaced, **synced.added}
        return [
            *(
                BatchChange(batch=name, action="delete", rows=None, version=version)
                for name in synced.removed
            ),
            *(
                BatchChange(batch=name, action="put", rows=rows, version=version)
                for name, rows in put.items()
            ),
        ]

    def _loaded_stamp(self) -> str | None:
        with self._runtime.catalog.read() as session:
            table = tables.find(session, self._table)
            return webhooks.mirrored_stamp(session, table, self._key) if table else None

    def _put(self, stamp: str) -> list[BatchChange]:
        content = ImportSource(self._location)
        with putting_batch(self._runtime, self._table, self._key, content) as (session, added):
            session.flush()
            session.add(MirroredRow(batch_id=added.batch.id, stamp=stamp))
        self.notes = added.reading.notes
        return [
            BatchChange(batch=self._key, action="put", rows=added.batch.rows, version=added.table.version)
        ]

    def _delete(self) -> list[BatchChange]:
        if self._is_data() and self._object.entry() and (emptied := self._find_table()):
            check_rows(emptied, self._key, 0)
        try:
            table = table_changes.delete_batch(self._runtime, self._table, self._key)
        except NotFound:
            return []
        return [BatchChange(batch=self._key, action="delete", rows=None, version=table.version)]


def _passes_filters(webhook: WebhookRow, key: str) -> bool:
    return key.startswith(webhook.prefix) and key.endswith(webhook.suffix)


def _commits_to(webhook: WebhookRow, key: str) -> bool:
    """Whether the key may make a version of a table that has files under the webhook's prefix."""
    if not (found := _COMMIT.fullmatch(key)):
        return False
    return (found[1] or "").startswith(webhook.prefix) or webhook.prefix.startswith(found[1] or "")
