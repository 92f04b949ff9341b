"""Postgres, Redis and SeaweedFS."""

import os
import secrets
import shutil
import signal
import subprocess
import uuid
from collections.abc import Mapping, Sequence
from contextlib import suppress
from functools import cache
from pathlib import Path

import httpx
import psycopg
import redis
from redis.backoff import NoBackoff
from redis.retry import Retry

from cubemill.engine.errors import StoreUnavailable
from cubemill.engine.storage.s3 import S3Access, S3Store
from stack.process import HOST, Server, ServerFailed, answers, free_port
from stack.programs import INITDB, REDIS, WEED, is_public

_GRPC_OFFSET = 10_000


class Postgres(Server):
    name = "postgres"
    # Postgres's "fast" shutdown, which does not wait for clients to leave.
    stop_signal = signal.SIGINT

    def __init__(self, folder: Path | None = None, password: str | None = None) -> None:
        # The other programs lie beside the real initdb, not beside a link to it.
        self.programs = INITDB.path().resolve().parent
        super().__init__(folder)
        self.port = free_port()
        self.password = password or _kept_secret(self.folder)
        # Postgres refuses to run as root.
        self.user = "nobody" if os.geteuid() == 0 else None

    def url(self, database: str = "postgres") -> str:
        return f"postgresql://cubemill:{self.password}@{HOST}:{self.port}/{database}"

    def create_database(self, name: str | None = None) -> str:
        """The URL of the named database, created if need be, or of a new and empty one."""
        name = name or f"db_{uuid.uuid4().hex}"
        with psycopg.connect(self.url(), autocommit=True) as connection:
            if not connection.execute("SELECT 1 FROM pg_database WHERE datname = %s", [name]).fetchone():
                connection.execute(psycopg.sql.SQL("CREATE DATABASE {}").format(psycopg.sql.Identifier(name)))
        return self.url(name)

    def start(self) -> None:
        if self.user:
            self._hand_over(self.user)
        if not (self.folder / "data").exists():
            self._initialise()
        super().start()

    def command(self) -> Sequence[str | Path]:
        listen = ["-h", HOST, "-p", str(self.port), "-c", "unix_socket_directories="]
        return [self.programs / "postgres", "-D", "data", *listen]

    def is_ready(self) -> bool:
        try:
            psycopg.connect(self.url(), connect_timeout=5).close()
        except psycopg.OperationalError:
            return False
        return True

    def _hand_over(self, user: str) -> None:
        if not is_public(self.folder.parent):
            raise ServerFailed(
                f"Postgres runs as {user}, who cannot reach {self.folder}. Choose another folder."
            )
        shutil.chown(self.folder, user)

    def _initialise(self) -> None:
        password = self.folder / "password"
        password.write_text(self.password)
        password.chmod(0o600)
        if self.user:
            shutil.chown(password, self.user)
        options = ["--username=cubemill", "--pwfile=password", "--auth=scram-sha-256", "--no-sync"]
        done = subprocess.run(
            [self.programs / "initdb", "data", "--encoding=UTF8", "--locale=C", *options],
            cwd=self.folder,
            user=self.user,
            capture_output=True,
            text=True,
        )
        password.unlink()
        if done.returncode:
            raise ServerFailed(f"initdb failed:\n{done.stderr}")


class Redis(Server):
    name = "redis"

    def __init__(
        self,
        folder: Path | None = None,
        password: str | None = None,
        options: Sequence[str] = ("--appendonly", "yes", "--maxmemory-policy", "noeviction"),
    ) -> None:
        super().__init__(folder)
        self.port = free_port()
        self.password = password or _kept_secret(self.folder)
        self._options = options

    def url(self, database: int = 0) -> str:
        return f"redis://:{self.password}@{HOST}:{self.port}/{database}"

    def client(self) -> redis.Redis:
        return redis.Redis(HOST, self.port, password=self.password, retry=Retry(NoBackoff(), 0))

    def empty(self) -> None:
        with self.client() as client:
            client.flushall()

    def command(self) -> Sequence[str | Path]:
        listen = ["--bind", HOST, "--port", str(self.port), "--requirepass", self.password]
        return [REDIS.path(), *self._options, *listen]

    def is_ready(self) -> bool:
        try:
            with self.client() as client:
                return bool(client.ping())
        except redis.ConnectionError:
            return False


