"""The ranges of keys in a layout's units, and which units overlap."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from cubemill.engine.cells import arrays, ranges
from cubemill.engine.kernels.compiler import Array
from cubemill.engine.metadata.layouts import Layout


class KeyRanks(NamedTuple):
    """For each unit, integers that are in the order of its first and its last key."""

    lows: Array
    highs: Array


def key_ranges(layout: Layout) -> tuple[pa.Table, pa.Table]:
    """The first and the last partition key of each unit, in the order of `layout.units`."""

    def table(texts: list[str]) -> pa.Table:
        names = list(layout.spec.partition_by)
        columns = [arrays.concat(parts) for parts in zip(*map(ranges.from_text, texts), strict=True)]
        return pa.table(columns or [pa.nulls(0)] * len(names), names=names)

    return table([file.lows for file in layout.files]), table([file.highs for file in layout.files])


def key_ranks(layouts: Sequence[Layout]) -> list[KeyRanks]:
    """The ranks of layouts that share an index can be compared with each other."""
    ends = [end for layout in layouts for end in key_ranges(layout)]
    parts = [[arrays.contiguous(column) for column in end.columns] for end in ends if len(end)]
    columns = [arrays.concat(column) for column in zip(*parts, strict=True)]
    ranks = ranges.dense_ranks(columns) if parts else np.empty(0, np.int32)
    found = np.split(ranks, np.cumsum([len(end) for end in ends])[:-1])
    return [KeyRanks(*pair) for pair in zip(found[::2], found[1::2], strict=True)]


def unit_groups(layout: Layout, ranks: KeyRanks | None = None) -> list[list[int]]:
    """The positions of the units that must be read together for every key to be whole, in key order.

    That is a unit with the delta units that overlap it. A part of a split key is a group by itself.
    """
    lows, highs = (each.tolist() for each in ranks or key_ranks([layout])[0])
    groups: list[list[int]] = []
    units, last, reached = layout.units, list[int](), -1
    for position in sorted(range(len(units)), key=lows.__getitem__):
        if units[position].split is not None:
            groups.append([position])
            continue
        if lows[position] > reached:
            groups.append(last := [])
        last.append(position)
        reached = max(reached, highs[position])
    return [sorted(group) for group in groups]


def overlapping(units: KeyRanks, others: KeyRanks) -> Array:
    """A bool for each of `units`: whether its range has a key in common with any of `others`."""
    order = np.argsort(others.lows)
    started = np.searchsorted(others.lows[order], units.highs, "right")
    reached = np.append(-1, np.maximum.accumulate(others.highs[order]))
    return np.asarray(reached[started] >= units.lows)


def as_integers(column: pa.Array) -> pa.Array | None:
    """Signed integers, dates as days, or timestamps in microseconds, as range predicates count them."""
    kind = column.type
    in_microseconds = pa.types.is_timestamp(kind) and kind.unit == "us"
    if pa.types.is_signed_integer(kind) or pa.types.is_date32(kind) or in_microseconds:
        return column.view(pa.type_for_alias(f"int{kind.bit_width}"))
    return None
