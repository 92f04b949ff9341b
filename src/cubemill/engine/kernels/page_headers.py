"""Parse the page headers of a Parquet column chunk, which are in Thrift's compact protocol.

Only flat columns of plain values or dictionary codes are supported. A damaged chunk and an unsupported one
both give no pages. pyarrow then reads the chunk, and reports any damage.
"""

import numpy as np

from cubemill.engine.kernels.compiler import FLAG, INT, Array, allocating, called, kernel, reads
from cubemill.engine.kernels.words import UNKNOWN, signed, varint

PAGE = np.dtype(
    [
        ("start", np.int64),
        ("stored", np.int64),
        ("uncompressed", np.int64),
        # How many of the stored bytes, from the first on, are not compressed.
        ("bare", np.int64),
        ("values", np.int64),
        # Only a header of version 2 gives these two, which are otherwise `UNKNOWN`.
        ("nulls", np.int64),
        ("level_bytes", np.int64),
        ("form", np.int64),
        ("has_checksum", np.int64),
    ]
)
DICTIONARY, CODES, PLAIN_VALUES = range(3)

# Thrift's compact protocol.
_TRUE, _FALSE, _I32, _I64, _BINARY, _STRUCT = 1, 2, 5, 6, 8, 12
# Parquet's page types and encodings.
_DATA_PAGE, _DICTIONARY_PAGE, _DATA_PAGE_V2 = 0, 2, 3
_PLAIN, _PLAIN_DICTIONARY, _RLE, _RLE_DICTIONARY = 0, 2, 3, 8
# Where `_read_header` puts a page's fields. From `_VALUES` on, they are those of its inner header.
_TYPE, _SIZE, _STORED_SIZE, _VALUES, _ENCODING, _DEFINITION_ENCODING, _REPETITION_ENCODING = range(7)
_NULLS, _ROWS, _V2_ENCODING, _DEFINITION_BYTES, _REPETITION_BYTES, _IS_COMPRESSED = range(4, 10)
_CHECKSUM = 10

_MAX_PAGE_BYTES = 16 << 20
_MAX_STATISTIC_BYTES = 1 << 14


@allocating
def _read_header(data: Array, at: int, fields: Array) -> int:
    """Parse one page header into `fields`, and return the position after it, or `UNKNOWN`.

    Depth 0 is the page header, depth 1 its data or dictionary header, and depth 2 the statistics.
    """
    for field in range(len(fields)):
        fields[field] = UNKNOWN
    depth = inner = 0
    ids = np.empty(3, np.int64)
    ids[0] = 0
    while 0 <= at < len(data):
        step, kind, at = signed(data[at]) >> 4, signed(data[at]) & 15, at + 1
        if not step:
            expected = 5 if fields[_TYPE] == _DATA_PAGE else 8 if fields[_TYPE] == _DATA_PAGE_V2 else 7
            if kind or (not depth and inner != expected):
                break
            if not depth:
                return at
            depth -= 1
            continue
        ids[depth] += step
        field = ids[depth]
        integers = 3 if depth == 0 else 0 if depth == 2 else 4 if inner == 5 else 6 if inner == 8 else 2
        if kind == _I32 and field <= integers:
            value, at = varint(data, at, len(data))
            fields[3 * depth + field - 1] = UNKNOWN if value & 1 else value >> 1
        elif kind == _I32 and depth == 0 and field == 4:
            # It has 32 bits, which is one too many for `varint`.
            last = min(at + 4, len(data) - 1)
            while at < last and data[at] >= 0x80:
                at += 1
            fields[_CHECKSUM], at = 1, at + 1 if at <= last and data[at] < 0x80 else UNKNOWN
        elif kind == _STRUCT and (
            (depth == 0 and not inner and field in (5, 7, 8)) or (depth == 1 and inner == field != 7)
        ):
            inner, depth = field, depth + 1
            ids[depth] = 0
        elif kind == _I64 and depth == 2 and field in (3, 4, 9):
            _, at = varint(data, at, len(data))
        elif kind == _BINARY and depth == 2 and field in (1, 2, 5, 6):
            size, at = varint(data, at, len(data))
            at = UNKNOWN if at == UNKNOWN or size > _MAX_STATISTIC_BYTES else at + size
        elif kind in (_TRUE, _FALSE) and depth == 1 and inner == 8 and field == 7:
            fields[_IS_COMPRESSED] = kind == _TRUE
        elif kind not in (_TRUE, _FALSE) or not (
            field in (7, 8) if depth == 2 else inner == 7 and depth == 1 and field == 3
        ):
            break
    return UNKNOWN


@called
def _describe(fields: Array, optional: bool, compressed: bool, pages: Array, number: int) -> bool:
    """Fill in a page from its header's fields, and return whether this reader supports it."""
    page, encoding = pages[number], fields[_ENCODING]
    page["stored"], page["uncompressed"], page["values"] = (
        fields[_STORED_SIZE],
        fields[_SIZE],
        fields[_VALUES],
    )
    page["bare"] = 0 if compressed else page["stored"]
    page["nulls"] = page["level_bytes"] = UNKNOWN
    page["has_checksum"] = fields[_CHECKSUM] != UNKNOWN
    if fields[_TYPE] == _DICTIONARY_PAGE:
        page["form"] = DICTIONARY
        return number == 0 and encoding in (_PLAIN, _PLAIN_DICTIONARY)
    if fields[_TYPE] == _DATA_PAGE_V2:
        encoding, levels = fields[_V2_ENCODING], fields[_DEFINITION_BYTES]
        page["nulls"], page["level_bytes"] = fields[_NULLS], levels
        page["bare"] = levels if compressed and fields[_IS_COMPRESSED] else page["stored"]
        known = (
            fields[_ROWS] == fields[_VALUES]
            and fields[_NULLS] >= 0
            and fields[_REPETITION_BYTES] == 0
            and 0 <= levels <= min(page["stored"], page["uncompressed"])
            and optional == (levels > 0)
        )
    else:
        known = (
            fields[_TYPE] == _DATA_PAGE
            and fields[_DEFINITION_ENCODING] == _RLE
            and fields[_REPETITION_ENCODING] >= 0
        )
    page["form"] = PLAIN_VALUES if encoding == _PLAIN else CODES
    has_codes = encoding in (_PLAIN_DICTIONARY, _RLE_DICTIONARY) and pages[0]["form"] == DICTIONARY
    return bool(known and (encoding == _PLAIN or has_codes))


@kernel((reads(np.uint8), INT, FLAG, FLAG))
def list_pages(chunk: Array, rows: int, optional: bool, compressed: bool) -> Array:
    """A `PAGE` record for each page. Empty unless they hold exactly `rows` rows and fill the chunk."""
    fields, pages = np.empty(_CHECKSUM + 1, np.int64), np.empty(64, PAGE)
    at = count = signed(0)
    while rows > 0:
        at = _read_header(chunk, at, fields)
        stored, size = fields[_STORED_SIZE], fields[_SIZE]
        if count == len(pages):
            full, pages = pages, np.empty(2 * count, PAGE)
            for number in range(count):
                pages[number] = full[number]
        if at == UNKNOWN or not (
            0 < stored <= len(chunk) - at
            and 0 < size <= _MAX_PAGE_BYTES
            and fields[_VALUES] > 0
            and _describe(fields, optional, compressed, pages, count)
        ):
            break
        pages[count]["start"] = at
        rows -= 0 if pages[count]["form"] == DICTIONARY else fields[_VALUES]
        at, count = at + stored, count + 1
    return pages[: count if rows == 0 and at == len(chunk) else 0]
