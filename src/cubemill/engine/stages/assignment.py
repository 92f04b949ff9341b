"""Share a stage's work among tasks, once the true sizes of its inputs are known."""

import heapq
from collections import Counter, defaultdict
from itertools import groupby

from cubemill.engine.plan import Plan
from cubemill.engine.stages.attempt import source_of
from cubemill.engine.storage.parquet import files_of
from cubemill.engine.task import Assignment, Outputs, Split
from cubemill.engine.work import Group, Select


def assign(plan: Plan, stage_name: str, outputs: Outputs) -> list[Assignment]:
    work = plan.stage(stage_name).work
    if isinstance(work, Group) and not work.scans:
        return _assign_buckets(plan, work, outputs)
    if isinstance(work, Group | Select):
        return _assign_splits(plan, work, outputs)
    return [Assignment()]


def _assign_splits(plan: Plan, work: Group | Select, outputs: Outputs) -> list[Assignment]:
    """Runs of row groups with about equal rows. They stay in order, and so do a selection's rows."""
    name = plan.blocks[work.block].driver
    driver = next((source for source in plan.block(work.block).inputs if source.name == name), None)
    if driver is None:
        return [Assignment()]
    files = files_of(source_of(plan, driver, outputs))
    total = sum(sum(file.row_groups) for file in files)
    alone = isinstance(work, Group) and work.alone
    tasks = 1 if alone else plan.options.partitions or plan.resources.tasks_for(total)
    placed, before = [], 0
    for position, file in enumerate(files):
        for index, rows in enumerate(file.row_groups):
            if rows:
                placed.append(((2 * before + rows) * tasks // (2 * total), position, index))
                before += rows
    return [
        Assignment(
            splits=tuple(
                Split(input=driver.name, file=position, row_groups=tuple(index for _, _, index in groups))
                for position, groups in groupby(share, lambda place: place[1])
            )
        )
        for _, share in groupby(placed, lambda place: place[0])
    ] or [Assignment()]


def _assign_buckets(plan: Plan, work: Group, outputs: Outputs) -> list[Assignment]:
    """Largest bucket first, each to the task with the least work so far."""
    flow = plan.blocks[work.block].flow
    assert flow is not None
    rows: dict[int, Counter[int]] = defaultdict(Counter)
    for file in (file for stage in outputs.values() for output in stage for file in output.shuffles):
        for stream, blocks in file.blocks.items():
            for bucket, count, _, _ in blocks:
                rows[stream][bucket] += count
    loads = {}
    for index in work.streams:
        stream = flow.streams[index]
        for bucket, count in rows[index].items():
            if stream.paired is None or bucket in rows[stream.paired]:
                loads[index, bucket] = count * stream.cost
        if index == flow.total:
            loads.setdefault((index, 0), 0)

    tasks = max(1, min(len(loads), plan.options.partitions or plan.resources.tasks_for(sum(loads.values()))))
    lightest = [(0.0, task) for task in range(tasks)]
    shares: list[dict[int, list[int]]] = [defaultdict(list) for _ in range(tasks)]
    for (index, bucket), load in sorted(loads.items(), key=lambda item: (-item[1], item[0])):
        total, task = lightest[0]
        shares[task][index].append(bucket)
        heapq.heapreplace(lightest, (total + load, task))
    return [
        Assignment(buckets={index: tuple(sorted(mine)) for index, mine in share.items()}) for share in shares
    ]
