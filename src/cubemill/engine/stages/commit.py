"""The last task of a job, which gathers the files of the attempts that counted into one result."""

from collections import Counter

from cubemill.engine.planner.wishes import wanted_layouts
from cubemill.engine.results import Result
from cubemill.engine.stages.attempt import Attempt, rows_of
from cubemill.engine.task import TaskOutput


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
        wanted_layouts=wanted_layouts(plan, outputs),
    )
    # A file lost since it was written is made again now, rather than missed by a reader later.
    for key in result.keys:
        attempt.store.open(key).close()
    attempt.rows_in = rows.count
    return TaskOutput(rows_out=rows.count, result=result)
