"""Hash, deduplicate and look up byte strings. They are never NULL.

Strings lie end to end in `data`. All are `width` bytes long, or else `width` is 0 and int64 `offsets` bound
them. The hash and the form of a UUID are part of the index's format.
"""

import numpy as np

from cubemill.engine.kernels.compiler import INT, Array, called, inlined, kernel, reads
from cubemill.engine.kernels.words import load_word, signed, store_word

_DATA, _OFFSETS = reads(np.uint8), reads(np.int64)
_STRINGS = (_DATA, _OFFSETS, INT)
_GOLDEN = np.uint64(0x9E3779B97F4A7C15)

_UUID_TEXT, _UUID_BYTES = 36, 16
_DIGITS_AT = np.array([0, 2, 4, 6, 9, 11, 14, 16, 19, 21, 24, 26, 28, 30, 32, 34])
_HEX = np.frombuffer(b"0123456789abcdef", np.uint8)
_NIBBLES = np.full(256, 256, np.int64)
_NIBBLES[_HEX] = np.arange(16)
_DASH = ord("-")


@inlined
def _span(offsets: Array, width: int, i: int) -> tuple[int, int]:
    """Where a string starts, and its length."""
    if width:
        return i * width, width
    return offsets[i], offsets[i + 1] - offsets[i]


