"""What can be verified in the first release's files, which end with no checksums."""

import zlib

import pyarrow as pa

PARQUET_MARK = b"PAR1"

# Thrift's compact protocol.
_TRUE, _FALSE, _BINARY, _STRUCT = 1, 2, 8, 12
_NEXT_INTEGER = 0x15


def is_whole(key: str, file: pa.NativeFile) -> bool:
    """Whether a file without checksums ends as its format does, and is not one that has lost them."""
    name = key.rpartition("/")[2]
    if name.endswith(".parquet"):
        return file.size() > 8 and bool(file.read_at(4, file.size() - 4) == PARQUET_MARK)
    if name == "masks":
        try:
            pa.CompressedInputStream(pa.BufferReader(file.read_at(file.size(), 0)), "zstd").read()
        except (OSError, pa.ArrowException):
            return False
    # The first release wrote no removals. Part files and shuffle files have checksums of their own.
    return not name.startswith("remov")


def pages_match(chunk: memoryview) -> bool:
    """False if a page of a Parquet column chunk has a CRC-32 that it does not match."""
    at = 0
    try:
        while at < len(chunk):
            # A page's header starts with its type, its two sizes and its checksum.
            fields: list[int] = []
            while len(fields) < 4:
                if chunk[at] != _NEXT_INTEGER:
                    return True
                coded, at = _varint(chunk, at + 1)
                fields.append((coded >> 1) ^ -(coded & 1))
            at, (_, _, size, checksum) = _after_struct(chunk, at), fields
            if size < 0 or zlib.crc32(chunk[at : at + size]) != checksum & 0xFFFFFFFF:
                return False
            at += size
    except IndexError:
        # The reader refuses a header that is cut short.
        pass
    return True


def _varint(data: memoryview, at: int) -> tuple[int, int]:
    value = shift = 0
    while data[at] & 0x80:
        value, shift, at = value | (data[at] & 0x7F) << shift, shift + 7, at + 1
    return value | data[at] << shift, at + 1


def _after_struct(data: memoryview, at: int) -> int:
    """A page's header has only integers, flags, bytes and structs of those."""
    depth = 1
    while depth:
        kind, at = data[at] & 0x0F, at + 1
        if kind == _STRUCT:
            depth += 1
        elif kind == 0:
            depth -= 1
        elif kind not in (_TRUE, _FALSE):
            value, at = _varint(data, at)
            at += value if kind == _BINARY else 0
    return at
