"""The files that a source has at one moment, and how to read each."""

import time
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from typing import Literal

from cubemill.engine.errors import InvalidFile
from cubemill.engine.ingest.folders import DataFile
from cubemill.engine.ingest.projection import Field
from cubemill.service.sources.locations import Downloads, LocalLocation, Location

Kind = Literal["folder", "delta", "iceberg"]


class Snapshot(ABC):
    kind: Kind
    stamps: Mapping[str, str]
    """By a file's name, a text that changes whenever its rows may have."""
    version: str | None = None
    """A Delta table's version, or the id of an Iceberg table's snapshot."""
    fields: Sequence[Field] = ()
    """A table's schema. A folder has none."""

    @abstractmethod
    def fetch(self, name: str, downloads: Downloads) -> DataFile:
        """The file on the local disk. `ObjectChanged` if it is no longer what the snapshot saw."""

    def is_current(self, name: str, loaded: str) -> bool:
        """Whether a batch that was loaded under this stamp still has the file's rows."""
        return self.stamps[name] == loaded

    def is_being_written(self, name: str) -> bool:
        """Ask this before and after reading the file."""
        return False

    def seconds_unchanged(self, name: str) -> float:
        return float("inf")


class FolderSnapshot(Snapshot):
    """A directory or an S3 prefix."""

    kind = "folder"

    def __init__(self, location: Location) -> None:
        self._location, self.entries = location, location.listing()
        self.stamps = {name: entry.stamp for name, entry in self.entries.items()}

    def fetch(self, name: str, downloads: Downloads) -> DataFile:
        path = self._location.child(name).fetch(self.entries[name], downloads)
        return DataFile(path, [*self._location.steps, *name.split("/")[:-1]])

    def is_being_written(self, name: str) -> bool:
        # An S3 object appears whole, and is downloaded in one version or not at all.
        if not isinstance(file := self._location.child(name), LocalLocation):
            return False
        entry = file.entry()
        return not entry or entry.stamp != self.stamps[name] or file.has_a_writer()

    def seconds_unchanged(self, name: str) -> float:
        changed = getattr(self.entries[name].found, "st_ctime", None)
        return float("inf") if changed is None else max(0.0, time.time() - changed)


def fetch_listed(file: Location, downloads: Downloads) -> DataFile:
    """A file that a table's metadata names. Such a file never changes."""
    if not (entry := file.entry()):
        raise MissingFile(f"The table's metadata names {str(file)!r}, which does not exist.")
    return DataFile(file.fetch(entry, downloads))


class MissingFile(InvalidFile):
    """It may yet arrive, as it does while a table is being copied."""
