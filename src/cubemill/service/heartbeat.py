"""A server's heartbeat. It says that its work is in hand, and clears its caches for an erasure."""

import os
import shutil
import socket
import time
from collections.abc import Callable
from contextlib import suppress
from datetime import datetime

import psutil

from cubemill.catalog import deletions, servers
from cubemill.catalog.clock import CLOCK
from cubemill.catalog.errors import CatalogUnavailable
from cubemill.catalog.models import now
from cubemill.catalog.process_token import process_token
from cubemill.catalog.servers import ServerRow
from cubemill.runtime.connections import Runtime
from cubemill.service.tables.indexing import release_runs

_CLOCK_SLACK_SECONDS = 0.1
"""A file's time comes from a coarser clock."""


class ServerHeartbeat:
    def __init__(self, runtime: Runtime, clear_caches: Callable[[], None]) -> None:
        self._runtime, self._clear_caches = runtime, clear_caches
        self._started_at, self._renew_at = now(), 0.0
        self._cleared_for: datetime | None = None
        runtime.config.upload_folder.mkdir(parents=True, exist_ok=True)
        self._inode = str(runtime.config.upload_folder.stat().st_ino)

    def start(self) -> None:
        """Register, and forget any server that was killed on this machine, so that its work is taken up."""
        with self._runtime.catalog.write() as session:
            neighbours = (each for each in servers.live(session) if each.host == socket.gethostname())
            dead = (
                each
                for each in neighbours
                if each.process == os.getpid() or not psutil.pid_exists(each.process)
            )
            servers.remove(session, [each.id for each in dead])
        self.tick()

    def tick(self) -> None:
        """Call often. It writes only if a heartbeat is due, or an erasure waits."""
        with self._runtime.catalog.read() as session:
            asked_at = deletions.last_clearing(session)
        if asked_at and asked_at != self._cleared_for:
            self._clear_caches()
            release_runs()
            self._clear_dead_servers_uploads()
            self._cleared_for, self._renew_at = asked_at, 0.0
        if time.monotonic() >= self._renew_at:
            self._renew()

    def stop(self) -> None:
        with suppress(CatalogUnavailable), self._runtime.catalog.write() as session:
            servers.remove(session, [process_token()])

    def _renew(self) -> None:
        config = self._runtime.config
        row = ServerRow(
            id=process_token(),
            host=socket.gethostname(),
            process=os.getpid(),
            uploads_inode=self._inode,
            started_at=self._started_at,
            leased_until=now() + config.lease,
            caches_cleared_for=self._cleared_for,
        )
        with self._runtime.catalog.write() as session:
            session.merge(row)
        self._renew_at = time.monotonic() + config.heartbeat.total_seconds()

    def _clear_dead_servers_uploads(self) -> None:
        """Servers may share a home, so only what is older than all who share this one can go."""
        with self._runtime.catalog.read() as session:
            starts = [each.started_at for each in servers.live(session) if each.uploads_inode == self._inode]
        before = (min([self._started_at, *starts]) - CLOCK.lead).timestamp() - _CLOCK_SLACK_SECONDS
        for path in self._runtime.config.upload_folder.glob("*"):
            with suppress(OSError):
                if path.stat().st_mtime < before:
                    shutil.rmtree(path) if path.is_dir() else path.unlink()
