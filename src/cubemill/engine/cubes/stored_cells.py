"""Finish a cube's stored cells for a slice, merging their states first where it asks for coarser ones."""

from collections.abc import Sequence

import pyarrow as pa

from cubemill.engine.aggregates.aggregation_plan import recipe_for
from cubemill.engine.cells import arrays, groups
from cubemill.engine.cells.cells import Cells
from cubemill.engine.query.model import Cuboid, Grouping
from cubemill.engine.stages.aggregate.final import cell_columns
from cubemill.engine.storage.parquet import batch_of, conform


def finish_cells(grouping: Grouping, cells: pa.Table, keep: Cuboid, measures: Sequence[int]) -> pa.Table:
    """From what `read_cuboid` gives, a row for each value of the kept dimensions, with columns d<i> and m<k>.

    A measure that is not mergeable is right only if no two of `cells` agree on those dimensions.
    With none kept there is one row, even for no cells.
    """
    recipe = recipe_for(grouping)
    used = {slot for measure in measures for slot in recipe.finishers[measure].slots}
    count = len(cells) if keep else max(len(cells), 1)
    states = [
        arrays.contiguous(cells[f"s{slot}"]) if slot in used and len(cells) else pa.nulls(count)
        for slot in range(len(recipe.slots))
    ]
    keys = {index: arrays.contiguous(cells[f"d{index}"]) for index in keep}
    merged = groups.merge(Cells.of(keys, states, count), keep, recipe.mergers)

    values = {f"d{index}": arrays.plain(merged.column(index)) for index in keep}
    values |= {f"m{index}": recipe.finishers[index](recipe.slots, merged.states) for index in measures}
    declared = {column.name: column for column in cell_columns(grouping)}
    typed = [conform(column, declared[name]) for name, column in values.items()]
    return pa.Table.from_batches([batch_of(list(values), typed, len(merged))])
