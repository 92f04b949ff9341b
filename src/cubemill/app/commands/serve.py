"""`cubemill serve`."""

import gc
import logging
import socket
import sys
from collections.abc import Callable
from types import FrameType

import uvicorn

from cubemill.app import uploads
from cubemill.app.api import create_api
from cubemill.app.gate.open_access import refuse_open_access
from cubemill.app.settings import Settings
from cubemill.engine.errors import CubemillError
from cubemill.engine.ingest import prepare_loading
from cubemill.runtime import logs
from cubemill.service.service import Service, run_service
from cubemill.service.tables import sources
from cubemill.workers.transport.warm import warm_up

log = logging.getLogger(__name__)

DRAIN_SECONDS = 5
SWITCH_SECONDS = 0.0005
"""A request gives up the GIL at each query. Beside a busy thread, it would wait 5 ms to get it back."""


def serve(settings: Settings, prepare: Callable[[Service, str], None] | None = None) -> None:
    """Serve until told to stop. `prepare` gets the service and its address before any request does."""
    logs.configure(settings.log_level, settings.log_format)
    refuse_open_access(settings)
    sources.check_roots(settings.config())
    uploads.prepare(settings)
    with (
        _bind(settings) as listener,
        run_service(settings.config(), settings.broker, settings.workers) as service,
        service.binder.isolated(),
    ):
        host = f"[{settings.host}]" if ":" in settings.host else settings.host
        address = f"http://{host}:{listener.getsockname()[1]}"
        config = uvicorn.Config(
            create_api(service, settings),
            log_config=None,
            access_log=settings.log_level == "debug",
            server_header=False,
            lifespan="off",
            timeout_graceful_shutdown=DRAIN_SECONDS,
        )
        # Slices run kernels in this process. A local pool gives notice of compiling by itself.
        warm_up(announce=settings.broker is not None)
        prepare_loading()
        # Wait for the binder's process, so that the first request does not.
        service.binder("SELECT 1", {})
        if prepare:
            prepare(service, address)
        # What has been imported lives for good, and scanning it would add a pause to some unlucky request.
        gc.freeze()
        sys.setswitchinterval(SWITCH_SECONDS)
        log.info("Listening on %s", address)
        _Server(config, service).run([listener])


class _Server(uvicorn.Server):
    def __init__(self, config: uvicorn.Config, service: Service) -> None:
        super().__init__(config)
        self._service = service

    def handle_exit(self, sig: int, frame: FrameType | None) -> None:
        # Replies that are being held go out now, so that they do not hold up the shutdown.
        self._service.stopping.set()
        super().handle_exit(sig, frame)


def _bind(settings: Settings) -> socket.socket:
    """Take the port first, so that a clash is reported before anything else starts."""
    family = socket.AF_INET6 if ":" in settings.host else socket.AF_INET
    # asyncio turns off Nagle's algorithm only on sockets that name their protocol.
    listener = socket.socket(family, socket.SOCK_STREAM, socket.IPPROTO_TCP)
    try:
        listener.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        listener.bind((settings.host, settings.port))
    except OSError as error:
        listener.close()
        place = f"{settings.host}:{settings.port}"
        raise CubemillError(f"Cannot listen on {place}: {error.strerror}. Try another --port.") from None
    return listener
