"""Read the decompressed sizes of an Arrow file's batches from its metadata, which pyarrow does not expose."""

import struct
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import pyarrow as pa

# Positions of fields in the FlatBuffers tables of Arrow's Message.fbs.
_HEADER, _DICTIONARY_DATA, _BUFFERS, _COMPRESSION = 2, 1, 2, 3


def inflated_sizes(path: Path) -> Iterator[int]:
    """Yield each batch's decompressed size. Stop at any damage, which reading the rows reports."""
    with pa.OSFile(str(path)) as file, suppress(pa.ArrowException, OSError, struct.error):
        # A file is a stream between a padded signature and a footer.
        head = file.read(72)
        file.seek(max(head.find(b"\xff\xff\xff\xff"), 0))
        for message in pa.ipc.MessageReader.open_stream(file):
            if message.type in ("record batch", "dictionary"):
                yield _inflated_size(message)


def _inflated_size(message: pa.Message) -> int:
    metadata = message.metadata.to_pybytes()
    batch = _field(metadata, _number("<I", metadata, 0), _HEADER)
    if batch and message.type == "dictionary":
        batch = _field(metadata, batch, _DICTIONARY_DATA)
    if (
        not batch
        or not _field(metadata, batch, _COMPRESSION)
        or not (buffers := _field(metadata, batch, _BUFFERS))
    ):
        return 0
    spans = metadata[buffers + 4 : buffers + 4 + 16 * _number("<I", metadata, buffers)]
    # Each compressed buffer starts with its length once inflated.
    starts = (start for start, length in struct.iter_unpack("<qq", spans) if length >= 8)
    return sum(max(_number("<q", message.body, start), 0) for start in starts)


def _field(data: bytes, table: int, position: int) -> int:
    """Where a table's field points to, or 0 if it is absent."""
    directory, entry = table - _number("<i", data, table), 4 + 2 * position
    offset = _number("<H", data, directory + entry) if entry < _number("<H", data, directory) else 0
    return offset and table + offset + _number("<I", data, table + offset)


def _number(form: str, data: bytes | pa.Buffer, at: int) -> int:
    return int(struct.unpack_from(form, data, at)[0])
