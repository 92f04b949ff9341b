"""The catalog's schema. Constraints enforce scheduling rules, such as one active job for each cube."""

import secrets
import time
from datetime import UTC, datetime
from enum import StrEnum
from typing import Any, ClassVar

import sqlalchemy as sa
from sqlalchemy.orm import DeclarativeBase, Mapped, mapped_column

from cubemill.catalog.clock import CLOCK
from cubemill.catalog.process_token import process_token


class ExecutionState(StrEnum):
    """The state of a job or of an attempt."""

    PENDING = "pending"
    """A cube's next job, which is planned once the one before it has ended."""
    QUEUED = "queued"
    RUNNING = "running"
    SUCCEEDED = "succeeded"
    FAILED = "failed"
    CANCELLED = "cancelled"
    LOST = "lost"
    """An attempt whose process, lease or output is gone."""
    SUPERSEDED = "superseded"
    """An attempt that was stopped because another attempt of its task succeeded first."""


class Purpose(StrEnum):
    """Of a job that serves a version of a cube, and makes no new one."""

    SLICE = "slice"
    CUBOIDS = "cuboids"
    MERGE = "merge"
    INDEX = "index"


ACTIVE = (ExecutionState.QUEUED, ExecutionState.RUNNING)
UNFINISHED = (ExecutionState.PENDING, *ACTIVE)


def now() -> datetime:
    """By the database's clock."""
    return CLOCK.now()


def new_id() -> str:
    """An id that sorts by the time it was made."""
    return f"{time.time_ns() // 1000:014x}{secrets.token_hex(5)}"


class UtcTime(sa.TypeDecorator[datetime]):
    """SQLite drops a time's offset, so both databases are given UTC."""

    impl = sa.DateTime
    cache_ok = True

    def process_bind_param(self, value: datetime | None, dialect: sa.Dialect) -> datetime | None:
        return value and value.astimezone(UTC).replace(tzinfo=None)

    def process_result_value(self, value: datetime | None, dialect: sa.Dialect) -> datetime | None:
        return value and value.replace(tzinfo=UTC)


class Base(DeclarativeBase):
    """The engine's records are kept as JSON text, since Postgres's JSONB refuses NaN and NUL."""

    metadata = sa.MetaData(
        naming_convention={
            "pk": "pk_%(table_name)s",
            "fk": "fk_%(table_name)s_%(column_0_name)s",
            "uq": "uq_%(table_name)s_%(column_0_N_name)s",
            "ix": "ix_%(table_name)s_%(column_0_N_name)s",
        }
    )
    type_annotation_map: ClassVar[dict[Any, Any]] = {
        str: sa.Text,
        int: sa.BigInteger,
        float: sa.Double,
        datetime: UtcTime,
        ExecutionState: sa.Enum(
            ExecutionState,
            name="state",
            native_enum=False,
            length=16,
            values_callable=lambda _: list(map(str, ExecutionState)),
        ),
    }


def _unique_where(name: str, condition: str, *columns: str) -> sa.Index:
    where = sa.text(condition)
    return sa.Index(name, *columns, unique=True, sqlite_where=where, postgresql_where=where)


class TableRow(Base):
    __tablename__ = "tables"
    __table_args__ = (_unique_where("one_table_of_a_name", "deleted_at IS NULL", "folded_name"),)

    id: Mapped[str] = mapped_column(primary_key=True)
    name: Mapped[str]
    folded_name: Mapped[str]
    """SQL ignores case, so names that differ only in case are one name."""
    version: Mapped[int]
    columns: Mapped[str]
    settings: Mapped[str]
    updated_at: Mapped[datetime]
    deleted_at: Mapped[datetime | None]
    """A deleted table's row stays until its last batch is collected."""
    next_row: Mapped[int] = mapped_column(server_default="0")
    """The id that the next batch's first row gets."""
    rows: Mapped[int] = mapped_column(server_default="0")
    """Those that the latest version shows."""
    maintained_in: Mapped[int] = mapped_column(server_default="0")
    """The last version in which compaction found nothing left to do."""
    whole_from: Mapped[int] = mapped_column(server_default="0")
    """The collector may have taken parts of any version before this one that no job has pinned."""
    erased_in: Mapped[int] = mapped_column(server_default="0")
    """The version that the last erasure made. Nothing that was read from an earlier one may be stored."""


