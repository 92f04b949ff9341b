"""Where things lie in the store. Each owner has a prefix, so it can be cleared without a list of its keys."""

from collections.abc import Collection

from cubemill.engine.storage.store import Store


def batch_prefix(batch_id: str) -> str:
    return f"batches/{batch_id}/"


def batch_key(batch_id: str) -> str:
    return f"{batch_prefix(batch_id)}rows.parquet"


def masks_key(object_id: str) -> str:
    return f"{batch_prefix(object_id)}masks"


def job_prefix(job_id: str) -> str:
    return f"jobs/{job_id}/"


def attempt_prefix(job_id: str, attempt_id: str) -> str:
    return f"{job_prefix(job_id)}{attempt_id}/"


def clear(store: Store, prefix: str, sparing: Collection[str] = ()) -> None:
    if doomed := [found.key for found in store.objects(prefix) if found.key not in sparing]:
        store.delete(doomed)


def job_of(key: str) -> str:
    return key.split("/")[1]
