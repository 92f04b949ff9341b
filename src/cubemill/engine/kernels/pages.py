"""Check a Parquet column chunk of dictionary codes, and unpack the codes if they are wanted.

This knows only the commonest form: a flat column, pages without checksums, and Snappy or no
compression. It never says that a chunk is damaged. It vouches for one, or leaves it to Arrow's reader.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from cubemill.engine.kernels.compiler import FLAG, INT, Array, called, kernel, reads, writes

DOUBT = -1

# Thrift's compact protocol.
_TRUE, _FALSE, _I32, _I64, _BINARY, _STRUCT = 1, 2, 5, 6, 8, 12
# Parquet's page types and encodings.
_DATA_PAGE, _DICTIONARY_PAGE, _DATA_PAGE_V2 = 0, 2, 3
_PLAIN, _PLAIN_DICTIONARY, _RLE, _RLE_DICTIONARY = 0, 2, 3, 8
# Where `_read_header` puts a page's fields. From `_VALUES` on, they are those of its inner header.
_TYPE, _SIZE, _STORED_SIZE, _VALUES, _ENCODING, _DEFINITION_ENCODING, _REPETITION_ENCODING = range(7)
_NULLS, _ROWS, _V2_ENCODING, _DEFINITION_BYTES, _REPETITION_BYTES, _IS_COMPRESSED = range(4, 10)

_MAX_PAGE_BYTES = 16 << 20
_MAX_STATISTIC_BYTES = 1 << 14
_MAX_CODE_BITS = 24

_signed: Callable[[Any], int] = np.int64  # type: ignore[assignment]
"""In a kernel, `int` leaves a byte unsigned, and unsigned mixed with signed is a float.

It also keeps a helper from being compiled again for each constant that it is called with.
"""


@called
def _varint(data: Array, at: int, end: int) -> tuple[int, int]:
    """A number below 2^31 and the position after it, or a position of `DOUBT`."""
    value = shift = 0
    while 0 <= at < end and shift <= 28:
        byte = _signed(data[at])
        value |= (byte & 0x7F) << shift
        at, shift = at + 1, shift + 7
        if byte < 0x80:
            return value, at if value < 1 << 31 else DOUBT
    return 0, DOUBT


@called
def _little_endian(data: Array, at: int, size: int) -> int:
    value = 0
    for place in range(size):
        value |= _signed(data[at + place]) << (8 * place)
    return value


@called
def _read_header(data: Array, at: int, fields: Array) -> int:
    """The position after a page's header, which nests a data or dictionary header, and in that statistics."""
    for field in range(len(fields)):
        fields[field] = DOUBT
    depth = inner = 0
    ids = np.empty(3, np.int64)
    ids[0] = 0
    while 0 <= at < len(data):
        step, kind, at = _signed(data[at]) >> 4, _signed(data[at]) & 15, at + 1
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
            value, at = _varint(data, at, len(data))
            fields[3 * depth + field - 1] = DOUBT if value & 1 else value >> 1
        elif kind == _STRUCT and (
            (depth == 0 and not inner and field in (5, 7, 8)) or (depth == 1 and inner == field != 7)
        ):
            inner, depth = field, depth + 1
            ids[depth] = 0
        elif kind == _I64 and depth == 2 and field in (3, 4, 9):
            _, at = _varint(data, at, len(data))
        elif kind == _BINARY and depth == 2 and field in (1, 2, 5, 6):
            size, at = _varint(data, at, len(data))
            at = DOUBT if at == DOUBT or size > _MAX_STATISTIC_BYTES else at + size
        elif kind in (_TRUE, _FALSE) and depth == 1 and inner == 8 and field == 7:
            fields[_IS_COMPRESSED] = kind == _TRUE
        elif kind not in (_TRUE, _FALSE) or not (
            field in (7, 8) if depth == 2 else inner == 7 and depth == 1 and field == 3
        ):
            break
    return DOUBT


