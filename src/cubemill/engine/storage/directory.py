"""A directory as the object store.

It uses plain files, because batches must be synced to disk and shuffle files are best memory-mapped.
"""

import errno
import fcntl
import os
import uuid
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from datetime import UTC, datetime
from pathlib import Path

import pyarrow as pa

from cubemill.engine.errors import MissingObject, StoreFull, StoreUnavailable
from cubemill.engine.storage.store import StoredObject


class DirectoryStore:
    def __init__(self, root: Path) -> None:
        self.root = root.resolve()
        self.root.mkdir(parents=True, exist_ok=True)

    @contextmanager
    def create(self, key: str, *, durable: bool) -> Iterator[pa.NativeFile]:
        path = self.root / key
        draft = path.with_name(f"{path.name}.{uuid.uuid4().hex}.part")
        try:
            with self._open_draft(draft) as file:
                yield file
            if durable:
                _sync(draft)
            draft.replace(path)
            if durable:
                for folder in Path(key).parents:
                    _sync(self.root / folder)
        except OSError as error:
            if error.errno in (errno.ENOSPC, errno.EDQUOT):
                raise StoreFull(
                    "The disk that holds the store is full. Free some space and retry."
                ) from error
            raise
        finally:
            draft.unlink(missing_ok=True)

    def open(self, key: str) -> pa.NativeFile:
        try:
            return pa.memory_map(str(self.root / key))
        except FileNotFoundError:
            raise MissingObject(key) from None

    def read_ranges(self, key: str, ranges: Sequence[tuple[int, int]]) -> list[pa.Buffer]:
        with self.open(key) as file:
            whole = file.read_buffer()
        return [whole.slice(offset, length) for offset, length in ranges]

    def objects(self, prefix: str) -> Iterator[StoredObject]:
        for folder, _, names in os.walk(self.root / prefix):
            for name in names:
                path = Path(folder, name)
                with suppress(FileNotFoundError):
                    found = path.stat()
                    modified = datetime.fromtimestamp(found.st_mtime, UTC)
                    yield StoredObject(path.relative_to(self.root).as_posix(), found.st_size, modified)

    def delete(self, keys: Sequence[str]) -> None:
        for key in keys:
            (self.root / key).unlink(missing_ok=True)
            with suppress(OSError):
                for folder in list(Path(key).parents)[:-1]:
                    (self.root / folder).rmdir()

    def check(self) -> None:
        if not os.access(self.root, os.W_OK):
            raise StoreUnavailable("The store's directory is missing or read-only.")

    @staticmethod
    def _open_draft(draft: Path) -> pa.NativeFile:
        """Open for reading too, so that what has been written can be mapped."""
        # `delete` prunes empty folders, and may take this one between the two steps.
        for _ in range(3):
            with suppress(FileNotFoundError):
                draft.parent.mkdir(parents=True, exist_ok=True)
                return pa.OSFile(os.open(draft, os.O_RDWR | os.O_CREAT, 0o666), "wb")
        raise StoreUnavailable("The store's directory keeps disappearing.")


def _sync(path: Path) -> None:
    descriptor = os.open(path, os.O_RDONLY)
    try:
        _flush(descriptor)
    finally:
        os.close(descriptor)


def _flush(descriptor: int) -> None:
    """On macOS, `fsync` leaves the bytes in the drive's cache, where a power cut loses them."""
    if full_sync := getattr(fcntl, "F_FULLFSYNC", None):
        try:
            fcntl.fcntl(descriptor, full_sync)
            return
        except OSError as error:
            # Some file systems lack it. Any other error is the disk's, and a second sync might hide it.
            if error.errno not in (errno.ENOTSUP, errno.EINVAL, errno.ENOTTY):
                raise
    os.fsync(descriptor)