class SeaweedFS(Server):
    """An S3 server with one bucket."""

    name = "seaweedfs"

    def __init__(
        self,
        folder: Path | None = None,
        access_key_id: str = "cubemill",
        secret_access_key: str | None = None,
        bucket: str = "cubemill",
    ) -> None:
        super().__init__(folder)
        self._ports: dict[str, int] = {}
        for part in ("master", "volume", "filer", "s3"):
            # Its parts call each other at this offset, even when told of another gRPC port.
            port = self._ports[f"{part}.port"] = free_port(offsets=(0, _GRPC_OFFSET))
            self._ports[f"{part}.port.grpc"] = port + _GRPC_OFFSET
        self.port = self._ports["s3.port"]
        self.endpoint = f"http://{HOST}:{self.port}"
        self.bucket = bucket
        self._keys = (access_key_id, secret_access_key or _kept_secret(self.folder))

    def __exit__(self, *_: object) -> None:
        if self._temporary:
            # An orderly stop takes many seconds.
            self.kill()
        super().__exit__()
        for port in self._ports.values():
            for leftover in Path("/tmp").glob(f"seaweedfs-*-{port}.sock"):
                leftover.unlink(missing_ok=True)

    def url(self, prefix: str = "") -> str:
        return f"s3://{self.bucket}/{prefix}".rstrip("/")

    def access(self, endpoint: str | None = None) -> S3Access:
        """How to reach the bucket: directly, or through a proxy at `endpoint`."""
        return S3Access(endpoint or self.endpoint, "us-east-1", *self._keys)

    def settings(self, prefix: str = "", endpoint: str | None = None) -> dict[str, str]:
        """The environment that makes this Cubemill's store."""
        return {
            "CUBEMILL_STORE_URL": self.url(prefix),
            "CUBEMILL_S3_ENDPOINT": endpoint or self.endpoint,
            "CUBEMILL_S3_REGION": "us-east-1",
            "CUBEMILL_S3_ACCESS_KEY_ID": self._keys[0],
            "CUBEMILL_S3_SECRET_ACCESS_KEY": self._keys[1],
        }

    def command(self) -> Sequence[str | Path]:
        # Not `weed mini`, whose admin server listens on every address in some releases.
        return [
            WEED.path(),
            "server",
            "-s3",
            f"-dir={self.folder}",
            *(f"-{flag}={HOST}" for flag in ("ip", "ip.bind", "metricsIp", "s3.ip.bind")),
            *(f"-{flag}={port}" for flag, port in self._ports.items()),
            "-master.telemetry=false",
            "-master.peers=none",
            "-master.volumeSizeLimitMB=256",
            "-volume.max=1000",
            "-volume.preStopSeconds=0",
            "-s3.port.iceberg=0",
            *(["-s3.port.lance=0"] if "-s3.port.lance" in _weed_flags() else []),
        ]

    def environment(self) -> Mapping[str, str]:
        key, secret = self._keys
        return {"AWS_ACCESS_KEY_ID": key, "AWS_SECRET_ACCESS_KEY": secret}

    def is_ready(self) -> bool:
        if not answers(f"{self.endpoint}/healthz"):
            return False
        try:
            S3Store(self.bucket, "", self.access()).check()
        except StoreUnavailable:
            # To the filer, a bucket is a folder.
            with suppress(httpx.TransportError):
                filer = f"http://{HOST}:{self._ports['filer.port']}"
                httpx.post(f"{filer}/buckets/{self.bucket}/", trust_env=False)
            return False
        return True


@cache
def _weed_flags() -> list[str]:
    usage = subprocess.run([WEED.path(), "server", "-h"], capture_output=True, text=True)
    return (usage.stdout + usage.stderr).split()


def _kept_secret(folder: Path) -> str:
    """Random, and the same for as long as the folder's data lasts."""
    path = folder / "secret"
    if not path.exists():
        path.touch(0o600)
        path.write_text(secrets.token_hex(16))
    return path.read_text()
