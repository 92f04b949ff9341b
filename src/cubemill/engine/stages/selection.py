"""A task of a block that does not aggregate."""

from cubemill.engine.plan.distribution import Whole
from cubemill.engine.plan.task import TaskOutput
from cubemill.engine.plan.work import Select
from cubemill.engine.query.model import Selection
from cubemill.engine.stages.attempt import Attempt
from cubemill.engine.stages.joins.evaluation import Evaluator
from cubemill.engine.stages.scan.morsels import morsels
from cubemill.engine.storage.parquet import plain_batch


def run_selection(attempt: Attempt, work: Select) -> TaskOutput:
    planned = attempt.plan.blocks[work.block]
    block = planned.block
    assert isinstance(block, Selection)
    names = [column.name for column in block.columns]
    with (
        attempt.writer(block) as writer,
        Evaluator(attempt, block, once=isinstance(planned.distribution, Whole)) as sql,
    ):
        for morsel in morsels(attempt, planned):
            for batch in sql.run(block.sql, morsel):
                writer.write(dict(zip(names, plain_batch(batch).columns, strict=True)))
    return TaskOutput(
        rows_out=sum(file.rows for file in writer.files),
        bytes_out=sum(file.bytes for file in writer.files),
        files=tuple(writer.files),
    )
