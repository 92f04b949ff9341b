"""The configuration that servers and workers run with. `app/settings.py` builds it from the settings."""

from dataclasses import dataclass, field
from datetime import timedelta
from pathlib import Path

from cubemill.engine.query.parsing.bounds import Bounds
from cubemill.engine.storage.s3 import S3Access


@dataclass(frozen=True)
class Config:
    database_url: str = field(repr=False)
    store_url: str
    s3: S3Access
    task_memory: int
    max_cells: int
    lease: timedelta
    max_attempts: int
    result_life: timedelta
    history: timedelta
    layout_life: timedelta
    checkpoint_every: int
    worker_cache: int
    index_cache: int
    slice_memory: int
    cache_folder: Path
    upload_folder: Path
    import_roots: tuple[str, ...] = field(repr=False)
    max_upload: int
    webhook_hosts: tuple[str, ...]
    max_decompressed: int
    max_columns: int
    bounds: Bounds
    max_bind_seconds: float
    max_slice_cells: int
    max_queued_slices: int
    max_queued_jobs: int
    max_job_time: timedelta
    max_statement_time: timedelta
    max_statement_jobs: int
    log_level: str
    log_format: str

    @property
    def heartbeat(self) -> timedelta:
        """How often leases are renewed: three renewals can fail before one runs out."""
        return self.lease / 4

    @property
    def grace(self) -> timedelta:
        """How long an object is kept after its last use, so that a reader has time to take a lease."""
        return self.lease * 2
