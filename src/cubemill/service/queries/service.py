"""Describe, explain and run statements, within the limits on their time and on their jobs."""

import asyncio
import math
from collections import Counter
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import aclosing, suppress
from functools import partial
from typing import TypeVar

from cubemill.catalog import jobs
from cubemill.catalog.errors import CatalogUnavailable
from cubemill.catalog.models import ExecutionState
from cubemill.engine.cubes.scope import OutOfScope
from cubemill.engine.errors import DataError, TooBusy
from cubemill.engine.metadata.tables import Column
from cubemill.engine.plan.options import Options
from cubemill.engine.planner import explain
from cubemill.engine.storage.results import read_rows
from cubemill.service import submit
from cubemill.service.cubes import results
from cubemill.service.job_changes import changes_of
from cubemill.service.queries.answers import Answer, Caller, TimedOut
from cubemill.service.service import Service
from cubemill.workers.scheduler import requests
from cubemill.workers.scheduler.requests import SqlRequest

THREADS = 4
NO_OPTIONS = Options()

Value = TypeVar("Value")


class QueryService:
    """One for each server. Call it from one event loop."""

    def __init__(self, service: Service) -> None:
        self._service = service
        self._threads = ThreadPoolExecutor(THREADS, "query")
        self._jobs: Counter[str | None] = Counter()

    async def describe(self, sql: str, caller: Caller) -> tuple[Column, ...]:
        def bind() -> tuple[Column, ...]:
            with self._service.runtime.catalog.read() as session:
                return requests.bind(session, _request(sql, caller), self._service.binder).query.columns

        return await self._on_thread(bind)

    async def explain(self, sql: str, caller: Caller, *, options: Options = NO_OPTIONS) -> str:
        service = self._service
        plan, _ = await self._on_thread(
            partial(submit.plan, service.runtime, _request(sql, caller), service.binder)
        )
        return explain(plan)

    async def run(
        self, sql: str, caller: Caller, *, options: Options = NO_OPTIONS, seconds: float | None = None
    ) -> Answer:
        """`seconds` can only lower the server's limit. Cancelling the call cancels its job."""
        config = self._service.runtime.config
        limit = min(seconds or math.inf, config.max_statement_time.total_seconds())
        if self._jobs[caller.key_id] >= config.max_statement_jobs:
            raise TooBusy("The key has as many jobs as CUBEMILL_MAX_STATEMENT_JOBS allows.")
        self._jobs[caller.key_id] += 1
        try:
            async with asyncio.timeout(limit):
                return await self._as_job(_request(sql, caller).model_copy(update={"options": options}))
        except TimeoutError:
            raise TimedOut(f"The statement ran for over {limit:g} s, and was cancelled.") from None
        finally:
            self._jobs -= Counter([caller.key_id])

    async def resume(self, sql: str, caller: Caller, job_id: str) -> Answer:
        """The rows of the job that an earlier `run` of this statement started."""
        _request(sql, caller)
        return await self._on_thread(partial(self._result, job_id))

    async def _as_job(self, request: SqlRequest) -> Answer:
        service = self._service
        started = self._threads.submit(submit.submit, service.runtime, request, service.binder)
        try:
            job_id = await asyncio.wrap_future(started)
            async with aclosing(changes_of(service, job_id, math.inf)) as changes:
                async for _ in changes:
                    with suppress(CatalogUnavailable):
                        if await self._on_thread(partial(service.has_ended, job_id)):
                            break
        except asyncio.CancelledError:
            started.add_done_callback(self._cancel)
            raise
        return await self._on_thread(partial(self._result, job_id))

    def _cancel(self, started: Future[str]) -> None:
        if not started.cancelled() and not started.exception():
            self._threads.submit(submit.cancel, self._service.runtime, started.result())

    def _result(self, job_id: str) -> Answer:
        service = self._service
        with service.runtime.catalog.read() as session:
            if (job := jobs.get(session, job_id)).state == ExecutionState.FAILED:
                raise DataError(job.error)
        rows = results.job_result(service, job_id).result.rows
        answer = Answer(rows.columns, rows.count, partial(read_rows, rows, service.runtime.store), (), job_id)
        answer.held.enter_context(service.read_leases.hold(job_id))
        return answer

    async def _on_thread(self, work: Callable[[], Value]) -> Value:
        return await asyncio.wrap_future(self._threads.submit(work))


def _request(sql: str, caller: Caller) -> SqlRequest:
    if caller.scope:
        raise OutOfScope("A key with a scope reads no table.")
    return SqlRequest(sql=sql)
