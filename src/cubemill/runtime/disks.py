"""How much room is left on the local disks that a process writes to."""

import shutil
from contextlib import suppress
from pathlib import Path

import sqlalchemy as sa

from cubemill.engine.storage.directory import DirectoryStore
from cubemill.runtime.connections import Runtime

FULL_BYTES = 64 << 20
"""A disk with less than this free counts as full: one batch or shuffle file can take as much."""


def free_bytes(runtime: Runtime) -> int | None:
    """On the fullest of the disks that hold the home, a directory store and a SQLite catalog."""
    folders = [runtime.config.cache_folder, runtime.config.upload_folder]
    if isinstance(runtime.store, DirectoryStore):
        folders.append(runtime.store.root)
    url = sa.make_url(runtime.config.database_url)
    if url.get_backend_name() == "sqlite" and url.database:
        folders.append(Path(url.database))
    return min((free for each in folders if (free := _free_at(each)) is not None), default=None)


def is_full(free: int | None) -> bool:
    return free is not None and free < FULL_BYTES


def _free_at(path: Path) -> int | None:
    """A folder is made only when it is first needed, on the disk of its nearest parent."""
    for each in (path, *path.absolute().parents):
        with suppress(OSError):
            return shutil.disk_usage(each).free
    return None
