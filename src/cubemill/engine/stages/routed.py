"""The one task of a job that cubes answer."""

from cubemill.engine.cells import arrays
from cubemill.engine.cubes.manifest import Manifest
from cubemill.engine.cubes.reader import CubeReader
from cubemill.engine.cubes.routing.execution import CANNOT_ROUTE, Execution, cause_of, needs_rows
from cubemill.engine.cubes.routing.router import route_query
from cubemill.engine.cubes.routing.statements import Statements
from cubemill.engine.cubes.shape import as_cube
from cubemill.engine.errors import DataError
from cubemill.engine.metadata.results import Result
from cubemill.engine.plan.profile import Profile
from cubemill.engine.plan.task import TaskOutput
from cubemill.engine.plan.work import ReadCubes
from cubemill.engine.query.model import Grouping
from cubemill.engine.stages.attempt import Attempt, rows_of, stored_name

_BATCH_ROWS = 1 << 16


def run_read_cubes(attempt: Attempt, work: ReadCubes) -> TaskOutput:
    """If the cubes cannot answer after all, it gives up, and the job is planned again over the tables."""
    plan, memory, snapshot = attempt.plan, attempt.resources.task_memory // 4, attempt.plan.tables.__getitem__
    manifests = {name: Manifest.model_validate_json(text) for name, text in work.manifests.items()}
    route = route_query(plan.query, plan.tables, manifests, snapshot)
    readers = {
        name: CubeReader(as_cube(each.query), each, attempt.files, needs_rows, memory=memory)
        for name, each in manifests.items()
    }
    if not route.is_whole:
        return TaskOutput(profile=Profile(gave_up=next(iter(route.refusals.values()))))
    statements = Statements(memory, attempt.resources.sql_memory)
    try:
        rows = Execution(route, readers, statements, attempt.store, snapshot, attempt.checkpoint).rows()
    except CANNOT_ROUTE as error:
        if route.named:
            raise DataError(f"The cube cannot answer this: {cause_of(error)}.") from error
        return TaskOutput(profile=Profile(gave_up=cause_of(error)))
    block = plan.query.blocks[-1]
    names = (
        list(map(stored_name, block.outputs))
        if isinstance(block, Grouping)
        else [each.name for each in block.columns]
    )
    with attempt.writer(block) as writer:
        for batch in rows.to_batches(_BATCH_ROWS):
            writer.write(dict(zip(names, map(arrays.plain, batch.columns), strict=True)))
    output = TaskOutput(
        rows_out=len(rows), bytes_out=sum(file.bytes for file in writer.files), files=tuple(writer.files)
    )
    stored = rows_of(plan, block.name, {attempt.task.stage: [output]})
    return output.replace(result=Result(rows=stored.model_copy(update={"columns": plan.query.columns})))
