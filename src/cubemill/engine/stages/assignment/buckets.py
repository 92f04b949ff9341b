"""Share a grouping's buckets among reduce tasks."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping, Sequence
from itertools import groupby

from cubemill.engine.metadata.saved_state import StateFile
from cubemill.engine.metadata.shuffles import ShuffleFile, cells_by_bucket
from cubemill.engine.plan.operators import Group
from cubemill.engine.plan.plan import Plan
from cubemill.engine.plan.task import Assignment
from cubemill.engine.stages.assignment.bin_packing import balanced, in_order, task_count


def share_buckets(plan: Plan, work: Group, files: Sequence[ShuffleFile]) -> list[Assignment]:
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
    sizes = {(index, bucket): rows[index][bucket] for index, bucket in loads}
    tasks = task_count(plan, sum(sizes.values()), sum(loads.values()))
    if plan.refresh and any(flow.streams[index].saved for index in work.streams):
        # In a fixed order, so that a worker's tasks read the buckets that it has cached.
        order = sorted(loads, key=lambda at: (at[1] / flow.streams[at[0]].buckets, at[0]))
        return _of_buckets(in_order({at: round(loads[at]) + 1 for at in order}, tasks), sizes)
    return _of_buckets(balanced(plan, loads, tasks, sum), sizes)


def share_runs(plan: Plan, runs: Sequence[StateFile]) -> list[Assignment]:
    rows = cells_by_bucket(run.file for run in runs)
    return _of_buckets(balanced(plan, rows, task_count(plan, sum(rows.values())), sum), rows)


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
