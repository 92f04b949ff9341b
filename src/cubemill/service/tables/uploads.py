"""Record an object before it is written, so that the collector finds it if this process dies."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress

from sqlalchemy.orm import Session

from cubemill.catalog import garbage
from cubemill.catalog.errors import Conflict
from cubemill.catalog.models import UploadRow, new_id, now
from cubemill.engine.errors import CubemillError
from cubemill.runtime import keys
from cubemill.runtime.connections import Runtime


class Overtaken(Exception):
    """Something else committed first, so what was worked out with no lock is out of date."""


@contextmanager
def upload(runtime: Runtime) -> Iterator[str]:
    """Yield an id for an object. If the block raises before it has committed `claim`, the object goes."""
    object_id = new_id()
    with runtime.catalog.write() as session:
        session.add(UploadRow(id=object_id, started_at=now()))
    try:
        yield object_id
    except Exception:
        with suppress(CubemillError):
            # An error after the commit, or of the commit itself, may find the object in use.
            with runtime.catalog.write(durable=True) as session:
                unused = garbage.delete(session, UploadRow, object_id)
            if unused:
                keys.clear(runtime.store, keys.batch_prefix(object_id))
        raise


def claim(session: Session, object_id: str) -> None:
    """Call this in the transaction that puts the object to use."""
    if not garbage.delete(session, UploadRow, object_id):
        raise Conflict("The change took so long that its files were collected. Try again.")
