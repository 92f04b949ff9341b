"""Long polling for `?wait=`: hold a reply until a job or a layout is done, without holding a thread."""

import asyncio
import time
from collections.abc import AsyncGenerator
from contextlib import aclosing, suppress

from fastapi.concurrency import run_in_threadpool

from cubemill.catalog.errors import CatalogUnavailable
from cubemill.catalog.models import UNFINISHED, ExecutionState
from cubemill.runtime.dispatch import RECHECK_SECONDS
from cubemill.service.layouts.reconcile import reconcile_table
from cubemill.service.service import Service


async def changes_of(service: Service, job_id: str, seconds: float) -> AsyncGenerator[None, None]:
    """Yield at once, and then whenever the job may have changed, until time is up or the server stops."""
    loop, changed, deadline = asyncio.get_running_loop(), asyncio.Event(), time.monotonic() + seconds
    with service.watchers.watch(job_id, lambda: loop.call_soon_threadsafe(changed.set)):
        while (left := deadline - time.monotonic()) > 0 and not service.stopping.is_set():
            changed.clear()
            yield
            with suppress(TimeoutError):
                async with asyncio.timeout(min(left, RECHECK_SECONDS)):
                    await changed.wait()


async def wait_for_layouts(service: Service, table: str, seconds: float) -> None:
    """Wait for a table's layouts. Even with no time to wait, record a build that has just ended."""
    deadline = time.monotonic() + seconds
    while job_id := await run_in_threadpool(reconcile_table, service.runtime, table, at_once=seconds > 0):
        if time.monotonic() >= deadline or service.stopping.is_set():
            return
        await wait_for_job(service, job_id, deadline - time.monotonic())


async def wait_for_job(service: Service, job_id: str, seconds: float) -> ExecutionState | None:
    """Returns how the job ended, or None if it has not."""
    async with aclosing(changes_of(service, job_id, seconds)) as changed:
        async for _ in changed:
            # The job outlasts a restart of the catalog, and so does the wait.
            with suppress(CatalogUnavailable):
                if (state := await run_in_threadpool(service.state_of, job_id)) not in UNFINISHED:
                    return state
    return None
