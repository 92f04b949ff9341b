"""Read a file into the store, and add it to its table."""

from contextlib import suppress
from pathlib import Path

from cubemill.catalog import garbage, tables
from cubemill.catalog.errors import CatalogUnavailable
from cubemill.catalog.models import BatchRow, TableRow, UploadRow, new_id, now
from cubemill.engine.errors import CubemillError
from cubemill.engine.ingest import load_batch
from cubemill.workers import keys, table_changes
from cubemill.workers.runtime import Runtime
from cubemill.workers.table_changes import OnCommit


def put_batch(
    runtime: Runtime, table_name: str, name: str, path: Path, on_commit: OnCommit = lambda *_: None
) -> tuple[TableRow, BatchRow]:
    while True:
        batch_id = new_id()
        with runtime.catalog.write() as session:
            session.add(UploadRow(id=batch_id, started_at=now()))
            table = tables.find(session, table_name)
        existing, types = (tables.columns(table), tables.settings(table).types) if table else ((), {})
        try:
            batch = load_batch(path, runtime.store, keys.batch_key(batch_id), existing, types)
            added = table_changes.commit_batch(runtime, table_name, name, batch_id, batch, on_commit)
        except table_changes.Respelled:
            _abandon(runtime, batch_id)
        except CatalogUnavailable:
            # The commit may have gone through, so only the collector can tell whether the file is in use.
            raise
        except Exception:
            _abandon(runtime, batch_id)
            raise
        else:
            table_changes.start_refreshes(runtime)
            return added


def _abandon(runtime: Runtime, batch_id: str) -> None:
    # Whatever cannot be removed now, the collector removes later.
    with suppress(CubemillError):
        with runtime.catalog.read() as session:
            if session.get(BatchRow, batch_id):
                return
        keys.clear(runtime.store, keys.batch_prefix(batch_id))
        with runtime.catalog.write() as session:
            garbage.delete(session, UploadRow, batch_id)
