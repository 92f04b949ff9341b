"""A server process that is started, waited for and stopped."""

import os
import random
import shutil
import signal
import socket
import ssl
import subprocess
import sys
import tempfile
import time
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Self

import httpx
import psutil

HOST = "127.0.0.1"
STOP_SECONDS = 15
NO_AUTHORITIES = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
"""For clients of plain HTTP. Each would load the certificates, which takes a starting server's CPU."""

_handed_out: set[int] = set()


class ServerFailed(RuntimeError):
    pass


class Server:
    """Runs inside a `with` block. In between, it can be stopped and started again on its port and data.

    Without a `folder`, its data and log go in a temporary one, which is removed at the end.
    """

    name = "server"
    stop_signal = signal.SIGTERM
    start_seconds = 60.0
    user: str | None = None

    def __init__(self, folder: Path | None = None) -> None:
        self._temporary = folder is None
        self.folder = folder.resolve() if folder else Path(tempfile.mkdtemp(prefix=f"cubemill-{self.name}-"))
        self.folder.mkdir(parents=True, exist_ok=True)
        self.log = self.folder / f"{self.name}.log"
        self._process: subprocess.Popen[bytes] | None = None

    def command(self) -> Sequence[str | Path]:
        raise NotImplementedError

    def is_ready(self) -> bool:
        raise NotImplementedError

    def environment(self) -> Mapping[str, str]:
        return {}

    def __enter__(self) -> Self:
        try:
            self.start()
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *_: object) -> None:
        try:
            self.stop()
        finally:
            if self._temporary:
                shutil.rmtree(self.folder, ignore_errors=True)

    @property
    def pid(self) -> int:
        if self._process is None:
            raise ServerFailed(f"{self.name} is not running.")
        return self._process.pid

    @property
    def running(self) -> bool:
        return self._process is not None and self._process.poll() is None

    def start(self) -> None:
        """Return once the server answers."""
        # The caller's own settings could point a throwaway server at real data.
        foreign = ("CUBEMILL_", "CELERY_", "AWS_", "PG", "WEED_")
        inherited = {name: value for name, value in os.environ.items() if not name.startswith(foreign)}
        with self.log.open("ab") as log:
            self._process = subprocess.Popen(
                self.command(),
                cwd=self.folder,
                env={**inherited, **self.environment()},
                user=self.user,
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
                start_new_session=True,
            )
        deadline = time.monotonic() + self.start_seconds
        while not self.is_ready():
            if not self.running or time.monotonic() > deadline:
                raise ServerFailed(f"{self.name} did not start. Its log ends:\n{self.log_tail()}")
            time.sleep(0.05)

    def stop(self) -> None:
        if self._process is not None:
            family = self.processes()
            try:
                self._process.send_signal(self.stop_signal)
                with suppress(subprocess.TimeoutExpired):
                    self._process.wait(STOP_SECONDS)
            finally:
                self._end(family)

    def kill(self) -> None:
        """End the server and its children at once, as a crash of its machine would."""
        self._end(self.processes())

    def restart(self) -> None:
        self.stop()
        self.start()

    def processes(self) -> list[psutil.Process]:
        """The server's process and its descendants."""
        with suppress(psutil.NoSuchProcess):
            if self.running:
                parent = psutil.Process(self.pid)
                return [parent, *parent.children(recursive=True)]
        return []

    def listens_on(self, port: int) -> bool:
        with suppress(psutil.NoSuchProcess):
            sockets = psutil.Process(self.pid).net_connections()
            return any(found.status == psutil.CONN_LISTEN and found.laddr.port == port for found in sockets)
        return False

    def log_tail(self) -> str:
        return self.log.read_text(errors="replace")[-3000:]

    def _end(self, family: Sequence[psutil.Process]) -> None:
        for process in family:
            with suppress(psutil.NoSuchProcess):
                process.kill()
        if self._process is not None:
            self._process.wait()
            # A server that died has no descendants to list, but its orphans are still in its group.
            # While they are, no new process can have its id.
            if not psutil.pid_exists(self.pid):
                with suppress(ProcessLookupError, PermissionError):
                    os.killpg(self.pid, signal.SIGKILL)
            self._process = None


def interrupt_on_signals() -> None:
    """Take SIGTERM and SIGHUP as Ctrl-C. Servers have sessions of their own, so only `with` stops them."""
    for number in (signal.SIGTERM, signal.SIGHUP):
        # Under nohup, a hangup stays ignored.
        if signal.getsignal(number) != signal.SIG_IGN:
            signal.signal(number, signal.default_int_handler)


def free_port(offsets: Sequence[int] = (0,)) -> int:
    """A port that is free at each offset.

    It lies below the range for outgoing connections, one of which could take it during a restart.
    """
    while True:
        port = random.SystemRandom().randrange(10_000, 32_000 - max(offsets))
        wanted = {port + offset for offset in offsets}
        if not wanted & _handed_out and all(map(_is_free, wanted)):
            _handed_out.update(wanted)
            return port


def installed(program: str) -> Path:
    """A program that pip put beside this interpreter."""
    return Path(sys.executable).with_name(program)


def answers(url: str) -> bool:
    try:
        return httpx.get(url, timeout=5, trust_env=False, verify=NO_AUTHORITIES).is_success
    except httpx.TransportError:
        return False


def _is_free(port: int) -> bool:
    with socket.socket() as probe, suppress(OSError):
        probe.bind((HOST, port))
        return True
    return False
