"""Write and read a layout's data units. See `metadata/layouts.py`."""

from collections.abc import Callable, Sequence
from contextlib import ExitStack
from itertools import islice

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from cubemill.engine.cells import arrays, ranges
from cubemill.engine.errors import NewerFormat
from cubemill.engine.metadata.layouts import LAYOUT_FORMAT, Layout, Unit, UnitFile
from cubemill.engine.metadata.tables import ROW_ID, Column
from cubemill.engine.storage.cells import CellWriter
from cubemill.engine.storage.parquet import batch_of, conform, open_parquet, read_run
from cubemill.engine.storage.removals import IdRanges, read_removal, united, without
from cubemill.engine.storage.store import Store
from cubemill.engine.storage.unit_ranges import as_integers

PAGE_ROWS = 1 << 14
"""Pages are small, so that reading a run of a unit decodes little else."""
_STORED_ROW_ID = "row_id"


def _names_in_files(layout: Layout) -> dict[str, str]:
    if layout.format > LAYOUT_FORMAT:
        raise NewerFormat("layout", layout.format, LAYOUT_FORMAT)
    return _stored_names([*(name for name, _ in layout.columns), ROW_ID.name])


def _stored_names(names: Sequence[str]) -> dict[str, str]:
    return {name: _STORED_ROW_ID if name == ROW_ID.name else f"c{at}" for at, name in enumerate(names)}


class UnitReader:
    """Reads some columns of a layout's units, without the rows that have been removed since."""

    def __init__(self, store: Store, layout: Layout, columns: Sequence[Column], files: ExitStack) -> None:
        """The files that it opens stay open until `files` closes."""
        self._store, self._layout, self._columns, self._open_files = store, layout, columns, files
        self._names, first = _names_in_files(layout), layout.spec.order[0]
        self._sorted_column = Column(name=first, type=dict(layout.columns)[first])
        self._opened: dict[int, tuple[pa.NativeFile, pq.ParquetFile]] = {}
        self._hidden: dict[int, IdRanges] = {}

    def read(
        self, file: int, unit: int, search: Callable[[pa.Array], range] | None = None
    ) -> list[pa.RecordBatch]:
        """A unit's rows in order, in pieces. `search` finds the run to read in its first sorted column."""
        run = range(self._layout.files[file].units[unit].rows)

        def read(columns: Sequence[Column]) -> pa.RecordBatch:
            return self._read_run(file, unit, columns, run)

        if search and not (run := search(read([self._sorted_column])[0])):
            return []
        rows, hidden = read(self._columns), self._hidden_in(self._layout.files[file].delta)
        if not hidden.rows:
            return [rows]
        ids = rows[ROW_ID.name] if ROW_ID in self._columns else read([ROW_ID])[0]
        return without(rows, hidden.positions_in(arrays.raw(ids, np.int64)))

    def _read_run(self, file: int, unit: int, columns: Sequence[Column], run: range) -> pa.RecordBatch:
        """A column that was added after the file was written is NULL."""
        if file not in self._opened:
            source = self._open_files.enter_context(self._store.open(self._layout.files[file].key))
            self._opened[file] = source, open_parquet(source, set(self._names.values()))
        source, parquet = self._opened[file]
        names, present = [self._names[column.name] for column in columns], parquet.schema_arrow.names
        found = read_run(source, parquet, unit, [name for name in names if name in present], run)
        values = (found[name] if name in found else pa.nulls(len(run)) for name in names)
        return batch_of([column.name for column in columns], list(map(conform, values, columns)), len(run))

    def _hidden_in(self, delta: int) -> IdRanges:
        if delta not in self._hidden:
            later = (each for each in self._layout.removals if each.delta > delta)
            self._hidden[delta] = united(read_removal(self._store, each) for each in later)
        return self._hidden[delta]


class UnitWriter:
    """Writes each unit as a row group, and afterwards finds where in its file each one lies."""

    def __init__(self, writer: CellWriter, store: Store, sort_by: Sequence[str], delta: int) -> None:
        self._writer, self._store, self._sort_by, self._delta = writer, store, sort_by, delta
        self._written: list[tuple[Sequence[pa.Array], Unit]] = []

    def write(
        self, rows: pa.RecordBatch, ends: Sequence[pa.Array], partition: int, split: int | None
    ) -> None:
        """`rows` are sorted, and `ends` has their first and last key."""
        self._writer.write({stored: rows[name] for name, stored in _stored_names(rows.schema.names).items()})
        unit = Unit(offset=0, bytes=0, rows=len(rows), cut=partition, split=split, span=self._span(rows))
        self._written.append(([arrays.plain(column) for column in ends], unit))

    def files(self) -> tuple[UnitFile, ...]:
        """Call once the writer is closed."""
        files, written = [], iter(self._written)
        for file in self._writer.files:
            with self._store.open(file.key) as source:
                footer = pq.read_metadata(source)
            mine = list(islice(written, len(file.row_groups)))
            units = []
            for position, (_, unit) in enumerate(mine):
                group = footer.row_group(position)
                offset = group.column(0).dictionary_page_offset or group.column(0).data_page_offset
                size = sum(group.column(index).total_compressed_size for index in range(group.num_columns))
                units.append(unit.model_copy(update={"offset": offset, "bytes": size}))
            keys = [pa.concat_arrays(column) for column in zip(*(ends for ends, _ in mine), strict=True)]
            lows, highs = (ranges.to_text([column[end::2] for column in keys]) for end in (0, 1))
            files.append(
                UnitFile(
                    key=file.key,
                    bytes=file.bytes,
                    units=tuple(units),
                    lows=lows,
                    highs=highs,
                    delta=self._delta,
                )
            )
        return tuple(files)

    def _span(self, rows: pa.RecordBatch) -> tuple[int, int] | None:
        values = as_integers(rows[self._sort_by[0]]) if self._sort_by else None
        if values is None or values.null_count == len(values):
            return None
        return values[values.null_count].as_py(), values[-1].as_py()
