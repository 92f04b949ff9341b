"""A task of a block that does not aggregate."""

from cubemill.engine.query.model import Selection
from cubemill.engine.reading import Whole
from cubemill.engine.stages.attempt import Attempt
from cubemill.engine.stages.evaluation import Evaluator
from cubemill.engine.stages.rounds import rounds
from cubemill.engine.storage.parquet import plain_batch
from cubemill.engine.task import TaskOutput
from cubemill.engine.work import Select


def run_selection(attempt: Attempt, work: Select) -> TaskOutput:
    planned = attempt.plan.blocks[work.block]
    block = planned.block
    assert isinstance(block, Selection)
    names = [column.name for column in block.columns]
    with (
        attempt.writer(block) as writer,
        Evaluator(attempt, block, once=isinstance(planned.reading, Whole)) as sql,
    ):
        for pieces in rounds(attempt, planned):
            for batch in sql.run(block.sql, pieces):
                writer.write(dict(zip(names, plain_batch(batch).columns, strict=True)))
    return TaskOutput(
        rows_out=sum(file.rows for file in writer.files),
        bytes_out=sum(file.bytes for file in writer.files),
        files=tuple(writer.files),
    )
