"""Settings, from `CUBEMILL_*` variables and flags. docs/settings.md describes each."""

import socket
from datetime import timedelta
from pathlib import Path
from typing import Annotated, Any, Literal

import sqlalchemy as sa
from pydantic import BeforeValidator, ByteSize, Field, SecretStr, ValidationError, field_validator
from pydantic_core import PydanticUseDefault
from pydantic_settings import BaseSettings, NoDecode, SettingsConfigDict

from cubemill.engine import quotas
from cubemill.engine.errors import CubemillError
from cubemill.engine.query.parsing.bounds import CEILINGS, DEFAULTS, Bounds
from cubemill.engine.storage.s3 import S3Access
from cubemill.runtime.config import Config

DAY = 86_400
CENTURY = 36_500 * DAY
_SERVER_MEMORY = 750 * 10**6
_WORKER_MEMORY = 400 * 10**6
"""What a worker takes besides a task's data: the interpreter, libraries, and heap that it keeps."""


def _pool_size(settings: dict[str, Any]) -> int:
    """A worker for each core, or as many as the memory quota holds beside the process that starts them."""
    if (memory := quotas.memory()) is None:
        return quotas.cores()
    fitting = (memory - _SERVER_MEMORY) // (int(settings["task_memory"]) + _WORKER_MEMORY)
    return max(1, min(quotas.cores(), fitting))


def _split(value: object) -> object:
    return [part.strip() for part in value.split(",") if part.strip()] if isinstance(value, str) else value


def _lower(value: object) -> object:
    return value.lower() if isinstance(value, str) else value


