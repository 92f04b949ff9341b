"""Follow a job from the event loop, without holding a thread."""

import asyncio
import time
from collections.abc import AsyncGenerator
from contextlib import suppress

from cubemill.runtime.dispatch import RECHECK_SECONDS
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
