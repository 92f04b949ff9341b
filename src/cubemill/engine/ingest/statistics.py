"""Estimate each column's distinct values and width from a sample spread over the file."""

import threading
from collections import defaultdict
from dataclasses import dataclass, field

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from cubemill.engine.tables import ColumnStatistics

SAMPLE_ROWS = 1 << 15


@dataclass
class _ColumnSample:
    rate: float
    rows: int = 0
    nulls: int = 0
    bytes: float = 0
    largest_dictionary: int = 0
    picked: list[pa.Array] = field(default_factory=list)


class Sample:
    """Keeps about `SAMPLE_ROWS` values of each column, each row as likely as any other. Thread-safe."""

    def __init__(self, expected_rows: int = 0) -> None:
        rate = min(1.0, SAMPLE_ROWS / max(expected_rows, 1))
        self._columns: dict[str, _ColumnSample] = defaultdict(lambda: _ColumnSample(rate))
        self._random = np.random.default_rng(0)
        self._lock = threading.Lock()

    def add(self, name: str, values: pa.Array) -> None:
        with self._lock:
            column = self._columns[name]
            picked = self._pick(values, column.rate)
            if pa.types.is_dictionary(values.type):
                column.largest_dictionary = max(column.largest_dictionary, len(values.dictionary))
                picked = picked.dictionary_decode()
            column.rows += len(values)
            column.nulls += values.null_count
            column.bytes += picked.nbytes / column.rate
            column.picked.append(picked)
            if column.rows * column.rate > 2 * SAMPLE_ROWS:
                column.picked = [self._pick(pa.concat_arrays(column.picked), 0.5)]
                column.rate /= 2

    def statistics(self, name: str, value_range: int | None = None) -> ColumnStatistics:
        """`value_range` is how many values lie between the column's least and greatest, if that is known."""
        column = self._columns[name]
        present = column.rows - column.nulls
        distinct = _distinct(pa.concat_arrays(column.picked).drop_null(), present) if present else 0
        distinct = min(max(distinct, column.largest_dictionary), present, value_range or present)
        return ColumnStatistics(distinct=distinct, width=round(column.bytes / max(column.rows, 1), 2))

    def _pick(self, values: pa.Array, rate: float) -> pa.Array:
        if rate == 1:
            return values
        count = self._random.binomial(len(values), rate)
        return values.take(self._random.choice(len(values), count, replace=False, shuffle=False))


def _distinct(picked: pa.Array, rows: int) -> int:
    """Chao's estimator for a sample drawn without replacement: exact on a whole column, low under skew."""
    if pa.types.is_nested(picked.type) or not len(picked):
        return rows
    counts = pc.value_counts(picked).field("counts").to_numpy()
    once, twice, share = int((counts == 1).sum()), int((counts == 2).sum()), len(picked) / rows
    if not once or share >= 1:
        return len(counts)
    return round(len(counts) + once**2 / (2 * twice + once * share / (1 - share)))
