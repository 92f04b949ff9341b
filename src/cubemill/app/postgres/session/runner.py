"""Have the dialect translate a query, and the query service answer it."""

import asyncio
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import ParamSpec, TypeVar

from cubemill.app.gate.rate import RateLimit
from cubemill.app.postgres.dialect.service import Dialect
from cubemill.app.postgres.errors import PgError
from cubemill.app.postgres.pg_types import TEXT, PgType
from cubemill.app.postgres.queries import Description, Field, Parameter, SessionState
from cubemill.app.postgres.session.commands import Select
from cubemill.app.postgres.session.results import Result
from cubemill.app.settings import Settings
from cubemill.engine.errors import TooBusy
from cubemill.engine.plan.options import Options
from cubemill.service.queries.answers import Caller, TimedOut
from cubemill.service.queries.service import QueryService

THREADS = 4
PLAN_FIELDS = (Field("QUERY PLAN", TEXT),)

Arguments = ParamSpec("Arguments")
Value = TypeVar("Value")


class Runner:
    """One for each server, whose sessions share its threads."""

    def __init__(self, dialect: Dialect, queries: QueryService, settings: Settings) -> None:
        self._dialect, self._queries, self._settings = dialect, queries, settings
        self._rate = RateLimit(settings.max_request_rate) if settings.max_request_rate else None
        self._threads = ThreadPoolExecutor(THREADS, "postgres")

    async def describe(
        self, query: Select, declared: Sequence[PgType | None], state: SessionState
    ) -> Description:
        return await self._in_dialect(query, lambda: self._dialect.describe(query.sql, declared, state))

    async def run(self, query: Select, parameters: Sequence[Parameter], state: SessionState) -> Result:
        found = await self._in_dialect(query, lambda: self._dialect.translate(query.sql, parameters, state))
        if found.sql is None:
            return await self.on_thread(Result.of_table, found.fields, found.rows)
        answer = await self._queries.run(found.sql, self._admit(state), options=_options(state))
        try:
            return Result(found.fields, answer)
        except BaseException:
            answer.close()
            raise

    async def explain(self, query: Select, parameters: Sequence[Parameter], state: SessionState) -> Result:
        found = await self._in_dialect(query, lambda: self._dialect.translate(query.sql, parameters, state))
        plan = "Answered by the server itself, which reads no table for it."
        if found.sql is not None:
            plan = await self._queries.explain(found.sql, self._admit(state), options=_options(state))
        return Result.of_texts(PLAN_FIELDS, plan.splitlines())

    async def on_thread(
        self, work: Callable[Arguments, Value], *arguments: Arguments.args, **named: Arguments.kwargs
    ) -> Value:
        return await asyncio.wrap_future(self._threads.submit(work, *arguments, **named))

    def close(self) -> None:
        self._threads.shutdown(wait=False, cancel_futures=True)

    async def _in_dialect(self, query: Select, work: Callable[[], Value]) -> Value:
        seconds = self._settings.max_statement_seconds
        try:
            async with asyncio.timeout(seconds):
                return await self.on_thread(work)
        except TimeoutError:
            limit = f"{seconds:g} s, the limit that CUBEMILL_MAX_STATEMENT_SECONDS sets"
            raise TimedOut(f"The statement ran for over {limit}.") from None
        except PgError as error:
            # The client counts positions in its whole message.
            position = None if query.offset is None or not error.position else error.position + query.offset
            raise PgError(error.sqlstate, str(error), position, error.hint) from None

    def _admit(self, state: SessionState) -> Caller:
        """Queries of the catalog are not counted: a tool sends dozens as it connects."""
        if self._rate and self._rate.take(state.caller.id):
            limit = (
                f"{self._settings.max_request_rate:g} a second, the limit that CUBEMILL_MAX_REQUEST_RATE sets"
            )
            raise TooBusy(f"Queries are coming faster than {limit}.")
        return Caller(state.caller.id, state.caller.scope)


def _options(state: SessionState) -> Options:
    return Options() if state.settings["cubemill.route"] == "on" else Options(route=False)
