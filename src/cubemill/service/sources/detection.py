"""Tell a folder, a Delta table and an Iceberg table apart by their content, and take a snapshot."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager

from cubemill.engine.errors import InvalidFile, InvalidRequest
from cubemill.engine.ingest.folders import (
    DELTA_LOG,
    HUDI_LOG,
    ICEBERG_LOG,
    ICEBERG_VERSION,
    check_table_format,
)
from cubemill.runtime.config import Config
from cubemill.service.sources.locations import Location
from cubemill.service.sources.snapshots import FolderSnapshot, Kind, Snapshot

_NAMES = {"delta": "a Delta", "iceberg": "an Iceberg"}


def take_snapshot(location: Location, config: Config) -> Snapshot:
    """A source that is missing, or cannot be listed, is an error and never an empty snapshot."""
    if not location.has_folder():
        if location.entry():
            raise InvalidFile(f"The source {str(location)!r} is a file. Name the folder that holds it.")
        raise InvalidFile(f"There is no {location.NOTHING_FOUND.format(str(location))}.")
    match kind_of(location):
        case "delta":
            with _needing("delta", "deltalake"):
                from cubemill.service.sources.delta import DeltaSnapshot
            return DeltaSnapshot(location, config)
        case "iceberg":
            with _needing("iceberg", "pyiceberg"):
                from cubemill.service.sources.iceberg import IcebergSnapshot
            return IcebergSnapshot(location, config)
    if table := table_among(location.parents()):
        raise InvalidFile(
            f"{str(location)!r} is part of {_NAMES[kind_of(table)]} table, whose files include rows that "
            f"were deleted. Name the table's own folder, {str(table)!r}."
        )
    return FolderSnapshot(location)


def kind_of(location: Location) -> Kind:
    if location.has_folder(f"{DELTA_LOG}/"):
        return "delta"
    if any(map(ICEBERG_VERSION.fullmatch, location.all_files(ICEBERG_LOG))):
        return "iceberg"
    if location.has_folder(f"{HUDI_LOG}/"):
        check_table_format("", [HUDI_LOG])
    return "folder"


def table_among(folders: Iterable[Location]) -> Location | None:
    """The first that is a Delta or an Iceberg table."""
    return next((folder for folder in folders if kind_of(folder) != "folder"), None)


@contextmanager
def _needing(extra: str, library: str) -> Iterator[None]:
    try:
        yield
    except ModuleNotFoundError as error:
        raise InvalidRequest(
            f"The source is {_NAMES[extra]} table, and this server lacks `{library}`. "
            f"Install it with: pip install 'cubemill[{extra}]'"
        ) from error
