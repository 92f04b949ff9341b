"""A Snappy decompressor for Parquet pages.

Snappy's format is a series of literals and of copies from earlier output. In a column of numbers, most are
only a few bytes long. So this moves 8 bytes at a time, where the Snappy library moves 64.
"""

import numpy as np

from cubemill.engine.kernels.compiler import Array, called, kernel, reads, writes
from cubemill.engine.kernels.page_headers import PAGE
from cubemill.engine.kernels.words import UNKNOWN, load_word, signed, store_word, varint

_LITERAL, _NEAR_COPY, _COPY, _FAR_COPY = range(4)


@called
def _copy(source: Array, at: int, out: Array, done: int, length: int) -> None:
    for place in range(length):
        out[np.uint64(done + place)] = source[np.uint64(at + place)]


@called
def _decompress(data: Array, out: Array) -> bool:
    """Decompress `data` into `out`. False if it is damaged, or does not fill `out` exactly."""
    end, size, done = len(data), len(out), signed(0)
    stated, at = varint(data, done, end)
    while 0 <= at < end:
        while at + 8 <= end and done + 16 <= size:
            word = load_word(data, at)
            kind, length = word & 3, (word >> 2 & 63) + 1
            if kind == _LITERAL:
                if length > 7:
                    break
                store_word(out, done, word >> 8)
                at, done = at + 1 + length, done + length
                continue
            back = word >> 8 & 0xFFFF
            if kind == _NEAR_COPY:
                length, back = (word >> 2 & 7) + 4, back & 0xFF | (word & 0xE0) << 3
            if kind == _FAR_COPY or length > 16 or not 8 <= back <= done:
                break
            store_word(out, done, load_word(out, done - back))
            if length > 8:
                store_word(out, done + 8, load_word(out, done + 8 - back))
            at, done = at + 1 + kind, done + length
        if at == end:
            break

        # An element that is long, that overlaps itself, or that lies near an end.
        tag, at = signed(data[at]), at + 1
        kind, length = tag & 3, (tag >> 2) + 1
        extra = max(length - 60, 0) if kind == _LITERAL else 4 if kind == _FAR_COPY else kind
        if at + extra > end:
            return False
        number = 0
        for place in range(extra):
            number |= signed(data[at + place]) << (8 * place)
        at += extra
        if kind == _LITERAL:
            length = number + 1 if extra else length
            if length > min(end - at, size - done):
                return False
            _copy(data, at, out, done, length)
            at += length
        else:
            if kind == _NEAR_COPY:
                length, number = (tag >> 2 & 7) + 4, number | (tag >> 5) << 8
            if not 0 < number <= done or length > size - done:
                return False
            by_words = length & ~7 if number >= 8 else 0
            for place in range(done, done + by_words, 8):
                store_word(out, place, load_word(out, place - number))
            for place in range(done + by_words, done + length):
                out[np.uint64(place)] = out[np.uint64(place - number)]
        done += length
    return at == end and stated == done == size


@kernel((reads(np.uint8), reads(PAGE), writes(np.uint8)))
def decompress_pages(chunk: Array, pages: Array, out: Array) -> int:
    """Decompress as many pages as fit in `out`, end to end, and return their number, or `UNKNOWN`."""
    done = 0
    for number in range(len(pages)):
        page = pages[number]
        start, bare, end = page["start"], page["bare"], done + page["uncompressed"]
        if end > len(out):
            return number
        if bare > page["uncompressed"] or bare == page["stored"] != page["uncompressed"]:
            return UNKNOWN
        _copy(chunk, start, out, done, bare)
        if bare < page["stored"] and not _decompress(
            chunk[start + bare : start + page["stored"]], out[done + bare : end]
        ):
            return UNKNOWN
        done = end
    return len(pages)
