"""Delta and Iceberg tables, written by their own libraries, and the deletes that those cannot write."""

import json
import struct
import uuid
import zlib
from pathlib import Path
from urllib.parse import unquote

import pyarrow as pa
import pyarrow.parquet as pq
from deltalake import DeltaTable
from pyiceberg import manifest
from pyiceberg.catalog.memory import InMemoryCatalog
from pyiceberg.manifest import DataFile, DataFileContent, FileFormat, ManifestEntry, ManifestEntryStatus
from pyiceberg.typedef import Record
from pyroaring import BitMap

_Z85 = "0123456789abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ.-:+=^!/*?&<>()[]{}@%$#"


def delta_commit(folder, *actions):
    version = DeltaTable(folder).version() + 1
    (folder / f"_delta_log/{version:020}.json").write_text("\n".join(map(json.dumps, actions)))


def delta_actions(folder, kind):
    lines = [
        line for log in sorted(folder.glob("_delta_log/*.json")) for line in log.read_text().splitlines()
    ]
    return [action[kind] for action in map(json.loads, lines) if kind in action]


def delta_rename(folder, names):
    metadata = delta_actions(folder, "metaData")[-1]
    schema = json.loads(metadata["schemaString"])
    for field in schema["fields"]:
        field["name"] = names.get(field["name"], field["name"])
    delta_commit(folder, {"metaData": metadata | {"schemaString": json.dumps(schema)}})


def delta_delete(folder, positions):
    """Give the file that was added last a deletion vector, in a file of its own."""
    add, id = delta_actions(folder, "add")[-1], uuid.uuid4()
    assert (folder / unquote(add["path"])).exists()
    data, framed = _vector(positions)
    (folder / f"deletion_vector_{id}.bin").write_bytes(b"\x01" + framed)
    words = struct.unpack(">4I", id.bytes)
    encoded = "".join(_Z85[word // 85**power % 85] for word in words for power in range(4, -1, -1))
    vector = {"storageType": "u", "pathOrInlineDv": encoded, "offset": 1}
    vector |= {"sizeInBytes": len(data), "cardinality": len(positions)}
    remove = {"path": add["path"], "dataChange": True, "deletionVector": add.get("deletionVector")}
    delta_commit(folder, {"remove": remove}, {"add": add | {"deletionVector": vector}})


def iceberg_table(folder, schema):
    catalog = InMemoryCatalog("tests", warehouse=folder.parent.as_uri())
    catalog.create_namespace("shop")
    return catalog.create_table("shop.sales", schema, location=folder.as_uri())


def iceberg_delete(table, positions, format=FileFormat.PARQUET, content=DataFileContent.POSITION_DELETES):
    """Add a delete file for the table's only data file to its current snapshot, in place."""
    [task], snapshot = table.scan().plan_files(), table.current_snapshot()
    folder, data_path = Path(table.location().removeprefix("file://")), task.file.file_path
    path = folder / "data" / f"{uuid.uuid4()}-deletes"
    if format == FileFormat.PUFFIN:
        path.write_bytes(_puffin(data_path, positions))
    else:
        pq.write_table(pa.table({"file_path": [data_path] * len(positions), "pos": positions}), path)
    file = DataFile.from_args(
        content=content,
        file_path=path.as_uri(),
        file_format=format,
        partition=Record(),
        record_count=len(positions),
        file_size_in_bytes=path.stat().st_size,
    )
    output = table.io.new_output((folder / "metadata" / f"{uuid.uuid4()}.avro").as_uri())
    with _DeleteManifest(table.spec(), table.schema(), output, snapshot.snapshot_id, "null") as deletes:
        deletes.add_entry(
            ManifestEntry.from_args(
                status=ManifestEntryStatus.ADDED, snapshot_id=snapshot.snapshot_id, data_file=file
            )
        )
    manifests = [*snapshot.manifests(table.io), deletes.to_manifest_file()]
    listing = table.io.new_output(snapshot.manifest_list)
    with manifest.write_manifest_list(
        2, listing, snapshot.snapshot_id, None, snapshot.sequence_number, "null"
    ) as out:
        out.add_manifests(manifests)


class _DeleteManifest(manifest.ManifestWriterV2):
    def content(self):
        return manifest.ManifestContent.DELETES


def _vector(positions):
    """Both formats keep a portable Roaring bitmap, between its length and its checksum."""
    data = struct.pack("<IQI", 1681511377, 1, 0) + BitMap(positions).serialize()
    return data, struct.pack(">I", len(data)) + data + struct.pack(">I", zlib.crc32(data))


def _puffin(data_path, positions):
    _, framed = _vector(positions)
    blob = {"type": "deletion-vector-v1", "fields": [], "snapshot-id": -1, "sequence-number": -1}
    blob |= {"offset": 4, "length": len(framed), "properties": {"referenced-data-file": data_path}}
    footer = json.dumps({"blobs": [blob]}).encode()
    return b"PFA1" + framed + b"PFA1" + footer + struct.pack("<II", len(footer), 0) + b"PFA1"
