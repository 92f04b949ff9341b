"""`cubemill serve`."""

import gc
import logging
import socket
import sys
from collections.abc import Callable
from contextlib import nullcontext, suppress
from types import FrameType
from typing import TYPE_CHECKING

import uvicorn

from cubemill.app import uploads
from cubemill.app.api import create_api
from cubemill.app.gate.open_access import refuse_open_access
from cubemill.app.postgres.startup import tls_context
from cubemill.app.settings import Settings
from cubemill.engine import duck
from cubemill.engine.errors import CubemillError
from cubemill.engine.ingest import prepare_loading
from cubemill.runtime import logs
from cubemill.service.service import Service, run_service
from cubemill.service.sources.roots import check_roots
from cubemill.workers.transport.warm import warm_up

if TYPE_CHECKING:
    from cubemill.app.postgres.endpoint import Endpoint

log = logging.getLogger(__name__)

DRAIN_SECONDS = 5
SWITCH_SECONDS = 0.0005
"""A request gives up the GIL at each query. Beside a busy thread, it would wait 5 ms to get it back."""


def serve(
    settings: Settings,
    prepare: Callable[[Service, str, int | None], None] | None = None,
    spare_pg_port: int | None = None,
) -> None:
    """Serve until told to stop.

    `prepare` gets the service, its address and its Postgres port before any request does. If the settings
    name no such port, `spare_pg_port` is taken where it is free.
    """
    logs.configure(settings.log_level, settings.log_format)
    refuse_open_access(settings)
    check_roots(settings.config())
    uploads.prepare(settings)
    tls = tls_context(settings)
    with (
        _bind(settings.host, settings.port, "--port") as listener,
        _bind_postgres(settings, spare_pg_port) or nullcontext() as pg_listener,
        run_service(settings.config(), settings.broker, settings.workers) as service,
        service.binder.isolated(),
    ):
        host = f"[{settings.host}]" if ":" in settings.host else settings.host
        address = f"http://{host}:{listener.getsockname()[1]}"
        api, endpoint = create_api(service, settings), None
        api.state.pg_port = pg_listener and pg_listener.getsockname()[1]
        if pg_listener:
            # Only a server that has the endpoint waits for its imports.
            from cubemill.app.postgres.endpoint import Endpoint

            state = api.state
            endpoint = Endpoint(pg_listener, tls, service, state.queries, state.keyring, settings)
        config = uvicorn.Config(
            api,
            log_config=None,
            access_log=settings.log_level == "debug",
            server_header=False,
            lifespan="off",
            timeout_graceful_shutdown=DRAIN_SECONDS,
        )
        # Slices run kernels in this process. A local pool gives notice of compiling by itself.
        warm_up(announce=settings.broker is not None)
        prepare_loading()
        duck.open_databases()
        # Wait for the binder's process, so that the first request does not.
        service.binder("SELECT 1", {})
        if prepare:
            prepare(service, address, api.state.pg_port)
        # What has been imported lives for good, and scanning it would add a pause to some unlucky request.
        gc.freeze()
        sys.setswitchinterval(SWITCH_SECONDS)
        log.info("Listening on %s", address)
        if endpoint:
            log.info("The Postgres endpoint is at %s:%d", host, api.state.pg_port)
        _Server(config, service, endpoint).run([listener])


class _Server(uvicorn.Server):
    def __init__(self, config: uvicorn.Config, service: Service, endpoint: "Endpoint | None") -> None:
        super().__init__(config)
        self._service, self._endpoint = service, endpoint

    async def startup(self, sockets: list[socket.socket] | None = None) -> None:
        if self._endpoint:
            await self._endpoint.start()
        await super().startup(sockets)

    async def shutdown(self, sockets: list[socket.socket] | None = None) -> None:
        if self._endpoint:
            await self._endpoint.stop()
        await super().shutdown(sockets)

    def handle_exit(self, sig: int, frame: FrameType | None) -> None:
        # Replies that are being held go out now, so that they do not hold up the shutdown.
        self._service.stopping.set()
        super().handle_exit(sig, frame)


def _bind_postgres(settings: Settings, spare: int | None) -> socket.socket | None:
    if settings.pg_port is None:
        if spare and spare != settings.port:
            with suppress(CubemillError):
                return _bind(settings.host, spare, "--pg-port", listens=True)
        return None
    if settings.pg_port and settings.pg_port == settings.port:
        raise CubemillError("The Postgres endpoint needs a port of its own. Try another --pg-port.")
    return _bind(settings.host, settings.pg_port, "--pg-port", listens=True)


def _bind(host: str, port: int, flag: str, *, listens: bool = False) -> socket.socket:
    """Take the port first, so that a clash is reported before anything else starts."""
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    # asyncio turns off Nagle's algorithm only on sockets that name their protocol.
    listener = socket.socket(family, socket.SOCK_STREAM, socket.IPPROTO_TCP)
    try:
        listener.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        listener.bind((host, port))
        if listens:
            # Until then, another server that is starting could bind it too.
            listener.listen()
    except OSError as error:
        listener.close()
        raise CubemillError(
            f"Cannot listen on {host}:{port}: {error.strerror}. Try another {flag}."
        ) from None
    return listener
