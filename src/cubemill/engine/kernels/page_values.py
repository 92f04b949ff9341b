"""Validate and decode the values of decompressed Parquet pages.

Dictionary codes and definition levels are in Parquet's hybrid of run-length encoding and bit packing.
The buffer must have eight spare bytes after the pages, so that a word can be loaded from any position.
"""

import numpy as np

from cubemill.engine.kernels.compiler import (
    FLAG,
    INT,
    Array,
    allocating,
    called,
    inlined,
    kernel,
    reads,
    writes,
)
from cubemill.engine.kernels.page_headers import PAGE, PLAIN_VALUES
from cubemill.engine.kernels.words import UNKNOWN, load_word, signed, varint

_MAX_CODE_BITS = 24


@inlined
def _packed_below(page: Array, at: int, count: int, width: int, bound: int) -> bool:
    """Whether `count` codes of `width` bits, packed from byte `at`, are all below `bound`.

    Every second code of a word is tested at once: adding 2^width - bound carries into the gap above it.
    """
    if bound >= 1 << width:
        return True
    lanes = 56 // width
    ones = 0
    for lane in range(0, lanes, 2):
        ones |= 1 << (lane * width)
    mask, added, carried = ones * ((1 << width) - 1), ones * ((1 << width) - bound), 0
    bit, end = 8 * at, 8 * at + count * width
    while bit < end:
        word = load_word(page, bit >> 3) >> (bit & 7) & ((1 << min(lanes * width, end - bit)) - 1)
        carried |= ((word & mask) + added) | ((word >> width & mask) + added)
        bit += lanes * width
    return not carried & ones << width


@inlined
def _unpack(page: Array, at: int, width: int, out: Array, start: int, count: int) -> None:
    """Eight codes fill `width` bytes. They are loaded all at once if they fit a word, and else in pairs."""
    mask, whole = (1 << width) - 1, count >> 3
    for eight in range(whole if width <= 8 else 0):
        word = load_word(page, at + eight * width)
        for lane in range(8):
            out[np.uint64(start + 8 * eight + lane)] = word >> (lane * width) & mask
    for eight in range(whole if width > 8 else 0):
        for lane in range(0, 8, 2):
            word = load_word(page, at + eight * width + (lane * width >> 3)) >> (lane * width & 7)
            out[np.uint64(start + 8 * eight + lane)] = word & mask
            out[np.uint64(start + 8 * eight + lane + 1)] = word >> width & mask
    for place in range(8 * whole, count):
        bit = place * width
        out[np.uint64(start + place)] = load_word(page, at + (bit >> 3)) >> (bit & 7) & mask


@called
def _read_runs(page: Array, at: int, count: int, width: int, bound: int, out: Array) -> bool:
    """Decode `count` codes into `out`, unless it is empty. False if one is missing or not below `bound`."""
    done, end = signed(0), len(page)
    while count:
        header, at = varint(page, at, end)
        packed, length = header & 1, header >> 1
        size = length * width if packed else (width + 7) // 8
        if at == UNKNOWN or not 0 < length < 1 << 27 or size > end - at:
            return False
        used = min(count, 8 * length if packed else length)
        if not packed:
            code = load_word(page, at) & ((1 << 8 * size) - 1)
            if code >= bound or used < length:
                return False
        elif not _packed_below(page, at, used, width, bound):
            return False
        if len(out) and packed:
            _unpack(page, at, width, out, done, used)
        elif len(out):
            for place in range(done, done + used):
                out[np.uint64(place)] = code
        at, count, done = at + size, count - used, done + used
    return True


@allocating
def _read_levels(levels: Array, rows: int) -> tuple[int, Array]:
    """Decode definition levels: the count of rows that are not NULL, or `UNKNOWN`, and a 0 or 1 for each row.

    The array may be empty if no row is NULL.
    """
    header, at = varint(levels, signed(0), len(levels))
    if header == 2 * rows and 0 < at < len(levels) and levels[at] == 1:
        return rows, np.empty(0, np.int32)
    defined, present = np.empty(rows, np.int32), 0
    if not _read_runs(levels, signed(0), rows, signed(1), signed(2), defined):
        return UNKNOWN, defined
    for row in range(rows):
        present += defined[row]
    return present, defined


