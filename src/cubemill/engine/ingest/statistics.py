"""Collect a batch's statistics while it is written: exact zone maps, and estimates from a sample.

A zone map is each row group's least and greatest value in a column. The estimates are each column's number of
distinct values (NDV) and mean width.
"""

import threading
from collections import defaultdict
from dataclasses import dataclass, field

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from cubemill.engine.cells import arrays
from cubemill.engine.metadata.tables import ColumnStatistics

SAMPLE_ROWS = 1 << 15
KEPT_DICTIONARIES = 32


@dataclass
class _ColumnSample:
    rate: float
    rows: int = 0
    nulls: int = 0
    bytes: float = 0
    largest_dictionary: int = 0
    coded_rows: int = 0
    """Rows of which only the dictionaries were seen. `rows` and `nulls` leave them out."""
    coded_nulls: int = 0
    dictionaries: dict[int, pa.Array] = field(default_factory=dict)
    coded_groups: int = 0
    picked: list[pa.Array] = field(default_factory=list)
    ranges: dict[int, tuple[int, int]] = field(default_factory=dict)


class Sample:
    """Keeps about `SAMPLE_ROWS` values of each column, each row as likely as any other. Thread-safe."""

    def __init__(self, expected_rows: int = 0) -> None:
        rate = min(1.0, SAMPLE_ROWS / max(expected_rows, 1))
        self._columns: dict[str, _ColumnSample] = defaultdict(lambda: _ColumnSample(rate))
        self._lock = threading.Lock()

    def add(self, name: str, values: pa.Array | pa.ChunkedArray, row_group: int) -> None:
        """Add a row group's values, whole or in parts."""
        extremes = _extremes(values)
        with self._lock:
            column = self._columns[name]
            if extremes:
                known = (*extremes, *column.ranges.get(row_group, ()))
                column.ranges[row_group] = min(known), max(known)
            while (column.rows + len(values)) * column.rate > 2 * SAMPLE_ROWS:
                column.picked = [
                    _pick(each, 0.5, column.rows + int(1 / column.rate)) for each in column.picked
                ]
                column.rate /= 2
            # With this seed, estimates and hence plans do not depend on the threads' timing.
            picked = _pick(values, column.rate, seed=row_group)
            if pa.types.is_dictionary(values.type):
                column.largest_dictionary = max(column.largest_dictionary, len(values.dictionary))
                picked = picked.dictionary_decode()
            if pa.types.is_large_string(picked.type):
                picked = picked.cast(pa.string())
            column.rows += len(values)
            column.nulls += _nulls(values)
            column.bytes += picked.nbytes / column.rate
            column.picked.append(picked)
            if len(column.picked) > 16:
                column.picked = [pa.concat_arrays(column.picked)]

    def add_coded(self, name: str, dictionary: pa.Array, present: int, rows: int, row_group: int) -> None:
        """Add a whole row group from its dictionary alone, whose extremes bound its values."""
        extremes = _extremes(dictionary) if present else None
        with self._lock:
            column = self._columns[name]
            if extremes:
                column.ranges[row_group] = extremes
            column.coded_rows += rows
            column.coded_nulls += rows - present
            column.bytes += rows * dictionary.nbytes / len(dictionary)
            if present:
                column.coded_groups += 1
                column.largest_dictionary = max(column.largest_dictionary, len(dictionary))
                if row_group < KEPT_DICTIONARIES:
                    column.dictionaries[row_group] = dictionary

    def statistics(self, name: str) -> ColumnStatistics:
        column = self._columns[name]
        present = column.rows - column.nulls
        distinct = _distinct(pa.concat_arrays(column.picked).drop_null(), present) if present else 0
        if column.dictionaries:
            distinct = max(distinct, _distinct_entries(column))
        return ColumnStatistics(
            distinct=min(max(distinct, column.largest_dictionary), present + column.coded_rows),
            width=round(column.bytes / max(column.rows + column.coded_rows, 1), 2),
        )

    def without_nulls(self, rows: int) -> tuple[str, ...]:
        """Results depend on this, so it too comes from the values."""
        seen = {name: each for name, each in self._columns.items() if each.rows + each.coded_rows == rows}
        return tuple(sorted(name for name, each in seen.items() if not each.nulls + each.coded_nulls))

    def ranges(self, row_groups: int) -> dict[str, tuple[tuple[int, int] | None, ...]]:
        """The zone maps. Results depend on them, so they come from the values, never from a footer."""
        return {
            name: tuple(map(column.ranges.get, range(row_groups)))
            for name, column in self._columns.items()
            if column.ranges
        }


def _nulls(values: pa.Array | pa.ChunkedArray) -> int:
    """A dictionary may hold a NULL, which no bitmap shows."""
    return int(
        pc.count(values, "only_null").as_py() if pa.types.is_dictionary(values.type) else values.null_count
    )


def _extremes(values: pa.Array | pa.ChunkedArray) -> tuple[int, int] | None:
    """The least and greatest value of signed integers, of dates as days, or of timestamps in microseconds."""
    kind = values.type
    in_microseconds = pa.types.is_timestamp(kind) and kind.unit == "us"
    ranged = pa.types.is_signed_integer(kind) or pa.types.is_date32(kind) or in_microseconds
    if not ranged or values.null_count == len(values):
        return None
    found = pc.min_max(values.cast(pa.type_for_alias(f"int{kind.bit_width}"))).as_py()
    return found["min"], found["max"]


def _pick(values: pa.Array | pa.ChunkedArray, rate: float, seed: int) -> pa.Array:
    chunks = values.chunks if isinstance(values, pa.ChunkedArray) else [values]
    if rate < 1:
        random = np.random.default_rng(seed)
        sizes = [(len(chunk), random.binomial(len(chunk), rate)) for chunk in chunks]
        places = (random.choice(rows, count, replace=False, shuffle=False) for rows, count in sizes)
        chunks = [chunk.take(picked) for chunk, picked in zip(chunks, places, strict=True)]
    return chunks[0] if len(chunks) == 1 else pa.concat_arrays(chunks)


def _distinct(picked: pa.Array, rows: int) -> int:
    """Chao's estimator for a sample drawn without replacement: exact on a whole column, low under skew."""
    if pa.types.is_nested(picked.type) or not len(picked):
        return rows
    counts = pc.value_counts(picked).field("counts").to_numpy()
    once, twice, share = int((counts == 1).sum()), int((counts == 2).sum()), len(picked) / rows
    if not once or share >= 1:
        return len(counts)
    return round(len(counts) + once**2 / (2 * twice + once * share / (1 - share)))


def _distinct_entries(column: _ColumnSample) -> int:
    """Estimate the NDV from dictionaries. Each one not kept is assumed to add as many as the last did."""
    *earlier, last = (column.dictionaries[group] for group in sorted(column.dictionaries))
    distinct = _count_distinct(pa.concat_arrays([*earlier, last]))
    if unseen := column.coded_groups - len(column.dictionaries):
        distinct += unseen * (distinct - _count_distinct(pa.concat_arrays([*earlier, last[:0]])))
    return distinct


def _count_distinct(entries: pa.Array) -> int:
    if arrays.is_bytes(entries.type):
        return int(pc.count_distinct(entries).as_py())
    # Sorting numbers is several times as fast as Arrow's hashing. These decimals were stored in one word.
    width = entries.type.byte_width
    ordered = np.sort(arrays.limbs(entries)[:, 0] if width > 8 else arrays.raw(entries, f"i{width}"))
    return len(ordered) - int(np.count_nonzero(ordered[1:] == ordered[:-1]))
