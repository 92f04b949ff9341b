"""Answer the messages of a client that has signed in, by the simple and the extended protocol."""

import asyncio
from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import asynccontextmanager
from functools import partial
from typing import TypeVar

import pyarrow as pa

from cubemill.app.postgres import pg_types as pg
from cubemill.app.postgres.errors import FatalError, PgError
from cubemill.app.postgres.protocol import backend, frontend
from cubemill.app.postgres.protocol.channel import Channel
from cubemill.app.postgres.reports import report_of
from cubemill.app.postgres.session import commands as c
from cubemill.app.postgres.session.parser import parse_commands
from cubemill.app.postgres.session.portals import Portal
from cubemill.app.postgres.session.results import Result
from cubemill.app.postgres.session.runner import Runner
from cubemill.app.postgres.session.session import Session, check_unchanged
from cubemill.app.postgres.session.settings import milliseconds
from cubemill.app.postgres.values.parameters import decode
from cubemill.app.postgres.values.rows import BINARY_COPY_HEADER, BINARY_COPY_TRAILER, CopyOptions

_SYNC, _FLUSH, _TERMINATE = b"S", b"H", b"X"
_SIMPLE = (b"Q", b"F")
_COPY_IN = (b"d", b"c", b"f")
"""A client may go on sending these after its COPY FROM has been refused."""
_INLINE_BYTES = 2000
"""A longer message is parsed on a thread, so that other clients need not wait for it."""

Value = TypeVar("Value")


