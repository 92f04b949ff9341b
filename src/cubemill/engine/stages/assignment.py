"""Share a stage's work among tasks, once the true sizes of its inputs are known."""

import heapq
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from itertools import groupby
from typing import TypeVar

from cubemill.engine.plan import Plan
from cubemill.engine.query.model import Input
from cubemill.engine.reading import Fused, Grid, Splits, Units
from cubemill.engine.stages.attempt import source_of
from cubemill.engine.stages.scan import all_splits, whole_table
from cubemill.engine.storage.parquet import SourceFile, files_of
from cubemill.engine.storage.rows import bucket_rows
from cubemill.engine.storage.shuffle import ShuffleFile
from cubemill.engine.storage.units import unit_files
from cubemill.engine.task import Assignment, Outputs, Split
from cubemill.engine.work import BlockPlan, Group, LayOut, Partition, Select, Tune

Item = TypeVar("Item")


def assign(plan: Plan, stage_name: str, outputs: Outputs) -> list[Assignment]:
    stage = plan.stage(stage_name)
    shares: list[Assignment] = []
    match work := stage.work:
        case Tune():
            shares = [Assignment(sampled=work.inputs[task :: stage.tasks]) for task in range(stage.tasks)]
        case Partition():
            shares = _split_input(plan, plan.block(work.block).input(work.input), outputs)
        case Group(scans=False):
            shares = _share_buckets(plan, work, outputs)
        case Group() | Select():
            shares = _share_rounds(
                plan, plan.blocks[work.block], outputs, isinstance(work, Group) and work.alone
            )
        case LayOut(step="shuffle"):
            shares = _split_input(plan, whole_table(plan.tables[work.table]), outputs)
        case LayOut(step="cut"):
            sizes: Counter[int] = Counter()
            for bucket, rows in bucket_rows(_shuffles(outputs, outputs)).items():
                sizes[(bucket + 1) // 2] += rows
            runs = _in_order(dict(sorted(sizes.items())), _tasks(plan, sizes.total()))
            shares = [Assignment(points=tuple(run)) for run in runs]
    return shares or [Assignment()]


def _share_rounds(plan: Plan, planned: BlockPlan, outputs: Outputs, alone: bool) -> list[Assignment]:
    match reading := planned.reading:
        case Fused():
            return _share_rounds(plan, plan.blocks[reading.block], outputs, alone)
        case Splits():
            return _split_input(plan, planned.block.input(reading.driver), outputs, 1 if alone else None)
        case Units():
            files = unit_files(plan.layouts_of(planned.block.name)[reading.driver])
            return _split_files(plan, planned.block.input(reading.driver), files, None)
        case Grid():
            return _share_points(plan, planned, reading, outputs)
    return []


def _split_input(plan: Plan, source: Input, outputs: Outputs, tasks: int | None = None) -> list[Assignment]:
    return _split_files(plan, source, files_of(source_of(plan, source, outputs)), tasks)


def _split_files(
    plan: Plan, source: Input, files: Sequence[SourceFile], tasks: int | None
) -> list[Assignment]:
    """Runs of row groups with about equal rows. They stay in order, and so do a selection's rows."""
    splits = all_splits(source, files)
    rows = {
        (each.file, index): files[each.file].row_groups[index] for each in splits for index in each.row_groups
    }
    return [
        Assignment(
            splits=tuple(
                Split(file=file, row_groups=tuple(index for _, index in places))
                for file, places in groupby(run, lambda place: place[0])
            ),
            rows=sum(rows[place] for place in run),
        )
        for run in _in_order(rows, tasks or _tasks(plan, sum(rows.values())))
    ]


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
        for share in _balanced(plan, loads, _tasks(plan, sum(loads.values())), int)
    ]


def _share_buckets(plan: Plan, work: Group, outputs: Outputs) -> list[Assignment]:
    flow = plan.blocks[work.block].flow
    assert flow is not None
    rows: dict[int, Counter[int]] = defaultdict(Counter)
    for file in _shuffles(outputs, outputs):
        for index, blocks in file.blocks.items():
            for bucket, count, _, _ in blocks:
                rows[index][bucket] += count
    loads: dict[tuple[int, int], float] = {}
    for index in work.streams:
        stream = flow.streams[index]
        for bucket, count in sorted(rows[index].items()):
            if stream.paired is None or bucket in rows[stream.paired]:
                loads[index, bucket] = count * stream.cost
        if index == flow.total:
            loads.setdefault((index, 0), 0)
    tasks = _tasks(plan, sum(rows[index][bucket] for index, bucket in loads), sum(loads.values()))
    return [
        Assignment(
            buckets={
                index: tuple(bucket for _, bucket in mine)
                for index, mine in groupby(sorted(share), lambda at: at[0])
            },
            rows=sum(rows[index][bucket] for index, bucket in share),
        )
        for share in _balanced(plan, loads, tasks, sum)
    ]


def _tasks(plan: Plan, rows: float, work: float | None = None) -> int:
    return plan.options.partitions or plan.resources.tasks_for(rows, work)


def _shuffles(outputs: Outputs, stages: Iterable[str]) -> list[ShuffleFile]:
    return [file for stage in stages for output in outputs[stage] for file in output.shuffles]


def _in_order(sizes: Mapping[Item, int], tasks: int) -> list[list[Item]]:
    runs: dict[int, list[Item]] = defaultdict(list)
    total, before = sum(sizes.values()), 0
    for item, size in sizes.items():
        runs[(2 * before + size) * tasks // (2 * total)].append(item)
        before += size
    return list(runs.values())


def _balanced(
    plan: Plan, loads: Mapping[Item, float], tasks: int, number: Callable[[Item], int]
) -> list[list[Item]]:
    """Largest first, each to the task with the least work so far; or, if asked, by its number alone."""
    shares: list[list[Item]] = [[] for _ in range(tasks)]
    if plan.options.balance == "hash":
        for item in loads:
            shares[number(item) % tasks].append(item)
        return [share for share in shares if share]
    lightest = [(0.0, task) for task in range(tasks)]
    for item in sorted(loads, key=loads.__getitem__, reverse=True):
        total, task = lightest[0]
        shares[task].append(item)
        heapq.heapreplace(lightest, (total + loads[item], task))
    return [share for share in shares if share]
