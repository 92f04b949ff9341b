"""The last task of a job, which gathers the files of the attempts that counted into one result."""

from collections import Counter

from cubemill.engine.cubes.index.cell_counts import cell_count_changes
from cubemill.engine.metadata.results import Result, Rows
from cubemill.engine.plan.index import IndexPlan
from cubemill.engine.plan.plan import Plan
from cubemill.engine.plan.task import Outputs, TaskOutput
from cubemill.engine.plan.work import RunPipeline
from cubemill.engine.stages.attempt import Attempt, rows_of
from cubemill.engine.stages.index.context import index_contents, job_edit, resulting_index


def run_commit(attempt: Attempt) -> TaskOutput:
    plan, outputs = attempt.plan, attempt.task.inputs
    last, rows = plan.query.blocks[-1].name, Rows(columns=plan.query.columns, stored_as=(), files=())
    if last in plan.blocks:
        rows = rows_of(plan, last, outputs).model_copy(update={"columns": plan.query.columns})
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
    if plan.index is not None:
        result = _with_index(result, attempt, plan.index)
    # A file lost since it was written is made again now, rather than missed by a reader later.
    for key in result.keys:
        attempt.store.open(key).close()
    attempt.rows_in = rows.count
    return TaskOutput(rows_out=rows.count, result=result)


def _with_index(result: Result, attempt: Attempt, planned: IndexPlan) -> Result:
    plan, outputs = attempt.plan, attempt.task.inputs
    if planned.whole:
        return result.model_copy(update={"index": resulting_index(plan, outputs)})
    more_rows = None
    if planned.gives == "count":
        after, contents = resulting_index(plan, outputs), index_contents(plan)
        cuboids = contents.grouping.cuboids
        changes = cell_count_changes(planned.base, after, attempt.files, contents.sort_order, cuboids)
        more_rows = sum(changes.get(cuboid, 0) for cuboid in cuboids)
    return result.model_copy(update={"edit": job_edit(plan, outputs), "more_rows": more_rows})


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
