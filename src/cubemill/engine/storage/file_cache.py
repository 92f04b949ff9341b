"""Keep a cube's files mapped between reads, up to a number of bytes."""

import base64
import resource
import threading
from collections import OrderedDict
from collections.abc import Callable, Iterable
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq

from cubemill.engine.errors import DamagedObject, MissingObject
from cubemill.engine.metadata.index import PartFile
from cubemill.engine.metadata.results import CELL_BLOCK_BYTES, CellFile
from cubemill.engine.storage.checksummed import unverified
from cubemill.engine.storage.directory import DirectoryStore
from cubemill.engine.storage.mapped import MappedObject
from cubemill.engine.storage.parts import BLOCK_BYTES, StoredParts, read_footer
from cubemill.engine.storage.store import Store, StoreWrapper
from cubemill.engine.storage.virtual_file import VirtualFile

_MOST_FILES = 4096
_MOST_FOOTERS = 192

Report = Callable[[DamagedObject | MissingObject], None]


class FileCache:
    """Counts the bytes that have been read, and drops the files that were used longest ago.

    Safe across threads.

    A dropped file stays mapped until the last array that points into it has gone.
    """

    def __init__(self, store: Store, capacity: int, folder: Path | None = None) -> None:
        """`folder` holds the copies of remote objects. By default it is the system's temporary one."""
        self.store, self._capacity, self._folder = store, capacity, folder
        self._files: OrderedDict[str, StoredParts] = OrderedDict()
        self._footers: dict[str, pq.FileMetaData] = {}
        self._lock = threading.Lock()
        # A copy of a remote object holds two descriptors, and a process may be allowed only 1,024.
        descriptors = resource.getrlimit(resource.RLIMIT_NOFILE)[0]
        is_local = isinstance(unverified(store), DirectoryStore)
        is_limited = not is_local and descriptors != resource.RLIM_INFINITY
        self._most_files = min(_MOST_FILES, descriptors // 5) if is_limited else _MOST_FILES

    def parts(self, file: PartFile) -> StoredParts:
        def open_file() -> StoredParts:
            checksums, directory = read_footer(self.store, file)
            mapped = MappedObject(self.store, file.key, file.footer, BLOCK_BYTES, checksums, self._folder)
            return StoredParts(mapped, directory)

        return self._get(file.key, open_file)

    def cells(self, file: CellFile, report: Report = lambda _: None) -> pa.NativeFile:
        """Open a file of cells. It is verified as it is read, unless it was written without checksums."""
        if file.checksums is None:
            return self.store.open(file.key)
        checksums = base64.b64decode(file.checksums)

        def open_file() -> StoredParts:
            mapped = MappedObject(self.store, file.key, file.bytes, CELL_BLOCK_BYTES, checksums, self._folder)
            return StoredParts(mapped, {})

        return pa.PythonFile(_VerifiedFile(self._get(file.key, open_file).mapped, report), mode="r")

    def metadata(self, file: CellFile) -> pq.FileMetaData:
        """The Parquet footer of a file of cells."""
        if (found := self._footers.get(file.key)) is None:
            with self.cells(file) as source:
                found = pq.read_metadata(source)
            if len(self._footers) >= _MOST_FOOTERS:
                self._footers = {}
            self._footers[file.key] = found
        return found

    def forget_changed(self, keys: Iterable[str]) -> None:
        """Drop any that was written to or deleted since it was mapped, so that it is verified again."""
        for key in keys:
            if (found := self._files.get(key)) and not _is_unchanged(found):
                with self._lock:
                    self._files.pop(key, None)
                    self._footers.pop(key, None)

    @property
    def held_keys(self) -> list[str]:
        with self._lock:
            return list(self._files)

    def forget(self, keys: Iterable[str]) -> None:
        """Drop files that will not be read again. A deleted file takes space for as long as it is mapped."""
        with self._lock:
            for key in keys:
                self._files.pop(key, None)

    def trim(self) -> None:
        with self._lock:
            used = sum(each.mapped.verified_bytes for each in self._files.values())
            while self._files and (used > self._capacity or len(self._files) > self._most_files):
                used -= self._files.popitem(last=False)[1].mapped.verified_bytes

    def _get(self, key: str, open_file: Callable[[], StoredParts]) -> StoredParts:
        with self._lock:
            if key in self._files:
                self._files.move_to_end(key)
                return self._files[key]
        self.trim()
        opened = open_file()
        with self._lock:
            return self._files.setdefault(key, opened)


def _is_unchanged(parts: StoredParts) -> bool:
    try:
        return parts.mapped.is_unchanged()
    except MissingObject:
        return False


class _VerifiedFile(VirtualFile):
    def __init__(self, mapped: MappedObject, report: Report) -> None:
        super().__init__(mapped.memory.size)
        self._mapped, self._report = mapped, report

    def fetch(self, offset: int, length: int) -> pa.Buffer:
        try:
            self._mapped.require(offset, offset + length)
        except (DamagedObject, MissingObject) as error:
            self._report(error)
            raise
        return self._mapped.memory.slice(offset, length)


class VerifiedStore(StoreWrapper):
    """A store that opens some files of cells through a cache, and reports any that is damaged or missing."""

    def __init__(self, files: FileCache, cells: Iterable[CellFile], report: Report) -> None:
        super().__init__(files.store)
        self._files, self._report = files, report
        self._cells = {file.key: file for file in cells}

    def open(self, key: str) -> pa.NativeFile:
        try:
            self._files.forget_changed([key])
            return (
                self._files.cells(self._cells[key], self._report) if key in self._cells else super().open(key)
            )
        except (DamagedObject, MissingObject) as error:
            self._report(error)
            raise
