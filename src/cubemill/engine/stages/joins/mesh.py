"""The mesh join: two co-partitioned inputs are joined straight into cells, a slice at a time.

Each side is encoded and sorted by itself, and the side that holds the measures is aggregated first. So the
join pairs cells, not rows, and a many-to-many join is never held whole.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
import pyarrow as pa

from cubemill.engine.aggregates.aggregation_plan import AggregateClass
from cubemill.engine.cells import arrays, groups, ranges
from cubemill.engine.cells.cells import Cells
from cubemill.engine.cells.packing import JOIN_KEY, VALUE, Packing
from cubemill.engine.cells.union import union
from cubemill.engine.errors import DataError
from cubemill.engine.kernels import mesh
from cubemill.engine.kernels.compiler import Array
from cubemill.engine.plan.options import Resources
from cubemill.engine.query.analysis.join_keys import join_keys
from cubemill.engine.query.model import Expression, Grouping, Input, Origin
from cubemill.engine.stages.joins.evaluation import values_over
from cubemill.engine.stages.joins.partitioning import key_columns
from cubemill.engine.stages.scan.inputs import keep_where
from cubemill.engine.stages.scan.morsels import Morsel


class MeshJoin:
    """The join for one aggregate class."""

    def __init__(
        self,
        grouping: Grouping,
        aggregate_class: AggregateClass,
        dimensions: Sequence[int],
        resources: Resources,
    ) -> None:
        self._grouping, self._class, self._resources = grouping, aggregate_class, resources
        (self._key,) = join_keys(grouping)
        fields = {index: grouping.dimensions[index] for index in dimensions}
        fields |= {VALUE: aggregate_class.value} if aggregate_class.value else {}
        self._wanted = list(fields)

        # A field that is a join column doubles as it, so that its bits are not packed twice.
        self._key_fields = []
        for position, kind in enumerate(self._key.types):
            origins = [Origin(input=name, column=own[position]) for name, own in self._key.columns.items()]
            same = [name for name, each in fields.items() if each.origin in origins and each.type == kind]
            self._key_fields.append(same[0] if same else JOIN_KEY - position)
            fields.pop(self._key_fields[-1], None)

        # The right side takes whatever names no input, such as count(*), and is the one to be aggregated.
        measured = {
            name
            for column in aggregate_class.partial_states
            for each in column.arguments
            for name in each.inputs
        }
        self._left, self._right = sorted(grouping.inputs, key=lambda source: source.name in measured)
        self._on_left = [
            any(self._left.name in each.inputs for each in column.arguments)
            for column in aggregate_class.partial_states
        ]
        self._left_fields = {name: each for name, each in fields.items() if self._left.name in each.inputs}
        self._right_fields = {name: each for name, each in fields.items() if name not in self._left_fields}

    def join(self, morsel: Morsel) -> Iterator[tuple[Cells, bool]]:
        """Yield cells, and whether they end with the last of some join key."""
        try:
            sides = self._encode_both(morsel)
        except DataError:
            # An expression may fail only on rows that have no partner, which SQL would never give it.
            sides = self._encode_both(self._with_partners(morsel))
        if not all(map(len, sides)):
            return
        left, right, packing = self._under_one_packing(*sides)
        left = self._in_key_order(left)
        if any(self._on_left) or self._class.kind == "general":
            right = self._in_key_order(right)
        else:
            right = groups.merge(right, right.packing.fields, self._class.mergers)

        firsts, counts, starts = mesh.match_keys(left.keys, right.keys, packing.only(self._key_fields).masks)
        out = packing.only(self._wanted)
        for begin, end in self._slices(counts, starts):
            lefts, rights = mesh.list_pairs(firsts[begin:end], counts[begin:end])
            lefts += begin
            taken = {True: iter(left.states_at(lefts)), False: iter(right.states_at(rights))}
            states = tuple(next(taken[side]) for side in self._on_left)
            keys = mesh.pair_keys(left.keys, lefts, right.keys, rights, out.masks)
            yield Cells(out, keys, states), end == len(left) or bool(starts[end])

    def _in_key_order(self, side: Cells) -> Cells:
        """A layout's units may be in that order already. Grouping by the key gains more by a full sort."""
        if all(name < 0 for name in self._key_fields) and groups.is_sorted(side, self._key_fields):
            return side
        return side.take(groups.sort(side, side.packing)[0])

    def _encode_both(self, morsel: Morsel) -> list[Cells]:
        return [
            self._encode(self._left, morsel[self._left.name], self._left_fields, on_left=True),
            self._encode(self._right, morsel[self._right.name], self._right_fields, on_left=False),
        ]

    def _with_partners(self, morsel: Morsel) -> Morsel:
        memory, sources = self._resources.sql_memory, self._grouping.inputs
        rows = [self._passing(source, morsel[source.name]) for source in sources]
        keys = [
            key_columns(self._key, source, own, memory) for source, own in zip(sources, rows, strict=True)
        ]
        columns = [arrays.concat(pair) for pair in zip(*keys, strict=True)]
        ids = np.split(ranges.dense_ranks(columns), [len(rows[0])])
        return {
            source.name: rows[side].filter(np.isin(ids[side], ids[1 - side]))
            for side, source in enumerate(sources)
        }

    def _passing(self, source: Input, rows: pa.RecordBatch) -> pa.RecordBatch:
        own = [
            f"({each.sql})" for each in self._grouping.conditions or () if set(each.inputs) <= {source.name}
        ]
        return keep_where(" AND ".join(own) or None, source, rows, self._resources.sql_memory)

    def _encode(
        self, source: Input, rows: pa.RecordBatch, fields: dict[int, Expression], *, on_left: bool
    ) -> Cells:
        memory = self._resources.sql_memory
        rows = self._passing(source, rows)
        keys = key_columns(self._key, source, rows, memory)
        for position in range(len(keys)):
            if keys[position].null_count:
                present = keys[position].is_valid()
                rows, keys = rows.filter(present), [column.filter(present) for column in keys]
        state_columns = [
            column
            for column, side in zip(self._class.partial_states, self._on_left, strict=True)
            if side == on_left
        ]
        needed = [*fields.values(), *(each for column in state_columns for each in column.arguments)]
        values = values_over(needed, source, rows, memory)
        columns = dict(zip(self._key_fields, keys, strict=True)) | {
            name: values[each] for name, each in fields.items()
        }
        return Cells.of(columns, [column.start(values, len(rows)) for column in state_columns], len(rows))

    def _under_one_packing(self, left: Cells, right: Cells) -> tuple[Cells, Cells, Packing]:
        """Key first, then left, then right, so that the pairs come out in key order."""
        order = [*self._key_fields, *self._left_fields, *self._right_fields]
        both = union([left.with_states(()), right.with_states(())], order)
        own = {**left.packing.fields, **right.packing.fields}
        fields = {
            name: replace(field, nullable=own[name].nullable) for name, field in both.packing.fields.items()
        }
        packing = Packing(fields, both.packing.words)
        return (
            Cells(packing.only(left.packing.fields), both.slice(0, len(left)).keys, left.states),
            Cells(packing.only(right.packing.fields), both.slice(len(left), len(both)).keys, right.states),
            packing,
        )

    def _slices(self, counts: Array, starts: Array) -> Iterator[tuple[int, int]]:
        """Ranges of left cells whose pairs fit in cache. Each ends with a key, unless that has more."""
        before, key_starts = np.append(0, np.cumsum(counts)), np.append(np.flatnonzero(starts), len(starts))
        begin = 0
        while begin < len(counts):
            end = max(
                begin + 1,
                int(np.searchsorted(before, before[begin] + self._resources.chunk_rows // 2, "right")) - 1,
            )
            last_start = int(key_starts[np.searchsorted(key_starts, end, "right") - 1])
            end = last_start if last_start > begin else end
            yield begin, end
            begin = end