@called
def _unsnap(data: Array, out: Array) -> bool:
    """Whether `data` is Snappy's form of just enough bytes to fill `out`."""
    size = len(out)
    stated, at = _varint(data, _signed(0), len(data))
    done = 0
    while 0 <= at < len(data):
        tag, at = _signed(data[at]), at + 1
        kind, length = tag & 3, (tag >> 2) + 1
        extra = max(length - 60, 0) if kind == 0 else 4 if kind == 3 else kind
        if at + extra > len(data):
            return False
        number, at = _little_endian(data, at, extra), at + extra
        if kind == 0:
            length = number + 1 if extra else length
            if length > min(len(data) - at, size - done):
                return False
            source, at = data[at : at + length], at + length
            for place in range(length):
                out[np.uint64(done + place)] = source[np.uint64(place)]
        else:
            if kind == 1:
                length, number = (tag >> 2 & 7) + 4, number | (tag >> 5) << 8
            if not 0 < number <= done or length > size - done:
                return False
            for place in range(done, done + length):
                out[np.uint64(place)] = out[np.uint64(place - number)]
        done += length
    return at == len(data) and stated == done == size


@called
def _page(stored: Array, size: int, snappy: bool) -> tuple[bool, Array]:
    # With room behind it, a word may be loaded from any of its bytes.
    page = np.empty(size + 8, np.uint8)[:size]
    if snappy:
        return _unsnap(stored, page), page
    for at in range(min(size, len(stored))):
        page[at] = stored[at]
    return size == len(stored), page


@called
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
        word = _word(page, bit >> 3) >> (bit & 7) & ((1 << min(lanes * width, end - bit)) - 1)
        carried |= ((word & mask) + added) | ((word >> width & mask) + added)
        bit += lanes * width
    return not carried & ones << width


@called
def _word(page: Array, at: int) -> int:
    """The compiler makes one load of this."""
    word = 0
    for place in range(8):
        word |= _signed(page[np.uint64(at) + np.uint64(place)]) << (8 * place)
    return word


@called
def _unpack(page: Array, at: int, width: int, out: Array, start: int, count: int) -> None:
    mask, whole = (1 << width) - 1, count >> 3 if width <= 8 else 0
    for eight in range(whole):
        word = _word(page, at + eight * width)
        for lane in range(8):
            out[np.uint64(start + 8 * eight + lane)] = word >> (lane * width) & mask
    for place in range(8 * whole, count):
        bit = place * width
        out[np.uint64(start + place)] = _word(page, at + (bit >> 3)) >> (bit & 7) & mask


@called
def _read_runs(page: Array, at: int, count: int, width: int, bound: int, tally: bool, out: Array) -> int:
    """`DOUBT` unless the runs hold `count` codes below `bound`. With `tally`, their sum, if they are bits.

    The codes are written to `out`, unless that is empty.
    """
    total, done, end = 0, _signed(0), len(page)
    while count:
        header, at = _varint(page, at, end)
        packed, length = header & 1, header >> 1
        size = length * width if packed else (width + 7) // 8
        if at == DOUBT or not 0 < length < 1 << 27 or size > end - at:
            return DOUBT
        used = min(count, 8 * length if packed else length)
        if not packed:
            code = _little_endian(page, at, size)
            if code >= bound or used < length:
                return DOUBT
            total += used * code
        elif not _packed_below(page, at, used, width, bound):
            return DOUBT
        elif tally:
            for bit in range(used):
                total += _signed(page[np.uint64(at + (bit >> 3))]) >> (bit & 7) & 1
        if len(out) and packed:
            _unpack(page, at, width, out, done, used)
        elif len(out):
            for place in range(done, done + used):
                out[np.uint64(place)] = code
        at, count, done = at + size, count - used, done + used
    return total


@called
def _read_values(levels: Array, page: Array, values: int, entries: int, codes: Array, valid: Array) -> int:
    """How many of a page's values are not NULL, or `DOUBT`. A column that cannot be NULL has no `levels`."""
    start, one, two, optional = _signed(0), _signed(1), _signed(2), len(levels) > 0
    present = _read_runs(levels, start, values, one, two, optional, codes[:0]) if optional else values
    if present == DOUBT or not len(page) or page[0] > _MAX_CODE_BITS:
        return DOUBT
    if _read_runs(page, one, present, _signed(page[0]), entries, False, codes) == DOUBT:
        return DOUBT
    if len(codes) and present < values:
        defined = np.empty(values, np.int32)
        _read_runs(levels, start, values, one, two, False, defined)
        # From the back, so that no code is overwritten before it has moved.
        left = present
        for place in range(values - 1, -1, -1):
            left -= defined[place]
            codes[place], valid[place] = codes[left] * defined[place], defined[place] != 0
    return present


