"""The transactional outbox of events for subscriptions.

A message is written in the transaction that ends its job, so it exists exactly if the job ended. The
service's sender delivers it later.
"""

import json
from collections.abc import Iterator, Sequence
from datetime import datetime
from typing import Literal

from cubemill.catalog import cubes, subscriptions
from cubemill.catalog.models import CubeRow, ExecutionState, JobRow, TableRow, new_id, now
from cubemill.catalog.webhook_models import MessageRow, SubscriptionRow
from cubemill.runtime.connections import Change

EventType = Literal["job.succeeded", "job.failed", "cube.refreshed", "table.late"]
MessageState = Literal["pending", "delivered", "failed"]


def job_ended(change: Change, job: JobRow) -> None:
    """Queue a message for each subscription that wants it. Jobs of slices and layouts send none.

    Call this after publishing the job's cube version, whose number the message carries.
    """
    if job.request is None or not (listeners := subscriptions.enabled(change.session)):
        return
    cube = change.session.get(CubeRow, job.cube_id) if job.cube_id else None
    concerned = [each for each in listeners if each.cube in (None, cube and cube.name)]
    for kind, data in _events(job, cube):
        _queue(change, concerned, kind, data)


def table_late(change: Change, table: TableRow, every: str, last_batch_at: datetime | None) -> None:
    """A subscription to one cube hears of the tables that the cube reads."""
    readers = cubes.names_reading(change.session, table)
    concerned = [each for each in subscriptions.enabled(change.session) if each.cube in (None, *readers)]
    last = _timestamp(last_batch_at) if last_batch_at else None
    _queue(change, concerned, "table.late", {"table": table.name, "every": every, "last_batch_at": last})


def _queue(
    change: Change, listeners: Sequence[SubscriptionRow], kind: EventType, data: dict[str, object]
) -> None:
    time = now()
    body = json.dumps({"type": kind, "timestamp": _timestamp(time), "data": data})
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
        if kind in listener.events.split()
    )


def _timestamp(time: datetime) -> str:
    return time.isoformat().replace("+00:00", "Z")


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
