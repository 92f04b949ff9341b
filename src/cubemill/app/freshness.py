"""`?fresh=true`, and the mark that says whether a reply's figures are fresh.

A version is fresh for a request if it holds every change that was acknowledged before the request came. So
a stream of later changes cannot keep a request waiting.
"""

import time
from dataclasses import dataclass
from typing import Annotated

from fastapi import Depends, Query
from fastapi.concurrency import run_in_threadpool

from cubemill.app.parameters import MAX_WAIT_SECONDS, TheScope, TheService
from cubemill.app.waiting import wait_for_job
from cubemill.catalog.errors import Conflict
from cubemill.catalog.models import ExecutionState
from cubemill.engine.cubes.scope import Scope
from cubemill.service.cubes import freshness
from cubemill.service.service import Service

FRESH_DESCRIPTION = "Whether the version holds every change that was acknowledged before the request."


def version_headers(version: int, is_fresh: bool) -> dict[str, str]:
    """For a file, which has no other place to say so."""
    return {"Cubemill-Version": str(version), "Cubemill-Fresh": "true" if is_fresh else "false"}


@dataclass
class FreshnessCheck:
    """One request's. Call `wait` before reading a version, and `mark` on the version that was read."""

    service: Service
    scope: Scope | None
    is_required: bool
    seconds: float
    _fresh_from: int | None = None

    async def wait(self, cube: str) -> None:
        """If the request asks for fresh figures, hold until there are some, or raise `Conflict`."""
        if not self.is_required:
            return
        if self.scope:
            self.scope.check_cube(cube)
        runtime, deadline = self.service.runtime, time.monotonic() + self.seconds
        read = freshness.covered_status if self.seconds else freshness.status
        status, awaited = await run_in_threadpool(read, runtime, cube), None
        # A new definition cancels the job, and a failed refresh is followed by a rebuild.
        while not status.is_fresh and (job_id := status.cube.last_job_id) and job_id != awaited:
            state, awaited = await wait_for_job(self.service, job_id, deadline - time.monotonic()), job_id
            status = await run_in_threadpool(read, runtime, cube)
            if state == ExecutionState.SUCCEEDED:
                status = status._replace(is_fresh=True)
            elif state is None:
                break
        if not status.is_fresh:
            cause = await run_in_threadpool(freshness.why_stale, runtime, status)
            raise Conflict(f"Cube {cube!r} is not fresh. {cause}")
        self._fresh_from = status.cube.version

    def mark(self, version: int, is_fresh_now: bool) -> bool:
        """Whether to call the version fresh. A request that required that is refused if it is not."""
        if is_fresh_now or self._fresh_from is None:
            return is_fresh_now
        if version < self._fresh_from:
            raise Conflict(f"Version {version} is not fresh. The cube is now at version {self._fresh_from}.")
        return True

    def judge(self, cube: str, version: int) -> bool:
        """Like `mark`, for a version that was chosen earlier. It reads the catalog."""
        return self.mark(version, freshness.is_fresh(self.service.runtime, cube, version))


async def _check(
    service: TheService,
    scope: TheScope,
    fresh: Annotated[
        bool, Query(description="Answer 409, with the cause, rather than stale figures.")
    ] = False,
    wait: Annotated[
        float, Query(ge=0, le=MAX_WAIT_SECONDS, description="With `fresh`, seconds to wait for it, at most.")
    ] = 0,
) -> FreshnessCheck:
    return FreshnessCheck(service, scope, fresh, wait)


Freshness = Annotated[FreshnessCheck, Depends(_check)]
