"""A draft holds the rows of one segment until their distinct keys have codes.

Building an index takes three steps. The tasks that scan rows make drafts. Each partition of a dictionary then
numbers the values that the drafts have in it. Last, each draft's rows are written as a segment.
"""

from collections.abc import Callable, Iterable, Mapping, Sequence

import numpy as np
import pyarrow as pa

from cubemill.engine.aggregates.registry import argument_type
from cubemill.engine.cells import arrays, groups
from cubemill.engine.cells.cells import Cells
from cubemill.engine.cells.union import union
from cubemill.engine.cubes.index import id_ranges
from cubemill.engine.cubes.index.boundaries import sample_of
from cubemill.engine.cubes.index.contents import IndexContents, has_ordinals, value_of
from cubemill.engine.cubes.index.dictionary import MOST_PARTITIONS, SKETCH_SIZE, Partition
from cubemill.engine.cubes.index.segment_writer import narrowed
from cubemill.engine.kernels.compiler import Array
from cubemill.engine.metadata.index import DraftSummary, RowRanges
from cubemill.engine.metadata.tables import Column
from cubemill.engine.query.model import Expression
from cubemill.engine.storage.key_runs import find, run_of
from cubemill.engine.storage.keys import Keys, encode_keys
from cubemill.engine.storage.parquet import conform
from cubemill.engine.storage.parts import MemoryParts, Parts
from cubemill.engine.storage.shuffle import packing_from_bytes, packing_to_bytes

_PARTITION_STARTS = np.arange(MOST_PARTITIONS, dtype=np.uint64) * np.uint64(2**64 // MOST_PARTITIONS)
_SORTING_BYTES = 16
"""For each key, beside its own."""


class DraftBuilder:
    """Gathers rows. In a draft, a key's code is its position among the draft's own values, in hash order."""

    def __init__(self, contents: IndexContents, kept_inputs: Sequence[str]) -> None:
        self._contents, self._kept_inputs = contents, kept_inputs
        self._names = contents.columns(kept_inputs)
        self._rows: list[Cells] = []
        self._keys: dict[int, list[Keys]] = {position: [] for position in contents.distinct}
        self._sources: dict[str, list[RowRanges]] = {}
        self.rows = self.nbytes = 0

    def add(self, values: Mapping[Expression, pa.Array], ids: Mapping[str, pa.Array], count: int) -> None:
        """Take some rows' values of `contents.inputs`, and by input the ids of their source rows."""
        contents = self._contents
        states = [each.start(values, count) for each in contents.mergeable.partial_states]
        for position, distinct in contents.distinct.items():
            keys, places = encode_keys(_typed(values, value_of(distinct)))
            earlier = sum(map(len, self._keys[position]))
            states.append(arrays.from_raw(pa.int32(), places + np.int32(earlier), places >= 0))
            states += [each.start(values, count) for each in distinct.partial_states]
            self._keys[position].append(keys)
            self.nbytes += keys.nbytes
        for quantiles in contents.quantiles.values():
            value = value_of(quantiles)
            states.append(arrays.plain(_typed(values, value)).cast(argument_type(value)))
        for name, own in ids.items():
            self._sources.setdefault(name, []).append(id_ranges.covering(own.to_numpy()))
        states += [ids[name] for name in self._kept_inputs]

        dimensions = {
            each: _typed(values, contents.grouping.dimensions[each]) for each in contents.sort_order
        }
        rows = Cells.of(dimensions, states, count)
        if len(states) == len(contents.mergeable.mergers) and rows.packing.space * 2 <= count:
            rows = groups.merge(rows, dimensions, contents.mergeable.mergers)
        self._rows.append(rows)
        self.rows += count
        self.nbytes += rows.nbytes

    def finish(self) -> tuple[MemoryParts, DraftSummary]:
        rows, self._rows = union(self._rows, self._contents.sort_order), []
        parts = MemoryParts(zip(self._names, rows.states, strict=True))
        parts["packing"] = np.frombuffer(packing_to_bytes(rows.packing), np.uint8)
        parts["words"] = rows.keys.reshape(-1)
        smallest_hashes, key_widths = {}, {}
        for position in self._contents.distinct:
            keys, places = Keys.concat(self._keys.pop(position)).distinct()
            parts[f"distinct/{position}/codes"] = pa.array(places).take(parts[f"distinct/{position}/codes"])
            parts.update(keys.as_parts(f"keys/{position}"))
            parts[f"keys/{position}/starts"] = np.append(
                keys.hashes.searchsorted(_PARTITION_STARTS), len(keys)
            )
            smallest_hashes[position] = tuple(keys.hashes[:SKETCH_SIZE].tolist())
            key_widths[position] = keys.nbytes // max(1, len(keys))
        return parts, DraftSummary(
            rows=self.rows,
            sources={name: id_ranges.covering_all(own) for name, own in self._sources.items()},
            smallest_hashes=smallest_hashes,
            key_widths=key_widths,
            samples={
                position: sample_of(parts[f"quantiles/{position}/values"])
                for position, quantiles in self._contents.quantiles.items()
                if has_ordinals(value_of(quantiles))
            },
        )


def number_values(
    drafts: Sequence[Callable[[], Parts]], partition: Partition, memory: int
) -> tuple[Iterable[Array], MemoryParts]:
    """Give the values that each draft has in one partition their codes.

    Also returns the run of new values.
    """

    def keys_of(draft: Callable[[], Parts]) -> Keys:
        parts, name = draft(), f"keys/{partition.key}"
        starts = parts.numbers(f"{name}/starts")[:: MOST_PARTITIONS // partition.count]
        return Keys.read(parts, name, int(starts[partition.number]), int(starts[partition.number + 1]))

    if not drafts:
        return (), MemoryParts()
    held: list[Keys] = []
    limit, size, has_merged = memory, 0, False
    for draft in drafts:
        held.append(keys_of(draft))
        size += held[-1].nbytes + _SORTING_BYTES * len(held[-1])
        if size > limit:
            # Drafts often have the same values, so all of them together need not fit.
            held = [Keys.concat(held).distinct()[0]]
            size = held[0].nbytes + _SORTING_BYTES * len(held[0])
            limit, has_merged = max(memory, 2 * size), True
    distinct, places = Keys.concat(held).distinct()
    ordinals, run = partition.add(distinct)
    codes = narrowed(ordinals.astype(np.int64) * partition.count + partition.number)
    if not has_merged:
        return np.split(codes[places], np.cumsum(list(map(len, held)))[:-1]), run
    everything = MemoryParts(run_of(distinct, ""))
    return (codes[find(keys_of(draft), everything, "")] for draft in drafts), run


def rows_of_draft(draft: Parts, names: Sequence[str], codes: Mapping[int, Sequence[Array]]) -> Cells:
    """`codes` has, for each distinct key, what `number_values` gave the draft in each partition."""
    columns = {name: draft.arrow(name) for name in names}
    for position, own in codes.items():
        name = f"distinct/{position}/codes"
        columns[name] = pa.array(np.concatenate(own)).take(columns[name])
    packing = packing_from_bytes(draft.numbers("packing").tobytes())
    return Cells(packing, draft.numbers("words").reshape(packing.words, -1), tuple(columns.values()))


def _typed(values: Mapping[Expression, pa.Array], expression: Expression) -> pa.Array:
    return conform(values[expression], Column(name="", type=expression.type))
