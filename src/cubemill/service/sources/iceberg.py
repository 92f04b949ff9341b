"""The current snapshot of an Iceberg table. `pyiceberg` parses its metadata, and we read the files."""

import io
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, NoReturn

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import xxhash
from pyiceberg import manifest, types
from pyiceberg.io import FileIO, InputFile
from pyiceberg.io.pyarrow import schema_to_pyarrow
from pyiceberg.manifest import DataFileContent, FileFormat, ManifestEntry, ManifestFile
from pyiceberg.serializers import FromInputFile
from pyiceberg.table.delete_file_index import DeleteFileIndex
from pyiceberg.table.deletion_vector import deletion_vectors_from_puffin_file
from pyiceberg.table.name_mapping import MappedField
from pyiceberg.table.puffin import PuffinFile
from pyiceberg.transforms import IdentityTransform

from cubemill.engine.errors import InvalidFile
from cubemill.engine.ingest.folders import ICEBERG_LOG, ICEBERG_VERSION, VERSION_HINT, DataFile
from cubemill.engine.ingest.projection import Field, Projection, nested_type
from cubemill.engine.kernels.compiler import Array
from cubemill.runtime.config import Config
from cubemill.service.sources.locations import Downloads, Location
from cubemill.service.sources.roots import locate_named
from cubemill.service.sources.snapshots import fetch_listed
from cubemill.service.sources.table_snapshots import TableSnapshot, reading_metadata

_MANIFESTS_KEPT = 1024


@dataclass(frozen=True)
class _Planned:
    file: manifest.DataFile
    deletes: Sequence[manifest.DataFile]


class IcebergSnapshot(TableSnapshot):
    kind = "iceberg"

    def __init__(self, location: Location, config: Config) -> None:
        self._location, self._config = location, config
        self._files = _Files(self)
        self._written_at = str(location)
        self._positions = lru_cache(maxsize=64)(self._read_positions)
        with reading_metadata("Iceberg", location):
            self._metadata = FromInputFile.table_metadata(self._files.new_input(self._current_metadata()))
            self._written_at = self._metadata.location.rstrip("/")
            mapping = self._metadata.name_mapping()
            fields = [
                _field(each, mapping.root if mapping else ()) for each in self._metadata.schema().fields
            ]
            snapshot = self._metadata.current_snapshot()
            self.version = str(snapshot.snapshot_id) if snapshot else None
            listed = (
                manifest.read_manifest_list(self._files.new_input(snapshot.manifest_list)) if snapshot else ()
            )
            self._planned = self._plan(listed)
        super().__init__(fields, {name: _stamp(each) for name, each in self._planned.items()})

    def fetch(self, name: str, downloads: Downloads) -> DataFile:
        file, none = self._planned[name].file, np.empty(0, np.int64)
        with reading_metadata("Iceberg", self._location):
            parts = [self._positions(each).get(file.file_path, none) for each in self._planned[name].deletes]
            projection = Projection(self.fields, {}, np.unique(np.concatenate([none, *parts])))
            projection = projection.with_defaults(self._partition(file))
        return DataFile(fetch_listed(self._locate(file.file_path), downloads).path, projection=projection)

    def read(self, path: str) -> bytes:
        self._config.upload_folder.mkdir(parents=True, exist_ok=True)
        with TemporaryDirectory(dir=self._config.upload_folder) as folder:
            downloads = Downloads(Path(folder), self._config.max_upload)
            return fetch_listed(self._locate(path), downloads).path.read_bytes()

    def _current_metadata(self) -> str:
        """The file that the hint names, or else the one with the highest number."""
        names = self._location.all_files(ICEBERG_LOG)
        numbers = {name: int(found[1]) for name in names if (found := ICEBERG_VERSION.fullmatch(name))}
        wanted, hint = max(numbers.values(), default=0), ""
        if VERSION_HINT in names and (hint := self.read(f"{ICEBERG_LOG}/{VERSION_HINT}").decode().strip()):
            if whole := next((each for each in (hint, f"{hint}.metadata.json") if each in names), None):
                return f"{ICEBERG_LOG}/{whole}"
            wanted = int(hint) if hint.isdecimal() else -1
        match sorted(name for name, number in numbers.items() if number == wanted):
            case [name]:
                return f"{ICEBERG_LOG}/{name}"
            case []:
                raise InvalidFile(f"The Iceberg table has no metadata file of version {hint[:50]!r}.")
            case several:
                raise InvalidFile(
                    f"The Iceberg table has both {several[0]!r} and {several[1]!r}, and only its catalog "
                    f"knows which was committed. Put that one's name in {ICEBERG_LOG}/{VERSION_HINT}."
                )

    def _plan(self, manifests: Iterable[ManifestFile]) -> dict[str, _Planned]:
        """By name, oldest first, the live data files and the delete files that apply to each."""
        data, deletes = list[ManifestEntry](), DeleteFileIndex()
        for each in manifests:
            key = str(self._location), each.manifest_path, each.manifest_length, each.sequence_number
            for entry in _entries(_Manifest(key, each, self._files)):
                _check_readable(entry.data_file)
                if entry.data_file.content == DataFileContent.DATA:
                    data.append(entry)
                else:
                    deletes.add_delete_file(entry, entry.data_file.partition)
        planned: dict[str, _Planned] = {}
        for entry in sorted(data, key=lambda entry: (entry.sequence_number or 0, entry.data_file.file_path)):
            file = entry.data_file
            if (name := self._relative(file.file_path)) in planned:
                raise InvalidFile(f"The Iceberg table lists {name!r} twice.")
            applying = deletes.for_data_file(entry.sequence_number or 0, file, file.partition)
            planned[name] = _Planned(file, sorted(applying, key=lambda each: each.file_path))
        return planned

    def _partition(self, file: manifest.DataFile) -> dict[int | None, Any]:
        """By a column's id, its value in the file's partition. Files that were added as they were lack it."""
        parts = enumerate(self._metadata.specs()[file.spec_id].fields)
        return {
            part.source_id: file.partition[index]
            for index, part in parts
            if isinstance(part.transform, IdentityTransform)
        }

    def _read_positions(self, deletes: manifest.DataFile) -> dict[str, Array]:
        """By a data file's path, the positions that a delete file names in it."""
        content = self.read(deletes.file_path)
        if deletes.file_format == FileFormat.PUFFIN:
            vectors = deletion_vectors_from_puffin_file(PuffinFile(content))
            return {each.referenced_data_file: each.to_vector().to_numpy() for each in vectors}
        rows = pq.read_table(pa.BufferReader(content), columns=["file_path", "pos"])
        grouped = rows.group_by("file_path").aggregate([("pos", "list")])
        pairs = zip(grouped["file_path"], grouped["pos_list"], strict=True)
        return {path.as_py(): positions.values.to_numpy() for path, positions in pairs}

    def _relative(self, path: str) -> str:
        """Paths are absolute, so those of a table that was copied or mounted elsewhere are moved with it."""
        return path.removeprefix(f"{self._written_at}/")

    def _locate(self, path: str) -> Location:
        return locate_named(self._relative(path), self._location, self._config)


