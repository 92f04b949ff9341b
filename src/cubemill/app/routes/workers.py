"""Workers."""

from collections import Counter
from datetime import datetime

from fastapi import APIRouter
from pydantic import BaseModel, Field

from cubemill.app.parameters import Cursor, Limit, Page, TheService, page_of
from cubemill.catalog import stalled_workers, tasks, workers
from cubemill.catalog.models import WorkerRow
from cubemill.runtime import disks

router = APIRouter(prefix="/workers", tags=["workers"])


class Worker(BaseModel):
    name: str = Field(description="Its `--name`, or `local` for a server's own pool.")
    host: str
    concurrency: int = Field(description="How many tasks it can run at once.")
    running: int = Field(description="How many it is running.")
    stalled: bool = Field(description="Whether it has taken no task for a lease, although one was waiting.")
    disk_full: bool = Field(description="Whether one of the local disks that it writes to has no room left.")
    started_at: datetime
    seen_at: datetime


@router.get("")
def list_workers(service: TheService, limit: Limit = 1000, cursor: Cursor = None) -> Page[Worker]:
    """The workers that have reported in within the last lease."""
    with service.runtime.catalog.read() as session:
        rows = [row for row in workers.live(session) if row.id > (cursor or "")]
        running = Counter(attempt.worker_id for attempt in tasks.running(session))
        stalled = stalled_workers.among(session, rows, service.runtime.config.lease)

    def view(row: WorkerRow) -> Worker:
        return Worker(
            name=row.name,
            host=row.host,
            concurrency=row.concurrency,
            running=running[row.id],
            stalled=row.id in stalled,
            disk_full=disks.is_full(row.free_bytes),
            started_at=row.started_at,
            seen_at=row.leased_until - service.runtime.config.lease,
        )

    return page_of(rows, limit, view, lambda row: row.id)
