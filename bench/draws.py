"""Random columns for the benchmark's tables."""

import zlib

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

NULL_SHARE = 0.03

Integers = NDArray[np.int64]


class Draws:
    """Columns for one table. Each table has its own stream, so the order of generation does not matter."""

    def __init__(self, seed: int, rough: bool, table: str, rows: int) -> None:
        self.random = np.random.default_rng([seed, zlib.crc32(table.encode())])
        self.rows = rows
        self._rough = rough

    def weighted(self, weights: NDArray[np.float64]) -> Integers:
        counts = self.random.multinomial(self.rows, weights / weights.sum())
        return self.random.permutation(np.repeat(np.arange(len(weights)), counts))

    def zipf(self, distinct: int) -> Integers:
        return self.weighted(1 / np.arange(1.0, distinct + 1))

    def labels(self, name: str, distinct: int, codes: Integers | None = None, nulls: bool = True) -> pa.Array:
        names = [
            f"{name}_{code}" + (" région" * (code % 4) if self._rough else "") for code in range(distinct)
        ]
        codes = self.zipf(distinct) if codes is None else codes
        indices = codes.astype(np.int32)
        return pa.DictionaryArray.from_arrays(self.values(indices) if nulls else indices, names)

    def dimensions(self, **distinct: int) -> dict[str, pa.Array]:
        return {name: self.labels(name, count) for name, count in distinct.items()}

    def values(self, values: NDArray[np.generic]) -> pa.Array:
        return pa.array(values, mask=self.random.random(len(values)) < NULL_SHARE if self._rough else None)

    def ids(self, numbers: Integers) -> Integers:
        # An odd multiplier permutes the 64-bit integers, so distinct ids stay distinct.
        return numbers * -0x61C8864680B583EB if self._rough else numbers
