"""Keep a batch in step with the S3 object of the same name.

S3 events arrive late, twice and out of order, so an event only says which object to look at. The object's
stamp, which changes with its content, is compared with the one that the batch was loaded from. The batch is
then put or deleted, and the stamps are compared again. So if several requests race, the last to commit
corrects the rest.
"""

from cubemill.catalog import tables, webhooks
from cubemill.catalog.errors import NotFound
from cubemill.catalog.webhook_models import MirroredRow, WebhookRow
from cubemill.engine.errors import InvalidFile, MissingObject, TooBusy
from cubemill.engine.storage.s3 import S3Store
from cubemill.runtime.connections import Runtime
from cubemill.service.tables import sources, table_changes
from cubemill.service.tables.loading import ImportSource, putting_batch
from cubemill.service.webhooks.inbound.delivery_log import BatchChange
from cubemill.service.webhooks.inbound.events import ObjectRecord

MAX_TRIES = 8


def why_ignored(webhook: WebhookRow, record: ObjectRecord) -> str | None:
    """The reason to ignore this record, or None if its object should be mirrored."""
    if "ObjectAccessed" in record.name:
        # Looking at the object would cause another such event, without end.
        return f"{record.key!r} was only read."
    if webhook.bucket not in (None, record.s3.bucket.name):
        return f"{record.key!r} is not in the webhook's bucket."
    if not (record.key.startswith(webhook.prefix) and record.key.endswith(webhook.suffix)):
        return f"{record.key!r} does not have the webhook's prefix and suffix."
    return f"{record.key!r} is a folder." if record.key.endswith("/") else None


class Mirror:
    """One S3 object, and the batch that mirrors it."""

    def __init__(self, runtime: Runtime, table: str, bucket: str, key: str) -> None:
        self._runtime, self._table, self._key = runtime, table, key
        self._location = f"s3://{bucket}/{key}"
        sources.find_remote(self._location, runtime.config.import_roots)
        self._bucket = S3Store(bucket, "", runtime.config.s3)
        self.notes: tuple[str, ...] = ()
        """The loader's warnings from the last time that the object was read."""

    def reconcile(self, changes: list[BatchChange]) -> None:
        """Put or delete the batch until it matches. Each change is appended at once: a later may fail."""
        for _ in range(MAX_TRIES):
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
        """The object's stamp, or None if it is missing or empty. Empty ones are markers, like _SUCCESS."""
        try:
            size, stamp = self._bucket.describe(self._key)
        except MissingObject:
            return None
        except ValueError:
            raise InvalidFile(f"The key of {self._location!r} has an empty step or a '.' step.") from None
        return f"{self._location} {stamp}" if size else None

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
        try:
            table = table_changes.delete_batch(self._runtime, self._table, self._key)
        except NotFound:
            return []
        return [BatchChange(batch=self._key, action="delete", rows=None, version=table.version)]
