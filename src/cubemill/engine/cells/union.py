"""Put together cells that were encoded apart."""

from collections.abc import Sequence

import numpy as np
import pyarrow as pa

from cubemill.engine.cells import arrays
from cubemill.engine.cells.cells import Cells
from cubemill.engine.cells.encoding import (
    WORD_MASK,
    Dictionary,
    Encoding,
    FrameOfReference,
    distinct_values,
    encode,
)
from cubemill.engine.cells.packing import Field, Packing
from cubemill.engine.kernels import packing
from cubemill.engine.kernels.compiler import Array

Translation = int | Array
"""From a part's codes to the shared ones: a number to add, or a table."""


def union(parts: Sequence[Cells], order: Sequence[int]) -> Cells:
    """All the parts' cells under one packing, with fields in `order`. A field that a part lacks is NULL."""
    states = tuple(arrays.concat(column) for column in zip(*(part.states for part in parts), strict=True))
    first = parts[0].packing
    names = [name for name in order if any(name in part.packing.fields for part in parts)]
    if list(first.fields) == names and all(part.packing is first or part.packing == first for part in parts):
        keys = np.concatenate([part.keys for part in parts], axis=1) if len(parts) > 1 else parts[0].keys
        return Cells(first, keys, states)

    fields, translations, encoded = {}, {}, {}
    for name in names:
        found = [part.packing.fields.get(name) for part in parts]
        shared = _shared_encoding([field.encoding if field else None for field in found])
        if shared is None:
            encoded[name] = encode(_values(parts, name))
            encoding = encoded[name].encoding
        else:
            encoding, translations[name] = shared
        fields[name] = Field(encoding, nullable=any(field is None or field.nullable for field in found))

    places = Packing.of(fields)
    keys = np.zeros((places.words, sum(map(len, parts))), np.uint64)
    start = 0
    for index, part in enumerate(parts):
        moves = {name: translations[name][index] for name in part.packing.fields if name in translations}
        _move(part, keys[:, start : start + len(part)], places, moves)
        start += len(part)
    for name, column in encoded.items():
        column.pack(keys[places.fields[name].word], places.fields[name].shift)
    return Cells(places, keys, states)


def _shared_encoding(books: Sequence[Encoding | None]) -> tuple[Encoding, list[Translation]] | None:
    """None when the codebooks are of both kinds, or span more than a word."""
    used = [book for book in books if book and book.size] or [book for book in books if book]
    if all(book == used[0] for book in used):
        return used[0], [0] * len(books)
    if all(isinstance(book, Dictionary) for book in used):
        distinct = {id(book): book.values for book in used if isinstance(book, Dictionary)}
        shared, codes = distinct_values(pa.concat_arrays(list(distinct.values())))
        pieces = np.split(codes, np.cumsum([len(values) for values in distinct.values()])[:-1])
        tables = {key: np.insert(piece, 0, 0) for key, piece in zip(distinct, pieces, strict=True)}
        return shared, [tables.get(id(book), 0) for book in books]
    offsets = [book for book in used if isinstance(book, FrameOfReference)]
    origin = min(book.origin for book in offsets)
    size = max(book.origin + book.size for book in offsets) - origin
    if len(offsets) < len(used) or size > WORD_MASK:
        return None
    steps: list[Translation] = [
        book.origin - origin if isinstance(book, FrameOfReference) else 0 for book in books
    ]
    return FrameOfReference(used[0].type, origin, size), steps


def _values(parts: Sequence[Cells], name: int) -> pa.Array:
    return arrays.concat(
        [
            arrays.plain(part.column(name)) if name in part.packing.fields else pa.nulls(len(part))
            for part in parts
        ]
    )


def _move(part: Cells, keys: Array, places: Packing, translations: dict[int, Translation]) -> None:
    unmoved = [0] * len(part.keys)
    for name, translation in translations.items():
        old, new = part.packing.fields[name], places.fields[name]
        source = (part.keys[old.word], old.shift, old.mask)
        if not isinstance(translation, int):
            packing.translate_field(keys[new.word], new.shift, *source, translation)
        elif (old.word, old.shift, translation) == (new.word, new.shift, 0):
            unmoved[old.word] |= old.mask << old.shift
        else:
            packing.move_field(keys[new.word], new.shift, *source, translation & WORD_MASK)
    for word, mask in enumerate(unmoved):
        if mask:
            packing.move_field(keys[word], 0, part.keys[word], 0, mask, 0)