class Settings(BaseSettings):
    model_config = SettingsConfigDict(env_prefix="CUBEMILL_", env_ignore_empty=True, frozen=True)

    host: str = "127.0.0.1"
    port: int = Field(default=8000, ge=0, le=65535)
    home: Path = Field(default=Path(".cubemill"), validate_default=True)
    # Before the pools, whose default size depends on it.
    task_memory: ByteSize = Field(default=ByteSize(10**9), ge=16 * 10**6)
    workers: int = Field(default_factory=_pool_size, ge=1)
    import_from: Annotated[list[str], NoDecode, BeforeValidator(_split)] = []
    api_key: SecretStr | None = None
    pg_port: int | None = Field(default=None, ge=0, le=65535)
    pg_tls_cert: Path | None = None
    pg_tls_key: Path | None = None

    concurrency: int = Field(default_factory=_pool_size, ge=1)
    name: str = Field(default_factory=socket.gethostname, min_length=1)

    database_url: SecretStr | None = None
    broker_url: SecretStr | None = None
    store_url: str | None = None
    s3_endpoint: str | None = None
    s3_region: str | None = None
    s3_access_key_id: str | None = None
    s3_secret_access_key: SecretStr | None = None
    s3_session_token: SecretStr | None = None
    s3_instance_credentials: bool = False

    max_cells: int = Field(default=2_000_000_000, ge=1)
    lease_seconds: float = Field(default=30, ge=1, le=DAY)
    max_attempts: int = Field(default=4, ge=1)
    result_seconds: float = Field(default=DAY, ge=1, le=CENTURY)
    history_seconds: float = Field(default=7 * DAY, ge=1, le=CENTURY)
    layout_seconds: float = Field(default=7 * DAY, ge=1, le=CENTURY)
    checkpoint_every: int = Field(default=16, ge=1)
    worker_cache: ByteSize = Field(default=ByteSize(10 * 10**9), ge=0)
    index_cache: ByteSize = Field(default=ByteSize(4 * 10**9), ge=0)
    slice_memory: ByteSize = Field(default=ByteSize(256 * 10**6), ge=10**4)
    webhook_hosts: Annotated[list[str], NoDecode, BeforeValidator(_split)] = []

    max_upload: ByteSize = Field(default=ByteSize(2 * 10**10), ge=1)
    max_body: ByteSize = Field(default=ByteSize(4 * 10**6), ge=1)
    max_event: ByteSize = Field(default=ByteSize(64 * 10**6), ge=1)
    max_json_depth: int = Field(default=64, ge=4, le=190)
    max_decompressed: ByteSize = Field(default=ByteSize(10**11), ge=1)
    max_columns: int = Field(default=5_000, ge=1)
    max_sql_length: int = Field(default=DEFAULTS.sql_length, ge=1, le=CEILINGS.sql_length)
    max_sql_depth: int = Field(default=DEFAULTS.sql_depth, ge=4, le=CEILINGS.sql_depth)
    max_cuboids: int = Field(default=DEFAULTS.cuboids, ge=1, le=CEILINGS.cuboids)
    max_bind_seconds: float = Field(default=10, gt=0, le=DAY)
    max_slice_rows: int = Field(default=10_000, ge=1)
    max_slice_cells: int = Field(default=10_000_000, ge=1)
    max_queued_slices: int = Field(default=256, ge=1)
    max_queued_jobs: int = Field(default=1_000, ge=1)
    max_job_seconds: float = Field(default=DAY, ge=1, le=CENTURY)
    max_statement_seconds: float = Field(default=300, gt=0, le=CENTURY)
    max_statement_jobs: int = Field(default=16, ge=1)
    max_request_rate: float | None = Field(default=None, gt=0, allow_inf_nan=False)
    max_pg_connections: int = Field(default=100, ge=1)
    max_pg_message: ByteSize = Field(default=ByteSize(4 * 10**6), ge=10**4)
    max_pg_idle_seconds: float = Field(default=3600, gt=0, le=CENTURY)
    max_pg_stall_seconds: float = Field(default=60, gt=0, le=CENTURY)

    log_level: Annotated[Literal["debug", "info", "warning", "error"], BeforeValidator(_lower)] = "info"
    log_format: Literal["text", "json"] = "text"

    @field_validator("port", "pg_port", mode="before")
    @classmethod
    def _is_no_service_link(cls, port: object) -> object:
        """Kubernetes gives every pod NAME_PORT=tcp://address:port for each service, such as `cubemill`."""
        if isinstance(port, str) and port.startswith(("tcp://", "udp://", "sctp://")):
            raise PydanticUseDefault
        return port

    @field_validator("home")
    @classmethod
    def _absolute(cls, home: Path) -> Path:
        return home.expanduser().resolve()

    @field_validator("api_key")
    @classmethod
    def _fits_a_header(cls, key: SecretStr | None) -> SecretStr | None:
        if key is None:
            return None
        text = key.get_secret_value().strip()
        if not text or not text.isprintable():
            raise ValueError("must be one line of printable text")
        return SecretStr(text)

    @field_validator("database_url")
    @classmethod
    def _is_a_catalog(cls, url: SecretStr | None) -> SecretStr | None:
        if not url:
            return None
        try:
            parts = sa.make_url(url.get_secret_value())
        except (sa.exc.ArgumentError, ValueError):
            parts = sa.URL.create("")
        if parts.drivername in ("postgres", "postgresql", "postgresql+psycopg"):
            return SecretStr(parts.set(drivername="postgresql+psycopg").render_as_string(hide_password=False))
        if parts.drivername == "sqlite" and parts.database not in (None, "", ":memory:"):
            return url
        raise ValueError("must be postgresql://user:password@host/database or sqlite:///file")

    @field_validator("broker_url")
    @classmethod
    def _is_redis(cls, url: SecretStr | None) -> SecretStr | None:
        if url and not url.get_secret_value().startswith(("redis://", "rediss://")):
            raise ValueError("must start with redis:// or rediss://")
        return url

    @property
    def broker(self) -> str | None:
        return _reveal(self.broker_url)

    @property
    def s3(self) -> S3Access:
        return S3Access(
            endpoint=self.s3_endpoint,
            region=self.s3_region,
            access_key_id=self.s3_access_key_id,
            secret_access_key=_reveal(self.s3_secret_access_key),
            instance_credentials=self.s3_instance_credentials,
            session_token=_reveal(self.s3_session_token),
        )

    @property
    def upload_folder(self) -> Path:
        return self.home / "uploads"

    def config(self) -> Config:
        embedded = sa.URL.create("sqlite", database=str(self.home / "catalog.sqlite"))
        return Config(
            database_url=_reveal(self.database_url) or embedded.render_as_string(),
            store_url=self.store_url or str(self.home / "store"),
            s3=self.s3,
            task_memory=int(self.task_memory),
            max_cells=self.max_cells,
            lease=timedelta(seconds=self.lease_seconds),
            max_attempts=self.max_attempts,
            result_life=timedelta(seconds=self.result_seconds),
            history=timedelta(seconds=self.history_seconds),
            layout_life=timedelta(seconds=self.layout_seconds),
            checkpoint_every=self.checkpoint_every,
            worker_cache=int(self.worker_cache),
            index_cache=int(self.index_cache),
            slice_memory=int(self.slice_memory),
            cache_folder=self.home / "cache",
            upload_folder=self.upload_folder,
            import_roots=tuple(self.import_from),
            max_upload=int(self.max_upload),
            webhook_hosts=tuple(self.webhook_hosts),
            max_decompressed=int(self.max_decompressed),
            max_columns=self.max_columns,
            bounds=Bounds(self.max_sql_length, self.max_sql_depth, self.max_cuboids),
            max_bind_seconds=self.max_bind_seconds,
            max_slice_cells=self.max_slice_cells,
            max_queued_slices=self.max_queued_slices,
            max_queued_jobs=self.max_queued_jobs,
            max_job_time=timedelta(seconds=self.max_job_seconds),
            max_statement_time=timedelta(seconds=self.max_statement_seconds),
            max_statement_jobs=self.max_statement_jobs,
            log_level=self.log_level,
            log_format=self.log_format,
        )


def load_settings(**flags: object) -> Settings:
    """Read the settings. A flag overrides its variable. Errors omit values, which may be secret."""
    try:
        return Settings(**{name: value for name, value in flags.items() if value is not None})  # type: ignore[arg-type]
    except ValidationError as error:
        complaints = [
            f"CUBEMILL_{str(fault['loc'][0]).upper()}: {fault['msg'].removeprefix('Value error, ')}."
            for fault in error.errors()
            if fault["type"] != "default_factory_not_called"
        ]
        raise CubemillError(" ".join(complaints)) from None


def _reveal(secret: SecretStr | None) -> str | None:
    return secret.get_secret_value() if secret else None
