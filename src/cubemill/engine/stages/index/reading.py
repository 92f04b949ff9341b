"""Compute cuboids from the index: a cube's stored ones, or those of a slice too large for a server."""

from cubemill.engine.cells.cells import Cells
from cubemill.engine.cells.packing import CUBOID
from cubemill.engine.cubes.index.scan import IndexScan
from cubemill.engine.plan.task import TaskOutput
from cubemill.engine.plan.work import ReadIndex
from cubemill.engine.stages.aggregate.final import FinalAggregation, cuboid_labels
from cubemill.engine.stages.attempt import Attempt
from cubemill.engine.stages.index.context import index_contents, index_plan, operator, resulting_index


def run_read_index(attempt: Attempt, work: ReadIndex) -> TaskOutput:
    plan, resources = attempt.plan, attempt.resources
    index, contents = resulting_index(plan, attempt.task.inputs), index_contents(plan)
    grouping, asked = contents.grouping, index_plan(plan).scan
    measures = asked.measures if asked else range(len(grouping.measures))
    conditions = asked.conditions if asked else {}
    scan = IndexScan(
        index,
        index.segments,
        contents,
        attempt.files,
        conditions,
        resources.task_memory // 2,
        attempt.checkpoint,
    )
    labels = cuboid_labels(grouping)
    cuboids = list(labels)
    with attempt.writer(grouping) as writer, operator(attempt, "ReadIndex") as counters:
        final = FinalAggregation(
            grouping, writer.write, cube=plan.cube, memory=resources.sql_memory, top=None
        )
        for unit in attempt.task.assignment.points:
            cuboid, share = cuboids[unit // work.shares], unit % work.shares
            if share and not cuboid:
                continue
            keys, count = [each for each in contents.sort_order if each in cuboid], 0
            for found in scan.groups(keys, measures, (share, work.shares) if cuboid else (0, 1)):
                cells = Cells.of(found.keys, found.states, found.count)
                final.add(cells.labelled(CUBOID, labels[cuboid], len(labels)))
                count += found.count
            if not cuboid and not count:
                final.add(final.empty_total())
            counters.rows_in += sum(map(len, scan.windows))
            counters.rows_out += count
        final.close()
    attempt.rows_in = counters.rows_in
    return TaskOutput(
        rows_out=sum(file.rows for file in writer.files),
        bytes_out=sum(file.bytes for file in writer.files),
        files=tuple(writer.files),
        cuboid_cells=final.cuboid_cells,
    )