class _Files(FileIO):
    """Gives the library only files under the import roots, so it needs no S3 client of its own."""

    def __init__(self, snapshot: IcebergSnapshot) -> None:
        super().__init__()
        self._snapshot = snapshot

    def new_input(self, location: str) -> InputFile:
        return _Content(location, self._snapshot.read(location))

    def new_output(self, location: str) -> NoReturn:
        raise PermissionError("A source is only read.")

    def delete(self, location: object) -> NoReturn:
        raise PermissionError("A source is only read.")


class _Content(InputFile):
    def __init__(self, location: str, content: bytes) -> None:
        super().__init__(location)
        self._content = content

    def __len__(self) -> int:
        return len(self._content)

    def exists(self) -> bool:
        return True

    def open(self, seekable: bool = True) -> Any:
        return io.BytesIO(self._content)


class _Manifest:
    """A key for the cache. A manifest never changes, and each poll would parse them all again."""

    def __init__(self, key: tuple[object, ...], listed: ManifestFile, files: FileIO) -> None:
        self.key, self.unread = key, [(listed, files)]

    def __hash__(self) -> int:
        return hash(self.key)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Manifest) and self.key == other.key


@lru_cache(maxsize=_MANIFESTS_KEPT)
def _entries(wanted: _Manifest) -> list[ManifestEntry]:
    # Taken out, so that the cache does not keep a whole snapshot alive.
    listed, files = wanted.unread.pop()
    return listed.fetch_manifest_entry(files)


def _check_readable(file: manifest.DataFile) -> None:
    if file.content == DataFileContent.EQUALITY_DELETES:
        raise InvalidFile(
            f"The Iceberg table has equality deletes, such as {file.file_path!r}, which Cubemill cannot "
            "read. Compact the table with `rewrite_data_files`."
        )
    if file.file_format not in (FileFormat.PARQUET, FileFormat.PUFFIN):
        raise InvalidFile(
            f"The Iceberg table has {file.file_format.value} files, such as {file.file_path!r}. "
            "Cubemill reads only tables of Parquet files."
        )


def _stamp(planned: _Planned) -> str:
    deletes = xxhash.xxh3_128_hexdigest("\n".join(each.file_path for each in planned.deletes).encode())
    return f"{planned.file.file_size_in_bytes} {planned.file.record_count} {deletes}"


def _field(column: types.NestedField, mapping: Sequence[MappedField]) -> Field:
    mapped = next((each for each in mapping if each.field_id == column.field_id), MappedField(names=[]))
    match kind := column.field_type:
        case types.StructType():
            parts = kind.fields
        case types.ListType():
            parts = (kind.element_field,)
        case types.MapType():
            parts = (kind.key_field, kind.value_field)
        case _:
            parts = ()
    children = [_field(part, mapped.fields) for part in parts]
    arrow = schema_to_pyarrow(kind)
    # Files' text is read as plain strings, and a wider type would cost a copy.
    arrow = {pa.large_string(): pa.string(), pa.large_binary(): pa.binary()}.get(arrow, arrow)
    default = None if column.initial_default is None else pa.scalar(column.initial_default, arrow)
    return Field(column.name, nested_type(arrow, children), column.field_id, mapped.names, children, default)