@inlined
def _mix(x: np.uint64) -> np.uint64:
    x = (x ^ (x >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    x = (x ^ (x >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return x ^ (x >> np.uint64(31))


@inlined
def _hash(data: Array, start: int, length: int) -> np.uint64:
    state, at, end = _GOLDEN * np.uint64(length + 1), start, start + length
    while at + 8 <= end:
        state = _mix(state ^ np.uint64(load_word(data, at)))
        at += 8
    if at < end:
        tail = np.uint64(0)
        for position in range(at, end):
            tail = (tail << np.uint64(8)) | np.uint64(data[position])
        state = _mix(state ^ tail)
    return state


@inlined
def _equal(left: Array, here: int, right: Array, there: int, length: int) -> bool:
    differ, done = 0, 0
    while done + 8 <= length:
        differ |= load_word(left, here + done) ^ load_word(right, there + done)
        done += 8
    for at in range(done, length):
        differ |= signed(left[here + at]) ^ signed(right[there + at])
    return differ == 0


@inlined
def _copy(out: Array, to: int, data: Array, start: int, length: int) -> None:
    done = 0
    while done + 8 <= length:
        store_word(out, to + done, load_word(data, start + done))
        done += 8
    for at in range(done, length):
        out[to + at] = data[start + at]


@kernel((_DATA, _OFFSETS))
def pack_texts(data: Array, offsets: Array) -> tuple[Array, Array]:
    """Shorten each UUID in lower case to 16 bytes. Other strings of 16 or more gain a byte, to differ."""
    count = len(offsets) - 1
    out, ends = np.empty(offsets[-1] - offsets[0] + count, np.uint8), np.zeros(count + 1, np.int64)
    to = 0
    for i in range(count):
        start, length = offsets[i], offsets[i + 1] - offsets[i]
        seen = 256
        if length == _UUID_TEXT and data[start + 8] == data[start + 13] == data[start + 18] == _DASH:
            seen = 0 if data[start + 23] == _DASH else 256
            for byte in range(_UUID_BYTES):
                at = np.uint64(start + _DIGITS_AT[byte])
                value = (_NIBBLES[data[at]] << 4) | _NIBBLES[data[at + np.uint64(1)]]
                out[np.uint64(to + byte)] = value
                seen |= value
        if seen < 256:
            to += _UUID_BYTES
        else:
            _copy(out, to, data, start, length)
            out[to + length] = 0
            to += length + (length >= _UUID_BYTES)
        ends[i + 1] = to
    return out[:to], ends


@kernel((*_STRINGS, INT))
def unpack_texts(data: Array, offsets: Array, width: int, count: int) -> tuple[Array, Array]:
    """The inverse of `pack_texts`."""
    out, ends = np.empty(len(data) * _UUID_TEXT // _UUID_BYTES + 1, np.uint8), np.zeros(count + 1, np.int64)
    to = 0
    for i in range(count):
        start, length = _span(offsets, width, i)
        if length == _UUID_BYTES:
            for at in range(_UUID_TEXT):
                out[to + at] = _DASH
            for byte in range(_UUID_BYTES):
                out[to + _DIGITS_AT[byte]] = _HEX[data[start + byte] >> 4]
                out[to + _DIGITS_AT[byte] + 1] = _HEX[data[start + byte] & 15]
            to += _UUID_TEXT
        else:
            length -= length > _UUID_BYTES
            _copy(out, to, data, start, length)
            to += length
        ends[i + 1] = to
    return out[:to], ends


@kernel((*_STRINGS, INT))
def hash_strings(data: Array, offsets: Array, width: int, count: int) -> Array:
    hashes = np.empty(count, np.uint64)
    for i in range(count):
        start, length = _span(offsets, width, i)
        hashes[i] = _hash(data, start, length)
    return hashes


@kernel((*_STRINGS, reads(np.int32)))
def take_strings(data: Array, offsets: Array, width: int, rows: Array) -> tuple[Array, Array]:
    """The strings at some positions, and their offsets, which are empty if there is a `width`."""
    ends = np.zeros(0 if width else len(rows) + 1, np.int64)
    for i in range(len(ends) - 1):
        ends[i + 1] = ends[i] + offsets[rows[i] + 1] - offsets[rows[i]]
    out = np.empty(len(rows) * width if width else ends[-1], np.uint8)
    for i in range(len(rows)):
        start, length = _span(offsets, width, signed(rows[i]))
        _copy(out, i * width if width else ends[i], data, start, length)
    return out, ends


@called
def _precedes(data: Array, offsets: Array, width: int, one: int, other: int) -> bool:
    """The order of a dictionary: by hash, then by length, then by bytes."""
    here, length = _span(offsets, width, one)
    there, other_length = _span(offsets, width, other)
    own, theirs = _hash(data, here, length), _hash(data, there, other_length)
    if own != theirs:
        return bool(own < theirs)
    if length != other_length:
        return length < other_length
    for at in range(length):
        if data[here + at] != data[there + at]:
            return bool(data[here + at] < data[there + at])
    return False


@called
def _number_collisions(
    data: Array, offsets: Array, width: int, rows: Array, ids: Array, firsts: Array, count: int
) -> int:
    """Number strings that differ though their hashes start alike, the least first."""
    for row in rows:
        ids[row] = -1
    while True:
        least = signed(-1)
        for row in rows:
            if ids[row] < 0 and (least < 0 or _precedes(data, offsets, width, row, least)):
                least = row
        if least < 0:
            return count
        for row in rows:
            if ids[row] < 0 and not _precedes(data, offsets, width, least, row):
                ids[row] = count
        firsts[count] = least
        count += 1


@kernel((*_STRINGS, reads(np.uint64), INT))
def number_strings(
    data: Array, offsets: Array, width: int, tagged: Array, row_bits: int
) -> tuple[Array, Array]:
    """Give equal strings equal int32 ids, in a dictionary's order. Also returns a row for each id.

    `tagged` is sorted, and each of its words holds the leading bits of a string's hash above its row.
    """
    shift = np.uint64(row_bits)
    mask = (np.uint64(1) << shift) - np.uint64(1)
    ids, firsts = np.empty(len(tagged), np.int32), np.empty(len(tagged), np.int32)
    count = start = signed(0)
    while start < len(tagged):
        first = signed(tagged[start] & mask)
        here, length = _span(offsets, width, first)
        ids[first], stop, alike = count, start + 1, True
        while stop < len(tagged) and (tagged[stop] ^ tagged[start]) >> shift == 0:
            row = signed(tagged[stop] & mask)
            there, other_length = _span(offsets, width, row)
            alike &= length == other_length and _equal(data, here, data, there, length)
            ids[row] = count
            stop += 1
        if alike:
            firsts[count] = first
            count += 1
        else:
            rows = np.empty(stop - start, np.int64)
            for at in range(start, stop):
                rows[at - start] = tagged[at] & mask
            count = _number_collisions(data, offsets, width, rows, ids, firsts, count)
        start = stop
    return ids, firsts[:count]


@kernel((*_STRINGS, reads(np.uint64), _OFFSETS, _OFFSETS, *_STRINGS))
def find_strings(
    data: Array,
    offsets: Array,
    width: int,
    hashes: Array,
    starts: Array,
    stops: Array,
    run_data: Array,
    run_offsets: Array,
    run_width: int,
) -> Array:
    """Each string's int32 position in a run, or -1. It is sought from its start to its stop.

    The strings and the run are both in the order of their hashes, so one cursor serves all.
    """
    found, cursor = np.full(len(hashes), -1, np.int32), 0
    for i in range(len(hashes)):
        here, length = _span(offsets, width, i)
        cursor = max(cursor, starts[i])
        for at in range(cursor, stops[i]):
            there, other_length = _span(run_offsets, run_width, at)
            theirs = _hash(run_data, there, other_length)
            if theirs < hashes[i]:
                cursor = at + 1
            elif theirs > hashes[i]:
                break
            elif length == other_length and _equal(data, here, run_data, there, length):
                found[i] = at
                break
    return found
