"""Share a grouping's buckets among reduce tasks."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping, Sequence
from itertools import groupby

from cubemill.engine.metadata.shuffles import ShuffleFile
from cubemill.engine.plan.operators import PickValues
from cubemill.engine.plan.plan import Plan
from cubemill.engine.plan.task import Assignment
from cubemill.engine.plan.work import RunPipeline
from cubemill.engine.stages.assignment.bin_packing import balanced, task_count


def assign_buckets(plan: Plan, work: RunPipeline, files: Sequence[ShuffleFile]) -> list[Assignment]:
    pipeline = plan.blocks[work.block].pipeline
    assert pipeline is not None
    rows: dict[int, Counter[int]] = defaultdict(Counter)
    for file in files:
        for index, blocks in file.blocks.items():
            for bucket, count, _, _ in blocks:
                rows[index][bucket] += count
    loads: dict[tuple[int, int], float] = {}
    for index in work.operators:
        operator = pipeline.operators[index]
        for bucket, count in sorted(rows[index].items()):
            if not isinstance(operator, PickValues) or bucket in rows[operator.requests]:
                loads[index, bucket] = count * operator.cost
        if index == pipeline.total:
            loads.setdefault((index, 0), 0)
    sizes = {(index, bucket): rows[index][bucket] for index, bucket in loads}
    tasks = task_count(plan, sum(sizes.values()), sum(loads.values()))
    return _of_buckets(balanced(plan, loads, tasks, sum), sizes)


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
