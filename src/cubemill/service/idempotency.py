"""Start a job at most once for each idempotency key.

The key is recorded in the transaction that starts its job. So a request that was refused, or whose server
died, has not used it up; and of requests that race, on any servers, all but one roll back.
"""

from collections.abc import Callable
from typing import NamedTuple

from cubemill.catalog import idempotency
from cubemill.catalog.errors import Expired
from cubemill.catalog.idempotency import IdempotencyKey
from cubemill.catalog.models import JobRow
from cubemill.engine.errors import CubemillError, InvalidRequest
from cubemill.runtime.connections import Runtime

Start = Callable[[IdempotencyKey | None], str]
"""Starts a job, passes the key to `idempotency.record`, and returns the job's id."""


class Started(NamedTuple):
    job_id: str
    is_repeat: bool


def start_once(runtime: Runtime, key: IdempotencyKey | None, start: Start) -> Started:
    if job_id := _earlier_job(runtime, key):
        return Started(job_id, is_repeat=True)
    try:
        return Started(start(key), is_repeat=False)
    except CubemillError:
        # A rival may have taken the key, or with it the last place in the queue.
        if job_id := _earlier_job(runtime, key):
            return Started(job_id, is_repeat=True)
        raise


def collect_expired_keys(runtime: Runtime) -> None:
    with runtime.catalog.read() as session:
        if not idempotency.has_expired_keys(session):
            return
    with runtime.catalog.write() as session:
        idempotency.delete_expired(session)


def _earlier_job(runtime: Runtime, key: IdempotencyKey | None) -> str | None:
    if key is None:
        return None
    with runtime.catalog.read() as session:
        if not (row := idempotency.find(session, key)):
            return None
        if row.request_digest != key.request_digest:
            raise InvalidRequest(
                f"Idempotency-Key: It was used for a different request, which started job {row.job_id}. "
                "Give each request a key of its own."
            )
        if session.get(JobRow, row.job_id) is None:
            raise Expired(
                f"This Idempotency-Key started job {row.job_id}, which is no longer kept. "
                "To run the request again, give it a new key."
            )
        return row.job_id
