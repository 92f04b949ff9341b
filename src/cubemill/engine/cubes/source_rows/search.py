"""A request for source rows, checked against one version of a cube and written as SQL.

The search gives, for each row of the join, its sort keys, the id of its row in each table, and the columns of
any derived table. It sorts by all of those, so that the order is total and pages neither repeat nor skip.
"""

import hashlib
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import pyarrow as pa

from cubemill.engine import duck
from cubemill.engine.cubes.job_queries import query_over_rows
from cubemill.engine.cubes.manifest import Manifest
from cubemill.engine.cubes.ordering import sort_key
from cubemill.engine.cubes.scope import within
from cubemill.engine.cubes.shape import as_cube
from cubemill.engine.cubes.source_rows.columns import SourceColumn
from cubemill.engine.cubes.source_rows.request import RowOrder, RowsRequest
from cubemill.engine.cubes.where import bind_where
from cubemill.engine.errors import InvalidRequest
from cubemill.engine.metadata.row_ranges import complement
from cubemill.engine.metadata.tables import ROW_ID, Column, Table
from cubemill.engine.query.conditions import Condition, CubeScan
from cubemill.engine.query.model import Grouping, Input, Query, Selection
from cubemill.engine.query.parsing.faults import unknown
from cubemill.engine.sql_types import FLOATS

_CURSOR = re.compile(r"([0-9]{1,18})\.([0-9]{1,18})\.([0-9]{1,15})\.([0-9a-f]+)")


@dataclass(frozen=True)
class _Key:
    relation: str
    column: Column
    descending: bool = False


def version_asked(request: RowsRequest) -> int | None:
    """None stands for the current one."""
    found = _CURSOR.fullmatch(request.cursor or "")
    return request.version or (int(found[1]) if found else None)


