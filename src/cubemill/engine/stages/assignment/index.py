"""Assign the partitions, drafts, segments and cuboids of an index's stages to tasks."""

from cubemill.engine.cubes.index.dictionary import value_weight
from cubemill.engine.plan.plan import Plan
from cubemill.engine.plan.task import Assignment, Outputs
from cubemill.engine.stages.assignment.bin_packing import in_order, task_count
from cubemill.engine.stages.index.context import drafts_in, index_plan, starting_index


def assign_partitions(plan: Plan, outputs: Outputs) -> list[Assignment]:
    """A task holds the new values of its partitions, so it gets at most about one partition's worth."""
    drafts = [draft.summary for draft in drafts_in(outputs)]
    dictionaries = starting_index(plan, drafts).dictionaries
    partitions = [(key, number) for key, own in dictionaries.items() for number in range(len(own.sizes))]
    values = sum(value_weight(drafts, key) for key in dictionaries) * sum(draft.rows for draft in drafts)
    tasks = max(task_count(plan, values), values // plan.resources.partition_values)
    return [Assignment(partitions=tuple(own)) for own in in_order(dict.fromkeys(partitions, 1), tasks)]


def assign_drafts(plan: Plan, outputs: Outputs) -> list[Assignment]:
    rows = {number: draft.summary.rows for number, draft in enumerate(drafts_in(outputs))}
    tasks = max(task_count(plan, sum(rows.values())), 2 * sum(rows.values()) // plan.resources.segment_rows)
    return [
        Assignment(points=tuple(own), rows=sum(map(rows.__getitem__, own))) for own in in_order(rows, tasks)
    ]


def assign_segments(plan: Plan, tasks: int) -> list[Assignment]:
    rows = {number: segment.rows for number, segment in enumerate(index_plan(plan).base.segments)}
    return [Assignment(points=tuple(own)) for own in in_order(rows, tasks)]


def assign_cuboids(units: int, tasks: int) -> list[Assignment]:
    """Neighbouring cuboids cost about the same, so they go to the tasks in turn."""
    return [Assignment(points=tuple(range(task, units, tasks))) for task in range(min(tasks, units))]
