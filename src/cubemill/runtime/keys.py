"""The keys of objects in the store.

Each batch, job and attempt has its own prefix, so its objects can be deleted without a list of them:

    batches/BATCH/rows.parquet
    jobs/JOB/ATTEMPT/...
"""

from collections.abc import Callable, Collection, Sequence

from cubemill.engine.storage.store import Store

BATCHES_AT_ONCE = 250


def batch_prefix(batch_id: str) -> str:
    return f"batches/{batch_id}/"


def batch_key(batch_id: str) -> str:
    return f"{batch_prefix(batch_id)}rows.parquet"


def masks_key(object_id: str) -> str:
    return f"{batch_prefix(object_id)}masks"


def key_run_key(run_id: str) -> str:
    return f"{batch_prefix(run_id)}keys"


def job_prefix(job_id: str) -> str:
    return f"jobs/{job_id}/"


def attempt_prefix(job_id: str, attempt_id: str) -> str:
    return f"{job_prefix(job_id)}{attempt_id}/"


def clear(store: Store, prefix: str, sparing: Collection[str] = ()) -> None:
    """Delete every object under a prefix, except those in `sparing`."""
    if doomed := [found.key for found in store.objects(prefix) if found.key not in sparing]:
        store.delete(doomed)


def clear_batches(store: Store, ids: Sequence[str], checkpoint: Callable[[], None] = lambda: None) -> None:
    """Delete every object of these batches, many with each request. `checkpoint` is called for each batch."""
    for start in range(0, len(ids), BATCHES_AT_ONCE):
        doomed: list[str] = []
        for id in ids[start : start + BATCHES_AT_ONCE]:
            checkpoint()
            doomed += (found.key for found in store.objects(batch_prefix(id)))
        if doomed:
            store.delete(doomed)


def job_of(key: str) -> str:
    """The id of the job that wrote this key."""
    return key.split("/")[1]
