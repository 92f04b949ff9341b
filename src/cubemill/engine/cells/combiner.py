"""A combiner, as in MapReduce: partial aggregation in bounded memory, which shrinks what is shuffled."""

from collections.abc import Callable, Sequence

from cubemill.engine.cells.cells import Cells
from cubemill.engine.cells.groups import Merger, is_dense, merge
from cubemill.engine.cells.union import union

_WORTH_MERGING = 0.7
_MOST_PARTS = 4096


class Combiner:
    """Buffers cells, and merges those with equal keys whenever it holds `limit` bytes.

    If that frees less than half of the limit, it passes the cells to `sink`. With no mergers it only buffers.
    It also stops merging once that fails to shrink the cells, as with keys that are nearly unique.
    """

    def __init__(
        self,
        fields: Sequence[int],
        mergers: Sequence[Merger] | None,
        limit: float,
        sink: Callable[[Cells], None],
    ) -> None:
        self._fields, self._mergers, self._limit, self._sink = fields, mergers, limit, sink
        self._parts: list[Cells] = []
        self._bytes = 0

    def add(self, cells: Cells) -> None:
        if len(cells) == 0:
            return
        if self._mergers is not None and cells.packing.space * 2 <= len(cells):
            cells = merge(cells, self._fields, self._mergers)
        self._bytes += cells.nbytes_beside(self._parts[-1] if self._parts else None)
        self._parts.append(cells)
        if self._bytes >= self._limit or len(self._parts) >= _MOST_PARTS:
            held = self._gather()
            self._parts, self._bytes = [held], held.nbytes
            if self._bytes * 2 >= self._limit:
                self._parts, self._bytes = [], 0
                self._sink(held)

    def flush(self) -> None:
        if self._parts:
            self._sink(self._gather())

    def drain(self) -> list[Cells]:
        """Return the buffered cells without merging them, and empty the buffer."""
        parts, self._parts, self._bytes = self._parts, [], 0
        return parts

    def _gather(self) -> Cells:
        parts = self.drain()
        cells = union(parts, self._fields) if len(parts) > 1 else parts[0]
        if self._mergers is None:
            return cells
        merged = merge(cells, self._fields, self._mergers)
        if len(merged) > _WORTH_MERGING * len(cells) and not is_dense(cells.packing, len(cells)):
            self._mergers = None
        return merged