class RowSearch:
    def __init__(
        self,
        request: RowsRequest,
        manifest: Manifest,
        columns: Sequence[SourceColumn],
        version_id: str,
        scope: Mapping[int, Condition],
    ) -> None:
        """`version_id` must differ from that of any other version of any cube."""
        cube = as_cube(manifest.query)
        conditions = within(scope, bind_where(request.where, request.as_of, cube))
        scan = CubeScan(cuboids=((),), conditions=conditions, measures=())
        *self._earlier, grouping = query_over_rows(scan, cube).blocks
        assert isinstance(grouping, Grouping)
        self.columns, self.version, self.limit = columns, manifest.version, request.limit
        tables = list(dict.fromkeys(each.relation for each in columns if each.table))
        driver = next((name for name in tables if grouping.input(name).splittable), None)
        keys = _sort_keys(request.order, columns)
        self.is_in_load_order = driver is not None and not keys
        keys += [_Key(name, ROW_ID) for name in sorted(tables, key=lambda name: name != driver)]
        keys += [_key(each) for each in columns if not each.table]
        self._keys = keys
        self._digest = _digest(version_id, grouping.where, keys)
        self._first_id, self.skipped = self._place(request.cursor)
        self.block = self._block(grouping)
        self.driver = self.block.input(driver) if driver else None
        """A table whose rows can be searched a part at a time, if there is one."""

    @property
    def wanted(self) -> int:
        """The rows to find: those of earlier pages, this page's, and one that shows if there are more."""
        return self.skipped + self.limit + 1

    @property
    def merge_sql(self) -> str:
        """Keeps the first rows of `i0`, which holds what the block has found in parts of the driver."""
        return f"SELECT * FROM i0 ORDER BY {self._order()} LIMIT {self.wanted}"

    @property
    def query(self) -> Query:
        """The whole search, for a job. It leaves out the rows of earlier pages."""
        columns = self.block.columns
        found = Input(name="i0", block=self.block.name, columns=columns, splittable=False)
        sql = f"SELECT * FROM i0 ORDER BY {self._order()} LIMIT {self.limit + 1} OFFSET {self.skipped}"
        merge = Selection(name=f"b{len(self._earlier) + 1}", inputs=(found,), sql=sql, columns=columns)
        return Query(blocks=(*self._earlier, self.block, merge), columns=columns)

    def rows_to_search(self, source: Input, tables: Mapping[str, Table]) -> Table:
        table = tables[str(source.table)]
        return table.only_rows(complement([(0, self._first_id)])) if source == self.driver else table

    def position_of(self, relation: str, column: str) -> int:
        """Among the columns that the search gives."""
        return [(key.relation, key.column.name) for key in self._keys].index((relation, column))

    def cursor_after(self, page: pa.Table) -> str:
        """In the order of loading, it names the driver's last row, so that later pages cost no more."""
        first_id, skipped = 0, self.skipped + len(page)
        if self.is_in_load_order:
            ids = page.column(0).to_numpy()
            first_id = int(ids[-1])
            skipped = int((ids == first_id).sum()) + (self.skipped if first_id == self._first_id else 0)
        return f"{self.version}.{first_id}.{skipped}.{self._digest}"

    def _place(self, cursor: str | None) -> tuple[int, int]:
        """The id of the driver's first row to search, and how many rows from there have been given."""
        if cursor is None:
            return 0, 0
        found = _CURSOR.fullmatch(cursor)
        if not found or found[4] != self._digest or (int(found[2]) and not self.is_in_load_order):
            raise InvalidRequest(
                "cursor: This is from another filter, order or version. Start again without it."
            )
        return int(found[2]), int(found[3])

    def _order(self, values: Sequence[str] = ()) -> str:
        """Over the keys' `values`, or else over the columns that the search gives."""
        values = values or [f"c{position}" for position in range(len(self._keys))]
        pairs = list(zip(values, self._keys, strict=True))
        keys = [sort_key(value, key.column.type, descending=key.descending) for value, key in pairs]
        # Rows of a derived table may differ only in that one has NaN where the other has NULL.
        return ", ".join([*keys, *(value for value, key in pairs if key.column.type in FLOATS)])

    def _block(self, grouping: Grouping) -> Selection:
        """Its inputs stay splittable, since the first rows of the whole are among the first of each part."""
        values = [f"{key.relation}.{duck.quote(key.column.name)}" for key in self._keys]
        tests = [f"({grouping.where})"] if grouping.where else []
        if self._first_id:
            tests.append(f"{values[0]} >= {self._first_id}")
        selected = ", ".join(f"{value} AS c{position}" for position, value in enumerate(values))
        where = f" WHERE {' AND '.join(tests)}" if tests else ""
        first_rows = f"ORDER BY {self._order(values)} LIMIT {self.wanted}"
        sql = f"SELECT {selected} FROM {grouping.source}{where} {first_rows}"

        def narrowed(source: Input) -> Input:
            named = (each for each in source.columns if each.may_be_named_in(sql + (source.filter or "")))
            keys = (key.column for key in self._keys if key.relation == source.name)
            return source.model_copy(update={"columns": tuple(dict.fromkeys([*named, *keys]))})

        return Selection(
            name=f"b{len(self._earlier)}",
            inputs=tuple(map(narrowed, grouping.inputs)),
            sql=sql,
            columns=tuple(Column(name=f"c{at}", type=key.column.type) for at, key in enumerate(self._keys)),
            links=grouping.links,
            semi_joins=grouping.semi_joins,
        )


def _sort_keys(order: Sequence[str | RowOrder], columns: Sequence[SourceColumn]) -> list[_Key]:
    by_name, keys = {each.shown.name.lower(): each for each in columns}, {}
    for written in order:
        wanted = RowOrder(name=written) if isinstance(written, str) else written
        if (column := by_name.get(wanted.name.lower())) is None:
            names = [each.shown.name for each in columns]
            raise InvalidRequest(f"order: {unknown('column in these rows called', wanted.name, names)}")
        if column in keys:
            raise InvalidRequest(f'order: "{wanted.name}" is listed twice.')
        keys[column] = _key(column, wanted.descending)
    return list(keys.values())


def _key(column: SourceColumn, descending: bool = False) -> _Key:
    return _Key(column.relation, Column(name=column.name, type=column.shown.type), descending)


def _digest(version_id: str, where: str | None, keys: Sequence[_Key]) -> str:
    return hashlib.blake2b(repr((version_id, where, keys)).encode(), digest_size=12).hexdigest()
