"""Long polling for `?wait=`: hold a reply until a job or a layout is done, without holding a thread."""

import time
from contextlib import aclosing, suppress

from fastapi.concurrency import run_in_threadpool

from cubemill.app.disconnects import while_connected
from cubemill.catalog.errors import CatalogUnavailable
from cubemill.catalog.models import UNFINISHED, ExecutionState
from cubemill.service.job_changes import changes_of
from cubemill.service.layouts.reconcile import reconcile_table
from cubemill.service.service import Service


async def wait_for_layouts(service: Service, table: str, seconds: float) -> None:
    """Wait for a table's layouts. Even with no time to wait, record a build that has just ended."""
    deadline = time.monotonic() + seconds
    while job_id := await run_in_threadpool(reconcile_table, service.runtime, table, at_once=seconds > 0):
        if time.monotonic() >= deadline or service.stopping.is_set():
            return
        await wait_for_job(service, job_id, deadline - time.monotonic())


async def wait_for_job(service: Service, job_id: str, seconds: float) -> ExecutionState | None:
    """Returns how the job ended, or None if it has not. The job goes on even if the client leaves."""
    async with while_connected(), aclosing(changes_of(service, job_id, seconds)) as changed:
        async for _ in changed:
            # The job outlasts a restart of the catalog, and so does the wait.
            with suppress(CatalogUnavailable):
                if (state := await run_in_threadpool(service.state_of, job_id)) not in UNFINISHED:
                    return state
    return None
