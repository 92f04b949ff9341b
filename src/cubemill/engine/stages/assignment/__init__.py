"""Share a stage's work among tasks, once the true sizes of its inputs are known."""

from collections import Counter
from collections.abc import Iterable

from cubemill.engine.metadata.shuffles import ShuffleFile
from cubemill.engine.plan.distribution import Fused, Grid, Splits, Units
from cubemill.engine.plan.operators import BlockPlan, Compact, Group, LayOut, Partition, Select, Tune
from cubemill.engine.plan.plan import Plan
from cubemill.engine.plan.task import Assignment, Outputs
from cubemill.engine.stages.aggregate.buckets import files_for
from cubemill.engine.stages.assignment.bin_packing import balanced, in_order, task_count
from cubemill.engine.stages.assignment.buckets import share_buckets, share_runs
from cubemill.engine.stages.assignment.splits import split_by_batch, split_files, split_input
from cubemill.engine.stages.scan.inputs import whole_table
from cubemill.engine.storage.rows import bucket_rows
from cubemill.engine.storage.units import unit_files


def assign(plan: Plan, stage_name: str, outputs: Outputs) -> list[Assignment]:
    stage = plan.stage(stage_name)
    shares: list[Assignment] = []
    match work := stage.work:
        case Tune():
            shares = [Assignment(sampled=work.inputs[task :: stage.tasks]) for task in range(stage.tasks)]
        case Partition():
            shares = split_input(plan, plan.block(work.block).input(work.input), outputs)
        case Group(scans=False):
            shares = share_buckets(plan, work, files_for(plan, work.block, outputs))
        case Compact():
            assert plan.refresh is not None
            shares = share_runs(plan, plan.refresh.compacted_runs)
        case Group() | Select():
            shares = _share_rounds(
                plan, plan.blocks[work.block], outputs, isinstance(work, Group) and work.alone
            )
        case LayOut(step="shuffle"):
            shares = split_input(plan, whole_table(plan.tables[work.table]), outputs)
        case LayOut(step="cut"):
            sizes: Counter[int] = Counter()
            for bucket, rows in bucket_rows(_shuffles(outputs, outputs)).items():
                sizes[(bucket + 1) // 2] += rows
            runs = in_order(dict(sorted(sizes.items())), task_count(plan, sizes.total()))
            shares = [Assignment(points=tuple(run)) for run in runs]
    return shares or [Assignment()]


def _share_rounds(plan: Plan, planned: BlockPlan, outputs: Outputs, alone: bool) -> list[Assignment]:
    match reading := planned.reading:
        case Fused():
            return _share_rounds(plan, plan.blocks[reading.block], outputs, alone)
        case Splits() if planned.splits_tracked_table and not alone:
            return split_by_batch(plan, planned.block.input(reading.driver))
        case Splits():
            return split_input(plan, planned.block.input(reading.driver), outputs, 1 if alone else None)
        case Units():
            files = unit_files(plan.layouts_of(planned.block.name)[reading.driver])
            return split_files(plan, planned.block.input(reading.driver), files, None)
        case Grid():
            return _share_points(plan, planned, reading, outputs)
    return []


def _share_points(plan: Plan, planned: BlockPlan, grid: Grid, outputs: Outputs) -> list[Assignment]:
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