class BatchRow(Base):
    """Part of its table from version `added_in` up to, but not in, version `removed_in`."""

    __tablename__ = "batches"
    __table_args__ = (
        _unique_where("one_batch_of_a_name", "removed_in IS NULL", "table_id", "name"),
        sa.Index(None, "table_id", "added_in"),
        sa.Index(None, "table_id", "first_row"),
        sa.Index(None, "table_id", "removed_in", "position"),
        sa.Index(None, "file_id", "removed_in"),
    )

    id: Mapped[str] = mapped_column(primary_key=True)
    table_id: Mapped[str] = mapped_column(sa.ForeignKey("tables.id"), index=True)
    name: Mapped[str]
    position: Mapped[int]
    record: Mapped[str]
    rows: Mapped[int]
    bytes: Mapped[int]
    added_in: Mapped[int]
    added_at: Mapped[datetime]
    removed_in: Mapped[int | None]
    removed_at: Mapped[datetime | None] = mapped_column(index=True)
    first_row: Mapped[int] = mapped_column(server_default="0")
    """The id of its first row. The others count up from there."""
    stored_rows: Mapped[int] = mapped_column(server_default="0")
    """Its rows, hidden or not. `rows` counts those that the latest version shows."""
    file_id: Mapped[str | None]
    """The shared file that compaction has moved it to. The file that `record` names is then retired."""
    file_offset: Mapped[int | None]
    """The number of that file's rows that come before its own."""


class FileRow(Base):
    """A Parquet file that several batches share, or one that a batch had before it was compacted.

    It is retired once no live batch is in it. Jobs on the versions from `added_in` up to, but not in,
    `removed_in` may still read it.
    """

    __tablename__ = "files"

    id: Mapped[str] = mapped_column(primary_key=True)
    table_id: Mapped[str] = mapped_column(sa.ForeignKey("tables.id"), index=True)
    record: Mapped[str | None]
    """Set for a shared file."""
    rewrite_at: Mapped[datetime | None] = mapped_column(index=True)
    """Set once it has lost some of its batches."""
    added_in: Mapped[int]
    removed_in: Mapped[int | None]
    removed_at: Mapped[datetime | None] = mapped_column(index=True)


class UploadRow(Base):
    """A batch that is being written, so that its file can be found if the writer dies."""

    __tablename__ = "uploads"

    id: Mapped[str] = mapped_column(primary_key=True)
    started_at: Mapped[datetime]
    server_id: Mapped[str | None] = mapped_column(default=process_token)


class LayoutRow(Base):
    """A declared or automatic layout. Once it is built, its unit index is its job's result."""

    __tablename__ = "layouts"
    __table_args__ = (_unique_where("one_declared_layout_of_a_table", "NOT automatic", "table_id"),)

    id: Mapped[str] = mapped_column(primary_key=True)
    table_id: Mapped[str] = mapped_column(sa.ForeignKey("tables.id"), index=True)
    automatic: Mapped[bool]
    spec: Mapped[str]
    wishes: Mapped[int] = mapped_column(default=0)
    """The votes that finished jobs have given this layout."""
    table_version: Mapped[int | None]
    """The version that the job in `job_id` lays out."""
    leader_job_id: Mapped[str | None]
    """The `index_job_id` of the layout that this one follows."""
    job_id: Mapped[str | None]
    index_job_id: Mapped[str | None]
    """The job that gave it its present index. That job may be long gone."""
    next_job_id: Mapped[str | None]
    """A job whose result is to take the place of the adopted one."""
    units: Mapped[int | None]
    """Null until the job's result has been adopted."""
    delta_units: Mapped[int] = mapped_column(default=0, server_default="0")
    hidden_rows: Mapped[int] = mapped_column(default=0, server_default="0")
    merge_from: Mapped[int | None]
    """If a merge is due, the first of the deltas that it takes."""
    bytes: Mapped[int | None]
    error: Mapped[str | None]
    wanted_at: Mapped[datetime]
    updated_at: Mapped[datetime | None]
    """When the outcome of its last job was recorded."""
    used_at: Mapped[datetime | None]