class Connection:
    def __init__(
        self, channel: Channel, session: Session, runner: Runner, check_key: Callable[[], Awaitable[None]]
    ) -> None:
        self._channel, self._session, self._runner, self._check_key = channel, session, runner, check_key
        self._reported: dict[str, str] = {}
        self._deadline: asyncio.Timeout | None = None
        self._was_cancelled = False

    async def serve(self) -> None:
        """Returns when the client says that it is leaving. Only a `FatalError` is raised."""
        try:
            await self._become_ready()
            skips_to_sync = False
            while (message := await self._channel.receive())[0] != _TERMINATE:
                kind, body = message
                if kind == _SYNC:
                    skips_to_sync = False
                    await self._become_ready()
                elif kind == _FLUSH:
                    await self._channel.flush()
                elif not skips_to_sync and kind not in _COPY_IN:
                    has_failed = not await self._attempt(kind, body)
                    if kind in _SIMPLE:
                        await self._become_ready()
                    elif skips_to_sync := has_failed:
                        await self._channel.flush()
                    else:
                        await self._channel.flush_if_full()
        finally:
            self._session.portals.close_all()

    def cancel(self) -> None:
        """Stop the statement that is running, if one is."""
        if self._deadline and not self._deadline.expired():
            self._was_cancelled = True
            self._deadline.reschedule(0)

    async def _become_ready(self) -> None:
        transaction = self._session.transaction
        if transaction.status == b"I":
            transaction.commit()
        reported = transaction.settings.reported()
        changes = [each for each in reported.items() if each not in self._reported.items()]
        self._reported = reported
        self._channel.send(*(backend.parameter_status(*each) for each in changes))
        self._channel.send(backend.ready(transaction.status))
        await self._channel.flush()

    async def _attempt(self, kind: bytes, body: bytes) -> bool:
        try:
            await self._check_key()
            match message := frontend.parse(kind, body):
                case frontend.Query(sql):
                    await self._query(sql)
                case frontend.Parse():
                    await self._parse(message)
                case frontend.Bind():
                    await self._bind(message, len(body))
                case frontend.Describe():
                    self._describe(message)
                case frontend.Execute():
                    await self._execute(message)
                case frontend.Close(is_portal, name):
                    (self._session.portals if is_portal else self._session.statements).close(name)
                    self._channel.send(backend.CLOSE_COMPLETE)
        except FatalError:
            raise
        except Exception as error:
            self._channel.send(backend.error_response(report_of(error, self._session.identity.caller.scope)))
            self._session.transaction.fail()
            return False
        return True

    async def _query(self, sql: str) -> None:
        session = self._session
        session.statements.close("")
        commands = await self._compute(partial(parse_commands, sql), len(sql))
        if not commands:
            self._channel.send(backend.EMPTY_QUERY)
        for index, command in enumerate(commands):
            if index:
                await asyncio.sleep(0)
                await self._channel.flush_if_full()
            session.portals.add("", portal := Portal(command))
            async with self._time_limit():
                tag = await session.run(portal, is_alone=len(commands) == 1)
                if portal.result and not isinstance(command, c.CopyOut):
                    self._channel.send(backend.row_description(portal.result.fields, portal.binary))
                await self._finish(portal, tag, None)
            session.portals.close("")

    async def _parse(self, message: frontend.Parse) -> None:
        if not message.name:
            self._session.statements.close("")
        commands = await self._compute(partial(parse_commands, message.sql), len(message.sql))
        if len(commands) > 1:
            raise PgError("42601", "cannot insert multiple commands into a prepared statement")
        declared = [_declared_type(oid) for oid in message.parameter_oids]
        async with self._time_limit():
            size = len(message.sql) + len(declared)
            prepared = await self._session.prepare(next(iter(commands), None), declared, size)
        self._session.statements.add(message.name, prepared)
        self._channel.send(backend.PARSE_COMPLETE)

    async def _bind(self, message: frontend.Bind, size: int) -> None:
        prepared = self._session.statements.get(message.statement)
        self._session.check_not_failed(prepared.command)
        types, fields = prepared.parameter_types, prepared.fields
        if len(message.values) != len(types):
            fault = f"The statement takes {len(types)} parameters, and was given {len(message.values)}."
            raise PgError(frontend.PROTOCOL_VIOLATION, fault)
        binary = frontend.spread_formats(message.binary_results, len(fields), "columns") if fields else ()
        values = await self._compute(
            lambda: tuple(map(decode, message.values, types, message.binary_values)), size
        )
        self._session.portals.add(message.portal, Portal(prepared.command, values, fields, binary))
        self._channel.send(backend.BIND_COMPLETE)

    def _describe(self, message: frontend.Describe) -> None:
        if message.is_portal:
            portal = self._session.portals.get(message.name)
            self._channel.send(backend.row_description(portal.fields, portal.binary))
        else:
            prepared = self._session.statements.get(message.name)
            self._channel.send(backend.parameter_description(prepared.parameter_types))
            self._channel.send(backend.row_description(prepared.fields))

    async def _execute(self, message: frontend.Execute) -> None:
        portal = self._session.portals.get(message.portal)
        if portal.command is None:
            self._channel.send(backend.EMPTY_QUERY)
            return
        self._session.check_not_failed(portal.command)
        if portal.has_run and portal.fields is None:
            raise PgError("55000", f'portal "{message.portal}" cannot be run')
        async with self._time_limit():
            tag = "" if portal.has_run else await self._session.run(portal)
            if portal.result and not isinstance(portal.command, c.CopyOut):
                check_unchanged(portal.fields, portal.result.fields)
            await self._finish(portal, tag, message.limit)

    async def _finish(self, portal: Portal, tag: str, limit: int | None) -> None:
        """Send the portal's next rows, if it has a result, and then say whether it is done."""
        command, result = portal.command, portal.result
        if result and isinstance(command, c.CopyOut):
            await self._copy(result, command.options)
            tag = f"COPY {result.count}"
        elif result:
            rows, encoder = portal.move("forward", limit or c.ALL), result.encoder(self._session.time_zone)
            binary = portal.binary or (False,) * len(result.fields)
            await self._send_rows(result, rows, lambda batch, _: encoder.data_rows(batch, binary))
            if len(rows) == limit:
                self._channel.send(backend.PORTAL_SUSPENDED)
                return
            tag = _tag_of_rows(command, len(rows))
        self._channel.send(backend.command_complete(tag))

    async def _copy(self, result: Result, options: CopyOptions) -> None:
        encoder, is_binary = result.encoder(self._session.time_zone), options.format == "binary"
        if options.force_quote != "*" and (unknown := options.force_quote - set(encoder.names)):
            raise PgError("42703", f'column "{min(unknown)}" does not exist')
        self._channel.send(backend.copy_out(len(result.fields), is_binary))
        if options.header:
            self._channel.send(encoder.copy_header(options))
        rows = range(result.count)
        await self._send_rows(
            result, rows, lambda batch, is_first: encoder.copy_rows(batch, options, is_first)
        )
        if is_binary:
            self._channel.send(
                backend.message(b"d", b"" if rows else BINARY_COPY_HEADER, BINARY_COPY_TRAILER)
            )
        self._channel.send(backend.COPY_DONE)

    async def _send_rows(
        self, result: Result, rows: range, encode: Callable[[pa.RecordBatch, bool], bytes]
    ) -> None:
        def step(sent: int) -> tuple[int, bytes]:
            batch = result.read_some(rows[sent:])
            return sent + len(batch), encode(batch, not sent)

        sent = 0
        try:
            while sent < len(rows):
                sent, messages = await self._runner.on_thread(step, sent)
                self._channel.send(messages)
                await self._channel.flush_if_full()
        except BaseException:
            # A cursor that went on from here would skip the rows that were not sent.
            result.close()
            raise

    async def _compute(self, work: Callable[[], Value], size: int) -> Value:
        return work() if size <= _INLINE_BYTES else await self._runner.on_thread(work)

    @asynccontextmanager
    async def _time_limit(self) -> AsyncIterator[None]:
        """Ends a statement at the session's `statement_timeout`, or when it is cancelled."""
        seconds = milliseconds(self._session.transaction.settings.current["statement_timeout"]) / 1000
        self._deadline = deadline = asyncio.timeout(seconds or None)
        self._was_cancelled = False
        try:
            async with deadline:
                yield
        except TimeoutError:
            if not deadline.expired():
                raise
            cause = "user request" if self._was_cancelled else "statement timeout"
            raise PgError("57014", f"canceling statement due to {cause}") from None
        finally:
            self._deadline = None


def _declared_type(oid: int) -> pg.PgType | None:
    if oid in (0, pg.UNKNOWN.oid):
        return None
    if oid not in pg.BY_OID:
        raise PgError("42704", f"This server has no type with the OID {oid}.")
    return pg.BY_OID[oid]


def _tag_of_rows(command: c.Command | None, count: int) -> str:
    match command:
        case c.Show():
            return "SHOW"
        case c.Explain():
            return "EXPLAIN"
        case c.Fetch():
            return f"FETCH {count}"
    return f"SELECT {count}"
