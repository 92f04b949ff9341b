"""Check and unpack the values of expanded Parquet pages.

The pages must have eight spare bytes behind them, so that a word can be loaded from any position.
"""

import numpy as np

from cubemill.engine.kernels.compiler import FLAG, INT, Array, called, kernel, reads, writes
from cubemill.engine.kernels.page_headers import PAGE, PLAIN_VALUES
from cubemill.engine.kernels.words import DOUBT, load_word, signed, varint

_MAX_CODE_BITS = 24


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
        word = load_word(page, bit >> 3) >> (bit & 7) & ((1 << min(lanes * width, end - bit)) - 1)
        carried |= ((word & mask) + added) | ((word >> width & mask) + added)
        bit += lanes * width
    return not carried & ones << width


@called
def _unpack(page: Array, at: int, width: int, out: Array, start: int, count: int) -> None:
    mask, whole = (1 << width) - 1, count >> 3 if width <= 8 else 0
    for eight in range(whole):
        word = load_word(page, at + eight * width)
        for lane in range(8):
            out[np.uint64(start + 8 * eight + lane)] = word >> (lane * width) & mask
    for place in range(8 * whole, count):
        bit = place * width
        out[np.uint64(start + place)] = load_word(page, at + (bit >> 3)) >> (bit & 7) & mask


@called
def _read_runs(page: Array, at: int, count: int, width: int, bound: int, tally: bool, out: Array) -> int:
    """`DOUBT` unless the runs hold `count` codes below `bound`. With `tally`, their sum, if they are bits.

    The codes are written to `out`, unless that is empty.
    """
    total, done, end = 0, signed(0), len(page)
    while count:
        header, at = varint(page, at, end)
        packed, length = header & 1, header >> 1
        size = length * width if packed else (width + 7) // 8
        if at == DOUBT or not 0 < length < 1 << 27 or size > end - at:
            return DOUBT
        used = min(count, 8 * length if packed else length)
        if not packed:
            code = load_word(page, at) & ((1 << 8 * size) - 1)
            if code >= bound or used < length:
                return DOUBT
            total += used * code
        elif not _packed_below(page, at, used, width, bound):
            return DOUBT
        elif tally:
            for bit in range(used):
                total += signed(page[np.uint64(at + (bit >> 3))]) >> (bit & 7) & 1
        if len(out) and packed:
            _unpack(page, at, width, out, done, used)
        elif len(out):
            for place in range(done, done + used):
                out[np.uint64(place)] = code
        at, count, done = at + size, count - used, done + used
    return total


@called
def _spread(levels: Array, present: int, values: Array, valid: Array) -> None:
    """Move the values from the front to their rows, and put zero under each NULL."""
    defined = np.empty(len(values), np.int32)
    _read_runs(levels, signed(0), len(values), signed(1), signed(2), len(values) < 0, defined)
    # From the back, so that no value is overwritten before it has moved.
    for place in range(len(values) - 1, -1, -1):
        row = np.uint64(place)
        present -= defined[row]
        values[row], valid[row] = values[np.uint64(present)] * defined[row], defined[row] != 0


@kernel(
    *(
        (
            writes(np.uint8),
            reads(PAGE),
            FLAG,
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
    expanded: Array,
    pages: Array,
    optional: bool,
    entries: int,
    dictionary: Array,
    out: Array,
    codes: Array,
    valid: Array,
) -> int:
    """How many values are not NULL, or `DOUBT`. With `out` and `codes` both empty, this only checks.

    Numbers go to `out`, and `codes` is then room for any one page's. With no `out`, `codes` gets them all.
    `valid` is written only for pages that have a NULL.
    """
    zero, one, two = signed(0), signed(1), signed(2)
    at = row = total = zero
    for number in range(len(pages)):
        page = pages[number]
        rows, start, end = page["values"], at, at + page["expanded"]
        at += max(page["level_bytes"], 0)
        if optional and page["level_bytes"] == DOUBT:
            start, at = at + 4, at + 4 + (load_word(expanded, at) & 0xFFFFFFFF)
        if at > end:
            return DOUBT
        levels, body = expanded[start:at], expanded[at:end]
        present = _read_runs(levels, zero, rows, one, two, optional, codes[:0]) if optional else rows
        if present == DOUBT or page["nulls"] not in (DOUBT, rows - present):
            return DOUBT

        values, own = out[row : row + rows], codes[:rows] if len(out) else codes[row : row + rows]
        if page["form"] == PLAIN_VALUES:
            if len(body) != present * out.itemsize:
                return DOUBT
            for place in range(present if len(out) else 0):
                values[np.uint64(place)] = load_word(body, place * out.itemsize)
        else:
            if not len(body) or body[0] > _MAX_CODE_BITS:
                return DOUBT
            if _read_runs(body, one, present, signed(body[0]), entries, rows < 0, own) == DOUBT:
                return DOUBT
            for place in range(present if len(out) else 0):
                values[np.uint64(place)] = dictionary[np.uint32(own[np.uint64(place)])]
        if present < rows and len(out):
            _spread(levels, present, values, valid[row : row + rows])
        elif present < rows and len(codes):
            _spread(levels, present, own, valid[row : row + rows])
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
