"""The last task of a job, which gathers the files of the attempts that counted into one result."""

from collections import Counter

from cubemill.engine.metadata.results import Result
from cubemill.engine.plan.plan import Plan
from cubemill.engine.plan.task import Outputs, TaskOutput
from cubemill.engine.plan.work import RunPipeline
from cubemill.engine.stages.attempt import Attempt, rows_of


def run_commit(attempt: Attempt) -> TaskOutput:
    plan, outputs = attempt.plan, attempt.task.inputs
    rows = rows_of(plan, plan.query.blocks[-1].name, outputs).model_copy(
        update={"columns": plan.query.columns}
    )
    cuboid_cells: Counter[int] = Counter()
    for stage in outputs.values():
        for output in stage:
            cuboid_cells.update(output.cuboid_cells)
    cells = rows_of(plan, plan.cube_block, outputs) if plan.cube_block else None
    result = Result(
        rows=rows,
        cells=cells,
        pruned=plan.prunes_cube,
        cuboid_cells=cuboid_cells,
        determined_dimensions=_determined_dimensions(plan, outputs),
    )
    # A file lost since it was written is made again now, rather than missed by a reader later.
    for key in result.keys:
        attempt.store.open(key).close()
    attempt.rows_in = rows.count
    return TaskOutput(rows_out=rows.count, result=result)


def _determined_dimensions(plan: Plan, outputs: Outputs) -> dict[str, dict[int, tuple[int, ...]]]:
    """By block and aggregate class, the dimensions that the distinct key determined in every task."""
    found: dict[str, dict[int, tuple[int, ...]]] = {}
    for stage in plan.stages:
        if not isinstance(stage.work, RunPipeline):
            continue
        for output in outputs.get(stage.name, ()):
            for index, own in output.determined.items():
                by_class = found.setdefault(stage.work.block, {})
                by_class[index] = tuple(name for name in by_class.get(index, own) if name in own)
    return found
