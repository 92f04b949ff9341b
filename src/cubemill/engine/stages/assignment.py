"""Share a stage's work among tasks, once the true sizes of its inputs are known."""

import heapq
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from itertools import groupby
from typing import TypeVar

from cubemill.engine.plan import Plan
from cubemill.engine.query.model import Input
from cubemill.engine.reading import Fused, Grid, Splits, Units
from cubemill.engine.runs import Run
from cubemill.engine.shuffles import ShuffleFile, cells_by_bucket
from cubemill.engine.stages.attempt import source_of
from cubemill.engine.stages.buckets import files_for
from cubemill.engine.stages.scan import all_splits, whole_table
from cubemill.engine.storage.parquet import SourceFile, files_of
from cubemill.engine.storage.rows import bucket_rows
from cubemill.engine.storage.units import unit_files
from cubemill.engine.task import Assignment, Outputs, Split
from cubemill.engine.work import BlockPlan, Compact, Group, LayOut, Partition, Select, Tune

Item = TypeVar("Item")

_RUNS_BY_BATCH = 16


def assign(plan: Plan, stage_name: str, outputs: Outputs) -> list[Assignment]:
    stage = plan.stage(stage_name)
    shares: list[Assignment] = []
    match work := stage.work:
        case Tune():
            shares = [Assignment(sampled=work.inputs[task :: stage.tasks]) for task in range(stage.tasks)]
        case Partition():
            shares = _split_input(plan, plan.block(work.block).input(work.input), outputs)
        case Group(scans=False):
            shares = _share_buckets(plan, work, files_for(plan, work.block, outputs))
        case Compact():
            assert plan.refresh is not None
            shares = _share_runs(plan, plan.refresh.compacted_runs)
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
        case Splits() if planned.splits_tracked_table and not alone:
            return _split_by_batch(plan, planned.block.input(reading.driver))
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


def _split_by_batch(plan: Plan, source: Input) -> list[Assignment]:
    """A task has a part of one batch, or a few whole ones, so that a removal spoils few of the runs."""
    files = files_of(plan.tables[str(source.table)])
    splits = all_splits(source, files)
    rows = {split: sum(files[split.file].row_groups[index] for index in split.row_groups) for split in splits}
    total = sum(rows.values())
    per_task = total / _tasks(plan, total)
    most = min(per_task, max(total / _RUNS_BY_BATCH, plan.resources.chunk_rows / 2))
    together: list[list[Split]] = []
    for split in splits:
        if not together or sum(map(rows.__getitem__, together[-1])) + rows[split] > most:
            together.append([])
        together[-1].append(split)
    return [
        share
        for some in together
        for share in _share_splits(
            plan, some, files, max(1, round(sum(map(rows.__getitem__, some)) / per_task))
        )
    ]


def _split_files(
    plan: Plan, source: Input, files: Sequence[SourceFile], tasks: int | None
) -> list[Assignment]:
    return _share_splits(plan, all_splits(source, files), files, tasks)


def _share_splits(
    plan: Plan, splits: Sequence[Split], files: Sequence[SourceFile], tasks: int | None
) -> list[Assignment]:
    """Runs of row groups with about equal rows. They stay in order, and so do a selection's rows."""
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


def _share_buckets(plan: Plan, work: Group, files: Sequence[ShuffleFile]) -> list[Assignment]:
    flow = plan.blocks[work.block].flow
    assert flow is not None
    rows: dict[int, Counter[int]] = defaultdict(Counter)
    for file in files:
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
    if plan.refresh and any(flow.streams[index].saved for index in work.streams):
        # In a fixed order, so that a worker's tasks read the buckets that it has cached.
        order = sorted(loads, key=lambda at: (at[1] / flow.streams[at[0]].buckets, at[0]))
        sizes = {(index, bucket): rows[index][bucket] for index, bucket in order}
        tasks = _tasks(plan, sum(sizes.values()), sum(loads.values()))
        return _of_buckets(_in_order({at: round(loads[at]) + 1 for at in order}, tasks), sizes)
    return _by_load(plan, loads, {(index, bucket): rows[index][bucket] for index, bucket in loads})


def _share_runs(plan: Plan, runs: Sequence[Run]) -> list[Assignment]:
    rows = cells_by_bucket([run.file for run in runs])
    return _by_load(plan, rows, rows)


def _by_load(
    plan: Plan, loads: Mapping[tuple[int, int], float], rows: Mapping[tuple[int, int], int]
) -> list[Assignment]:
    """Both are by stream and bucket."""
    tasks = _tasks(plan, sum(rows.values()), sum(loads.values()))
    return _of_buckets(_balanced(plan, loads, tasks, sum), rows)


def _of_buckets(
    shares: Iterable[Sequence[tuple[int, int]]], rows: Mapping[tuple[int, int], int]
) -> list[Assignment]:
    return [
        Assignment(
            buckets={
                index: tuple(bucket for _, bucket in mine)
                for index, mine in groupby(sorted(share), lambda at: at[0])
            },
            rows=sum(rows[place] for place in share),
        )
        for share in shares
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
