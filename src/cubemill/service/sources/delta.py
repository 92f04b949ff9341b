"""The latest version of a Delta table. `deltalake` replays the log, and we read the files that it names."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any, cast
from urllib.parse import quote, unquote

import numpy as np
import pyarrow as pa
from deltalake import DeltaTable

from cubemill.engine.errors import InvalidFile
from cubemill.engine.ingest.folders import DELTA_LOG, DataFile
from cubemill.engine.ingest.projection import Field, Projection, nested_type
from cubemill.engine.kernels.compiler import Array
from cubemill.engine.storage import aws_variables
from cubemill.engine.storage.s3 import client_config, inherits_a_token
from cubemill.runtime.config import Config
from cubemill.service.sources.locations import Downloads, LocalLocation, Location
from cubemill.service.sources.roots import locate_named
from cubemill.service.sources.snapshots import fetch_listed
from cubemill.service.sources.table_snapshots import TableSnapshot, reading_metadata

READER_FEATURES = {
    *("columnMapping", "deletionVectors", "timestampNtz", "typeWidening", "typeWidening-preview"),
    *("v2Checkpoint", "vacuumProtocolCheck", "variantType", "variantType-preview"),
}
"""A table may have the last two and no column of that type. One that has such a column is refused."""


class DeltaSnapshot(TableSnapshot):
    kind = "delta"

    def __init__(self, location: Location, config: Config) -> None:
        self._location, self._config = location, config
        with reading_metadata("Delta", location):
            self._table = _open(location)
            if unknown := sorted(set(self._table.protocol().reader_features or ()) - READER_FEATURES):
                raise InvalidFile(f"The Delta table uses {', '.join(unknown)}, which Cubemill cannot read.")
            self.version = str(self._table.version())
            fields = self._fields()
            self._actions = pa.table(self._table.get_add_actions())
            paths, sizes, times = map(self._listed, ("path", "size_bytes", "modification_time"))
            self._vectors = self._listed("deletion_vector")
        # The log's paths are URL-encoded, on top of whatever encoding the folders' names have.
        order = sorted(range(len(paths)), key=lambda row: (times[row] or 0, paths[row]))
        self._rows = {unquote(paths[row]): row for row in order}
        stamps = {
            name: f"{sizes[row]} {times[row]} {_vector_id(self._vectors[row])}"
            for name, row in self._rows.items()
        }
        super().__init__(fields, stamps)

    def fetch(self, name: str, downloads: Downloads) -> DataFile:
        row, file = self._rows[name], self._locate(name)
        partition = {}
        if "partition" in self._actions.column_names:
            partition = dict(self._actions["partition"][row].items())
        deleted = np.empty(0, np.int64)
        if vector := self._vectors[row]:
            deleted = self._deleted.get(str(file), deleted)
            if len(deleted) != vector["cardinality"]:
                raise InvalidFile(
                    f"Its deletion vector has {len(deleted):,} rows, not the log's {vector['cardinality']:,}."
                )
        projection = Projection(self.fields, partition, deleted)
        return DataFile(fetch_listed(file, downloads).path, projection=projection)

    @cached_property
    def _deleted(self) -> dict[str, Array]:
        """By a file's location, the positions in its deletion vector."""
        for vector in filter(None, self._vectors):
            # The library reads these itself, so they are first shown to lie under an import root.
            if vector["storageType"] != "i":
                path = vector["pathOrInlineDv"]
                self._locate(unquote(path) if vector["storageType"] == "p" else path[:-20])
        found = {}
        with reading_metadata("Delta", self._location):
            for files in pa.RecordBatchReader.from_stream(self._table.deletion_vectors()):
                for uri, kept in zip(files["filepath"], files["selection_vector"], strict=True):
                    is_kept = kept.values.to_numpy(zero_copy_only=False)
                    found[str(self._locate(unquote(uri.as_py())))] = np.flatnonzero(~is_kept)
        return found

    def _fields(self) -> list[Field]:
        mode = self._table.metadata().configuration.get("delta.columnMapping.mode", "none").lower()
        schema = self._table.schema()
        for column in schema.fields:
            if '"variant"' in column.type.to_json():
                raise InvalidFile(
                    f"Column {column.name!r} holds the type variant, which Cubemill cannot read."
                )
        return [_field(each, mode) for each in pa.schema(schema.to_arrow())]

    def _listed(self, column: str) -> list[Any]:
        if column not in self._actions.column_names:
            return [None] * len(self._actions)
        return cast(list[Any], self._actions[column].to_pylist())

    def _locate(self, path: str) -> Location:
        return locate_named(path, self._location, self._config)


def _open(location: Location) -> DeltaTable:
    if "%" in str(location):
        # It would decode the path, and so read another folder.
        raise InvalidFile(f"`deltalake` cannot open {str(location)!r}, because its path holds a '%'.")
    if isinstance(location, LocalLocation):
        # Listing the log shows that no link in it leads out of the import roots.
        location.all_files(DELTA_LOG)
        return DeltaTable(location.path.as_uri())
    config = client_config(location.access)
    if inherits_a_token(config):
        # The library has no option that stops it from reading the variable.
        aws_variables.remove_token()
    options = {f"aws_{name.removeprefix('aws_')}": _option(value) for name, value in config.items()}
    options["aws_allow_http"] = _option(config.get("endpoint", "").startswith("http://"))
    return DeltaTable(f"s3://{location.bucket}/{quote(location.key)}", storage_options=options)


def _option(value: object) -> str:
    return str(value).lower() if isinstance(value, bool) else str(value)


def _vector_id(vector: Mapping[str, Any] | None) -> str:
    if not vector:
        return "whole"
    return f"{vector['storageType']}{vector['pathOrInlineDv']}@{vector['offset']}"


def _field(column: pa.Field, mode: str) -> Field:
    """With column mapping, files know a column by an id or a physical name, which outlasts a rename."""
    kind, notes = column.type, (column.metadata or {}) if mode != "none" else {}
    if pa.types.is_map(kind):
        parts = [kind.key_field, kind.item_field]
    else:
        parts = [kind.field(index) for index in range(kind.num_fields)]
    children = [_field(part, mode) for part in parts]
    stored_name = notes.get(b"delta.columnMapping.physicalName", column.name.encode()).decode()
    id = notes.get(b"delta.columnMapping.id") if mode == "id" else None
    return Field(column.name, nested_type(kind, children), int(id) if id else None, [stored_name], children)
