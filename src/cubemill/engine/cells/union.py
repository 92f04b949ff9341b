"""Concatenate batches of cells that have different encodings, by translating their codes to shared ones.

If one batch's dictionary is [a, c] and another's is [b, c], the result's is [a, b, c].
"""

from collections.abc import Mapping, Sequence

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
"""How a part's codes become the shared ones: a number to add, or a lookup table."""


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


def recoded(cells: Cells, changes: Mapping[int, tuple[Dictionary, Array]]) -> Cells:
    """Give some fields another dictionary. With each comes the new code of every old one, as uint64."""
    if not changes:
        return cells
    old = cells.packing.fields
    places = Packing.of(
        {
            name: Field(changes[name][0], field.nullable) if name in changes else field
            for name, field in old.items()
        }
    )
    keys = np.zeros((places.words, len(cells)), np.uint64)
    _move(cells, keys, places, {name: changes[name][1] if name in changes else 0 for name in old})
    return Cells(places, keys, cells.states)


def merge_dictionaries(dictionaries: Sequence[pa.Array]) -> tuple[Dictionary, list[Array]]:
    """One dictionary of all their values, and for each of them the new code of every old one."""
    merged, codes = distinct_values(pa.concat_arrays(dictionaries))
    pieces = np.split(codes, np.cumsum([len(values) for values in dictionaries])[:-1])
    return merged, [np.insert(piece, 0, 0) for piece in pieces]


def _shared_encoding(encodings: Sequence[Encoding | None]) -> tuple[Encoding, list[Translation]] | None:
    """An encoding that covers all of these, and each one's translation to it.

    None if they are of both kinds, or span more than 64 bits. The values must then be encoded afresh.
    """
    used = [each for each in encodings if each and each.size] or [each for each in encodings if each]
    if all(each == used[0] for each in used):
        return used[0], [0] * len(encodings)
    if all(isinstance(each, Dictionary) for each in used):
        distinct = {id(each): each.values for each in used if isinstance(each, Dictionary)}
        shared, translations = merge_dictionaries(list(distinct.values()))
        tables = dict(zip(distinct, translations, strict=True))
        return shared, [tables.get(id(each), 0) for each in encodings]
    offsets = [each for each in used if isinstance(each, FrameOfReference)]
    origin = min(each.origin for each in offsets)
    size = max(each.origin + each.size for each in offsets) - origin
    if len(offsets) < len(used) or size > WORD_MASK:
        return None
    steps: list[Translation] = [
        each.origin - origin if isinstance(each, FrameOfReference) else 0 for each in encodings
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