class CubeRow(Base):
    """A cube, whose current version its manifest describes."""

    __tablename__ = "cubes"

    id: Mapped[str] = mapped_column(primary_key=True)
    name: Mapped[str] = mapped_column(unique=True)
    request: Mapped[str]
    shape: Mapped[str]
    """The dimensions, measures and cuboids of what is served, or of the request before the first version."""
    version: Mapped[int]
    version_job_id: Mapped[str | None]
    last_job_id: Mapped[str | None]
    error: Mapped[str | None]
    """Why the latest job to end left no version."""
    manifest_id: Mapped[str | None]
    damage: Mapped[str | None]
    """Set from when one of the cube's files is found damaged or missing until it has been rebuilt."""
    maintenance_due_at: Mapped[datetime | None]
    """When to look next for background work on it."""
    maintenance_failed_at: Mapped[datetime | None]
    cuboids_started_at: Mapped[datetime | None]
    """When a background job last began to compute its stored cuboids."""


class CubeTableRow(Base):
    __tablename__ = "cube_tables"

    cube_id: Mapped[str] = mapped_column(sa.ForeignKey("cubes.id", ondelete="CASCADE"), primary_key=True)
    table_id: Mapped[str] = mapped_column(sa.ForeignKey("tables.id"), primary_key=True, index=True)
    seen_version: Mapped[int] = mapped_column(server_default="0")
    """The cube's last job covers the table up to this version at least."""


class JobRow(Base):
    __tablename__ = "jobs"
    __table_args__ = (
        _unique_where("one_active_job_of_a_cube", "state IN ('queued', 'running')", "cube_id"),
        _unique_where("one_pending_job_of_a_cube", "state = 'pending'", "cube_id"),
    )

    id: Mapped[str] = mapped_column(primary_key=True)
    state: Mapped[ExecutionState] = mapped_column(index=True)
    cube_id: Mapped[str | None] = mapped_column(sa.ForeignKey("cubes.id", ondelete="SET NULL"), index=True)
    refresh: Mapped[str | None]
    rebuild_reason: Mapped[str | None]
    """Set on a cube's pending job that must not start from the last version."""
    table_id: Mapped[str | None]
    """Of the table that the job lays out."""
    serves_cube_id: Mapped[str | None] = mapped_column(index=True)
    """Set, with the next two, on a job that reads a version of a cube and makes no new one."""
    purpose: Mapped[str | None]
    cube_version: Mapped[int | None]
    manifest_id: Mapped[str | None]
    """The manifest that the job starts from, which is kept until the job ends."""
    background_slots: Mapped[int | None]
    """Set on a job that nobody asked for. It gives way to all others, and runs at most this many attempts."""
    awaits_review: Mapped[bool] = mapped_column(default=False, index=True)
    """Whether the job read or lacked a layout, and the advisor has yet to look at it."""
    request: Mapped[str | None]
    """Null on a job that a slice or a layout started."""
    plan: Mapped[str | None] = mapped_column(deferred=True)
    plan_revision: Mapped[int] = mapped_column(default=0)
    outline: Mapped[str | None] = mapped_column(deferred=True)
    """What users are shown of the plan."""
    result: Mapped[str | None] = mapped_column(deferred=True)
    rows: Mapped[int | None]
    error: Mapped[str | None]
    busy_seconds: Mapped[float] = mapped_column(default=0.0)
    turn: Mapped[datetime]
    """Among jobs with equally many running attempts, the earliest turn gets the next free worker."""
    created_at: Mapped[datetime]
    started_at: Mapped[datetime | None]
    finished_at: Mapped[datetime | None]
    expires_at: Mapped[datetime | None]
    """When the result stops being served. Null until the job ends, and while it is a version or a layout."""
    collect_at: Mapped[datetime | None] = mapped_column(index=True)
    """When the collector should next look at the job."""


