"""A path or an S3 key that is known to lie under an import root. Sources are read only through these."""

import fcntl
import os
import signal
import stat
import sys
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import lru_cache
from itertools import count, islice
from pathlib import Path
from typing import ClassVar, NamedTuple

import psutil
import pyarrow as pa
import pyarrow.parquet as pq

from cubemill.engine.errors import InvalidFile, MissingObject, ObjectChanged, TooLarge
from cubemill.engine.ingest.folders import DataFile, check_table_format, is_data, walk_folder
from cubemill.engine.ingest.projection import Field
from cubemill.engine.storage.s3 import ObjectVersion, S3Access, S3Store
from cubemill.service.errors import Forbidden


class Entry(NamedTuple):
    """A file as it was seen at one moment."""

    bytes: int
    stamp: str
    """Changes whenever the file does."""
    found: os.stat_result | ObjectVersion


class Downloads:
    """Saves files under names of our own, up to a total size."""

    def __init__(self, folder: Path, limit: int) -> None:
        self._folder, self._limit = folder, limit
        self._numbers, self._bytes = count(), 0

    def check(self, coming: int) -> None:
        if self._bytes + coming > self._limit:
            raise TooLarge(
                f"The source is larger than the limit of {self._limit:,} bytes. "
                "Split it, or raise CUBEMILL_MAX_UPLOAD."
            )

    def save(self, chunks: Iterable[bytes]) -> Path:
        self._folder.mkdir(exist_ok=True)
        path = self._folder / f"download-{next(self._numbers)}"
        with path.open("wb") as file:
            for chunk in chunks:
                self.check(len(chunk))
                self._bytes += file.write(chunk)
        return path

    def without_rows(self, fields: Sequence[Field]) -> DataFile:
        """A file that has only a table's columns."""
        path = self.save([])
        pq.write_table(pa.schema([(field.name, field.type) for field in fields]).empty_table(), path)
        return DataFile(path)


@dataclass(frozen=True)
class LocalLocation:
    NOTHING_FOUND: ClassVar[str] = "file or directory at {!r}"

    path: Path
    """With every link and `..` followed."""
    roots: Sequence[Path]

    def __str__(self) -> str:
        return str(self.path)

    @property
    def steps(self) -> tuple[str, ...]:
        """Its path below the outermost root that holds it."""
        roots = filter(self.path.is_relative_to, self.roots)
        return self.path.parts[min(len(root.parts) for root in roots) :]

    def child(self, name: str) -> "LocalLocation":
        return LocalLocation(self._admit(self.path / name), self.roots)

    def parents(self) -> Iterator["LocalLocation"]:
        """The folders above it, up to its root."""
        return (LocalLocation(path, self.roots) for path in islice(self.path.parents, len(self.steps)))

    def entry(self) -> Entry | None:
        """None unless it is a file."""
        with self._errors(), suppress(FileNotFoundError, NotADirectoryError):
            if stat.S_ISREG((found := self.path.stat()).st_mode):
                return _local_entry(found)
        return None

    def has_folder(self, name: str = "") -> bool:
        with self._errors():
            return (self.path / name).is_dir()

    def listing(self) -> dict[str, Entry]:
        """The data files under it, by their paths within it."""
        with self._errors():
            return {name: _local_entry(found) for name, found in walk_folder(self.path, self._admit)}

    def all_files(self, name: str) -> dict[str, Entry]:
        """Every file in one of its folders, hidden or not. Empty if there is no such folder."""
        if not self.has_folder(name):
            return {}
        folder = self.child(name)
        with self._errors(), os.scandir(folder.path) as entries:
            links = [(each.name, each.is_symlink()) for each in entries]
        files = {
            name: (folder.child(name) if is_link else LocalLocation(folder.path / name, self.roots)).entry()
            for name, is_link in links
        }
        return {name: entry for name, entry in files.items() if entry}

    def fetch(self, entry: Entry, downloads: Downloads) -> Path:
        with self._errors():
            try:
                self.path.open("rb").close()
            except FileNotFoundError:
                raise ObjectChanged(f"The file {str(self)!r} went while it was read. Try again.") from None
        return self.path

    def has_a_writer(self) -> bool:
        """Whether a process has the file open for writing. Only Linux tells, and only to the file's owner."""
        if sys.platform != "linux":
            return False
        try:
            with self.path.open("rb") as file:
                # If a writer comes in this instant, we are sent a signal. The default one would end us.
                fcntl.fcntl(file, fcntl.F_SETSIG, signal.SIGURG)
                fcntl.fcntl(file, fcntl.F_SETLEASE, fcntl.F_RDLCK)
                fcntl.fcntl(file, fcntl.F_SETLEASE, fcntl.F_UNLCK)
        except BlockingIOError:
            return _is_on_a_local_disk(self.path)
        except OSError:
            pass
        return False

    def _admit(self, path: Path) -> Path:
        with self._errors():
            real = path.resolve()
        if not any(map(real.is_relative_to, self.roots)):
            raise outside(str(path))
        return real

    @contextmanager
    def _errors(self) -> Iterator[None]:
        try:
            yield
        except (OSError, RuntimeError, ValueError) as error:
            raise unusable(str(self), error) from error


