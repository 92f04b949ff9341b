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
        self._lock = threading.Lock()

    def add(self, name: str, values: pa.Array, seed: int) -> None:
        """The seed chooses the rows, so that estimates, and hence plans, do not depend on threads' timing."""
        with self._lock:
            column = self._columns[name]
            picked = _pick(values, column.rate, seed)
            if pa.types.is_dictionary(values.type):
                column.largest_dictionary = max(column.largest_dictionary, len(values.dictionary))
                picked = picked.dictionary_decode()
            if pa.types.is_large_string(picked.type):
                picked = picked.cast(pa.string())
            column.rows += len(values)
            column.nulls += values.null_count
            column.bytes += picked.nbytes / column.rate
            column.picked.append(picked)
            while column.rows * column.rate > 2 * SAMPLE_ROWS:
                column.picked = [_pick(pa.concat_arrays(column.picked), 0.5, column.rows)]
                column.rate /= 2

    def statistics(self, name: str) -> ColumnStatistics:
        column = self._columns[name]
        present = column.rows - column.nulls
        distinct = _distinct(pa.concat_arrays(column.picked).drop_null(), present) if present else 0
        return ColumnStatistics(
            distinct=min(max(distinct, column.largest_dictionary), present),
            width=round(column.bytes / max(column.rows, 1), 2),
        )


def _pick(values: pa.Array, rate: float, seed: int) -> pa.Array:
    if rate == 1:
        return values
    random = np.random.default_rng(seed)
    count = random.binomial(len(values), rate)
    return values.take(random.choice(len(values), count, replace=False, shuffle=False))


def _distinct(picked: pa.Array, rows: int) -> int:
    """Chao's estimator for a sample drawn without replacement: exact on a whole column, low under skew."""
    if pa.types.is_nested(picked.type) or not len(picked):
        return rows
    counts = pc.value_counts(picked).field("counts").to_numpy()
    once, twice, share = int((counts == 1).sum()), int((counts == 2).sum()), len(picked) / rows
    if not once or share >= 1:
        return len(counts)
    return round(len(counts) + once**2 / (2 * twice + once * share / (1 - share)))
