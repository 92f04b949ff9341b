"""Find the data files of a directory or prefix. As in Hive, a folder such as `year=2025` becomes a column."""

import os
import re
import stat
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from urllib.parse import unquote

import pyarrow as pa

from cubemill.engine.errors import InvalidFile
from cubemill.engine.ingest.columns import Expectations
from cubemill.engine.ingest.parts import Part, Quoting, RawColumn, RowChunk
from cubemill.engine.ingest.projection import Projection
from cubemill.engine.sql_types import INTEGERS

DELTA_LOG, HUDI_LOG, ICEBERG_LOG = "_delta_log", ".hoodie", "metadata"
ICEBERG_VERSION = re.compile(r"v?(\d+)[^/]*\.metadata\.json(?:\.gz)?")
"""The name of one of an Iceberg table's metadata files, with its number."""
VERSION_HINT = "version-hint.text"

_HIVE_NULL = "__HIVE_DEFAULT_PARTITION__"
_HIDDEN = (".", "_", "~$")
_TEMPORARY = (
    *(".tmp", ".temp", ".part", ".partial", ".filepart", ".crdownload", ".inprogress", "._copying_"),
    *(".swp", "~", ".crc", "_$folder$"),
)


@dataclass(frozen=True)
class DataFile:
    """A file, and what its surroundings say about its rows."""

    path: Path
    folders: Sequence[str] = ()
    """Those that it lies in, of which each `key=value` gives a column."""
    projection: Projection | None = None
    """Set if it is a Parquet file of a Delta or Iceberg table."""


@dataclass(frozen=True)
class Folder:
    files: Mapping[str, DataFile]
    """By their paths within it, with slashes."""
    unfinished: Sequence[str] = ()
    """The files that were left out because they are still being written."""


def is_data(name: str) -> bool:
    """Whether a path may hold rows, and is not that of a marker, a checksum or a draft."""
    *folders, file = name.split("/")
    return _is_data_file(file) and all(map(_is_data_folder, folders))


def list_folder(root: Path) -> Folder:
    return Folder({name: DataFile(root / name, name.split("/")[:-1]) for name, _ in walk_folder(root)})


def walk_folder(
    root: Path, admit: Callable[[Path], Path] = Path.resolve
) -> Iterator[tuple[str, os.stat_result]]:
    """Yield each data file's path within `root`. `admit` resolves each link, and may refuse it."""
    folders, visited = [("", root.resolve())], set()
    while folders:
        within, real = folders.pop()
        if real in visited:
            raise InvalidFile(f"The folder {within.rstrip('/')!r} is reached twice, through a link.")
        visited.add(real)
        try:
            entries = _entries(real)
        except OSError as error:
            which = f"The folder {within.rstrip('/')!r}" if within else "The directory"
            raise InvalidFile(f"{which} cannot be listed: {error.strerror}.") from error
        check_table_format(within, (name for name, _ in entries))
        for name, found in entries:
            target = None
            if stat.S_ISLNK(found.st_mode) and (_is_data_file(name) or _is_data_folder(name)):
                target = admit(root / within / name)
                found = target.stat() if target.exists() else found
            if stat.S_ISDIR(found.st_mode):
                if _is_data_folder(name):
                    folders.append((f"{within}{name}/", target or real / name))
            elif _is_data_file(name):
                if not stat.S_ISREG(found.st_mode):
                    raise unreadable(within + name)
                yield within + name, found


def unreadable(name: str) -> InvalidFile:
    return InvalidFile(f"{name!r} is not a file that can be read. Remove it from the directory.")


def check_table_format(folder: str, names: Iterable[str]) -> None:
    """Refuse a folder whose entries belong to a table format. Its files would include deleted rows."""
    may_be_iceberg = f"/{folder}".endswith(f"/{ICEBERG_LOG}/")
    for name in names:
        if name == HUDI_LOG:
            raise InvalidFile(
                "This is a Hudi table, whose files include rows that were deleted. Export it as Parquet."
            )
        if name == DELTA_LOG or (may_be_iceberg and ICEBERG_VERSION.fullmatch(name)):
            kind = "a Delta Lake" if name == DELTA_LOG else "an Iceberg"
            raise InvalidFile(
                f"{folder + name!r} belongs to {kind} table, whose files include rows that were deleted. "
                "Name that table's own folder as the source."
            )


def partition_values(folders: Sequence[str]) -> dict[str, str | None]:
    pairs = (folder.partition("=") for folder in folders)
    return {
        unquote(key): None if value in ("", _HIVE_NULL) else unquote(value)
        for key, equals, value in pairs
        if key and equals
    }


def partition_columns(folders: Sequence[str], expected: Expectations) -> dict[str, str | None]:
    """Like `partition_values`, but in a column of integers `month=01` is 1, as `month=12` was 12."""
    return {
        key: value[1]
        if value and re.fullmatch(r"0\d", value) and expected.table_type(key) in INTEGERS
        else value
        for key, value in partition_values(folders).items()
    }


class NamedPart:
    """A part with its name and compression, and with a column for each of `values` that it lacks."""

    def __init__(
        self, part: Part, name: str | None, compression: str | None, values: Mapping[str, str | None] = {}
    ) -> None:
        self._part, self._values = part, values
        self.reading = part.reading.model_copy(update={"name": name, "compression": compression})

    def chunks(self) -> Iterator[RowChunk]:
        for chunk in self._part.chunks():
            own = {name.strip().lower() for name in chunk.names}
            added = {key: value for key, value in self._values.items() if key.lower() not in own}
            columns = [
                RawColumn(pa.repeat(pa.scalar(value, pa.string()), chunk.rows), quoting=Quoting.QUOTED)
                for value in added.values()
            ]
            yield replace(chunk, names=[*chunk.names, *added], columns=[*chunk.columns, *columns])

    def place(self, row: int) -> str:
        return self._part.place(row)

    def notes(self) -> Sequence[str]:
        return self._part.notes()


def _is_data_file(name: str) -> bool:
    return bool(name) and not name.startswith(_HIDDEN) and not name.lower().endswith(_TEMPORARY)


def _is_data_folder(name: str) -> bool:
    return not name or _is_data_file(name) or ("=" in name and not name.startswith("."))


def _entries(folder: Path) -> list[tuple[str, os.stat_result]]:
    # Through a descriptor, the kernel need not walk the whole path for each entry.
    descriptor, entries = os.open(folder, os.O_RDONLY | os.O_DIRECTORY), []
    try:
        with os.scandir(descriptor) as found:
            for entry in found:
                try:
                    entries.append((entry.name, entry.stat(follow_symlinks=False)))
                except FileNotFoundError:
                    continue
    finally:
        os.close(descriptor)
    return entries
