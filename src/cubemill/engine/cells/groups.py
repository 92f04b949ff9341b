"""GROUP BY on cells: find those whose keys agree on some fields, and merge their states."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np
import pyarrow as pa

from cubemill.engine.cells import ordinals
from cubemill.engine.cells.cells import Cells
from cubemill.engine.cells.encoding import WORD_MASK, Dictionary
from cubemill.engine.cells.packing import Packing
from cubemill.engine.kernels import grouping, packing
from cubemill.engine.kernels.compiler import Array

# Clearing and scanning a slot costs about a tenth of sorting a key.
_SLOTS_PER_CELL = 8
_FREE_SLOTS = 4096


class Merger(Protocol):
    """The part of an accumulator that merges states by group id."""

    def merge(self, state: pa.Array, ids: Array, groups: int) -> pa.Array: ...


@dataclass(frozen=True)
class Groups:
    ids: Array
    """The group of each cell, as int32. Groups are numbered in key order."""
    cells: Cells
    """Each group's key, with no state."""

    def merge(self, states: Sequence[pa.Array], mergers: Sequence[Merger]) -> Cells:
        count = len(self.cells)
        return self.cells.with_states(
            [
                pa.nulls(count) if state.type == pa.null() else merger.merge(state, self.ids, count)
                for state, merger in zip(states, mergers, strict=True)
            ]
        )


def group(cells: Cells, names: Collection[int]) -> Groups:
    """Assign group ids: by runs if keys are sorted, by direct addressing if dense, and else by sorting."""
    fields = cells.packing.only(names)
    ids = rows = np.empty(0, np.int32)
    if len(cells):
        ids, rows = grouping.group_runs(cells.keys, fields.masks)
    if len(ids) < len(cells):
        if is_dense(fields, len(cells)):
            ids, rows = grouping.group_slots(slots(cells, fields), fields.space)
        else:
            ids, rows = grouping.group_sorted(*sort(cells, fields))
    return Groups(ids, cells.with_states(()).take(rows, fields))


def is_sorted(cells: Cells, names: Collection[int]) -> bool:
    """Whether the cells are in the order of their codes in these fields. If not, that is soon found."""
    return not len(cells) or len(grouping.group_runs(cells.keys, cells.packing.only(names).masks)[0]) > 0


def merge(cells: Cells, names: Collection[int], mergers: Sequence[Merger]) -> Cells:
    return group(cells, names).merge(cells.states, mergers)


def is_dense(fields: Packing, cells: int) -> bool:
    """Whether so few keys are possible that an array with a slot for each beats sorting this many cells."""
    return fields.space <= min(cells * _SLOTS_PER_CELL + _FREE_SLOTS, 2**31)


def slots(cells: Cells, fields: Packing) -> Array:
    """Each key as a mixed-radix number below `fields.space`."""
    weighted, weight, start = [], 1, 0
    for field in reversed(list(fields.fields.values())):
        if field.radix > 1:
            weighted.append((field.word, field.shift, field.mask, weight))
            start -= 0 if field.nullable else weight
            weight *= field.radix
    return packing.weigh_fields(cells.keys, _table(weighted), start & WORD_MASK, False)


def sort(cells: Cells, fields: Packing) -> tuple[Array, Array]:
    """Return the cells' positions in order of their codes, and a flag for each that starts a new key.

    NumPy's sort is several times faster than its argsort. So each position is put in the low bits of a word,
    under as much of the key as fits, and the words are sorted.
    """
    row_bits = len(cells).bit_length()
    tagged, reached, whole = _tag(cells, fields, row_bits, 64 - row_bits)
    tagged.sort()
    if not whole and len(reached) < len(fields.fields) and _many_ties(tagged, row_bits):
        # Wide ids have used up the bits. Their ranks are narrow, and leave room for the fields after them.
        leading = fields.only(reached)
        ids, rows = grouping.group_sorted(
            *grouping.finish_sort(tagged, row_bits, False, cells.keys, leading.masks)
        )
        id_bits = len(rows).bit_length()
        rest = fields.only(fields.fields.keys() - reached)
        tagged, _, whole = _tag(cells, rest, row_bits, 64 - row_bits - id_bits)
        tagged |= ids.astype(np.uint64) << np.uint64(64 - id_bits)
        tagged.sort()
    return grouping.finish_sort(tagged, row_bits, whole, cells.keys, fields.masks)


def _tag(cells: Cells, fields: Packing, row_bits: int, free: int) -> tuple[Array, set[int], bool]:
    """Words with `free` bits of key above each position, the fields reached, and whether they suffice."""
    weighted, reached, left_out = [], set(), [0] * len(cells.keys)
    for name, field in fields.fields.items():
        if taken := min(field.bits, free):
            free -= taken
            weighted.append(
                (field.word, field.shift + field.bits - taken, (1 << taken) - 1, 1 << row_bits + free)
            )
        if taken or field.bits == 0:
            reached.add(name)
        left_out[field.word] |= (field.mask >> taken) << field.shift
    # Floats that hold whole numbers are alike in their low bits.
    whole = not any(bits and _varies(word, bits) for word, bits in zip(cells.keys, left_out, strict=True))
    return packing.weigh_fields(cells.keys, _table(weighted), 0, True), reached, whole


def _varies(word: Array, bits: int) -> bool:
    """If these bits do, a few keys usually show it."""
    return any(
        int(np.bitwise_or.reduce(some) ^ np.bitwise_and.reduce(some)) & bits for some in (word[:64], word)
    )


def _many_ties(tagged: Array, row_bits: int) -> bool:
    step = len(tagged) // 256 + 1
    return bool(
        np.count_nonzero((tagged[1::step] ^ tagged[:-1:step]) >> np.uint64(row_bits) == 0) * step
        > len(tagged) / 2
    )


def sorted_by_value(cells: Cells, name: int) -> Cells:
    """Sort cells by one field's values in SQL's order, with NULLs first."""
    encoding = cells.packing.fields[name].encoding
    ordering = cells
    if isinstance(encoding, Dictionary):
        ranks = np.zeros(encoding.size + 1, np.int32)
        ranks[np.argsort(ordinals.ranks(encoding.values)) + 1] = np.arange(1, len(ranks))
        ordering = Cells.of({name: pa.array(ranks[cells.codes(name)])}, (), len(cells))
    return cells.take(sort(ordering, ordering.packing.only([name]))[0])


def _table(weighted: list[tuple[int, int, int, int]]) -> Array:
    return np.array(weighted, np.uint64).reshape(-1, 4)