class SnapshotRow(Base):
    """A job's pin on one version of a table, which keeps its batches from being collected."""

    __tablename__ = "snapshots"

    job_id: Mapped[str] = mapped_column(sa.ForeignKey("jobs.id", ondelete="CASCADE"), primary_key=True)
    table_id: Mapped[str] = mapped_column(sa.ForeignKey("tables.id"), primary_key=True, index=True)
    version: Mapped[int]


class StageRow(Base):
    """A stage that has been released, which means that its tasks exist."""

    __tablename__ = "stages"

    job_id: Mapped[str] = mapped_column(sa.ForeignKey("jobs.id", ondelete="CASCADE"), primary_key=True)
    name: Mapped[str] = mapped_column(primary_key=True)
    tasks: Mapped[int]
    remaining: Mapped[int]
    blocked: Mapped[bool]
    """True while something that the stage reads is being made again."""
    completions: Mapped[int]
    """Rises each time that the last task succeeds, which tells workers that cached outputs are old."""
    released_at: Mapped[datetime]
    finished_at: Mapped[datetime | None]


class TaskRow(Base):
    __tablename__ = "tasks"
    __table_args__ = (sa.Index(None, "job_id", "available_at", "number"),)

    job_id: Mapped[str] = mapped_column(sa.ForeignKey("jobs.id", ondelete="CASCADE"), primary_key=True)
    stage: Mapped[str] = mapped_column(primary_key=True)
    number: Mapped[int] = mapped_column(primary_key=True)
    assignment: Mapped[str]
    output: Mapped[str | None]
    attempts: Mapped[int]
    failures: Mapped[int]
    available_at: Mapped[datetime | None]
    """From when a worker may start an attempt. Null when none is wanted."""
    avoid_worker_id: Mapped[str | None]
    preferred_worker_id: Mapped[str | None]


class AttemptRow(Base):
    __tablename__ = "attempts"
    __table_args__ = (
        sa.UniqueConstraint("job_id", "stage", "task", "number"),
        sa.Index(None, "state", "job_id"),
        _unique_where("one_success_of_a_task", "state = 'succeeded'", "job_id", "stage", "task"),
    )

    id: Mapped[str] = mapped_column(primary_key=True)
    job_id: Mapped[str] = mapped_column(sa.ForeignKey("jobs.id", ondelete="CASCADE"))
    stage: Mapped[str]
    task: Mapped[int]
    number: Mapped[int]
    state: Mapped[ExecutionState]
    worker_id: Mapped[str]
    worker_name: Mapped[str]
    process: Mapped[int]
    started_at: Mapped[datetime]
    leased_until: Mapped[datetime]
    seconds: Mapped[float | None]
    rows_in: Mapped[int | None]
    rows_out: Mapped[int | None]
    bytes_in: Mapped[int | None]
    bytes_out: Mapped[int | None]
    peak_memory: Mapped[int | None]
    predicted_rows: Mapped[int | None]
    local_messages: Mapped[int | None]
    """This and the next three are set in a phase of a batched cube."""
    remote_messages: Mapped[int | None]
    cells_out: Mapped[int | None]
    largest_key: Mapped[int | None]
    operators: Mapped[str | None]
    """The metrics of its operators, as a JSON list."""
    error: Mapped[str | None]


class WorkerRow(Base):
    """A `cubemill worker`, or a server's local pool. Each of its processes runs one attempt at a time."""

    __tablename__ = "workers"

    id: Mapped[str] = mapped_column(primary_key=True)
    name: Mapped[str]
    host: Mapped[str]
    process: Mapped[int]
    concurrency: Mapped[int]
    started_at: Mapped[datetime]
    leased_until: Mapped[datetime]
    caches_cleared_for: Mapped[datetime | None]
    """The latest `clear_caches_at` of an erasure that it has obeyed."""
    free_bytes: Mapped[int | None]
    """On the fullest of the local disks that it writes to."""
