"""Lists: what a segment keeps for each cell besides its states, such as the codes of its distinct users.

Only cells that have entries have a list. With the cells `[0, 2]` and the offsets `[0, 3, 4]`, cell 0 has the
first three entries, cell 1 has none, and cell 2 has the fourth.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from cubemill.engine.kernels.compiler import Array
from cubemill.engine.storage.parts import Part, Parts


@dataclass(frozen=True)
class Lists:
    """The lists of a stretch of a segment's cells."""

    parts: Parts
    name: str
    cells: Array
    offsets: Array

    @classmethod
    def read(cls, parts: Parts, name: str, start: int = 0, stop: int = 2**31 - 1) -> "Lists | None":
        """None if no cell from `start` to `stop` has a list."""
        if f"{name}/cells" not in parts:
            return None
        cells = parts.numbers(f"{name}/cells")
        first, end = cells.searchsorted(np.array([start, stop], np.int32)).tolist()
        offsets = parts.numbers(f"{name}/offsets", first, end + 1)
        return cls(parts, name, cells[first:end], offsets[first : end + 1]) if first < end else None

    @property
    def span(self) -> slice:
        return slice(int(self.offsets[0]), int(self.offsets[-1]))

    def entries(self, part: str) -> Array:
        """A column of entries that `offsets` can index."""
        return self.parts.numbers(f"{self.name}/{part}", self.span.start, self.span.stop)

    def cell_of_each_entry(self) -> Array:
        return np.repeat(self.cells, np.diff(self.offsets))


def list_bounds(name: str, cell_of_each_entry: Array) -> Iterator[tuple[str, Part]]:
    """The parts that divide entries, which are sorted by cell, into lists."""
    starts = np.flatnonzero(cell_of_each_entry[1:] != cell_of_each_entry[:-1]) + 1
    offsets = np.concatenate([[0], starts, [len(cell_of_each_entry)]]).astype(np.int32)
    yield f"{name}/cells", cell_of_each_entry[offsets[:-1]].astype(np.int32, copy=False)
    yield f"{name}/offsets", offsets


def distinct_lists(key: int, partition: int) -> str:
    return f"distinct/{key}/{partition}"


def quantile_lists(position: int) -> str:
    return f"quantiles/{position}"