@dataclass(frozen=True)
class S3Location:
    NOTHING_FOUND: ClassVar[str] = "object at {!r}, and none under it"

    bucket: str
    key: str
    """With no slash at either end."""
    root: str
    """The key of the outermost root that holds it."""
    access: S3Access

    def __str__(self) -> str:
        return f"s3://{self.bucket}/{self.key}".rstrip("/")

    @property
    def steps(self) -> tuple[str, ...]:
        return tuple(filter(None, self.key.removeprefix(self.root).split("/")))

    @property
    def prefix(self) -> str:
        return f"{self.key}/" if self.key else ""

    def child(self, name: str) -> "S3Location":
        return S3Location(self.bucket, self.prefix + name, self.root, self.access)

    def parents(self) -> Iterator["S3Location"]:
        key = self.key
        for _ in self.steps:
            key = key.rpartition("/")[0]
            yield S3Location(self.bucket, key, self.root, self.access)

    def entry(self) -> Entry | None:
        with self._errors(), suppress(MissingObject):
            return _s3_entry(self._store.describe(self.key)) if self.key else None
        return None

    def has_folder(self, name: str = "") -> bool:
        """A prefix exists for as long as some object has it."""
        with self._errors():
            return next(self._store.versions(self.prefix + name, page_size=1), None) is not None

    def listing(self) -> dict[str, Entry]:
        files, folders = {}, dict[str, set[str]]()
        for name, entry in self.all_files("").items():
            folder, slash, file = name.rpartition("/")
            folders.setdefault(folder + slash, set()).add(file)
            if is_data(name):
                files[name] = entry
        for folder, names in folders.items():
            within = ""
            for step in folder.split("/"):
                if is_data(f"{within}file"):
                    check_table_format(within, [step] if step else names)
                within += f"{step}/"
        return files

    def all_files(self, name: str) -> dict[str, Entry]:
        prefix = self.child(name).prefix if name else self.prefix
        with self._errors():
            found = self._store.versions(prefix)
            return {
                key[len(prefix) :]: _s3_entry(version) for key, version in found if len(key) > len(prefix)
            }

    def fetch(self, entry: Entry, downloads: Downloads) -> Path:
        """Download the very version that `entry` saw, or raise `ObjectChanged`."""
        assert isinstance(entry.found, ObjectVersion)
        downloads.check(entry.bytes)
        try:
            with self._errors():
                return downloads.save(self._store.download(self.key, entry.found))
        except MissingObject:
            raise ObjectChanged(f"The object {str(self)!r} went while it was read. Try again.") from None

    @property
    def _store(self) -> S3Store:
        return _bucket(self.bucket, self.access)

    @contextmanager
    def _errors(self) -> Iterator[None]:
        try:
            yield
        except ValueError:
            raise InvalidFile(f"The key of {str(self)!r} has an empty step or a '.' step.") from None


Location = LocalLocation | S3Location


def outside(source: str) -> Forbidden:
    return Forbidden(
        f"The source {source!r} is not under an import root. The operator sets those with --import-from."
    )


def unusable(source: str, error: Exception) -> InvalidFile:
    cause = getattr(error, "strerror", None) or "it is not a usable path"
    return InvalidFile(f"The source {source!r} cannot be read: {cause}.")


def _is_on_a_local_disk(path: Path) -> bool:
    """NFS and SMB may refuse a lease on a file that nobody writes."""
    mounts = [each for each in psutil.disk_partitions(all=True) if path.is_relative_to(each.mountpoint)]
    kind = max(reversed(mounts), key=lambda each: len(each.mountpoint)).fstype if mounts else ""
    return not kind.startswith(("nfs", "cifs", "smb"))


def _local_entry(found: os.stat_result) -> Entry:
    # A copy can keep a file's size and its time of modification, but not that of its last change of status.
    return Entry(found.st_size, f"{found.st_size} {found.st_mtime_ns} {found.st_ctime_ns}", found)


def _s3_entry(version: ObjectVersion) -> Entry:
    return Entry(
        version.bytes, f"{version.bytes} {version.e_tag} {version.modified.timestamp():.0f}", version
    )


@lru_cache(maxsize=32)
def _bucket(name: str, access: S3Access) -> S3Store:
    """Kept, so that polls and events reuse its connections."""
    return S3Store(name, "", access)