@called
def _read_plain(page: Array, big_endian: int, out: Array) -> None:
    if not big_endian:
        for place in range(len(out)):
            out[place] = load_word(page, place * out.itemsize)
        return
    for place in range(len(out)):
        word, swapped = load_word(page, place * big_endian), 0
        for byte in range(8):
            swapped = swapped << 8 | word >> (8 * byte) & 0xFF
        out[place] = swapped >> (64 - 8 * big_endian)


@allocating
def _spread(defined: Array, present: int, values: Array, valid: Array) -> None:
    """Move the values from the front to their rows, and put zero under each NULL."""
    dense, taken = np.zeros(present + 1, values.dtype), np.uint64(0)
    for place in range(present):
        dense[place] = values[place]
    for row in range(len(defined)):
        valid[row] = defined[row] != 0
    for row in range(len(defined)):
        values[row] = dense[taken] * defined[row]
        taken += np.uint64(defined[row])


@kernel(
    *(
        (
            writes(np.uint8),
            reads(PAGE),
            FLAG,
            INT,
            INT,
            reads(kind),
            writes(kind),
            writes(np.int32),
            writes(np.bool_),
        )
        for kind in (np.int32, np.int64)
    )
)
def read_pages(
    data: Array,
    pages: Array,
    optional: bool,
    big_endian: int,
    entries: int,
    dictionary: Array,
    out: Array,
    codes: Array,
    valid: Array,
) -> int:
    """Decode data pages, and return how many values are not NULL, or `UNKNOWN`.

    Numbers are written to `out`, with `codes` as scratch space for one page. For text, `out` is empty and
    `codes` gets every row's dictionary code. If both are empty, the pages are only validated.
    `valid` is written only for pages that have a NULL.
    """
    at = row = total = signed(0)
    for number in range(len(pages)):
        page = pages[number]
        rows, start, end = page["values"], at, at + page["uncompressed"]
        at += max(page["level_bytes"], 0)
        if optional and page["level_bytes"] == UNKNOWN:
            start, at = at + 4, at + 4 + (load_word(data, at) & 0xFFFFFFFF)
        if at > end:
            return UNKNOWN
        levels, body = data[start:at], data[at:end]
        present, defined = _read_levels(levels, rows) if optional else (rows, codes[:0])
        if present == UNKNOWN or page["nulls"] not in (UNKNOWN, rows - present):
            return UNKNOWN

        values, own = out[row : row + rows], codes[:rows] if len(out) else codes[row : row + rows]
        if page["form"] == PLAIN_VALUES:
            if len(body) != present * (big_endian or out.itemsize):
                return UNKNOWN
            _read_plain(body, big_endian, values[:present])
        else:
            if not len(body) or body[0] > _MAX_CODE_BITS:
                return UNKNOWN
            if not _read_runs(body, signed(1), present, signed(body[0]), entries, own):
                return UNKNOWN
            for place in range(present if len(out) else 0):
                values[np.uint64(place)] = dictionary[np.uint32(own[np.uint64(place)])]
        if present < rows and len(out):
            _spread(defined, present, values, valid[row : row + rows])
        elif present < rows and len(codes):
            _spread(defined, present, own, valid[row : row + rows])
        at, row, total = end, row + rows, total + present
    return total


@kernel((reads(np.uint8), writes(np.int32), writes(np.uint8)))
def split_strings(plain: Array, offsets: Array, text: Array) -> bool:
    """Lay out length-prefixed strings as Arrow does. False unless they take up exactly all of `plain`."""
    at = offsets[0] = signed(0)
    for entry in range(1, len(offsets)):
        size = load_word(plain, at) & 0xFFFFFFFF if at + 4 <= len(plain) else 0
        if at + 4 + size > len(plain):
            return False
        start = offsets[entry - 1]
        for place in range(size):
            text[start + place] = plain[at + 4 + place]
        offsets[entry], at = start + size, at + 4 + size
    return at == len(plain)


@kernel((writes(np.uint8), INT, writes(np.int64)))
def read_big_endian(plain: Array, size: int, out: Array) -> None:
    _read_plain(plain, size, out)
