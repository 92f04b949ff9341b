"""Write a layout's data units, and read the range of keys in each. See `metadata/layouts.py`."""

from collections.abc import Sequence
from itertools import islice

import pyarrow as pa
import pyarrow.parquet as pq

from cubemill.engine.cells import arrays, ranges
from cubemill.engine.errors import NewerFormat
from cubemill.engine.metadata.layouts import LAYOUT_FORMAT, Layout, Unit, UnitFile
from cubemill.engine.storage.cells import CellWriter
from cubemill.engine.storage.parquet import SourceFile
from cubemill.engine.storage.store import Store


def unit_files(layout: Layout) -> list[SourceFile]:
    """A layout's files, for scanning. Each of their row groups is a unit."""
    if layout.format > LAYOUT_FORMAT:
        raise NewerFormat("layout", layout.format, LAYOUT_FORMAT)
    names = {name: f"c{position}" for position, (name, _) in enumerate(layout.columns)}
    return [
        SourceFile(file.key, file.bytes, tuple(unit.rows for unit in file.units), names)
        for file in layout.files
    ]


def key_ranges(layout: Layout) -> tuple[pa.Table, pa.Table]:
    """The first and the last partition key of each unit, in the order of `layout.units`."""

    def table(texts: list[str]) -> pa.Table:
        names = list(layout.spec.partition_by)
        parts = [pa.table(ranges.from_text(text), names=names) for text in texts]
        return pa.concat_tables(parts) if parts else pa.table({name: pa.nulls(0) for name in names})

    return table([file.lows for file in layout.files]), table([file.highs for file in layout.files])


class UnitWriter:
    """Writes each unit as a row group, and afterwards finds where in its file each one lies."""

    def __init__(self, writer: CellWriter, store: Store) -> None:
        self._writer, self._store = writer, store
        self._written: list[tuple[Sequence[pa.Array], int, int | None]] = []

    def write(
        self, rows: pa.RecordBatch, ends: Sequence[pa.Array], partition: int, split: int | None
    ) -> None:
        """`ends` has the unit's first and last key."""
        self._writer.write({f"c{position}": column for position, column in enumerate(rows.columns)})
        self._written.append(([arrays.plain(column) for column in ends], partition, split))

    def files(self) -> tuple[UnitFile, ...]:
        """Call once the writer is closed."""
        files, written = [], iter(self._written)
        for file in self._writer.files:
            with self._store.open(file.key) as source:
                footer = pq.read_metadata(source)
            mine = list(islice(written, len(file.row_groups)))
            units = []
            for position, (_, partition, split) in enumerate(mine):
                group = footer.row_group(position)
                offset = group.column(0).dictionary_page_offset or group.column(0).data_page_offset
                size = sum(group.column(index).total_compressed_size for index in range(group.num_columns))
                units.append(Unit(offset=offset, bytes=size, rows=group.num_rows, cut=partition, split=split))
            keys = [pa.concat_arrays(column) for column in zip(*(ends for ends, _, _ in mine), strict=True)]
            lows, highs = (ranges.to_text([column[end::2] for column in keys]) for end in (0, 1))
            files.append(UnitFile(key=file.key, bytes=file.bytes, units=tuple(units), lows=lows, highs=highs))
        return tuple(files)
