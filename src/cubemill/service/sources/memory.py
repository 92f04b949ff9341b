"""What a server remembers of a table between syncs, to make the next one cheap. Losing it is harmless."""

from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass, field
from functools import lru_cache

from cubemill.catalog import syncs
from cubemill.catalog.models import TableRow
from cubemill.runtime.connections import Runtime

TABLES_KEPT = 64


@dataclass
class Memory:
    cut_short: dict[str, str] = field(default_factory=dict)
    """The stamps of the files that proved incomplete."""
    failure: tuple[int, str] | None = None
    """A hash of all that the last failed load depended on, and its error."""
    schema: Hashable = None
    """The table's version, and the source's schema, when their columns were last found to agree."""
    _stamps: tuple[int, Mapping[str, str]] | None = None

    def stamps(self, runtime: Runtime, table: TableRow) -> Mapping[str, str]:
        """By a batch's name. Reading thousands from the catalog takes longer than listing their files."""
        if not (known := self._stamps) or known[0] != table.version:
            with runtime.catalog.read() as session:
                known = self._stamps = table.version, syncs.stamps(session, table)
        return known[1]

    def advance(self, table: TableRow, put: Mapping[str, str], removed: Iterable[str]) -> None:
        """Note the change that this process has just committed, which made the table's version."""
        if (known := self._stamps) and known[0] == table.version - 1:
            stamps = {**known[1], **put}
            for name in removed:
                del stamps[name]
            self._stamps = table.version, stamps


def memory_of(table: TableRow) -> Memory:
    return _memory(table.id)


@lru_cache(maxsize=TABLES_KEPT)
def _memory(table_id: str) -> Memory:
    return Memory()
