"""Describe, explain and run statements, within the limits on their time and on their jobs."""

import asyncio
import json
import math
import time
from collections import Counter
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import aclosing, contextmanager, suppress
from functools import partial
from typing import TypeVar
from weakref import WeakValueDictionary

from cubemill.catalog import jobs
from cubemill.catalog.errors import CatalogUnavailable
from cubemill.catalog.models import ExecutionState
from cubemill.engine.cubes.routing.router import TOPIC
from cubemill.engine.cubes.routing.statements import Statements
from cubemill.engine.cubes.scope import OutOfScope
from cubemill.engine.errors import InvalidRequest, TooBusy
from cubemill.engine.metadata.tables import Column
from cubemill.engine.plan.options import Options
from cubemill.engine.planner import explain
from cubemill.engine.planner.explain import explain_decisions
from cubemill.engine.storage.results import read_rows
from cubemill.runtime import cache
from cubemill.service import submit
from cubemill.service.cubes import results
from cubemill.service.errors import JobFailed
from cubemill.service.job_changes import changes_of
from cubemill.service.queries.answers import Answer, Caller, TimedOut
from cubemill.service.queries.from_cubes import NeedsJob, answer_from_cubes
from cubemill.service.queries.routing import Statement, bind_statement
from cubemill.service.service import Service
from cubemill.workers.scheduler import requests
from cubemill.workers.scheduler.requests import SqlRequest

THREADS = 4
ANSWERING_THREADS = 8
ANSWERING_FOR_ONE_KEY = 4
"""So that one key's slow statements leave threads for the others. Its later statements wait their turn."""
THREADS_WAITING_FOR_JOBS = 64
NO_OPTIONS = Options()

Value = TypeVar("Value")


class QueryService:
    """One for each server. Call it from one event loop."""

    def __init__(self, service: Service) -> None:
        self._service = service
        self._threads = ThreadPoolExecutor(THREADS, "query")
        self._answering = ThreadPoolExecutor(ANSWERING_THREADS, "answer")
        self._waiting = ThreadPoolExecutor(THREADS_WAITING_FOR_JOBS, "answer-job")
        self._jobs: Counter[str | None] = Counter()
        self._turns: WeakValueDictionary[str | None, asyncio.Semaphore] = WeakValueDictionary()

    def on_erasure(self, forget: Callable[[], None]) -> None:
        self._service.on_erasure.append(forget)

    async def describe(self, sql: str, caller: Caller) -> tuple[Column, ...]:
        return (await self._on_thread(partial(self._bind, SqlRequest(sql=sql), caller))).bound.query.columns

    async def explain(self, sql: str, caller: Caller, *, options: Options = NO_OPTIONS) -> str:
        def printed() -> str:
            statement = self._bind(SqlRequest(sql=sql, options=options), caller)
            route = statement.route
            if route.is_whole and (caller.scope or not route.costly_part):
                return "\n".join(
                    ["Answered by the server, with no job", *explain_decisions(route.decisions())]
                )
            return explain(statement.plan())

        return await self._on_thread(printed)

    async def run(
        self, sql: str, caller: Caller, *, options: Options = NO_OPTIONS, seconds: float | None = None
    ) -> Answer:
        """`seconds` can only lower the server's limit. Cancelling the call stops its work, and its job."""
        limit = min(seconds or math.inf, self._service.runtime.config.max_statement_time.total_seconds())
        try:
            async with asyncio.timeout(limit):
                return await self._answer(SqlRequest(sql=sql, options=options), caller)
        except TimeoutError:
            raise TimedOut(
                f"The statement ran for over {limit:g} s, and was cancelled. "
                "CUBEMILL_MAX_STATEMENT_SECONDS sets the server's limit, and a job has none."
            ) from None

    async def resume(self, sql: str, caller: Caller, job_id: str) -> Answer:
        """The rows of the job that an earlier `run` of this statement started."""

        def rows() -> Answer:
            with self._service.runtime.catalog.read() as session:
                if json.loads(jobs.get(session, job_id).request or "{}").get("sql") != sql:
                    raise InvalidRequest("The cursor is another statement's. Leave it out to start again.")
            return self._result(job_id)

        if caller.scope:
            raise OutOfScope("A key with a scope reads no job.")
        return await self._on_thread(rows)

    def _bind(self, request: SqlRequest, caller: Caller) -> Statement:
        return bind_statement(self._service.runtime, request, self._service.binder, caller.scope)

    async def _answer(self, request: SqlRequest, caller: Caller) -> Answer:
        statements = Statements(self._service.runtime.config.slice_memory)
        bound: list[Statement] = []

        def from_cubes(may_wait: bool) -> Answer | None:
            if not bound:
                bound.append(self._bind(request, caller))
            return answer_from_cubes(self._service, bound[0], caller.scope, statements, may_wait=may_wait)

        try:
            try:
                async with self._turns.setdefault(caller.key_id, asyncio.Semaphore(ANSWERING_FOR_ONE_KEY)):
                    answer = await asyncio.wrap_future(self._answering.submit(from_cubes, False))
            except NeedsJob:
                with self._counted(caller):
                    answer = await asyncio.wrap_future(self._waiting.submit(from_cubes, True))
        except asyncio.CancelledError:
            statements.cancel()
            raise
        if answer:
            return answer
        with self._counted(caller):
            return await self._as_job(request, bound[0])

    @contextmanager
    def _counted(self, caller: Caller) -> Iterator[None]:
        if self._jobs[caller.key_id] >= (most := self._service.runtime.config.max_statement_jobs):
            raise TooBusy(
                f"The key has {most:,} statements that are running as jobs, the limit that "
                "CUBEMILL_MAX_STATEMENT_JOBS sets. Try again."
            )
        self._jobs[caller.key_id] += 1
        try:
            yield
        finally:
            self._jobs -= Counter([caller.key_id])

    async def _as_job(self, request: SqlRequest, statement: Statement) -> Answer:
        service, began = self._service, time.perf_counter()
        started = self._threads.submit(submit.start_statement, requests.dump(request), statement)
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
        answer = await self._on_thread(partial(self._result, job_id))
        if request.options.routes and not answer.cubes:
            service.query_log.note_miss(statement.bound.query, time.perf_counter() - began)
        return answer

    def _cancel(self, started: Future[str]) -> None:
        if not started.cancelled() and not started.exception():
            self._threads.submit(submit.cancel, self._service.runtime, started.result())

    def _result(self, job_id: str) -> Answer:
        service = self._service
        with service.runtime.catalog.read() as session:
            if (job := jobs.get(session, job_id)).state == ExecutionState.FAILED:
                raise JobFailed(job.error)
            plan = cache.plan_of(job)
        rows = results.job_result(service, job_id).result.rows
        read = partial(read_rows, rows, service.runtime.store)
        decisions = tuple(each for each in plan.decisions if each.topic == TOPIC)
        answer = Answer(rows.columns, rows.count, read, tuple(plan.cubes), job_id, decisions)
        answer.held.enter_context(service.read_leases.hold(job_id))
        return answer

    async def _on_thread(self, work: Callable[[], Value]) -> Value:
        return await asyncio.wrap_future(self._threads.submit(work))
