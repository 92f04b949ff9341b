"""Bin packing: assign items of known sizes to tasks, so that their loads are about equal."""

import heapq
from collections import defaultdict
from collections.abc import Callable, Mapping
from typing import TypeVar

from cubemill.engine.plan.plan import Plan

Item = TypeVar("Item")


def task_count(plan: Plan, rows: float, work: float | None = None) -> int:
    return plan.options.partitions or plan.resources.tasks_for(rows, work)


def in_order(sizes: Mapping[Item, int], tasks: int) -> list[list[Item]]:
    """Give each task consecutive items."""
    consecutive: dict[int, list[Item]] = defaultdict(list)
    total, before = sum(sizes.values()), 0
    for item, size in sizes.items():
        consecutive[(2 * before + size) * tasks // (2 * total)].append(item)
        before += size
    return list(consecutive.values())


def balanced(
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
