"""Share a stage's work among tasks, once the true sizes of its inputs are known."""

from collections import Counter
from collections.abc import Iterable
from itertools import product

from cubemill.engine.metadata.shuffles import ShuffleFile
from cubemill.engine.plan.distribution import Fused, Grid, Splits, Units
from cubemill.engine.plan.plan import Plan
from cubemill.engine.plan.task import Assignment, Outputs
from cubemill.engine.plan.work import (
    BlockPlan,
    EncodeText,
    IndexRows,
    LayOut,
    NumberKeys,
    NumberText,
    Partition,
    ReadIndex,
    RemoveRows,
    RunPipeline,
    Select,
    TotalMembers,
    Tune,
    WriteSegments,
)
from cubemill.engine.stages.assignment.bin_packing import balanced, in_order, task_count
from cubemill.engine.stages.assignment.buckets import assign_buckets
from cubemill.engine.stages.assignment.index import (
    assign_cuboids,
    assign_drafts,
    assign_partitions,
    assign_segments,
)
from cubemill.engine.stages.assignment.splits import split_files, split_input, split_unencoded, split_units
from cubemill.engine.stages.laying_out import files_to_lay_out
from cubemill.engine.stages.scan.inputs import whole_table
from cubemill.engine.storage.rows import bucket_rows


def assign(plan: Plan, stage_name: str, outputs: Outputs) -> list[Assignment]:
    stage = plan.stage(stage_name)
    shares: list[Assignment] = []
    match work := stage.work:
        case Tune():
            shares = [Assignment(sampled=work.inputs[task :: stage.tasks]) for task in range(stage.tasks)]
        case EncodeText():
            shares = split_unencoded(plan, work)
        case NumberText():
            pairs = list(product(range(len(work.columns)), range(work.partitions)))
            shares = [Assignment(partitions=tuple(pairs[task :: stage.tasks])) for task in range(stage.tasks)]
        case Partition():
            shares = split_input(plan, plan.block(work.block).input(work.input), outputs)
        case RunPipeline(scans=False):
            shares = assign_buckets(plan, work, _shuffles(outputs, outputs))
        case RunPipeline() | IndexRows():
            shares = _assign_morsels(plan, plan.blocks[work.block], outputs, work.alone)
        case Select() | TotalMembers():
            shares = _assign_morsels(plan, plan.blocks[work.block], outputs, False)
        case NumberKeys():
            shares = assign_partitions(plan, outputs)
        case WriteSegments():
            shares = assign_drafts(plan, outputs)
        case RemoveRows():
            shares = assign_segments(plan, stage.tasks)
        case ReadIndex():
            shares = assign_cuboids(len(set(plan.query.cube_grouping.cuboids)) * work.shares, stage.tasks)
        case LayOut(step="shuffle"):
            shares = split_files(
                plan, whole_table(plan.tables[work.table]), files_to_lay_out(plan, work), None
            )
        case LayOut(step="cut"):
            sizes: Counter[int] = Counter()
            for bucket, rows in bucket_rows(_shuffles(outputs, outputs)).items():
                sizes[(bucket + 1) // 2] += rows
            consecutive = in_order(dict(sorted(sizes.items())), task_count(plan, sizes.total()))
            shares = [Assignment(points=tuple(share)) for share in consecutive]
    return shares or [Assignment()]


def _assign_morsels(plan: Plan, planned: BlockPlan, outputs: Outputs, alone: bool) -> list[Assignment]:
    match distribution := planned.distribution:
        case Fused():
            return _assign_morsels(plan, plan.blocks[distribution.block], outputs, alone)
        case Splits():
            return split_input(plan, planned.block.input(distribution.driver), outputs, 1 if alone else None)
        case Units():
            layout = plan.layouts_of(planned.block.name)[distribution.driver]
            return split_units(plan, planned.block.input(distribution.driver), layout)
        case Grid():
            return _assign_points(plan, planned, distribution, outputs)
    return []


def _assign_points(plan: Plan, planned: BlockPlan, grid: Grid, outputs: Outputs) -> list[Assignment]:
    sizes = {name: bucket_rows(_shuffles(outputs, [stage])) for name, stage in grid.stages.items()}
    loads = {}
    for point in range(grid.points):
        rows = {name: found[grid.bucket(name, point)] for name, found in sizes.items()}
        # With none of an input that every joined row needs, the point has nothing to give.
        if any(rows.values()) and all(
            count for name, count in rows.items() if planned.block.input(name).splittable
        ):
            loads[point] = float(sum(rows.values()))
    return [
        Assignment(points=tuple(sorted(share)), rows=round(sum(loads[point] for point in share)))
        for share in balanced(plan, loads, task_count(plan, sum(loads.values())), int)
    ]


def _shuffles(outputs: Outputs, stages: Iterable[str]) -> list[ShuffleFile]:
    return [file for stage in stages for output in outputs[stage] for file in output.shuffles]
