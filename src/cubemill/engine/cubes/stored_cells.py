"""Finish a cube's stored cells for a slice, merging their states first where it asks for coarser ones."""

from collections.abc import Sequence

import pyarrow as pa
import pyarrow.compute as pc

from cubemill.engine.aggregates.aggregation_plan import plan_aggregation
from cubemill.engine.cells import arrays, groups
from cubemill.engine.cells.cells import Cells
from cubemill.engine.metadata.results import Result
from cubemill.engine.metadata.tables import Column
from cubemill.engine.query.model import GROUPING_ID, Cuboid, Grouping, grouping_id
from cubemill.engine.stages.aggregate.final import cell_columns
from cubemill.engine.storage.parquet import batch_of, conform, open_parquet, stored_type
from cubemill.engine.storage.store import Store


def finish_cells(grouping: Grouping, cells: pa.Table, keep: Cuboid, measures: Sequence[int]) -> pa.Table:
    """From what `read_cuboid` gives, a row for each value of the kept dimensions, with columns d<i> and m<k>.

    A measure that is not mergeable is right only if no two of `cells` agree on those dimensions.
    With none kept there is one row, even for no cells.
    """
    aggregation = plan_aggregation(grouping)
    used = {position for measure in measures for position in aggregation.finalizers[measure].positions}
    count = len(cells) if keep else max(len(cells), 1)
    states = [
        arrays.contiguous(cells[f"s{position}"]) if position in used and len(cells) else pa.nulls(count)
        for position in range(len(aggregation.state_columns))
    ]
    keys = {index: arrays.contiguous(cells[f"d{index}"]) for index in keep}
    merged = groups.merge(Cells.of(keys, states, count), keep, aggregation.mergers)

    values = {f"d{index}": arrays.plain(merged.column(index)) for index in keep}
    values |= {
        f"m{index}": aggregation.finalizers[index](aggregation.state_columns, merged.states)
        for index in measures
    }
    declared = {column.name: column for column in cell_columns(grouping)}
    typed = [conform(column, declared[name]) for name, column in values.items()]
    return pa.Table.from_batches([batch_of(list(values), typed, len(merged))])


def read_cuboid(result: Result, grouping: Grouping, cuboid: Cuboid, store: Store) -> pa.Table:
    """Every stored cell of a cube's cuboid, whatever HAVING says, with keys as d<i> and states as s<j>."""
    assert result.cells is not None, "only a cube keeps its states"
    wanted = grouping_id(cuboid, len(grouping.dimensions))
    keys = [Column(name=f"d{index}", type=grouping.dimensions[index].type) for index in cuboid]
    state_columns = {
        f"s{index}": column for index, column in enumerate(plan_aggregation(grouping).state_columns)
    }
    names = [*(key.name for key in keys), *state_columns]
    parts: list[pa.Table] = []
    for file in result.cells.files:
        if wanted in file.cuboids:
            with store.open(file.key) as source:
                cells = open_parquet(source, ()).read_row_groups(
                    file.cuboids[wanted], [*names, GROUPING_ID], use_threads=False
                )
            parts.append(cells.filter(pc.equal(cells[GROUPING_ID], wanted)))

    def pieces(name: str) -> list[pa.Array]:
        return [arrays.contiguous(part[name]) for part in parts] or [pa.nulls(0)]

    columns = {key.name: arrays.concat([conform(piece, key) for piece in pieces(key.name)]) for key in keys}
    for name, column in state_columns.items():
        kind = column.blank(0).type
        columns[name] = arrays.concat([_restored(piece, kind) for piece in pieces(name)])
    count = sum(map(len, parts))
    return pa.table({**columns, GROUPING_ID: pa.nulls(count)}).select(names)


def _restored(state: pa.Array, kind: pa.DataType) -> pa.Array:
    """Undo what Parquet does to a type. Sums and counts are left at whatever width they had reached."""
    if pa.types.is_integer(kind) or state.type == pa.null():
        return state
    return state.cast(stored_type(kind)).view(kind) if stored_type(kind) != kind else state.cast(kind)
