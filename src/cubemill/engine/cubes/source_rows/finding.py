"""Run a search for source rows in this process, if it is small enough.

The driver is read a window at a time. Small inputs are held whole, and of a large one, only the rows that
join with the window. A quarter of the memory is for the window, a quarter for the others, and the rest is
DuckDB's. In the order of loading, the search stops as soon as the page is full.
"""

from collections.abc import Iterator, Mapping, Sequence

import pyarrow as pa
import pyarrow.compute as pc

from cubemill.engine import duck
from cubemill.engine.cells import arrays
from cubemill.engine.cubes.source_rows.reading import InputReader, TooLarge, row_groups
from cubemill.engine.cubes.source_rows.search import RowSearch
from cubemill.engine.errors import OutOfMemory
from cubemill.engine.metadata.tables import Table
from cubemill.engine.query.model import Input, Origin
from cubemill.engine.storage.store import Store

_LEAST_SQL_MEMORY = 64 << 20
_VALUE_BYTES = 8
_EQUAL_AS_IN_SQL = ("TINYINT", "SMALLINT", "INTEGER", "BIGINT", "VARCHAR", "UUID", "DATE")
"""Arrow tells 0.0 from -0.0."""


def find_rows(search: RowSearch, tables: Mapping[str, Table], store: Store, memory: int) -> pa.Table | None:
    """What `search.query` gives, or None if it needs a job."""
    if search.driver is None or any(source.table is None for source in search.block.inputs):
        return None
    try:
        return _Finder(search, search.driver, tables, store, memory).first_rows().slice(search.skipped)
    except (TooLarge, OutOfMemory):
        return None


class _Finder:
    def __init__(
        self, search: RowSearch, driver: Input, tables: Mapping[str, Table], store: Store, memory: int
    ) -> None:
        self._search, self._driver, self._block = search, driver, search.block
        self._tables = {source.name: search.rows_to_search(source, tables) for source in self._block.inputs}
        self._room, self._sql_memory = memory // 4, max(memory // 2, _LEAST_SQL_MEMORY)
        # A longer scan would hold up the server's other reads, and workers can share it.
        self._reader = InputReader(store, rows_left=memory // _VALUE_BYTES)

    def first_rows(self) -> pa.Table:
        search, driver, columns = self._search, self._driver, self._block.columns
        groups, stops_early = row_groups(self._tables[driver.name], driver), search.is_in_load_order
        if not stops_early and sum(group.rows for group in groups) > self._reader.rows_left:
            raise TooLarge
        held = self._small_inputs()
        first = pa.schema([(each.name, duck.arrow_type(each.type)) for each in columns]).empty_table()
        for window, next_id in self._reader.windows(groups, driver, self._room, start_small=stops_early):
            found = self._run(self._block.sql, self._with_large_inputs(window, held))
            if len(first) and len(found):
                both = duck.Relation(pa.concat_tables([first, found]), columns)
                found = duck.run(search.merge_sql, {"i0": both}, self._sql_memory)
            first = found if len(found) else first
            if stops_early and len(first) == search.wanted and first[0][-1].as_py() < next_id:
                break
            if first.nbytes > self._room:
                raise TooLarge
        return first

    def _small_inputs(self) -> dict[str, pa.Table]:
        """Those that fit in an eighth of their room, and those that no window's keys can narrow down."""
        held: dict[str, pa.Table] = {}
        for source in self._block.inputs:
            table = self._tables[source.name]
            is_small = table.rows * len(source.columns) * _VALUE_BYTES <= self._room // 8
            if source != self._driver and (is_small or not any(self._joins_to(source))):
                held[source.name] = self._reader.whole(table, source, self._room - _bytes(held))
        return held

    def _with_large_inputs(self, window: pa.Table, held: Mapping[str, pa.Table]) -> dict[str, pa.Table]:
        driver, others = self._driver, dict(held)
        large = [source for source in self._block.inputs if source != driver and source.name not in held]
        if large and driver.filter:
            window = window.filter(
                self._run(f"SELECT {driver.filter} FROM {driver.name}", {driver.name: window})[0]
            )
        for source in large:
            known, room = {driver.name: window, **others}, self._room - _bytes(others)
            joins = [(own, other) for own, other in self._joins_to(source) if other.input in known]
            if not joins:
                raise TooLarge
            own, other = min(joins, key=lambda join: len(known[join[1].input]))
            keys = pc.unique(arrays.plain(arrays.contiguous(known[other.input][other.column]))).drop_null()
            others[source.name] = self._reader.matching(self._tables[source.name], source, own, keys, room)
        return {driver.name: window, **others}

    def _joins_to(self, source: Input) -> Iterator[tuple[str, Origin]]:
        """Its columns whose rows matter only where they equal another input's column, with that column."""
        for link in self._block.links:
            ends: Sequence[tuple[Origin, Origin]] = {
                "inner": [(link.left, link.right), (link.right, link.left)],
                "lookup": [(link.right, link.left)],
            }.get(link.kind, [])
            for own, other in ends:
                if own.input == source.name and self._type(own) == self._type(other) in _EQUAL_AS_IN_SQL:
                    yield own.column, other

    def _type(self, end: Origin) -> str:
        return next(each.type for each in self._block.input(end.input).columns if each.name == end.column)

    def _run(self, sql: str, inputs: Mapping[str, pa.Table]) -> pa.Table:
        relations = {
            name: duck.Relation(rows, self._block.input(name).columns) for name, rows in inputs.items()
        }
        return duck.run(sql, relations, self._sql_memory)


def _bytes(inputs: Mapping[str, pa.Table]) -> int:
    return sum(rows.nbytes for rows in inputs.values())
