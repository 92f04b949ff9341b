"""The garbage collector's pass over tables: it deletes their files once no version that is held has them."""

from datetime import timedelta
from typing import get_args

from cubemill.catalog import garbage
from cubemill.catalog.models import TableRow, UploadRow, now
from cubemill.runtime import keys
from cubemill.runtime.connections import Runtime

LONGEST_LOAD = timedelta(days=1)


def collect_tables(runtime: Runtime) -> None:
    """Make one pass over abandoned uploads, masks, batches, merged files and deleted tables."""
    before = now() - runtime.config.grace
    with runtime.catalog.read() as session:
        files = {model: garbage.unpinned(session, model, before) for model in get_args(garbage.TableFile)}
        masks = garbage.unpinned_masks(session, before)
        uploads = garbage.abandoned_uploads(session, now() - LONGEST_LOAD)
        tables = garbage.unused_tables(session, before)
    for id in uploads:
        # The row goes first here: that is what stops a very slow load from committing.
        with runtime.catalog.write(durable=True) as session:
            abandoned = garbage.delete(session, UploadRow, id)
        if abandoned:
            keys.clear(runtime.store, keys.batch_prefix(id))
    keys.clear_batches(runtime.store, list(masks))
    for id in masks:
        with runtime.catalog.write() as session:
            garbage.delete_masks(session, id)
    for model, ids in files.items():
        if ids:
            keys.clear_batches(runtime.store, ids)
            with runtime.catalog.write() as session:
                garbage.delete_all(session, model, ids)
    for id in tables:
        with runtime.catalog.write() as session:
            garbage.delete(session, TableRow, id)
