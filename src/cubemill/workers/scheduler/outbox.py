"""The transactional outbox of events for subscriptions.

A message is written in the transaction that ends its job, so it exists exactly if the job ended. The
service's sender delivers it later.
"""

import json
from collections.abc import Iterator
from typing import Literal

from cubemill.catalog import subscriptions
from cubemill.catalog.models import CubeRow, ExecutionState, JobRow, new_id, now
from cubemill.catalog.webhook_models import MessageRow
from cubemill.runtime.connections import Change

EventType = Literal["job.succeeded", "job.failed", "cube.refreshed"]
MessageState = Literal["pending", "delivered", "failed"]


def job_ended(change: Change, job: JobRow) -> None:
    """Queue a message for each subscription that wants it. Jobs of slices and layouts send none.

    Call this after publishing the job's cube version, whose number the message carries.
    """
    if job.request is None or not (listeners := subscriptions.enabled(change.session)):
        return
    cube, time = change.session.get(CubeRow, job.cube_id) if job.cube_id else None, now()
    for kind, data in _events(job, cube):
        body = json.dumps({"type": kind, "timestamp": time.isoformat().replace("+00:00", "Z"), "data": data})
        change.session.add_all(
            MessageRow(
                id=f"msg_{new_id()}",
                subscription_id=listener.id,
                type=kind,
                body=body,
                state="pending",
                attempts=0,
                created_at=time,
                next_attempt_at=time,
            )
            for listener in listeners
            if kind in listener.events.split() and listener.cube in (None, cube and cube.name)
        )


def _events(job: JobRow, cube: CubeRow | None) -> Iterator[tuple[EventType, dict[str, object]]]:
    names = {"job": job.id, "cube": cube.name if cube else None}
    if job.state == ExecutionState.FAILED:
        yield "job.failed", {**names, "error": job.error}
    elif job.state == ExecutionState.SUCCEEDED:
        yield "job.succeeded", {**names, "rows": job.rows}
        if cube:
            yield (
                "cube.refreshed",
                {**names, "version": cube.version, "refresh": job.refresh, "rows": job.rows},
            )
