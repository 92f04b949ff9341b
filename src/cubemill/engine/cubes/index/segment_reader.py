"""Read a segment back as rows, in the form that `SegmentWriter` takes, to merge it or to remove some."""

from collections.abc import Iterator, Mapping

import numpy as np
import pyarrow as pa

from cubemill.engine.aggregates.registry import argument_type
from cubemill.engine.cells import arrays, ordinals
from cubemill.engine.cells.cells import Cells
from cubemill.engine.cubes.index import id_ranges
from cubemill.engine.cubes.index.contents import IndexContents, has_ordinals, value_of
from cubemill.engine.cubes.index.lists import Lists, distinct_lists, quantile_lists
from cubemill.engine.cubes.index.segment_writer import ID_BLOCK, narrowed
from cubemill.engine.cubes.index.selection import masked_cells
from cubemill.engine.kernels.compiler import Array
from cubemill.engine.metadata.index import CubeIndex, Segment
from cubemill.engine.storage.file_cache import FileCache


class SegmentReader:
    def __init__(self, files: FileCache, segment: Segment, contents: IndexContents, index: CubeIndex) -> None:
        self._parts, self._contents, self._index = files.parts(segment.file), contents, index
        self._names = contents.columns(index.kept_inputs)
        masked = masked_cells(files, segment)
        self.masked: Array = np.zeros(segment.cells, np.bool_) if masked is None else masked

    def all_rows(self) -> list[Cells]:
        """Where the source rows are not kept, each cell's states and each list's entry come as a row."""
        if self._index.kept_inputs:
            return [self.rows_of(np.flatnonzero(~self.masked))]
        keys = self._keys(np.arange(len(self.masked)))
        states = {name: self._parts.arrow(name) for name in self._names if name.startswith("state/")}
        pieces = [(keys, states), *((keys.take(cells), columns) for cells, columns in self._entries())]
        return [
            own.with_states([columns.get(name, pa.nulls(len(own))) for name in self._names])
            for own, columns in pieces
        ]

    def rows_of(self, cells: Array) -> Cells:
        """The kept rows of some cells."""
        offsets = self._parts.numbers_at("rows/offsets", cells, cells + 2)
        starts, stops = offsets[cells].astype(np.int64), offsets[cells + 1].astype(np.int64)
        rows = id_ranges.expand(starts, stops).astype(np.int32)
        columns = [
            arrays.gather(self._parts.arrow_at(f"rows/{name}", starts, stops), rows) for name in self._names
        ]
        cell_of_each_row = np.repeat(np.arange(len(cells), dtype=np.int32), stops - starts)
        return self._keys(cells).take(cell_of_each_row).with_states(columns)

    def cells_with(self, source: str, starts: Array, stops: Array) -> Array:
        """The cells that hold a row of one input whose id lies in any of the ranges, and are not masked."""
        first, end = np.split(self._rank_ids(source, np.concatenate([starts, stops])), 2)
        first, end = first[first < end], end[first < end]
        places = self._parts.numbers_at(f"rows/id/{source}/places", first, end)[id_ranges.expand(first, end)]
        if not len(places):
            return np.empty(0, np.int64)
        cells = np.unique(self._parts.numbers("rows/offsets").searchsorted(places, "right") - 1)
        return np.asarray(cells[~self.masked[cells]])

    def _rank_ids(self, source: str, ids: Array) -> Array:
        """How many of the input's ids are below each of these. It reads only the blocks that they fall in."""
        name = f"rows/id/{source}"
        count = len(self._parts.numbers(f"{name}/sorted", 0, 0))
        blocks = np.maximum(self._parts.numbers(f"{name}/blocks").searchsorted(ids, "left") - 1, 0)
        read, places = np.unique(blocks, return_inverse=True)
        starts, stops = read * ID_BLOCK, np.minimum((read + 1) * ID_BLOCK, count)
        found = self._parts.numbers_at(f"{name}/sorted", starts, stops)[id_ranges.expand(starts, stops)]
        return np.asarray(blocks * ID_BLOCK + found.searchsorted(ids, "left") - places * ID_BLOCK)

    def _keys(self, cells: Array) -> Cells:
        columns = {}
        for dimension in self._contents.sort_order:
            codes = self._parts.numbers_at(f"dimension/{dimension}/codes", cells, cells + 1)[cells]
            columns[dimension] = self._parts.arrow(f"dimension/{dimension}/values").take(codes)
        return Cells.of(columns, (), len(cells))

    def _entries(self) -> Iterator[tuple[Array, Mapping[str, pa.Array]]]:
        """For each set of lists, the cell of each entry, and the columns that it fills."""
        for position, distinct in self._contents.distinct.items():
            partitions = len(self._index.dictionaries[position].sizes)
            for partition in range(partitions):
                if lists := Lists.read(self._parts, distinct_lists(position, partition)):
                    codes = narrowed(lists.entries("codes").astype(np.int64) * partitions + partition)
                    columns = {f"distinct/{position}/codes": pa.array(codes)}
                    for number in range(len(distinct.partial_states)):
                        state = self._parts.arrow(f"{lists.name}/state/{number}")
                        columns[f"distinct/{position}/state/{number}"] = state
                    yield lists.cell_of_each_entry(), columns
        for position, quantiles in self._contents.quantiles.items():
            if lists := Lists.read(self._parts, quantile_lists(position)):
                numbers, kind = lists.entries("values"), argument_type(value_of(quantiles))
                if has_ordinals(value_of(quantiles)):
                    numbers = numbers.astype(ordinals.ordinal_dtype(kind))
                    values = ordinals.from_ordinals(kind, numbers, arrays.ALL_VALID)
                else:
                    values = self._parts.arrow(f"{lists.name}/dictionary").take(numbers)
                yield lists.cell_of_each_entry(), {f"{lists.name}/values": values}
