"""Remove rows from segments that keep them: mask each cell that held one, and write its other rows anew.

So a maximum or a float sum is computed again from the rows that are left, and nothing is ever subtracted.
"""

from collections.abc import Mapping

import numpy as np

from cubemill.engine.cells.cells import Cells
from cubemill.engine.cubes.index import id_ranges
from cubemill.engine.cubes.index.segment_reader import SegmentReader
from cubemill.engine.cubes.index.segment_writer import SegmentWriter
from cubemill.engine.kernels.compiler import Array
from cubemill.engine.metadata.index import IndexEdit, Segment
from cubemill.engine.plan.task import TaskOutput
from cubemill.engine.stages.attempt import Attempt
from cubemill.engine.stages.index.context import index_contents, index_plan, operator
from cubemill.engine.storage.masks import removed_ranges
from cubemill.engine.storage.parts import write_parts


def run_remove_rows(attempt: Attempt) -> TaskOutput:
    planned, contents = index_plan(attempt.plan), index_contents(attempt.plan)
    index, writer = planned.base, SegmentWriter(attempt.store, contents, planned.base)
    removed = {name: removed_ranges(attempt.store, change) for name, change in planned.removals.items()}
    replaced, masks, written = [], list[tuple[Segment, Array]](), list[Segment]()
    survivors: list[Cells] = []

    def write_survivors() -> None:
        if any(map(len, survivors)):
            written.append(writer.write_kept(f"{attempt.task.keep}segment-{len(written)}", survivors))
        survivors.clear()

    with operator(attempt, "RemoveRows") as counters:
        for segment in (index.segments[number] for number in attempt.task.assignment.points):
            attempt.checkpoint()
            own = {
                name: ids for name, ids in removed.items() if id_ranges.overlap(segment.sources[name], *ids)
            }
            if not own:
                continue
            reader = SegmentReader(attempt.files, segment, contents, index)
            cells = np.unique(np.concatenate([reader.cells_with(name, *ids) for name, ids in own.items()]))
            if not len(cells):
                continue
            rows, masked = reader.rows_of(cells), reader.masked.copy()
            masked[cells] = True
            replaced.append(segment)
            if not masked.all():
                counts = {"rows": segment.rows - len(rows), "masked_rows": segment.masked_rows + len(rows)}
                masks.append((segment.model_copy(update=counts), np.packbits(masked)))
            survivors.append(rows.where(~_is_removed(writer.ids_of(rows), own)))
            counters.rows_in += len(rows)
            counters.rows_out += len(survivors[-1])
            if 2 * sum(each.nbytes for each in survivors) > attempt.resources.buffer_bytes:
                write_survivors()
        write_survivors()

    if masks:
        bitmaps = [(segment.file.key, bitmap) for segment, bitmap in masks]
        file = write_parts(attempt.store, f"{attempt.task.keep}bitmaps", bitmaps, durable=True)
        written[:0] = [segment.model_copy(update={"mask": file}) for segment, _ in masks]
    edit = IndexEdit(replaced=tuple(replaced), segments=tuple(written))
    attempt.rows_in = counters.rows_in
    return TaskOutput(rows_out=counters.rows_out, bytes_out=edit.bytes, edit=edit)


def _is_removed(ids: Mapping[str, Array], removed: Mapping[str, tuple[Array, Array]]) -> Array:
    return np.asarray(
        np.logical_or.reduce([id_ranges.contain(*own, ids[name]) for name, own in removed.items()])
    )