@called
def _parts(stored: Array, fields: Array, optional: bool, snappy: bool) -> tuple[bool, Array, Array]:
    """Whether a data page is of a known form; its definition levels; and its codes."""
    sound, page = _page(stored, fields[_SIZE], snappy)
    sound &= fields[_ENCODING] in (_PLAIN_DICTIONARY, _RLE_DICTIONARY)
    sound &= fields[_DEFINITION_ENCODING] == _RLE and fields[_REPETITION_ENCODING] >= 0
    if not optional:
        return sound, page[:0], page
    end = 4 + _little_endian(page, _signed(0), _signed(4))
    return sound and 4 < end <= len(page), page[4:end], page[end:]


@called
def _parts_v2(stored: Array, fields: Array, optional: bool, snappy: bool) -> tuple[bool, Array, Array]:
    """Like `_parts`. Here the levels lie in front of what is compressed."""
    level_bytes = fields[_DEFINITION_BYTES]
    known = (
        fields[_V2_ENCODING] in (_PLAIN_DICTIONARY, _RLE_DICTIONARY)
        and fields[_ROWS] == fields[_VALUES]
        and fields[_REPETITION_BYTES] == 0
        and 0 <= level_bytes < min(len(stored), fields[_SIZE])
        and optional == (level_bytes > 0)
    )
    level_bytes *= known
    levels = _page(stored[:level_bytes], level_bytes, False)[1]
    sound, page = _page(
        stored[level_bytes:], fields[_SIZE] - level_bytes, snappy and fields[_IS_COMPRESSED] != 0
    )
    return known and sound, levels, page


@kernel((reads(np.uint8), INT, FLAG, FLAG, writes(np.int32), writes(np.bool_)))
def read_coded_chunk(
    chunk: Array, rows: int, optional: bool, snappy: bool, codes: Array, valid: Array
) -> tuple[int, int, Array]:
    """How many values are not NULL, or `DOUBT`; and the dictionary's number of entries, and its bytes.

    Unless they are empty, `codes` is filled, and `valid` is cleared for each NULL.
    """
    fields, dictionary = np.empty(10, np.int64), np.empty(0, np.uint8)
    at = present = entries = _signed(0)
    while at < len(chunk):
        is_first, at = at == 0, _read_header(chunk, at, fields)
        size, stored, values = fields[_SIZE], fields[_STORED_SIZE], fields[_VALUES]
        if at == DOUBT or not (0 < stored <= len(chunk) - at and 0 < size <= _MAX_PAGE_BYTES and values > 0):
            break
        body, at = chunk[at : at + stored], at + stored
        if is_first:
            known = fields[_TYPE] == _DICTIONARY_PAGE and fields[_ENCODING] in (_PLAIN, _PLAIN_DICTIONARY)
            sound, page = _page(body, size, snappy)
            if not (known and sound):
                break
            entries, dictionary = values, page
            continue
        if values > rows or fields[_TYPE] not in (_DATA_PAGE, _DATA_PAGE_V2):
            break
        is_v2 = fields[_TYPE] == _DATA_PAGE_V2
        if is_v2:
            sound, levels, page = _parts_v2(body, fields, optional, snappy)
        else:
            sound, levels, page = _parts(body, fields, optional, snappy)
        found = _read_values(levels, page, values, entries, codes, valid) if sound else DOUBT
        if found == DOUBT or (is_v2 and found != values - fields[_NULLS]):
            break
        present, rows, codes, valid = present + found, rows - values, codes[values:], valid[values:]
        if not rows and at == len(chunk):
            return present, entries, dictionary
    return DOUBT, entries, dictionary


@kernel((reads(np.uint8), writes(np.int32), writes(np.uint8)))
def split_strings(plain: Array, offsets: Array, text: Array) -> bool:
    """Lay out length-prefixed strings as Arrow does. False unless they take up exactly all of `plain`."""
    at = offsets[0] = _signed(0)
    for entry in range(1, len(offsets)):
        size = _little_endian(plain, at, _signed(4)) if at + 4 <= len(plain) else 0
        if at + 4 + size > len(plain):
            return False
        start = offsets[entry - 1]
        for place in range(size):
            text[start + place] = plain[at + 4 + place]
        offsets[entry], at = start + size, at + 4 + size
    return at == len(plain)
