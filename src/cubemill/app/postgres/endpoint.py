"""Accept connections, sign their clients in, and pass on requests to cancel."""

import asyncio
import hashlib
import secrets
import socket
import ssl
from functools import partial

from cubemill.app.gate.keyring import Keyring
from cubemill.app.postgres.connection import Connection
from cubemill.app.postgres.dialect.service import Dialect
from cubemill.app.postgres.errors import FatalError, PgError
from cubemill.app.postgres.protocol import backend
from cubemill.app.postgres.protocol.channel import Channel, Limits
from cubemill.app.postgres.protocol.frontend import CancelRequest
from cubemill.app.postgres.reports import report_of
from cubemill.app.postgres.session import settings as session_settings
from cubemill.app.postgres.session.runner import Runner
from cubemill.app.postgres.session.session import Identity, Session
from cubemill.app.postgres.sign_in import SignIn
from cubemill.app.postgres.startup import asked_settings, read_startup
from cubemill.app.settings import Settings
from cubemill.service.queries.service import QueryService
from cubemill.service.service import Service

MAX_SIGNING_IN = 256
"""Past this the oldest is dropped, so that clients with no key cannot keep out those that have one."""


class Endpoint:
    def __init__(
        self,
        listener: socket.socket,
        tls: ssl.SSLContext | None,
        service: Service,
        queries: QueryService,
        keyring: Keyring,
        settings: Settings,
    ) -> None:
        self._listener, self._tls, self._settings = listener, tls, settings
        self._service, catalog = service, service.runtime.catalog
        self._runner = Runner(Dialect(catalog), queries, settings)
        self._sign_in = SignIn(catalog, keyring, settings, self._runner)
        self._channels: set[Channel] = set()
        self._signing_in: list[Channel] = []
        self._connections: dict[str, Connection] = {}
        """Those that have signed in, by the topic that cancels each."""

    async def start(self) -> None:
        settings = self._settings
        limits = Limits(settings.max_pg_message, settings.max_pg_idle_seconds, settings.max_pg_stall_seconds)
        loop = asyncio.get_running_loop()
        self._server = await loop.create_server(lambda: Channel(limits, self._serve), sock=self._listener)

    async def stop(self) -> None:
        self._server.close()
        for channel in self._channels:
            _end(channel, FatalError("57P01", "The server is shutting down."))
        await asyncio.gather(*(channel.task for channel in self._channels), return_exceptions=True)
        self._runner.close()

    async def _serve(self, channel: Channel) -> None:
        self._channels.add(channel)
        try:
            if session := await self._open(channel):
                await self._converse(channel, session)
        except (ConnectionError, ssl.SSLError):
            # The TLS handshake failed, so there is nobody to tell.
            pass
        except Exception as error:
            channel.send(backend.error_response(report_of(error, None), "FATAL"))
        finally:
            self._channels.remove(channel)

    async def _open(self, channel: Channel) -> Session | None:
        """None if the client came only to cancel another's statement."""
        self._signing_in.append(channel)
        if len(self._signing_in) > MAX_SIGNING_IN:
            _end(self._signing_in.pop(0), FatalError("53300", "Too many clients are signing in at once."))
        try:
            async with asyncio.timeout(self._settings.max_pg_stall_seconds):
                startup = await read_startup(channel, self._tls)
                if isinstance(startup, CancelRequest):
                    await self._cancel(_topic(startup.key))
                    return None
                caller = await self._sign_in.identify(channel)
        except TimeoutError:
            raise channel.stalled("did not sign in") from None
        finally:
            if channel in self._signing_in:
                self._signing_in.remove(channel)
        channel.send(backend.AUTHENTICATED)
        # The process id is random, so that it adds to the 32 secret bits of the key that cancels.
        user, process_id = startup.parameters["user"], 1 + secrets.randbelow(2**31 - 1)
        identity = Identity(user, startup.parameters.get("database") or user, process_id, caller)
        settings = session_settings.Settings.at_start(user, asked_settings(startup.parameters))
        return Session(identity, settings, self._runner, lambda notice: channel.send(backend.warning(notice)))

    async def _converse(self, channel: Channel, session: Session) -> None:
        if len(self._connections) >= (most := self._settings.max_pg_connections):
            limit = f"{most:,} connections, the limit that CUBEMILL_MAX_PG_CONNECTIONS sets"
            raise FatalError("53300", f"The server already has {limit}.")
        key = session.identity.process_id.to_bytes(4) + secrets.token_bytes(4)
        check_key = partial(self._sign_in.check_still_valid, session.identity.caller)
        topic, loop = _topic(key), asyncio.get_running_loop()
        self._connections[topic] = connection = Connection(channel, session, self._runner, check_key)
        try:
            with self._service.watchers.watch(topic, lambda: loop.call_soon_threadsafe(connection.cancel)):
                channel.send(backend.backend_key(key))
                await connection.serve()
        finally:
            del self._connections[topic]

    async def _cancel(self, topic: str) -> None:
        if connection := self._connections.get(topic):
            connection.cancel()
        else:
            # A load balancer may have given the session to another server. The client may leave at once.
            await asyncio.shield(self._runner.on_thread(self._service.runtime.dispatch.announce, topic))


def _topic(key: bytes) -> str:
    """What servers announce to one another to cancel a session's statement, in place of a job's id."""
    return "cancel-" + hashlib.sha256(key).hexdigest()


def _end(channel: Channel, reason: PgError) -> None:
    channel.send(backend.error_response(reason, "FATAL"))
    channel.task.cancel()
