"""List the files of a directory or prefix. As in Hive, a folder such as `year=2025` becomes a column."""

import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from urllib.parse import unquote

import pyarrow as pa

from cubemill.engine.errors import InvalidFile
from cubemill.engine.ingest.parts import Part, Quoting, RawColumn, RowChunk

_HIVE_NULL = "__HIVE_DEFAULT_PARTITION__"


@dataclass(frozen=True)
class Folder:
    files: Mapping[str, Path]
    """By their paths within it, with slashes."""


def is_data(name: str) -> bool:
    """Whether a path may hold rows. Markers, checksums and drafts start with a dot or an underscore."""
    *folders, file = name.split("/")
    hidden = any(folder.startswith((".", "_")) and "=" not in folder for folder in folders)
    return not hidden and bool(file) and not file.startswith((".", "_", "~$"))


def list_folder(root: Path, admit: Callable[[Path], Path] = Path.resolve) -> Folder:
    """Links are followed. `admit` resolves each file and folder, and may refuse it."""
    files, visited = {}, set()

    def refuse(error: OSError) -> None:
        raise InvalidFile(f"A folder in the directory cannot be read: {error.strerror}.")

    for folder, folders, names in os.walk(root, onerror=refuse, followlinks=True):
        within = Path(folder).relative_to(root)
        if (real := admit(Path(folder))) in visited:
            raise InvalidFile(f"The folder {within.as_posix()!r} is reached twice, through a link.")
        visited.add(real)
        check_table_format(folders)
        folders[:] = [name for name in folders if is_data(f"{name}/file")]
        for name in filter(is_data, names):
            shown = os.fsencode((within / name).as_posix()).decode(errors="replace")
            files[shown] = path = admit(Path(folder, name))
            if not path.is_file() or not os.access(path, os.R_OK):
                raise InvalidFile(f"{shown!r} is not a file that can be read. Remove it from the directory.")
    return Folder(files)


def check_table_format(folders: Sequence[str]) -> None:
    if {"_delta_log", ".hoodie"} & set(folders):
        raise InvalidFile(
            "This is a Delta Lake or Hudi table, whose files include rows that were deleted. "
            "Export it as plain Parquet."
        )


class NamedPart:
    """A part with its name and compression, and with a column for each `key=value` folder above it."""

    def __init__(
        self, part: Part, name: str | None, compression: str | None, folders: Sequence[str] = ()
    ) -> None:
        self._part = part
        pairs = (folder.partition("=") for folder in folders)
        self._values = {
            unquote(key): None if value in ("", _HIVE_NULL) else unquote(value)
            for key, equals, value in pairs
            if key and equals
        }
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
