"""Find the workers that report in but take no work."""

from collections.abc import Sequence
from datetime import timedelta

import sqlalchemy as sa
from sqlalchemy.orm import Session

from cubemill.catalog import tasks
from cubemill.catalog.models import AttemptRow, WorkerRow, now


def among(session: Session, live: Sequence[WorkerRow], lease: timedelta) -> set[str]:
    """The ids of those that have held no task for a lease, while one that they could take has waited."""
    since, busy = now() - lease, {attempt.worker_id for attempt in tasks.running(session)}
    idle = {
        worker.id
        for worker in live
        if worker.id not in busy and worker.started_at < since and tasks.has_waited(session, worker.id, since)
    }
    if not idle:
        return idle
    # An attempt's lease outlasts it, which tells a worker that is between two tasks.
    lately = sa.select(AttemptRow.worker_id).where(AttemptRow.leased_until > now()).distinct()
    return idle - set(session.scalars(lately))
